"""The solvers of a `DenoisingProblem`, by the names that penalties and reports know them by."""

from collections.abc import Callable, Iterator

from ..core import WarmStart
from .admm import admm
from .driver import Iterate
from .primal_dual import primal_dual
from .problem import DenoisingProblem
from .projected_gradient import projected_gradient

DENOISERS: dict[str, Callable[[DenoisingProblem, WarmStart | None], Iterator[Iterate]]] = {
    "primal_dual": primal_dual,
    "admm": admm,
    "descent": projected_gradient,
}
