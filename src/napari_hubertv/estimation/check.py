"""Check a result against its data: is what it removed only noise, and where is it not?

The removed part, in noise levels, goes through matched filters of several sizes. Signal was lost
where it is beyond chance, and is also a large share of what the data hold there. Noise remains if
less was removed than even the best linear filter would remove.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core import Array
from ..core.check import MOST_PLACES, Figures, Place
from ..kernels.vectors import dot
from ..refinement.aggregation import Timeline
from ..refinement.matched_filter import MatchedFilter, filter_in_place, gaussian_profile, peaks_of
from . import sampling
from .blocks import DISCOUNTED
from .correlation import Correlation, Profile
from .grain import polynomial_variances, polynomials, transformed
from .missing_data import VARIANCE
from .noise_model import NoiseModel

SCALES = 4  # each with bins twice as wide, from 2 samples
WIDTH, SURROUND = 0.8, 2.0  # the σ of the matched filter and of the background, in bins
LONE_BIN = 4.5  # noise levels: no one bin counts for more
# In standard errors. Smoothing always fills the gaps between bright things a little, and a
# scan's inexact model leaves traces of both signs.
BEYOND_CHANCE, FOR_A_DIP = 6.5, 10.0
MOST_MISFIT = 1.4  # Real noise may be this much stronger at coarse scales than its model.
LOST_SHARE = 0.5
VISIBLE = 1 / 512  # of the range. Fainter noise may remain.
# The best result removes less than the noise at every scale, and about what a Wiener filter does.
# These are the limits on the two. They are wider at the strength with the least estimated error,
# where a miss is more likely the noise model's, and a scan's model is the least exact.
LIMITS, AT_BEST, SCAN_AT_BEST = (1.15, 0.45), (2.0, 0.15), (10.0, 0.0)
NEAR_BEST, FAR_FROM_BEST = 1.5, 5.0  # times that strength


class Comparison(NamedTuple):
    """One channel's data beside what its result predicts of them, as (batch, z, y, x)."""

    data: Array
    fitted: Array
    noise: NoiseModel
    variances: Array | None = None
    """Over the model's. Samples that they discount are not judged."""
    null: Array | None = None
    """A draw of the noise alone, if the model cannot tell its colour."""
    response: float = 1.0
    """What a small spot of the result is multiplied by in ``fitted``."""
    smoothing: float | None = None
    """The strength over that with the least estimated error, if that is known."""
    lowest: float = -math.inf
    """A bound on ``fitted``. Data that dip below it hold nothing that was lost."""


class _Scale(NamedTuple):
    places: list[Place]
    rms: float
    """Of the filtered removed part, over the noise's."""
    faintest: float
    """The height of a spot whose loss would just show."""


def back_projected(data: Array, fitted: Array, null: Array) -> Comparison:
    """For a scan, all of whose three parts were brought to the image alike. The ``null`` tells how
    strong the noise is in each place, and it is zero where the scan sees nothing."""
    if not (seen := null != 0).any():
        return Comparison(fitted, fitted, NoiseModel(0.0))
    power = float(np.mean(np.square(null[seen], dtype=float)))
    profiles = [gaussian_profile(2**SCALES / 2 * (length > 1)) for length in null.shape[1:]]
    sums, counts = (
        filter_in_place(np.array(each, np.float32, order="C"), profiles)
        for each in (np.square(null / math.sqrt(power)), seen)
    )
    variances = np.where(seen, sums / np.maximum(counts, 1), np.float32(VARIANCE))
    return Comparison(data, fitted, NoiseModel(math.sqrt(power)), variances, null)


