"""Fit the noise's correlation to a spectrum, without taking the specimen's texture for it.

Both put more power at low frequencies than white noise does. But noise is stationary once its
growth with brightness is divided out, so its power is the same in the quietest blocks and in the
next quietest, while texture grows from the one group to the other. Plausible correlations are
added to white noise one at a time, for as long as one is significant and does not grow.

Noise that is white along an axis is unlike any specimen. Noise that is smooth along two, a "blob",
can be very like one, and has more tests to pass.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy

from ..core import Array
from .blocks import squared_frequencies
from .correlation import UNCORRELATED, WHITE, Correlation, Profile, Profiles
from .sampling import SIGNIFICANCE
from .spectrum import QuietSpectrum

MOST_COMPONENTS = 6
MISFIT = 0.03  # No candidate has exactly the shape of real noise.
# These were fitted to the simulations of benchmarks/real_noise.py.
MOST_GROWTH = 0.2  # of a component, from the one group to the next
DISTRUST = 6.0  # A coefficient's error is this many times its growth.
REMNANT = 1.5  # The quietest group's texture is this many times the growth.
MOST_TAIL = 0.35  # of the variance, in wide blobs

# The ambiguity of blobs is their growth, plus the share of the variance that is not theirs. Between
# these two it is undecided, and they count as noise only with a low floor and little scatter.
CLEAR, UNCLEAR = 0.21, 0.33
LOW_FLOOR, LITTLE_SCATTER = 0.1, 1.4

NONE, CONSTANT = Profile(), Profile("constant")
SHORT = (
    *(Profile("gaussian", width) for width in (0.4, 0.5, 0.6, 0.7, 0.85, 1.0)),
    *(Profile("binomial", order) for order in (1, 2)),
    *(Profile("exponential", length) for length in (0.7, 1.5)),
)
TAILS = (Profile("gaussian", 1.4), Profile("gaussian", 2.0))
LONG = (
    *(Profile("exponential", length) for length in (3, 6, 12)),
    *(Profile("gaussian", width) for width in (3, 6)),
)


class Candidates(NamedTuple):
    """Components of noise, of which the first is white."""

    profiles: tuple[Profiles, ...]
    spectra: Array  # (candidates, coefficients)
    blob: Array  # Whether it is smooth along two axes, or along the only one.
    tail: Array  # Whether it is a wide blob.


class Fit(NamedTuple):
    correlation: Correlation
    variance: float
    brightness: float  # at which the noise has that variance
    undecided: bool  # Whether there are blobs that may as well be noise as specimen.


def fit_correlation(groups: list[QuietSpectrum]) -> Fit:
    """From the spectra of ever fewer and quieter blocks."""
    widest, quietest = groups[0], groups[-1]
    profiles, spectra, blob, tail = _candidates(widest.box)
    # Ever more is put down to the specimen, until what is left is plausible as noise.
    groups = [widest] if quietest is widest else [widest, quietest]
    attempts = itertools.product(groups, [(blob & False, [4, 8]), (tail, [3, 4, 8])])
    undecided = False
    for group, (excluded, exponents) in [*attempts, (quietest, (blob, [2, 3, 4, 8]))]:
        specimens = np.vstack([_power_laws(group.box, exponents), spectra[excluded]])
        variances = np.zeros(len(spectra))
        variances[~excluded] = _select(group, spectra[~excluded], specimens)
        total = float(variances.sum())
        if not variances[1:].any() and group is quietest:
            return Fit(WHITE, total, group.brightness, undecided)
        if not variances[1:].any() or variances[tail].sum() > MOST_TAIL * total:
            continue
        # What smooths noise smooths all of it, and leaves no white floor but that of rounding.
        floor, expected = variances[~blob].sum() / total, variances @ spectra
        ambiguity = floor + _growth_bound(expected, group)
        undecided = bool(CLEAR < ambiguity < UNCLEAR or (undecided and ambiguity > CLEAR))
        if ambiguity <= CLEAR or (
            ambiguity < UNCLEAR and floor < LOW_FLOOR and _scatter(expected, group) < LITTLE_SCATTER
        ):
            break
    found = tuple((float(variances[i] / total), profiles[i]) for i in np.flatnonzero(variances))
    return Fit(Correlation(found), total, group.brightness, undecided)


@functools.lru_cache(16)
def _candidates(box: tuple[int, ...]) -> Candidates:
    """Anything along one axis, short kernels along several, and offsets of whole planes."""
    found = [UNCORRELATED]
    for profile in (*SHORT, *TAILS, *LONG, CONSTANT):
        found += [(profile, NONE, NONE), (NONE, profile, NONE), (NONE, NONE, profile)]
    few = (NONE, SHORT[1], SHORT[3], SHORT[5])
    found += itertools.product(few, few, few)
    found += [(z, each, each) for each in SHORT + TAILS for z in (NONE, each)]
    found += [(CONSTANT, CONSTANT, NONE), (CONSTANT, NONE, CONSTANT), (NONE, CONSTANT, CONSTANT)]
    single = [axis for axis, length in enumerate(box) if length == 1]
    found = [each for each in dict.fromkeys(found) if all(each[axis] == NONE for axis in single)]

    along = functools.cache(Profile.cosine_variances)
    axes = (np.array([along(each[axis], box[axis]) for each in found]) for axis in range(3))
    spectra = np.einsum("cz,cy,cx->czyx", *axes).reshape(len(found), -1)
    smooth = np.array([sum(p not in (NONE, CONSTANT) for p in each) for each in found])
    blob = smooth >= min(2, 3 - len(single))
    wide = np.array([not set(each) <= {NONE, *SHORT} for each in found])
    return Candidates(tuple(found), spectra, blob, blob & wide)


def _power_laws(box: tuple[int, ...], exponents: list[int]) -> Array:
    """Spectra like a specimen's: falling in all directions, or only within the planes."""
    squares = [squared_frequencies(box)]
    if min(box) > 1:
        squares.append(np.tile(squared_frequencies((1, *box[1:])), box[0]))
    laws = np.array([np.maximum(each, 0.005) ** (-n / 2) for each in squares for n in exponents])
    return np.asarray(laws / laws.mean(axis=1, keepdims=True))


