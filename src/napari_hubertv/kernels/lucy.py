"""The steps of Richardson and Lucy's iteration between its convolutions."""

import numpy as np

from .jit import Reals, kernel
from .splitting import Corner


@kernel(vectorised=True)
def compare(
    predicted: Reals, light: Reals, haze: Reals | None, corner: Corner, tiny: float
) -> None:
    """Make ``predicted`` the share by which the ``light``, which lies at that ``corner`` of it,
    exceeds it and the ``haze``. Where no light was seen, that is zero."""
    _, depth, height, width = light.shape
    real = predicted.dtype.type
    for item, z, y in np.ndindex(predicted.shape[:3]):
        row, k, j = predicted[item, z, y], z - corner[1], y - corner[2]
        if not (0 <= k < depth and 0 <= j < height):
            row[:] = 0
            continue
        seen = row[corner[3] : corner[3] + width]
        for i in range(np.uintp(width)):
            total = seen[i] if haze is None else seen[i] + haze[item, k, j, i]
            seen[i] = light[item, k, j, i] / max(total, real(tiny)) - real(1)
        row[: corner[3]] = 0
        row[corner[3] + width :] = 0


@kernel(vectorised=True)
def advance(changes: Reals, pace: Reals, ahead: Reals, last: Reals, momentum: float) -> None:
    """Make the ``last`` image from the one ``ahead``, and that from it. Both stay positive."""
    real = ahead.dtype.type
    changes, pace = changes.reshape(-1), pace.reshape(-1)
    ahead, last = ahead.reshape(-1), last.reshape(-1)
    for i in range(np.uintp(len(last))):
        new = ahead[i] * max(real(1) + pace[i] * changes[i], real(0.1)) + real(1e-20)
        ahead[i], last[i] = max(new + real(momentum) * (new - last[i]), new / real(2)), new
