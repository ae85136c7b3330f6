"""Wiener filters in tubes: windows that follow the specimen through many frames.

Each window goes into its Fourier transform, and each frequency into a basis along time. What stays
in place then lies in one component, whose noise is that of one frame although it holds the light of
all. Only the windows move, so no sample is ever interpolated.

M. Maggioni, G. Boracchi, A. Foi and K. Egiazarian, "Video denoising, deblocking, and enhancement
through separable 4-D nonlocal spatiotemporal transforms", IEEE Transactions on Image Processing
21(9), 2012, filter along trajectories too.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from ..core import Array
from ..core.sources import Box, lengths_of
from ..kernels import tubes, windows
from .aggregation import (
    FilteringProblem,
    OnProgress,
    Timeline,
    accumulate,
    flat_copy,
    flat_offsets,
    outer,
    pieces_of,
    sine_window,
)
from .windowed_wiener import noise_power, window_shape

WINDOW_VOXELS = 4096
PIECE_VOXELS, BATCH_VOXELS = 1 << 20, 1 << 17  # of all tubes: for a thread, and for the cache
STANDS_OUT = 2.4  # standard errors, of the mean power around a frequency


Basis = Callable[[int], Array]
"""Orthonormal rows of that length, of which the first is even."""


class Bundle(NamedTuple):
    """Tubes that lie near each other, in the same frames."""

    frames: Array
    places: Array
    """(tubes, frames, 3): where each window starts along z, y and x, to a fraction of a voxel."""
    emphasis: Array
    """Of each frame, where tubes overlap in time."""


class Window:
    """That of all tubes in frames of those (z, y, x) ``lengths``."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self.lengths, self.sides = np.array(lengths), window_shape(lengths, WINDOW_VOXELS)
        self.slides = self.sides < self.lengths
        pairs = zip(self.sides, self.slides, strict=True)
        self.tapers = [sine_window(side) if slides else np.ones(side) for side, slides in pairs]
        self.taper = outer(self.tapers).astype(np.float32).ravel()

    def bundles(
        self, frames: Array, drift: Array, origin: Sequence[int], emphasis: Array
    ) -> Iterator[Bundle]:
        """Half-overlapping tubes that cover those ``frames``, and move by their ``drift``."""
        path, grid = (drift[frames] - drift[frames[len(frames) // 2]]) * self.slides, [frames[:1]]
        for axis, (side, length) in enumerate(zip(self.sides, self.lengths, strict=True)):
            hop, least, most = max(side // 2, 1), path[:, axis].min(), path[:, axis].max()
            first = -hop * (1 + math.ceil(most / hop)) - origin[axis] % hop
            grid.append(np.arange(first, length - least, hop) if side < length else np.zeros(1))
        at_once = max(PIECE_VOXELS // min(len(frames), 32) // self.taper.size, 1)
        for _, *corners in pieces_of(tuple(grid), at_once):
            starts = np.stack(np.meshgrid(*corners, indexing="ij"), axis=-1).reshape(-1, 1, 3)
            yield Bundle(frames, starts + path, emphasis)

    def in_view(self, places: Array) -> Array:
        """Whether a quarter of each window lies in its frame, along each axis."""
        inside = np.minimum(places + self.sides, self.lengths - places)
        return np.asarray(np.all(4 * inside >= self.sides, axis=-1))

    def phases(self, shifts: Array) -> Array:
        """What a spectrum is multiplied by, to move its window by (..., 3) ``shifts``."""
        waves = (*map(fft.fftfreq, self.sides[:2]), fft.rfftfreq(self.sides[2]))
        z, y, x = (
            np.exp(2j * np.pi * shifts[..., axis, None] * each).astype(np.complex64)
            for axis, each in enumerate(waves)
        )
        across = z[..., :, None, None] * y[..., None, :, None]
        return np.asarray(across * x[..., None, None, :]).reshape(*shifts.shape[:-1], -1)

    def inverse(self, spectra: Array) -> Array:
        """(count, z, y, x) windows."""
        shaped = spectra.reshape(-1, *self.sides[:2], self.sides[2] // 2 + 1)
        return np.asarray(fft.irfftn(shaped, self.sides, (1, 2, 3), workers=1))

    @functools.cached_property
    def neighbours(self) -> Array:
        """(axes, 2, frequencies): those on either side of each, along each axis that has any."""
        halved = (*self.sides[:2], self.sides[2] // 2 + 1)
        indices, found = np.indices(halved).reshape(3, -1), []
        for axis in np.flatnonzero(np.greater(self.sides, 2)):
            for step in (-1, 1):
                moved = (indices + step * (np.arange(3) == axis)[:, None]).T % self.sides
                mirrored = np.where(moved[:, 2:] < halved[2], moved, -moved % self.sides)
                found.append(np.ravel_multi_index(mirrored.T, halved))
        return np.array(found, np.uint32).reshape(-1, 2, indices.shape[1])


class Cut:
    """The part of a movie that a bundle passes through."""

    def __init__(self, window: Window, bundle: Bundle, in_view: Array) -> None:
        corners = np.rint(bundle.places[in_view]).astype(int)
        self._low = np.r_[bundle.frames[0], corners.min(axis=0)]
        high = np.r_[bundle.frames[-1] + 1, corners.max(axis=0) + window.sides]
        self.box: Box = tuple(map(slice, self._low.tolist(), high.tolist()))
        self.lengths, self._window = lengths_of(self.box), window
        self.offsets = flat_offsets(window.sides, self.lengths)

    def starts(self, frames: Array, places: Array) -> Array:
        """The flat index of each window's first voxel."""
        corners = np.moveaxis(np.rint(places).astype(int) - self._low[1:], -1, 0)
        flat = np.ravel_multi_index((frames - self._low[0], *corners), self.lengths)
        return np.asarray(flat, np.uintp).ravel()

    def spectra(self, field: Array, starts: Array) -> tuple[Array, Array]:
        """Of each window of a `flat_copy` less its mean, and those means."""
        taper, sides = self._window.taper, self._window.sides
        samples = np.empty((len(starts), taper.size), np.float32)
        means = np.empty(len(starts), np.float32)
        windows.gather(field, starts, self.offsets, taper, means, samples)
        spectra = fft.rfftn(samples.reshape(-1, *sides), axes=(1, 2, 3), workers=1)
        return spectra.reshape(len(starts), -1), means


def filter_tubes(
    problem: FilteringProblem,
    pilot: Array | None,
    bundles: Sequence[Bundle],
    basis: Basis,
    on_progress: OnProgress,
) -> tuple[Array, Array]:
    """The sums of the weighted estimates of a (frames, z, y, x) movie, and of their weights. A
    weight is one over the estimated error, so of two tubes the one that fits a place better wins.

    Without a ``pilot``, the signal is what stands out in the data's own spectra.
    """
    window = Window(problem.data.shape[1:])
    power = noise_power(problem.correlation.within(window.sides), window.tapers)
    power = power.astype(np.float32).ravel()

    def estimate(bundle: Bundle) -> tuple[Box, Array]:
        cut = Cut(window, bundle, in_view := window.in_view(bundle.places))
        data, variance = (flat_copy(each, cut.box) for each in (problem.data, problem.variance))
        guide = None if pilot is None else flat_copy(pilot, cut.box)
        sums = np.zeros((math.prod(cut.lengths), 2), np.float32)
        for frames, places, emphasis in _batches(bundle, in_view, window.taper.size):
            starts, shape = cut.starts(frames, places), (*places.shape[:2], -1)
            spectra, means = cut.spectra(data, starts)
            spectra = spectra.reshape(shape)
            guides = None if guide is None else cut.spectra(guide, starts)[0].reshape(shape)
            fractions = places - np.rint(places)
            fractions = fractions[:1] if np.allclose(fractions, fractions[0]) else fractions
            if is_between_voxels := fractions.any():
                spectra *= (phases := window.phases(fractions))
                if guides is not None:
                    guides *= phases
            sampled = starts[:, None] + cut.offsets[::13]  # An odd step reaches all over a window.
            variances = variance[sampled].mean(axis=1).reshape(shape[:2])
            errors = _shrink(problem, window, power, spectra, guides, variances, basis)
            if is_between_voxels:
                spectra *= phases.conj()
            filtered = window.inverse(spectra).reshape(len(starts), -1)
            weights = (emphasis / errors).astype(np.float32).ravel()
            windows.scatter(filtered, starts, cut.offsets, window.taper, means, weights, sums)
        return cut.box, sums.reshape(*cut.lengths, 2)

    seen = [each for each in bundles if window.in_view(each.places).any()]
    return accumulate(problem.data.shape, seen, estimate, on_progress)


def _batches(bundle: Bundle, in_view: Array, voxels: int) -> Iterator[Bundle]:
    """A few tubes at a time, in only those frames that show them."""
    kinds, kind_of = np.unique(np.packbits(in_view, axis=1), axis=0, return_inverse=True)
    for kind in range(len(kinds)):
        alike = np.flatnonzero(kind_of == kind)
        if count := np.count_nonzero(shown := in_view[alike[0]]):
            at_once = max(BATCH_VOXELS // int(count * voxels), 1)
            frames, emphasis = bundle.frames[shown], bundle.emphasis[shown]
            for some in np.array_split(alike, math.ceil(len(alike) / at_once)):
                yield Bundle(frames, bundle.places[some][:, shown], emphasis)


def _shrink(
    problem: FilteringProblem,
    window: Window,
    power: Array,
    spectra: Array,
    guides: Array | None,
    variances: Array,
    basis: Basis,
) -> Array:
    """The (tubes, frames, frequencies) ``spectra`` of the data in place, by the ``guides``, which
    are the pilot's. It gives each window's estimated error."""
    assert problem.time is not None
    reals, deviations = spectra.view(np.float32), np.sqrt(variances)
    rows = basis(frames := variances.shape[1])
    shared = _component_variances(basis, frames, problem.time)
    bases = _turned(rows, _brightness(spectra, deviations, power * shared[0]))
    tubes.transform(whitening := bases / deviations[:, None], reals)
    levels = np.tile(problem.shrinkage * shared, len(bases)).astype(np.float32)
    data, passed = reals.reshape(len(levels), -1), np.empty_like(levels)
    if guides is None:
        guide, neighbours = data.copy(), window.neighbours
        floor = 1 + STANDS_OUT / 3 ** (len(neighbours) / 2)
    else:
        tubes.transform(whitening, guide := guides.view(np.float32))
        guide, neighbours, floor = guide.reshape(data.shape), window.neighbours[:0], 0.0
    tubes.shrink(data, guide, power, levels, neighbours, floor, passed)
    tubes.transform(np.ascontiguousarray(bases.swapaxes(1, 2)) * deviations[..., None], reals)
    passed = passed.reshape(variances.shape) * shared
    # Each window also keeps its own mean.
    return np.asarray(variances * (np.einsum("ij,jt->it", passed, rows**2) + 1 / window.taper.size))


@functools.lru_cache(256)
def _component_variances(basis: Basis, frames: int, time: Timeline) -> Array:
    rows = basis(frames)
    return np.maximum(np.sum(rows @ time.covariance(frames) * rows, axis=1), 0.1, dtype=np.float32)


def _brightness(spectra: Array, deviations: Array, power: Array) -> Array:
    """How strong the lasting structure of each tube is in each frame, as a unit vector in units of
    the noise. It is even, but for what the data prove: bleaching, flicker or a dark frame."""
    even = 1 / deviations
    even /= np.linalg.norm(even, axis=1, keepdims=True)
    reals = spectra.view(np.float32)
    lasting = np.einsum("it,itk->ik", even / deviations, reals)
    ratios = np.square(np.abs(lasting.view(np.complex64))) / power
    lasting *= np.repeat((ratios > 2 * STANDS_OUT) / power, 2, axis=1)
    energy = np.sum(ratios * (ratios > 2 * STANDS_OUT), axis=1, keepdims=True) + 1e-9
    change = np.einsum("ik,itk->it", lasting, reals) / deviations / energy - even
    # James and Stein's rule. The taper about doubles the variance of each frame's figure.
    chance = even.shape[1] / energy
    change *= np.maximum(1 - chance / (np.sum(change**2, axis=1, keepdims=True) + 1e-30), 0)
    even += change
    return np.asarray(even / np.linalg.norm(even, axis=1, keepdims=True))


def _turned(basis: Array, firsts: Array) -> Array:
    """The ``basis`` by the least rotation that makes each of ``firsts`` its first row."""
    between = firsts + basis[0]
    along = np.einsum("jt,it->ij", basis, firsts) / (between * basis[0]).sum(axis=1, keepdims=True)
    bases = basis - along[..., None] * between[:, None]
    bases[:, 0] = firsts
    return np.asarray(bases, np.float32)


@functools.cache
def cosines(count: int) -> Array:
    """They suit what changes smoothly."""
    return np.asarray(fft.dct(np.eye(count, dtype=np.float32), axis=0, norm="ortho"))


@functools.cache
def steps(count: int) -> Array:
    """Haar's wavelets, which suit what changes suddenly."""
    if count == 1:
        return np.ones((1, 1), np.float32)
    early, late = count // 2, count - count // 2
    step = np.r_[np.full(early, late), np.full(late, -early)] / math.sqrt(early * late * count)
    halves = linalg.block_diag(steps(early), steps(late))
    rows = (np.full(count, count**-0.5), step, np.delete(halves, [0, early], axis=0))
    return np.vstack(rows).astype(np.float32)
