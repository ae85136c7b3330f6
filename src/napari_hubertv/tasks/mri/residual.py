"""What an image leaves unexplained of k-space, as its magnitude over the coils."""

import math

import numpy as np

from ...core import Arguments, Array, RemovedPart
from ...estimation.residuals import judged_scan
from .acquisition import load_kspace
from .preparation import prepare_kspace


def residual(used: Arguments, image: Array, data: Array) -> RemovedPart:
    return kspace_residual(used, image, data, "slices" if used["multislice"] else None)


def kspace_residual(used: Arguments, image: Array, data: Array, batch: str | None) -> RemovedPart:
    """Coarse scales are the innermost tenth of the samples."""
    where = (used["mask"], used["trajectory"], used["image_shape"])
    scan = load_kspace(data, where, batch, np.complex64, "omit")
    coils = (used["maps"], used["calibration"], used["noise_scan"])
    setup = prepare_kspace(scan, *coils, pooled=batch == "frames")
    x = (image / setup.unit).reshape(scan.packed_shape).astype(np.complex64)
    views = zip(setup.encoding.maps, setup.scan.data, strict=True)
    errors = (np.abs(coil - scan.sampling.forward(each * x)) ** 2 for each, coil in views)
    power = sum(errors) / len(scan.data)
    radii = np.broadcast_to(scan.sampling.radii(), np.shape(power))
    sampled = np.isfinite(radii)
    mean, inner = np.mean(power, where=sampled), radii <= np.quantile(radii[sampled], 0.1)
    layout = data.shape[data.size > np.size(power) or len(data) == 1 :]
    figures = math.sqrt(mean) / (setup.sigma or 1), np.mean(power, where=inner) / (mean or 1)
    removed = (np.sqrt(power) * scan.scale).astype(np.float32).reshape(layout)
    return judged_scan(removed, *map(float, figures))
