"""How a movie moves: the drift of whole frames, and the velocity of what moves within them.

Both are found by correlating frames that were denoised alone. A shift counts only if it is beyond
chance, since aligning noise with noise would make a pattern out of nothing.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from ..core import Array
from ..kernels import pool
from .aggregation import flat_copy, outer
from .tubes import Bundle, Cut, Window

# In standard errors. Chance seldom puts the highest peak within a voxel of where it was.
BEYOND_CHANCE, NEARBY = 5.0, 2.0
MEMORY = 4  # frames, whose mean the next is compared with
TRACK_FRAMES = 16  # over which a velocity is taken as even
LAGS = (1, 4)  # The first finds what is fast, and the second makes that exact.
MOST_VOXELS = 1 << 18  # of a frame, to find its drift in


class Motion(NamedTuple):
    drift: Array
    """(frames, 3): where the specimen is along z, y and x."""
    tracks: list[Bundle]
    """Tubes that follow what moves otherwise."""


def find_motion(pilot: Array, first_frame: int, origin: Sequence[int]) -> Motion:
    """``pilot`` is (frames, z, y, x), and lies at ``first_frame`` and ``origin`` in the whole."""
    drift, window = find_drift(pilot), Window(pilot.shape[1:])
    bundles = [
        bundle
        for frames in spans(len(pilot), first_frame, TRACK_FRAMES)
        for bundle in window.bundles(frames, drift, origin, np.ones(len(frames)))
    ]
    tracks = pool.stream(partial(_tracked, pilot, window), bundles)
    return Motion(drift, [each for each in tracks if len(each.places)])


def spans(count: int, first: int, length: int, overlap: int = 0) -> Iterator[Array]:
    """The frames of each, with so many more on either side. They are cut where the whole movie's
    are, but for a short one at an end, which joins its neighbour."""
    every = range(-first % length, count, length)
    cuts = [at for at in every if length <= 2 * at <= 2 * count - length]
    for start, stop in itertools.pairwise([0, *cuts, count]):
        yield np.arange(max(start - overlap, 0), min(stop + overlap, count))


def find_drift(pilot: Array) -> Array:
    frames = pilot[:, *_busiest(pilot)]
    lengths = frames.shape[1:]
    taper = outer([signal.windows.tukey(n + 2, 0.25)[1:-1] for n in lengths]).astype(np.float32)
    cycles = (*map(fft.fftfreq, lengths[:2]), fft.rfftfreq(lengths[2]))
    waves = [2 * np.pi * each for each in cycles]
    # Uneven light and haze are broad, and do not move.
    emphasis = (sum(np.ix_(*map(np.square, waves))) ** 0.25).astype(np.float32)

    def moved(spectrum: Array, shift: Array) -> Array:
        pairs = zip(waves, shift, strict=True)
        factors = [np.exp(-1j * k * s).astype(np.complex64) for k, s in pairs]
        return np.asarray(spectrum * outer(factors))

    drift, expected = np.zeros((len(frames), 3)), None
    for index, frame in enumerate(frames):
        spectrum = fft.rfftn(np.float32(frame - frame.mean()) * taper) * emphasis
        if expected is None:
            expected = spectrum
            continue
        shift = _peaks(fft.irfftn(spectrum * expected.conj(), lengths)[None])[0]
        change = moved(expected, shift) - expected
        misfit = spectrum - expected - change
        # The misfit holds the noise, and whatever else changed: it tells what chance can do.
        saved = np.sum((misfit + change / 2) * change.conj()).real
        drift[index] = drift[index - 1]
        least = NEARBY if np.abs(shift).max() < 1 else BEYOND_CHANCE
        if saved > least * np.linalg.norm(misfit * change):
            drift[index] += shift
            expected += change
        expected += (spectrum - expected) / min(index + 1, MEMORY)
    return drift


def _busiest(pilot: Array) -> tuple[slice, ...]:
    """The part of a large frame with the most contrast."""
    part, frame = [slice(0, length) for length in pilot.shape[1:]], pilot[len(pilot) // 2]
    while frame[*part].size > MOST_VOXELS:
        axis = int(np.argmax(frame[*part].shape))
        start, half = part[axis].start, frame[*part].shape[axis] // 2
        halves = (slice(start + at, start + at + half) for at in (0, half // 2, half))
        options = [[*part[:axis], each, *part[axis + 1 :]] for each in halves]
        part = max(options, key=lambda each: float(frame[*each].std()))
    return tuple(part)


def _peaks(correlations: Array) -> Array:
    """The shift of the highest point of each of (count, z, y, x), by a parabola along each axis."""
    count, *lengths = correlations.shape
    tops = np.column_stack(np.unravel_index(correlations.reshape(count, -1).argmax(1), lengths))

    def at(places: Array) -> Array:
        return np.asarray(correlations[np.arange(count), *(places % lengths).T], float)

    before = np.transpose([at(tops - step) for step in np.eye(3, dtype=int)])
    after = np.transpose([at(tops + step) for step in np.eye(3, dtype=int)])
    bend = 2 * at(tops)[:, None] - before - after
    fractions = np.divide(after - before, 2 * bend, out=np.zeros_like(bend), where=bend > 0)
    middle = np.floor_divide(lengths, 2)
    return np.asarray((tops + middle) % lengths - middle + fractions)


def _tracked(pilot: Array, window: Window, bundle: Bundle) -> Bundle:
    """Those of its tubes whose contents move, along that movement."""
    frames, places = bundle.frames, bundle.places.copy()
    times, moves = np.arange(len(frames)) - len(frames) // 2, np.zeros(len(places), bool)
    spectra: Array | None = None
    stale = ~moves
    for lag in (each for each in LAGS if 2 * each < len(frames)):
        if stale.any():
            cut = Cut(window, bundle._replace(places=places), np.tile(stale[:, None], len(frames)))
            found, _ = cut.spectra(flat_copy(pilot, cut.box), cut.starts(frames, places[stale]))
            found = found.reshape(np.count_nonzero(stale), len(frames), -1)
            if (fractions := places[stale] - np.rint(places[stale])).any():
                found *= window.phases(fractions)
            spectra = found if spectra is None else spectra
            spectra[stale] = found
        assert spectra is not None
        products = spectra[:, lag:] * spectra[:, :-lag].conj()
        shifts = _peaks(window.inverse(products.sum(axis=1))) * window.slides
        saved = np.einsum("itk,ik->it", products, window.phases(shifts) - 1).real
        stale = saved.mean(axis=1) * math.sqrt(saved.shape[1]) > BEYOND_CHANCE * saved.std(axis=1)
        places[stale] += shifts[stale, None] / lag * times[:, None]
        moves |= stale
    return bundle._replace(places=places[moves])
