"""The penalties of a series, in the solver's units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ...core import Arguments, Array
from ...penalties.smooth import LowRank, PowerVariation
from ...solvers.driver import Iterate
from ...solvers.nonlinear_cg import PenaltyTerm, SmoothProblem, nonlinear_cg
from ..mri.methods import continuation
from ..mri.preparation import PreparedKspace
from .time_lapse import TimeLapse
from .withholding import Factors, choose_factors

Series = PreparedKspace | TimeLapse

TRIAL_TOL, TRIAL_ITERATIONS = 0.01, 200


@dataclass(frozen=True)
class Model:
    exponents: tuple[float, float]
    scales: Sequence[float]
    """Of the differences along z, y and x."""
    strength: float
    delta: float
    rank_strength: float
    rank_delta: float
    time_strength: float | None = None

    def with_amounts(self, given: Arguments, setup: Series) -> "Model":
        """Those that are ``given`` are in the caller's units, and None if they are to stay."""
        units = _units(setup)
        return replace(self, **{k: v / units[k] for k, v in given.items() if v is not None})

    def amounts(self, setup: Series) -> Arguments:
        """In the caller's units."""
        own = vars(self)
        return {name: own[name] and own[name] * unit for name, unit in _units(setup).items()}

    def iterates(self, setup: Series, tol: float) -> Iterator[Iterate]:
        variation = PowerVariation(self.exponents[0], (self.time_strength is None, *self.scales))
        terms = [
            PenaltyTerm(variation, self.strength, self.delta),
            PenaltyTerm(PowerVariation(1, (1, 0, 0, 0)), self.time_strength or 0, self.delta),
            PenaltyTerm(LowRank(self.exponents[1]), self.rank_strength, self.rank_delta),
        ]
        active = [term for term in terms if term.strength]
        # With no penalty, plain CG finds the least series that fits. A preconditioned one need not.
        data_term = (setup.encoding, setup.back_projection, setup.energy)
        problem = SmoothProblem(*data_term, active, setup.support, bool(active))
        return nonlinear_cg(problem, continuation(setup.brightness, tol))

    def cross_validated(self, setup: PreparedKspace, with_rank: bool) -> "Model":
        def solve(given: PreparedKspace, factors: Factors) -> Array:
            run = enumerate(self._times(factors).iterates(given, TRIAL_TOL))
            return next(x.image for n, x in run if x.residual <= TRIAL_TOL or n == TRIAL_ITERATIONS)

        return self._times(choose_factors(setup, solve, with_rank))

    def _times(self, factors: Factors) -> "Model":
        return replace(
            self,
            strength=factors[0] * self.strength,
            time_strength=factors[1] * (self.time_strength or 0),
            rank_strength=factors[2] * self.rank_strength,
        )


def _units(setup: Series) -> dict[str, float]:
    """What one of the solver's units of each amount is to the caller."""
    strengths = ("strength", "rank_strength", "time_strength")
    deltas = dict.fromkeys(("delta", "rank_delta"), setup.unit)
    return dict.fromkeys(strengths, setup.unit * setup.gain**2) | deltas
