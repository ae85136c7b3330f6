"""Check smoothed lines against their data, a few at a time."""

from functools import partial

import numpy as np

from ...core import Array, Context, inputs, report_progress
from ...core.check import Check, judged, merged
from ...estimation.check import Comparison, examine
from ...estimation.normalisation import Normalisation
from ..channels import within_whole
from ..denoise.measuring import Measured

AT_ONCE = 1 << 19  # samples


def check_lines(
    lines: Array,
    result: Array,
    weights: Array | None,
    measured: Measured,
    axis: int,
    context: Context,
) -> Check:
    """The lines run along the last axis of these arrays, and along ``axis`` of the image."""
    assert measured.noise is not None
    step = max(AT_ONCE * len(lines) // lines.size, 1) if lines.ndim > 1 else len(lines)

    def locate(start: int, shape: tuple[int, ...], place: Array) -> Array | None:
        index = [*np.unravel_index(place[0], shape[:-1])]
        index[:1] = [each + start for each in index[:1]]
        return within_whole(np.insert(np.array(index, int), axis, place[3]), context)

    parts, sizes = [], []
    for start in range(0, len(lines), step):
        report_progress("Checking")
        part = np.s_[start : start + step]
        units = Normalisation.of(inputs.check_image(lines[part], "signal"))
        shape = (-1, 1, 1, lines.shape[-1])
        data, fitted = (units.load(each[part], float).reshape(shape) for each in (lines, result))
        variances = None
        if weights is not None:
            trust = np.broadcast_to(weights, lines.shape)[part].reshape(shape)
            variances = (measured.typical_weight or 1) / trust
        given = Comparison(data, fitted, measured.noise.model.inward(units), variances)
        parts.append(judged(examine(given, partial(locate, start, lines[part].shape)), units.scale))
        sizes.append(data.size)
    return merged(parts, sizes, context.gains_db[0] if context.gains_db else None)