def _select(spectrum: QuietSpectrum, noises: Array, specimens: Array) -> Array:
    """The variance of each row of ``noises``, by forward selection and non-negative least squares.

    The rows of ``specimens`` always take part in the fit.
    """
    # A block's mean tells nothing.
    power, growth, busy = spectrum.power[1:], spectrum.growth[1:], spectrum.busy[1:]
    chance = math.sqrt(2 / spectrum.blocks) * np.maximum(power, power + growth / 2)
    texture = DISTRUST * np.maximum(growth - 2.5 * chance, 0)
    error = np.sqrt(chance**2 + texture**2 + MISFIT**2 * (power**2 + (power.mean() / 10) ** 2))
    shapes = np.vstack([noises, specimens])[:, 1:] / error
    power, growth, busy = power / error, growth / error, np.maximum(busy, 0) / error
    # Even the quietest blocks hold some texture, which looks like that of the busy ones.
    power = power - REMNANT * max(busy @ growth, 0) / (busy @ busy or 1) * busy

    count, picked = len(noises), [0]
    squares = np.einsum("ij,ij->i", shapes[:count], shapes[:count])
    for _ in range(MOST_COMPONENTS):
        rows, amounts = np.array([*picked, *range(count, len(shapes))]), np.zeros(len(shapes))
        amounts[rows] = scipy.optimize.nnls(shapes[rows].T, power)[0]
        picked = np.flatnonzero(amounts[:count]).tolist()
        # Standard scores of what each candidate would add to those in use.
        basis = np.linalg.qr(shapes[amounts > 0].T)[0]
        shared = shapes[:count] @ basis
        norms = np.sqrt(np.abs(squares - np.sum(shared**2, axis=1)) + 1e-10 * squares[0])
        score = (shapes[:count] @ power - shared @ (power @ basis)) / norms
        grown = (shapes[:count] @ growth - shared @ (growth @ basis)) / norms
        score[grown > MOST_GROWTH * score] = 0
        if score.max() < SIGNIFICANCE:
            break
        picked.append(int(score.argmax()))
    return amounts[:count]


def _growth_bound(expected: Array, spectrum: QuietSpectrum) -> float:
    """The most that noise of that spectrum may grow, where it stands out most from a specimen."""
    weights, count = _prominent_band(expected, spectrum.box, 1)
    standard_error = 2 / math.sqrt(spectrum.blocks * count)
    return max(float(spectrum.growth @ weights), 0) + 2 * standard_error


def _scatter(expected: Array, spectrum: QuietSpectrum) -> float:
    """How much the energy of single blocks scatters. It is 1 for noise, and more for texture."""
    weights, count = _prominent_band(expected, spectrum.box, 2)
    tenth, median = np.quantile(spectrum.energies @ weights, (0.1, 0.5))
    return math.log(median / tenth) / (1.35 * math.sqrt(2 / count))  # As for χ².


def _prominent_band(expected: Array, box: tuple[int, ...], steepness: int) -> tuple[Array, int]:
    """Weights that average energy over ``expected`` where that stands out, and their number."""
    prominence = expected * squared_frequencies(box) ** steepness
    band = prominence >= np.quantile(prominence, 0.7)
    return band / np.maximum(expected, 1e-6 * expected.mean()) / band.sum(), int(band.sum())
