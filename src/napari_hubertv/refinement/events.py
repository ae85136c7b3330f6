"""Give back the events of a movie, which sharing between frames lowers and spreads in time.

Where the data prove that a spot became brighter or dimmer, and the result has less of that, the
spot gets the data's own brightness in each frame from before the event until after it. So the event
keeps its height and its time.
"""

import numpy as np
from scipy import ndimage, special

from ..core import Array
from ..kernels.spots import fit_spots
from .aggregation import FilteringProblem
from .matched_filter import gaussian_profile, peaks_of
from .spot_fitting import CERTAIN, FITS, RANGE, WIDTHS, scores_of, soft_weights

DURATIONS = (4, 16)  # in frames. Shorter events are spots of their own frames.
BASELINE = 9  # durations
# The score of the removed part at which half of it is given back. Whatever moves passes for an
# event, so chance alone must seldom reach it.
MISSED = 2.5


def give_back_events(problem: FilteringProblem, image: Array) -> None:
    """In place, in a C-ordered ``image``."""
    assert problem.time is not None
    removed = np.subtract(problem.data, image, out=image, casting="same_kind")
    for start in range(0, len(image), problem.time.frames):
        part = slice(start, start + problem.time.frames)
        for duration in DURATIONS:
            _fit_events(problem.part(part), removed[part], duration)
    np.subtract(problem.data, removed, out=image, casting="same_kind")


def _fit_events(problem: FilteringProblem, removed: Array, duration: int) -> None:
    assert problem.time is not None
    starts = np.unique([0, *range(-problem.time.start % duration, len(removed), duration)])

    def means(field: Array) -> Array:
        return np.stack([each.mean(0, np.float32) for each in np.split(field, starts[1:])])

    shares = problem.time.variance_of_means(np.diff([*starts, len(removed)]))
    variance = means(problem.variance) * np.float32(shares[:, None, None, None])
    missed = means(removed)
    change = means(problem.data) - missed
    change -= ndimage.uniform_filter1d(change, BASELINE, 0, mode="reflect")
    change /= np.sqrt(variance)
    for width in WIDTHS:
        matched, lost = scores_of(problem._replace(variance=variance), missed, width)
        peaks = peaks_of(matched.scores(change.copy()) + lost, CERTAIN - RANGE)
        at = tuple(peaks.places.T)
        scores = matched.unskewed(peaks.scores, problem.skew / duration / np.sqrt(variance[at]))
        weights = soft_weights(np.abs(scores), CERTAIN)
        weights *= special.expit(4 * (lost[at] * np.sign(scores) - MISSED))
        places, weights = peaks.places[weights > 0.05], weights[weights > 0.05]
        steps = np.arange(-(duration // 2), duration + duration // 2)
        frames = (starts[places[:, :1]] + steps).ravel()
        places, weights = (np.repeat(each, len(steps), 0) for each in (places, weights))
        places[:, 0], inside = frames, (frames >= 0) & (frames < len(removed))
        for factor in FITS:
            fit_spots(removed, places[inside], weights[inside], gaussian_profile(factor * width))
