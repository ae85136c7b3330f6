"""What an image leaves unexplained of k-space, as its magnitude over the coils."""

import itertools

import numpy as np

from ...core import Arguments, Array, RemovedPart
from ...estimation.removed_part import of_scan
from .acquisition import load_kspace
from .methods import by_cg_sense, tikhonov_strength
from .preparation import PreparedKspace, prepare_kspace


def removed_part(used: Arguments, image: Array, data: Array) -> RemovedPart:
    return kspace_removed_part(used, image, data, "slices" if used["multislice"] else None)


def kspace_removed_part(
    used: Arguments, image: Array, data: Array, batch: str | None
) -> RemovedPart:
    if used.get("solver") == "rss":
        raise ValueError("A root sum of squares removes nothing. Inspect another method's result.")
    scan = load_kspace(data, used | {"nan_policy": "omit"}, batch, np.complex64)
    one_set = batch == "frames" or used["solver"] != "cg"
    setup = prepare_kspace(scan, used, is_series=batch == "frames", one_set=one_set)
    scan = setup.scan
    views = zip(setup.encoding.forward(_as_solved(setup, image)), scan.data, strict=True)
    power = sum(np.abs(coil - predicted) ** 2 for predicted, coil in views) / len(scan.data)
    sampled = np.isfinite(scan.sampling.radii())
    layout = data.shape[data.size > np.size(power) or len(data) == 1 :]
    return of_scan((sampled * np.sqrt(power) / (setup.sigma or 1)).reshape(layout))


def _as_solved(setup: PreparedKspace, result: Array) -> Array:
    """What a result does not hold is taken from a quick SENSE image: the part that was cropped, and
    how two sets share a pixel."""
    scan, sets = setup.scan, len(setup.encoding.sets)
    if sets == 1 and scan.crop is None:
        return (result / setup.unit).reshape(scan.packed_shape).astype(np.complex64)
    iterates = by_cg_sense(setup, tikhonov_strength(setup))
    image = next(itertools.islice(iterates, 30, None)).image
    quick = setup.render(image)
    for part in np.split(image, sets):
        scan.cropped(part)[...] *= np.divide(result, quick, out=0 * quick, where=quick != 0)
    return image
