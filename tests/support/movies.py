"""Time-lapses whose truth is known."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage


class Event(NamedTuple):
    mask: np.ndarray
    frame: int
    lasts: bool


def drifting(image, frames, step):
    """A still specimen, seen through a field that moves by ``step`` pixels a frame."""
    step = np.asarray(step, float)
    start = np.maximum(-step * (frames - 1), 0)
    field = tuple(map(slice, image.shape - np.ceil(np.abs(step) * (frames - 1)).astype(int)))
    moved = [ndimage.shift(image, -start - t * step, mode="mirror")[field] for t in range(frames)]
    return np.maximum(moved, image.min())


def firing_cells(rng, frames=160, side=96, photons=20, rise=0.4, background=0.25):
    """Cells of about 50 pixels over a mottled background, and their events. Half of those last one
    frame, and half decay over six."""
    y, x = np.indices((side, side))
    mottle = ndimage.gaussian_filter(rng.normal(size=(side, side)), 2)
    movie = np.tile(background * (1 + 0.2 * mottle / mottle.std()), (frames, 1, 1))
    events, time = [], np.arange(frames)
    for index, site in enumerate(np.ndindex(side // 16, side // 16)):
        middle = np.multiply(site, 16) + 8 + rng.integers(-2, 3, 2)
        mask = np.hypot(y - middle[0], x - middle[1]) <= 4
        trace = np.ones(frames)
        for start in range(0, frames - 39, 80):
            event = Event(mask, start + int(rng.integers(8, 32)), bool(index % 2))
            since = time - event.frame
            trace += rise * (since >= 0) * np.exp(-np.abs(since) / (6 if event.lasts else 1e-3))
            events.append(event)
        movie[:, mask] = trace[:, None]
    return photons * ndimage.gaussian_filter(movie, (0, 0.7, 0.7)), events


def heights_kept(result, truth, events, offset=0):
    """For each event, the rise of its cell above the frames before it, as a share of the true rise.
    With an ``offset``, that of another frame."""

    def rise(movie, event, at):
        trace = movie[event.frame - 8 : event.frame + 8, event.mask].mean(axis=1)
        return trace[8 + at] - trace[:5].mean()

    return np.array([rise(result, each, offset) / rise(truth, each, 0) for each in events])


def calcium_rise(movie):
    """ΔF/F of the cell that fires in calcium_two_photon.tif."""
    trace = movie[:, 63:72, 113:120].mean(axis=(1, 2))
    return trace[7:13].mean() / np.r_[trace[:7], trace[13:]].mean() - 1
