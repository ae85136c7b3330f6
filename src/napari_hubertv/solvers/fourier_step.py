"""The linear step of the majorise-minimise solver. With L the penalty's symbol, it solves

    (data·AᴴA + bound + penalty·L) z′ = data·Aᴴ target + pull + penalty·L z

for the three weights given, and remembers z′ as the next z.
"""

from typing import NamedTuple

from ..core import Array
from ..kernels.splitting import divide
from ..operators.blur import Blur


class StepWeights(NamedTuple):
    data: float
    bound: float
    penalty: float


def _as_reals(array: Array) -> Array:
    return array.view(array.real.dtype)


class FourierStep:
    def __init__(self, operator: Blur, symbol: Array, first: Array) -> None:
        self._grid = grid = operator.grid
        self._symbol = grid.in_lines(symbol)[0]
        self._transfer = _as_reals(grid.in_lines(operator.transfer))[0]
        self._solution = _as_reals(grid.in_lines(grid.transform(first)))

    def __call__(self, sides: list[Array], weights: StepWeights) -> list[Array]:
        """Return z′ and Az′. ``sides`` is [pull, target], and is emptied to free them early."""
        scalars = tuple(map(self._symbol.dtype.type, weights))

        def solve(spectra: list[Array], span: tuple[int, int]) -> None:
            pull, target = map(_as_reals, spectra)
            divide(self._solution, pull, target, self._transfer, self._symbol, scalars, span)

        return self._grid.filtered(sides, solve)
