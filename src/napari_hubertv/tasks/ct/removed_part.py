"""What an image's views leave unexplained of the line integrals, as they were after stripe removal
and rebinning."""

from dataclasses import replace

import numpy as np

from ...core import Arguments, Array, RemovedPart
from ...estimation.removed_part import of_scan
from .geometry.scan_geometry import ScanGeometry
from .preprocessing import loading
from .preprocessing.preparation import prepare_scan


def removed_part(used: Arguments, image: Array, data: Array) -> RemovedPart:
    shape = loading.check_shape(data.shape)
    angles, geometry = loading.check_angles(used["angles"], shape), ScanGeometry.of(used, shape)
    scan = loading.load_scan(data, angles, used | {"nan_policy": "omit"}).scan
    setup = prepare_scan(scan, geometry, used["method"], used["remove_stripes"])
    scan, field = setup.scan, setup.field
    if cone := field.cone:
        if image.size != len(cone.wanted) * field.size**2:
            raise ValueError("A cone's slices share their rays. Inspect a run, not a trial slice.")
        field = replace(field, cone=replace(cone, solved=cone.wanted))
    slices = image.reshape(-1, field.size, field.size) * setup.voxel[1]
    projector = field.projector(scan.angles, field.size)
    removed = scan.lines - projector.forward(np.asarray(slices, scan.lines.dtype))
    if cone:  # The outer rows' rays pass through voxels that the result leaves at zero.
        judged = cone.rows_within_result(field.size // 2)
        if not judged.any():
            raise ValueError("Every row of this cone sees more than the result. Use more rows.")
        removed, scan = removed[judged], scan.rows(judged)
    scores = removed * np.sqrt(1 if scan.weights is None else scan.weights)
    scores /= setup.noise.effective_sigma or 1
    return of_scan(scores.swapaxes(0, 1) if setup.stacked else scores[0])
