"""Samples too bright beside their neighbours to have come through the optics."""

import itertools

import numpy as np

from ...core import Array
from ...estimation.noise import NoiseModel

NOISE_LEVELS = 10
MARGIN = 2  # times as sharp as the PSF itself
MOST = 0.01  # Any more of the samples than this are not defects, but what the image is like.


def repair_hot_pixels(data: Array, psf: Array, noise: NoiseModel, dark: float) -> Array | None:
    """Replace them in (batch, z, y, x) ``data`` by their brightest neighbour, and mark any.

    No blurred specimen can fit one, and the attempt would ring far around it. ``dark`` is the level
    of the darkest samples.
    """
    steps = [
        sign * np.eye(4, dtype=int)[:, [axis]]
        for axis, sign in itertools.product((1, 2, 3), (-1, 1))
        if data.shape[axis] > 1
    ]
    # A point of light is the sharpest thing that can be seen.
    peak = np.array(np.unravel_index(np.argmax(psf), psf.shape))[:, None] + 1
    spill = max(np.pad(psf, 1)[tuple(peak + step[1:])].item() for step in steps) / psf.max()
    least = NOISE_LEVELS * max(noise.sigma, noise.gain * noise.grows_with_intensity)

    rise = np.diff(data)
    places = np.concatenate(
        [np.argwhere(rise > least) + np.array([0, 0, 0, 1]), np.argwhere(rise[..., :1] < -least)]
    ).T
    last = np.array(data.shape)[:, None] - 1
    mirrored = (last - np.abs(last - np.abs(places + step)) for step in steps)
    beside = np.max([data[tuple(each)] for each in mirrored], axis=0)
    hot = spill * (data[tuple(places)] - dark) > MARGIN * (beside - dark) + least
    if not 0 < hot.sum() <= max(MOST * data.size, 1):
        return None
    marks, found = np.zeros(data.shape, bool), tuple(places[:, hot])
    data[found], marks[found] = beside[hot], True
    return marks