def spot_response(psf: Array) -> float:
    """What a blur that sums to 1 leaves of the smallest spot that is looked for."""
    squares = sum(np.ix_(*((np.arange(n) - n // 2) ** 2 for n in psf.shape)))
    return float(np.sum(psf * np.exp(-squares / (4 * (2 * WIDTH) ** 2))))


def examine(given: Comparison, locate: Callable[[Array], Array | None]) -> Figures:
    """``locate`` turns a (batch, z, y, x) place into the image's, or into None to leave it out."""
    if not given.noise.sigma:  # Whatever was removed from an image without noise was signal.
        moved = np.abs(given.data - given.fitted).max() > 1e-3 * np.ptp(given.data)
        return Figures(0.0, 2.0 * moved, 0.0, 0.0, [])
    scales = [_at_scale(given, bins, *fields) for bins, fields in _pyramid(given)]
    located = (p._replace(position=locate(p.position)) for each in scales for p in each.places)
    places = [each for each in located if each.position is not None]
    level, thoroughness = _amounts_removed(given)
    rms, smoothing, is_scan = scales[0].rms, given.smoothing, given.null is not None
    most, least = LIMITS
    if smoothing and 1 / NEAR_BEST < smoothing < NEAR_BEST:
        most, least = SCAN_AT_BEST if is_scan else AT_BEST
    # Only a scan's coarse noise is known.
    excess, shortfall = rms / most, least / max(2 * rms if is_scan else thoroughness, 1e-3)
    if smoothing is not None:
        # A blur hides what is done to fine detail, and strong noise hides much else.
        excess = max(excess, smoothing / FAR_FROM_BEST)
        shortfall = max(shortfall, 1 / max(smoothing * FAR_FROM_BEST, 1e-3))
    is_visible = given.noise.sigma > VISIBLE * np.ptp(sampling.spread(given.data))
    return Figures(level, excess, shortfall * is_visible, scales[0].faintest, places)


def places_lost_in_time(
    given: Comparison, time: Timeline, locate: Callable[[Array], Array | None]
) -> Iterator[Place]:
    """Those too faint for one frame to show, or that stand out only from the frames around. Each
    plane's frames are examined as a stack is."""
    along_time = Correlation(
        tuple((share, (Profile(), y, x)) for share, (_, y, x) in given.noise.correlation.components)
    )
    # What noise the frames share adds up, and is no loss.
    longest = np.array(min(2**SCALES, time.frames))
    noise = replace(given.noise, correlation=along_time).scaled(
        float(longest * time.variance_of_means(longest))
    )
    for movie in range(len(given.data) // time.frames):
        part = slice(movie * time.frames, (movie + 1) * time.frames)
        data, fitted = (each[part].swapaxes(0, 1) for each in (given.data, given.fitted))
        variances = None if given.variances is None else given.variances[part].swapaxes(0, 1)
        stacks = given._replace(data=data, fitted=fitted, noise=noise, variances=variances)
        for bins, fields in _pyramid(stacks):
            for place in _at_scale(stacks, bins, *fields).places if bins[0] else ():
                z, frame, y, x = place.position
                if (position := locate(np.array([part.start + frame, z, y, x]))) is not None:
                    yield place._replace(position=position)


def _pyramid(given: Comparison) -> Iterator[tuple[tuple[int, ...], list[Any]]]:
    """Sums over ever larger bins of the removed part, the fit, the variances and the null. A
    stack also gets bins that are one plane thick, for what is in only one plane or frame."""
    data, fitted, _, variances, null = given[:5]
    if variances is not None:
        is_judged = variances <= DISCOUNTED
        data, variances = np.where(is_judged, data, fitted), np.where(is_judged, variances, 1)
    fields: list[Any] = [data, fitted, variances, null]
    bins = [1, 1, 1]
    for scale in range(SCALES):
        halved = [axis for axis in (2, 3) if fields[0].shape[axis] >= (12 if scale else 4)]
        if scale and not halved:
            return
        fields = [_summed(each, halved) for each in fields]
        bins = [side * (1 + (axis in halved)) for axis, side in enumerate(bins, 1)]
        if not scale:
            fields[0] = fields[0] - fields[1]
        if not scale and null is None:
            count = math.prod(bins)
            deviation = _deviation(given.noise, fields[1], fields[2], count)
            limit = LONE_BIN * MatchedFilter([0, 0, 0], given.noise.correlation, bins).deviation
            limit = limit * deviation + count * given.noise.rounding_bias(deviation)
            np.clip(fields[0], -limit, limit, out=fields[0])
        yield (0, *bins[1:]), fields
        deep, depth = fields, 1
        while depth < 2 << scale and deep[0].shape[1] >= 2:
            deep, depth = [_summed(each, [1]) for each in deep], 2 * depth
        if depth > 1:
            yield (depth, *bins[1:]), deep


def _summed(field: Any, axes: list[int]) -> Any:
    """In pairs along those axes. A last odd sample is left out, and None stays None."""
    for axis in axes if field is not None else ():
        lines = np.moveaxis(field, axis, 0)
        field = np.moveaxis(lines[:-1:2] + lines[1::2], 0, axis)
    return field


def _deviation(noise: NoiseModel, fitted: Array, variances: Array | None, count: int) -> Any:
    """Of one sample, from sums over bins of so many."""
    variance: Any = noise.sigma**2
    if noise.grows_with_intensity:
        variance = noise.variance_at(fitted / np.float32(count))
    variance = variance if variances is None else variance * variances / count
    return np.sqrt(variance).astype(np.float32) + np.finfo(np.float32).tiny


def _at_scale(
    given: Comparison,
    bins: tuple[int, ...],
    removed: Array,
    fitted: Array,
    variances: Any,
    null: Any,
) -> _Scale:
    """A bin of 0 is a plane alone."""
    noise, sides = given.noise, [max(side, 1) for side in bins]
    spans = [
        bool(side) and length > 1 for side, length in zip(bins, removed.shape[1:], strict=True)
    ]
    matched = MatchedFilter([WIDTH * each for each in spans], noise.correlation, sides)
    deviation = _deviation(noise, fitted, variances, math.prod(sides))

    def scores_of(field: Array) -> Array:
        return matched.scores(np.divide(field, deviation, dtype=np.float32, order="C"))

    scores = scores_of(removed)
    unit = 1.0 if null is None else _rms(scores_of(null)) or 1.0
    spread, judged = _spread(scores) / unit, int(np.count_nonzero(scores))
    # The terraces of coarse rounding are in the data, but were never in the specimen.
    area = math.prod(sides) * math.prod(float(each.sum()) for each in matched.profiles)
    terraces = noise.rounding_bias(deviation) / deviation * np.float32(area / matched.deviation)
    scores -= np.clip(scores, -terraces, terraces)
    # Sharp edges always leave a trace of a scan's inexact model.
    rms = math.sqrt(dot(scores, scores) / (judged or 1)) if null is None else spread
    unit *= min(max(spread, 1), MOST_MISFIT)
    height = matched.deviation / matched.energy / given.response  # of a spot with a score of 1
    faintest = height * float(np.median(_some((BEYOND_CHANCE * unit + terraces) * deviation)))
    peaks = peaks_of(scores, BEYOND_CHANCE * unit)
    if not peaks.scores.size:
        return _Scale([], rms, faintest)

    at = tuple(peaks.places.T)
    there = np.broadcast_to(deviation, scores.shape)[at]
    sure = np.abs(matched.unskewed(peaks.scores / unit, noise.photon / there))
    heights = peaks.scores * there * height
    is_sure = sure > np.where((heights > 0) & (null is None), BEYOND_CHANCE, FOR_A_DIP)
    with_spot = fitted[at] / math.prod(sides) + heights * given.response
    is_possible = (heights > 0) | (with_spot > given.lowest)
    is_lost = _is_mostly_lost(removed, fitted, peaks.places, spans)
    chosen = np.flatnonzero(is_sure & is_possible & is_lost)
    middles = peaks.places * (1, *sides) + np.array([0, *sides]) // 2
    places = [
        Place(middles[i], 2 * max(sides), float(heights[i]), float(sure[i]))
        for i in chosen[np.argsort(-sure[chosen])][: 5 * MOST_PLACES]
    ]
    return _Scale(places, rms, faintest)


def _is_mostly_lost(removed: Array, fitted: Array, places: Array, spans: list[bool]) -> Array:
    """At each place, whether more contrast went than stayed there or in the next bins. Beside a
    strong structure that was kept, a small change is no loss of it."""
    lost = np.abs(_contrast(removed, spans)[*places.T])
    steps = np.array([*itertools.product([0], *((-1, 0, 1) if on else (0,) for on in spans))])
    around = np.clip(places + steps[:, None], 0, np.subtract(fitted.shape, 1))
    kept = np.abs(_contrast(fitted, spans)[*np.moveaxis(around, -1, 0)]).max(axis=0)
    return np.asarray(lost > LOST_SHARE * (lost + kept))


def _contrast(field: Array, spans: list[bool]) -> Array:
    """Its local mean, less that of the surroundings."""
    means = []
    for width in (WIDTH, SURROUND):
        profiles = [gaussian_profile(width * each) for each in spans]
        weights = [
            np.convolve(np.ones(n), p)[p.size // 2 :][:n].astype(np.float32)
            for n, p in zip(field.shape[1:], profiles, strict=True)
        ]
        means.append(filter_in_place(np.array(field, np.float32, order="C"), profiles))
        means[-1] /= math.prod(np.ix_(*weights))
    return np.asarray(np.subtract(means[0], means[1], out=means[0]))


def _rms(scores: Array) -> float:
    """Less the zeros where nothing was judged."""
    return math.sqrt(dot(scores, scores) / (np.count_nonzero(scores) or 1))


def _some(field: Any) -> Array:
    return np.asarray(np.ravel(field, "K")[:: np.size(field) // 4096 | 1])


def _spread(scores: Array) -> float:
    """A standard deviation that ignores peaks, and the zeros where nothing was judged."""
    sizes = np.abs(_some(scores))
    return float(np.median(sizes[sizes > 0])) / 0.6745 if sizes.any() else 0.0


def _amounts_removed(given: Comparison) -> tuple[float, float]:
    """The removed part's RMS in noise levels. And its power in the quieter blocks over what a
    Wiener filter would remove there, which is the noise's times the noise's share of the data's."""
    data, fitted, noise, variances, null = given[:5]
    box = sampling.box_shape(data.shape, 64 if data.size > max(data.shape[1:]) * len(data) else 16)
    corners = sampling.grid(data.shape, box, 1024)
    observed, predicted = (sampling.gather(each, box, corners) for each in (data, fitted))
    usual = noise.variance_at(predicted.mean(axis=(1, 2, 3)), 1 / math.prod(box))
    usable = np.ptp(observed, axis=(1, 2, 3)) > 0
    if variances is not None:
        relative = sampling.gather(variances, box, corners)
        is_judged = relative <= DISCOUNTED
        observed = np.where(is_judged, observed, predicted)
        usual = usual * np.mean(relative * is_judged, axis=(1, 2, 3))
        usable &= is_judged.mean(axis=(1, 2, 3)) > 0.5
    if not usable.any() or math.prod(box) < 4:
        return 0.0, 1.0
    bases = [polynomials(side).astype(observed.dtype) for side in box[1:]]

    def energies(blocks: Array) -> Array:
        return np.asarray(transformed(blocks[usable], bases) ** 2 / usual[usable, None])

    held, removed = energies(observed), energies(observed - predicted)
    if null is None:
        expected = noise.correlation.tabulated(polynomial_variances, box[1:]).ravel()
    else:
        expected = energies(sampling.gather(null, box, corners)).mean(axis=0)
    level = math.sqrt(removed.mean() / np.mean(expected))
    busy = held[:, 1:].sum(axis=1)
    quiet = busy <= np.median(busy)
    held, removed = (each[quiet, 1:].mean(axis=0) for each in (held, removed))
    wiener = np.minimum(held, expected[1:] ** 2 / (held + 1e-30))
    # Where the specimen outweighs the noise, leaving some of that matters less.
    due = wiener.sum() * (1 + wiener.sum() / held.sum()) / 2
    return level, float(removed.sum() / due) if due else 1.0
