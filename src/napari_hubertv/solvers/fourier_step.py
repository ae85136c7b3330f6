"""The linear step of the majorise-minimise solver. With L the penalty's symbol, it solves

    (data·AᴴA + bound + penalty·L) z′ = data·Aᴴ target + pull + penalty·L z

for the three weights given, and remembers z′ as the next z.
"""

from typing import NamedTuple

from ..core import Array
from ..kernels import pool
from ..kernels.splitting import divide
from ..operators.blur import Blur


class StepWeights(NamedTuple):
    data: float
    bound: float
    penalty: float


def _as_reals(array: Array) -> Array:
    return array.view(array.real.dtype)


class FourierStep:
    def __init__(self, operator: Blur, symbol: Array, spectrum: Array) -> None:
        """``spectrum`` is that of the first z, and is kept as storage."""
        self._grid, self._symbol = operator.grid, symbol.reshape(-1)
        self._transfer = _as_reals(operator.transfer).reshape(-1)
        self._solution = _as_reals(spectrum).reshape(len(spectrum), -1)

    def __call__(self, sides: list[Array], weights: StepWeights) -> tuple[Array, Array]:
        """Return z′ and Az′. ``sides`` is [pull, target], and is emptied to free them early."""
        spectra = self._grid.each(self._grid.transform, sides)
        self._divide(spectra, weights)
        solution, prediction = self._grid.each(self._grid.invert, spectra)
        return solution, prediction

    def _divide(self, spectra: list[Array], weights: StepWeights) -> None:
        pull, target = (_as_reals(each).reshape(self._solution.shape) for each in spectra)
        scalars = tuple(map(self._symbol.dtype.type, weights))

        def work(span: tuple[int, int]) -> None:
            for arrays in zip(self._solution, pull, target, strict=True):
                divide(*arrays, self._transfer, self._symbol, scalars, span)

        pool.run(work, pool.split(self._symbol.size, len(pull)))
