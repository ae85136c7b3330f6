"""Direct SENSE. Sampling every R-th line folds R pixels onto each other, and onto no others, so
AᴴA falls apart into an R-by-R matrix for each such group."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...core import Array, report_progress
from ...operators.sampling import SPACE, CartesianGrid
from .acquisition import Acquisition
from .preparation import PreparedKspace


class Lattice(NamedTuple):
    steps: tuple[int, ...]
    mask: Array
    """(z, y, x)"""
    whole: bool
    """False if its outer lines are missing, as in partial Fourier. They then count as zeros."""


def lattice_of(scan: Acquisition) -> Lattice | None:
    """The densest regular pattern that every slice holds and the coils can unfold."""
    if not isinstance(scan.sampling, CartesianGrid):
        return None
    common, coils = np.asarray(scan.sampling.mask.all(axis=0)), len(scan.data)
    scanned = np.zeros_like(common)
    if common.any():
        scanned[ndimage.find_objects(common.astype(np.uint8))[0]] = True
    divisors = [[r for r in range(1, min(coils, 8) + 1) if n % r == 0] for n in common.shape]
    choices = (steps for steps in itertools.product(*divisors) if math.prod(steps) <= coils)
    for steps in sorted(choices, key=math.prod):
        for offsets in np.ndindex(steps):
            lines = tuple(slice(o, None, step) for o, step in zip(offsets, steps, strict=True))
            present, due = np.count_nonzero(common[lines]), np.count_nonzero(scanned[lines])
            if present > 0.9 * due:
                regular = np.zeros_like(common)
                regular[lines] = True
                # A few gaps must not make us fall back on a sparser pattern.
                return Lattice(steps, regular, present == regular.sum()) if present == due else None
    return None


def required_lattice(scan: Acquisition, purpose: str) -> Lattice:
    if (lattice := lattice_of(scan)) is None:
        raise ValueError(
            f"{purpose} needs every R-th line of k-space and no gap, with R dividing {scan.space} "
            f"and at most the {len(scan.data)} coil(s). Use CG-SENSE for other patterns, without a "
            "g-factor."
        )
    return lattice


def g_factors(setup: PreparedKspace) -> Array:
    """In the result's shape."""
    unfolding = SenseUnfolding(setup.encoding.maps, required_lattice(setup.scan, "A g-factor"))
    return setup.scan.cropped(np.broadcast_to(unfolding.g_factor(), setup.scan.packed_shape)).copy()


class SenseUnfolding:
    def __init__(self, maps: Array, lattice: Lattice) -> None:
        self._maps, self._steps, self._shape = maps, lattice.steps, lattice.mask.shape
        spread = fft.ifftn(fft.ifftshift(lattice.mask, SPACE))
        places = np.array(list(np.ndindex(self._steps))) * self._shape // self._steps
        self._coupling = spread[tuple(np.moveaxis(places[:, None] - places, -1, 0))]

    def solve(self, back_projection: Array, strength: float) -> Array:
        image = np.empty_like(back_projection)
        for index, each in enumerate(back_projection):
            report_progress("Unfolding", index / len(image))
            blocks = self._blocks(index, strength)
            image[index] = self._ungroup(np.linalg.solve(blocks, self._group(each)[..., None]))
        return image

    def g_factor(self) -> Array:
        """How much more noise each pixel has than the fewer samples alone would give it."""
        factors = []
        for index, maps in enumerate(self._maps.swapaxes(0, 1)):
            blocks = self._blocks(index, 0)
            product = np.einsum("pii,pii->pi", np.linalg.inv(blocks), blocks).real
            factors.append(self._ungroup(np.sqrt(product)) * maps.any(axis=0))
        return np.array(factors, np.float32)

    def least_curvature(self) -> float:
        """AᴴA's least eigenvalue, where there are maps."""
        slices = range(self._maps.shape[1])
        return min(float(np.linalg.eigvalsh(self._blocks(index, 0, 0)).min()) for index in slices)

    def _blocks(self, index: int, strength: float, guard: float = 1e-12) -> Array:
        maps = self._maps[:, index % self._maps.shape[1]].astype(np.complex128)
        views = np.stack([self._group(each) for each in maps], axis=1)
        blocks = (views.conj().swapaxes(1, 2) @ views) * self._coupling
        diagonal = np.einsum("pii->pi", blocks)
        diagonal += strength + guard + (diagonal == 0)  # A pixel that no coil sees comes out 0.
        return np.asarray(blocks)

    def _group(self, image: Array) -> Array:
        """(groups, R)"""
        folds = zip(self._steps, self._shape, strict=True)
        split = image.reshape([k for r, n in folds for k in (r, n // r)])
        return split.transpose(1, 3, 5, 0, 2, 4).reshape(-1, math.prod(self._steps))

    def _ungroup(self, groups: Array) -> Array:
        split = groups.reshape(*np.floor_divide(self._shape, self._steps), *self._steps)
        return split.transpose(3, 0, 4, 1, 5, 2).reshape(self._shape)
