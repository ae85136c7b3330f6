"""Give back what the data prove to be there, and a filter took away.

A Wiener filter shrinks whatever is rare and near the noise. But where a matched filter shows that
the data have a spot, least squares gives its brightness without that bias. Each is given back by a
weight that rises smoothly with its score.
"""

import numpy as np
from scipy import spatial, special

from ..core import Array
from ..kernels.spots import fit_spots
from .aggregation import FilteringProblem, OnProgress
from .matched_filter import (
    MatchedFilter,
    Peaks,
    chance_peaks,
    gaussian_profile,
    local_means,
    peaks_of,
)

WIDTHS = (1.4, 2.4)  # the σ of the spots that are looked for, in voxels
WIDEST = 4.5  # that of faint patches
# Scores, in standard errors. Noise alone has a certain one once in some ten million samples.
DOUBTFUL, CERTAIN = 3.3, 5.6
STEEPNESS = 1.55  # of the weight, against the score, at the first of those
FALSE_SHARE = 0.25  # of the faint peaks above the even odds. Most lie near those, and get little.
LONE_SAMPLE = 3.5  # noise levels: no one sample counts for more
FITS = (1, 1.5)  # in widths. The wider fit gathers the light of a spot of another shape.
# So many widths from a spot, all around, its score has fallen to this share, but for the noise's
# own, for each dimension. The peaks of a fibre or of a bright patch are only those of its noise.
ISOLATION, FALL, NOISE_AROUND = 2.5, 0.1, 1.2
COMPANY = 270  # voxels along a line, which makes 95 in a plane and 52 in a volume
MISSED = 2.0  # the score of a spot's removed part, at which half of that is taken for its light
RANGE = 1.3  # So far below the even odds, a peak is left alone.


def even_odds(problem: FilteringProblem) -> float:
    """The score at which a spot gets half of its weight. It is lower, the more faint spots the
    data have beyond those of chance, so that an image without any gains none."""
    data, width = problem.data, WIDTHS[0]
    removed = data - local_means(np.array(data, np.float32, order="C"), 2)
    scores = _spots(problem, removed, *scores_of(problem, removed, width), DOUBTFUL).scores
    for least in np.arange(DOUBTFUL, CERTAIN, 0.1).tolist():
        count = np.count_nonzero((least < scores) & (scores < CERTAIN + 1))
        if data.size * chance_peaks(least, width, problem.dimensions) < FALSE_SHARE * (count - 2):
            return least
    return CERTAIN


def give_back(
    problem: FilteringProblem, image: Array, odds: float, on_progress: OnProgress
) -> Array:
    """Make a C-ordered ``image`` agree with the data on what they prove. See `even_odds`."""
    removed = np.subtract(problem.data, image, out=image, casting="same_kind")
    certain = max(odds, CERTAIN)
    for done, width in enumerate(widths := (*WIDTHS, WIDEST)):
        on_progress(done / len(widths))
        matched, scores = scores_of(problem, removed, width)
        # What is not a lone spot has only the removed part to speak for it.
        patches = _unskewed(problem, matched, peaks_of(scores, certain - RANGE))
        places, weights = patches.places, soft_weights(np.abs(patches.scores), certain)
        if width in WIDTHS:
            spots = _spots(problem, removed, matched, scores, odds - RANGE)
            own_odds = np.where(_in_company(spots, odds, matched), odds, certain)
            shares = soft_weights(spots.scores, own_odds)
            missed = scores[*spots.places.T] ** 2
            shares *= missed / (missed + MISSED**2)
            places, weights = np.r_[spots.places, places], np.r_[shares, weights]
        del scores
        for factor in FITS:
            fit_spots(removed, places, weights, gaussian_profile(factor * width))
    return np.subtract(problem.data, removed, out=removed)


def _in_company(spots: Peaks, odds: float, matched: MatchedFilter) -> Array:
    """Whether there are two likely spots near each, as there are not in an empty background."""
    reach = COMPANY / np.count_nonzero(matched.widths) ** 1.5
    places, is_likely = spots.places * (2 * reach, 1, 1, 1), spots.scores > odds + 0.7
    likely = spatial.KDTree(places[is_likely])
    distances, _ = likely.query(places, [2, 3], distance_upper_bound=reach)
    return np.isfinite(np.where(is_likely, *distances.T[::-1]))


def soft_weights(scores: Array, odds: Array | float) -> Array:
    """The odds that a peak is real rise as fast as those of chance fall: faster, the higher."""
    steepness = STEEPNESS * (np.divide(odds, DOUBTFUL)) ** 2
    return np.asarray(special.expit(steepness * (scores - odds)), np.float32)


def scores_of(
    problem: FilteringProblem, removed: Array, width: float
) -> tuple[MatchedFilter, Array]:
    matched = MatchedFilter([width * (n > 1) for n in removed.shape[1:]], problem.correlation)
    field = np.sqrt(problem.variance, dtype=np.float32, order="C")
    np.divide(removed, field, out=field)
    return matched, matched.scores(np.clip(field, -LONE_SAMPLE, LONE_SAMPLE, out=field))


def _spots(
    problem: FilteringProblem, removed: Array, matched: MatchedFilter, scores: Array, least: float
) -> Peaks:
    """Those that stand alone, from the ``removed`` part's ``scores`` and from what is kept."""
    width = max(matched.widths)
    kept = np.subtract(problem.data, removed, dtype=np.float32, order="C")
    local_means(kept, round(5 * width))
    np.subtract(problem.data, kept, out=kept, casting="same_kind")
    kept -= removed
    for plane, variance in zip(kept.swapaxes(0, 1), problem.variance.swapaxes(0, 1), strict=True):
        plane /= np.sqrt(variance)
    scores = np.add(matched.scores(kept), scores, out=kept)
    peaks = peaks_of(scores, least, dips=False)
    limits = FALL * peaks.scores + NOISE_AROUND * np.count_nonzero(matched.widths)
    return _unskewed(problem, matched, peaks.alone(scores, ISOLATION * width, limits))


def _unskewed(problem: FilteringProblem, matched: MatchedFilter, peaks: Peaks) -> Peaks:
    skewness = problem.skew / np.sqrt(problem.variance[*peaks.places.T])
    return peaks._replace(scores=matched.unskewed(peaks.scores, skewness))
