"""Fast Fourier transforms of float32 arrays, along one axis at a time.

SciPy's wheels are built for the oldest processors, and use a quarter of a register or less. Here a
vector holds one sample each of eight lines, as pairs of real and imaginary parts, so no step mixes
lanes but to swap a pair. Stockham's passes go to and fro between two arrays that fit the first
cache, and leave the frequencies in order. Spectra are arrays of floats, twice as wide.
"""

import functools
import math
import threading
from typing import Any, NamedTuple

import numpy as np

from .block_matching import Indices
from .jit import Reals, kernel
from .simd import (
    HALF,
    LANES,
    aligned_zeros,
    broadcast,
    interleave,
    load,
    load_register,
    load_up_to,
    register_lanes,
    store,
    store_up_to,
    swap_pairs,
    transpose_square,
)

CACHED_VECTORS = 192  # in each of the two arrays


class Plan(NamedTuple):
    radices: Indices
    cos: Reals
    sin: Reals
    """Of each multiple of a turn over the length."""
    sign: int
    """Of the exponent: −1 forward, and 1 for the inverse."""


Turns = tuple[Plan, int, Any]  # with a multiple in its tables, and its `_imaginary_unit`


def factors(length: int) -> list[int]:
    """Those of them that have a butterfly here."""
    radix = next((each for each in (4, 2, 3, 5) if length % each == 0), None)
    return [] if radix is None else [radix, *factors(length // radix)]


@functools.cache
def plan_for(length: int, sign: int) -> Plan:
    angles = 2 * np.pi * np.arange(length) / length
    cos, sin = (each(angles).astype(np.float32) for each in (np.cos, np.sin))
    return Plan(np.array(factors(length), np.intp), cos, sin, sign)


def strip_width(length: int) -> int:
    """How many floats of each row `transform_columns` takes at once."""
    return LANES * max(CACHED_VECTORS // length, 1)


def scratch_for(length: int) -> tuple[Reals, Reals]:
    """This thread's own."""
    return _scratch(length, threading.get_ident())


@functools.lru_cache(64)
def _scratch(length: int, _thread: int) -> tuple[Reals, Reals]:
    size = (length + 2) * strip_width(length)
    return aligned_zeros((size,)), aligned_zeros((size,))


@kernel()
def transform_columns(
    spectra: Reals, plan: Plan, width: int, scratch: tuple[Reals, Reals], span: tuple[int, int]
) -> None:
    """In place along the middle one of three axes, for a ``span`` of the last, which is taken in
    strips of that ``width``."""
    (count, length, step), lanes = spectra.shape, register_lanes(spectra)
    for item, strip in np.ndindex(count, -(-(span[1] - span[0]) // width)):
        left = span[0] + strip * width
        own = min(width, span[1] - left)
        first, run = item * length * step + left, -(-own // LANES) * LANES
        for row in range(length):
            start = first + row * step
            for k in range(0, run, lanes):
                store(scratch[0], row * run + k, load_up_to(spectra, start + k, start + own))
        done = _stockham(scratch[0], scratch[1], plan, run)[0]
        for row in range(length):
            start = first + row * step
            for k in range(0, own, lanes):
                store_up_to(spectra, start + k, start + own, load_register(done, row * run + k))


@kernel()
def transform_rows(
    rows: Reals,
    spectra: Reals,
    plan: Plan,
    gain: float,
    scratch: tuple[Reals, Reals],
    span: tuple[int, int],
) -> None:
    """Real rows to half spectra or back, as the plan says, and times ``gain``. There are at least
    `LANES` rows in the ``span``, of at least `HALF` samples.

    Two rows go as the real and imaginary parts of one. Their spectra are the even and the odd
    part of its spectrum.
    """
    length, i = rows.shape[1], _imaginary_unit(1)
    for top in range(span[0], span[1], LANES):
        top = min(top, span[1] - LANES)
        if plan.sign < 0:
            _transpose(rows, top, scratch[0], np.True_)
            both, halves = _stockham(scratch[0], scratch[1], plan, LANES)
            for k in range(length // 2 + 1):
                own, opposite = load(both, k * LANES), load(both, (length - k) % length * LANES)
                store(halves, 2 * k * LANES, (own + opposite) * (gain / 2))
                store(halves, (2 * k + 1) * LANES, swap_pairs(opposite - own) * (i * (gain / 2)))
            _transpose(spectra, top, halves, np.False_)
        else:
            halves, both = scratch
            _transpose(spectra, top, halves, np.True_)
            for k in range(length // 2 + 1):
                opposite = length - k if k else 0
                real, imaginary = load(halves, 2 * k * LANES), load(halves, (2 * k + 1) * LANES)
                turned = swap_pairs(imaginary) * i * np.float32(opposite != k)
                store(both, k * LANES, (real + turned) * gain)
                store(both, opposite * LANES, (real - turned) * gain)
            _transpose(rows, top, _stockham(both, halves, plan, LANES)[0], np.False_)


@kernel(inner=True)
def _transpose(rows: Reals, top: int, vectors: Reals, to_vectors: np.bool_) -> None:
    """Between `LANES` rows and a vector for each of their columns."""
    width = rows.shape[1]
    for left in range(0, width, HALF):
        left = min(left, width - HALF)
        for lane in (0, HALF):
            there, here = ((top + lane) * width + left, width), (left * LANES + lane, LANES)
            if to_vectors:
                transpose_square(rows, there, vectors, here)
            else:
                transpose_square(vectors, here, rows, there)


@kernel(inner=True)
def _stockham(source: Reals, target: Reals, plan: Plan, run: int) -> tuple[Reals, Reals]:
    """Each sample is a ``run`` of floats. Returns the array with the result, then the other.

    A pass splits each transform into ``radix`` shorter ones, which it lays side by side. So the
    runs grow, until a run holds everything.
    """
    length, turn, i = len(plan.cos), 1, _imaginary_unit(plan.sign)
    for radix in plan.radices:
        length //= radix
        for part in range(length):
            at, to, turns = part * run, part * radix * run, (plan, part * turn, i)
            if radix == 4:
                _by_fours(source, at, length * run, target, to, run, turns)
            elif radix == 2:
                _by_twos(source, at, length * run, target, to, run, turns)
            elif radix == 3:
                _by_threes(source, at, length * run, target, to, run, turns)
            else:
                _by_fives(source, at, length * run, target, to, run, turns)
        source, target, run, turn = target, source, run * radix, turn * radix
    return source, target


# The butterflies. Each transforms runs of x that lie a gap apart into neighbouring runs of y, and
# turns the nth of those n times.


@kernel(inner=True)
def _by_twos(x: Reals, at: int, gap: int, y: Reals, to: int, run: int, turns: Turns) -> None:
    once = _twiddle(turns, 1)
    for k in range(0, run, LANES):
        a, b = load(x, at + k), load(x, at + k + gap)
        store(y, to + k, a + b)
        store(y, to + k + run, _times(a - b, once))


@kernel(inner=True)
def _by_threes(x: Reals, at: int, gap: int, y: Reals, to: int, run: int, turns: Turns) -> None:
    once, twice, i = _twiddle(turns, 1), _twiddle(turns, 2), turns[2]
    for k in range(0, run, LANES):
        a, b, c = load(x, at + k), load(x, at + k + gap), load(x, at + k + 2 * gap)
        even, odd = a - (b + c) * 0.5, swap_pairs(b - c) * (i * math.sin(math.tau / 3))
        store(y, to + k, a + (b + c))
        store(y, to + k + run, _times(even + odd, once))
        store(y, to + k + 2 * run, _times(even - odd, twice))


@kernel(inner=True)
def _by_fours(x: Reals, at: int, gap: int, y: Reals, to: int, run: int, turns: Turns) -> None:
    once, twice, thrice, i = _twiddle(turns, 1), _twiddle(turns, 2), _twiddle(turns, 3), turns[2]
    for k in range(0, run, LANES):
        a, b = load(x, at + k), load(x, at + k + gap)
        c, d = load(x, at + k + 2 * gap), load(x, at + k + 3 * gap)
        even, odd = a - c, swap_pairs(b - d) * i
        store(y, to + k, (a + c) + (b + d))
        store(y, to + k + run, _times(even + odd, once))
        store(y, to + k + 2 * run, _times((a + c) - (b + d), twice))
        store(y, to + k + 3 * run, _times(even - odd, thrice))


@kernel(inner=True)
def _by_fives(x: Reals, at: int, gap: int, y: Reals, to: int, run: int, turns: Turns) -> None:
    for k in range(0, run, LANES):
        a, b, c = load(x, at + k), load(x, at + k + gap), load(x, at + k + 2 * gap)
        d, e = load(x, at + k + 3 * gap), load(x, at + k + 4 * gap)
        store(y, to + k, a + (b + e) + (c + d))
        for n in range(1, 3):
            near, far = n * math.tau / 5, 2 * n * math.tau / 5
            even = a + (b + e) * math.cos(near) + (c + d) * math.cos(far)
            odd = swap_pairs((b - e) * math.sin(near) + (c - d) * math.sin(far)) * turns[2]
            store(y, to + k + n * run, _times(even + odd, _twiddle(turns, n)))
            store(y, to + k + (5 - n) * run, _times(even - odd, _twiddle(turns, 5 - n)))


@kernel(inner=True)
def _twiddle(turns: Turns, n: int) -> tuple[Any, Any]:
    plan, turn, i = turns
    return plan.cos[np.uintp(n * turn)], i * plan.sin[np.uintp(n * turn)]


@kernel(inner=True)
def _times(values: Any, twiddle: tuple[Any, Any]) -> Any:
    return values * twiddle[0] + swap_pairs(values) * twiddle[1]


@kernel(inner=True)
def _imaginary_unit(sign: int) -> Any:
    """A product with i·``sign`` is `swap_pairs` times this."""
    return interleave(broadcast(-sign), broadcast(sign))
