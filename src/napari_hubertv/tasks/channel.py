"""One channel of a denoising task: from the caller's array to a solver's problem, and back."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_hubertv.monitor import announce
from napari_hubertv.penalties.directional import DirectionalPenalty
from napari_hubertv.penalties.spec import Penalty
from napari_hubertv.solvers import shared, warm
from napari_hubertv.solvers.admm import admm
from napari_hubertv.solvers.descent import descent
from napari_hubertv.solvers.driver import Iterate
from napari_hubertv.solvers.exact import solve_lines
from napari_hubertv.solvers.primal_dual import primal_dual
from napari_hubertv.solvers.problem import UNBOUNDED, DenoisingProblem
from napari_hubertv.tasks import gaps, sampling, sure
from napari_hubertv.tasks.blocks import typical_variance
from napari_hubertv.tasks.geometry import Geometry
from napari_hubertv.tasks.inputs import Image
from napari_hubertv.tasks.noise import Noise, estimate_noise, local_variance
from napari_hubertv.tasks.units import Units

Array = NDArray[Any]

# Beyond these, in the solvers' units, squares and quotients leave float32's range.
SINGLE_PRECISION_RANGE = (1e-12, 1e12)


class Channel:
    """Solvers see `Units`, and variances near 1. Public attributes are in the caller's units."""

    strength: float
    delta: float
    solver: str

    def __init__(
        self,
        source: Image,
        weights: Array | None,
        geometry: Geometry,
        penalty: Penalty,
        bounds: tuple[float, float] = UNBOUNDED,
        missing: Array | None = None,
    ) -> None:
        self._missing = missing
        self._source, self._weights, self._penalty = source, weights, penalty
        self._shape, self._scales, self._bounds = geometry.packed_shape, geometry.scales, bounds
        self._units = Units(source)
        self._scale = self._units.scale
        self._levels: dict[str, Any] = {}
        self._noise: Noise | None = None
        self.noise_model = "gaussian"
        self._load(np.float32 if self._units.fit_single_precision else np.float64)

    def prepare(self, noise: str, strength: float | None, delta: float | None, solver: str) -> None:
        """Settle everything that was left automatic."""
        automatic = strength is None or delta is None
        if self._scales and (automatic or noise != "gaussian" or shared.current()):
            announce("Measuring the noise")
            self._noise = shared.found("noise", estimate_noise, self._data, self._shaped_variances)
            self.noise_model = self._noise.model(noise)
            if self.noise_model == "poisson":
                self._weigh()
        self.strength, self.delta = strength or 0.0, delta or 0.0
        if self._noise and automatic:
            chosen = sure.choose_parameters(
                self._data,
                self._noise,
                self._penalty,
                strength=None if strength is None else strength / self._strength_unit,
                delta=None if delta is None else delta / self._scale,
                variances=self._shaped_variances,
                shot_noise=self.noise_model == "poisson" or self._noise.mostly_shot,
            )
            self.strength = chosen[0] * self._strength_unit if strength is None else strength
            self.delta = chosen[1] * self._scale if delta is None else delta
        self.solver = self._choose_solver(solver)

    def iterates(self) -> Iterator[Iterate]:
        """Solve. Objectives are in the caller's units; images need `write` for that."""
        solve: dict[str, Callable[[DenoisingProblem], Iterator[Iterate]]] = {
            "exact": self._solve_directly,
            "admm": admm,
            "primal_dual": primal_dual,
            "descent": lambda problem: descent(problem, DirectionalPenalty(self._penalty)),
        }
        unit = self._scale * self._strength_unit
        for iterate in solve[self.solver](self._pose()):
            yield iterate._replace(objective=iterate.objective * unit)

    def release(self) -> None:
        """Free the working copies, to make room for the output."""
        del self._data, self._variances

    def write(self, iterate: Iterate, out: Array) -> None:
        """Write an iterate's image, in the caller's units, to a view arranged like the source."""
        if self.strength == 0 or not self._scales:
            out[...] = self._source.values
        else:
            self._units.store(iterate.image, out)
        if self._bounds != UNBOUNDED:  # Rounding may have stepped over a bound.
            with np.errstate(over="ignore"):
                np.clip(out, *self._bounds, out=out)

    def error_bound(self, iterate: Iterate) -> float:
        """A bound on the RMS distance from what `write` writes to the exact minimiser."""
        solving = iterate.distance * math.sqrt(self._largest_variance / iterate.image.size)
        loading = self._loading_error * self._largest_variance**0.5
        bound = (solving + loading) * self._scale + self._source.rounding()
        return bound * math.sqrt(self._penalty.parts)

    def describe_noise(self) -> dict[str, Any] | None:
        return self._noise.describe(self.noise_model, self._units) if self._noise else None

    def _load(self, dtype: DTypeLike) -> None:
        self._data = self._units.load(dtype).reshape(self._shape)
        self._loading_error = float(np.finfo(self._data.dtype).eps)
        self._weigh()

    def _weigh(self) -> None:
        """Set the data term's variances from the weights, the gaps and the noise model."""
        self._variances: Array | None = None
        self._strength_unit, self._largest_variance = self._scale, 1.0
        if self._weights is None and self._missing is None and self.noise_model == "gaussian":
            return
        self._variances = np.ones(self._data.size + 1, self._data.dtype)
        variances = self._variances[:-1].reshape(self._source.values.shape)
        if self._noise and self.noise_model == "poisson":
            predict = partial(
                local_variance, self._data, self._noise, variances.reshape(self._shape)
            )
            if "deviation" in self._levels:  # In another precision, and so out of turn.
                predict()
            else:
                warm.fill_once(variances, predict)
            # The best strength grows with the noise's standard deviation, not with its variance.
            np.sqrt(variances, out=variances)
            variances /= self._level("deviation", lambda: float(variances.mean(dtype=np.float64)))
        if self._weights is not None:
            least = float(self._level("least weight", self._weights.min))
            variances *= np.divide(least, self._weights, dtype=np.float64)
            typical = self._level(self.noise_model, lambda: typical_variance(variances))
            variances /= typical
            self._strength_unit *= least / typical
        if self._missing is not None:
            variances[self._missing] = gaps.VARIANCE
        self._largest_variance = float(variances.max())

    def _level(self, name: str, measure: Callable[[], Any]) -> Any:
        """Measured once, however often the weights are made, and on the whole image."""
        if name not in self._levels:
            self._levels[name] = shared.found(name, measure)
        return self._levels[name]

    @property
    def _shaped_variances(self) -> Array | None:
        return None if self._variances is None else self._variances[:-1].reshape(self._shape)

    def _choose_solver(self, asked: str) -> str:
        if self.strength == 0 or not self._scales:
            return "exact"
        if self._penalty.is_hdtv:
            return "descent"
        if asked != "auto":
            return asked
        if len(self._scales) == 1:
            # The primal-dual loop would have to carry information along the whole line.
            return "exact" if self._bounds == UNBOUNDED else "admm"
        if self._largest_variance > 1e4 and not self._penalty.isotropic:
            return "admm"  # It bridges heavily discounted samples much sooner.
        # An ADMM iteration costs about twenty primal-dual ones, but their number barely grows as
        # strong, sharp smoothing makes the flat regions large.
        strength, delta = self.strength / self._strength_unit, self.delta / self._scale
        if self._penalty.isotropic or delta > 3e-5 * strength:
            return "primal_dual"
        box = (1, 1, 1, 2)
        pairs = sampling.gather(self._data, box, sampling.scatter(self._shape, box, 4096))
        return "admm" if strength > 10 * np.abs(np.diff(pairs)).mean() else "primal_dual"

    def _pose(self) -> DenoisingProblem:
        strength, delta = self.strength / self._strength_unit, self.delta / self._scale
        lower, upper = map(self._units.inward, self._bounds)
        sizes = [abs(v) for v in (strength, delta, lower, upper) if v and math.isfinite(v)]
        smallest, largest = SINGLE_PRECISION_RANGE
        fits = not 0 < strength < smallest and max(sizes, default=0) < largest
        if self._data.dtype == np.float32 and (self.solver == "exact" or not fits):
            self._load(np.float64)
        z, y, x = (1.0, 1.0, 1.0, *self._scales)[-3:]
        isotropic = self._penalty.isotropic
        problem = DenoisingProblem(
            self._data, (z, y, x), strength, delta, isotropic, self._variances, (lower, upper)
        )
        if self._data.dtype == np.float64:
            return problem
        return dataclasses.replace(problem, in_double_precision=self._pose_in_double_precision)

    def _pose_in_double_precision(self) -> DenoisingProblem:
        self._load(np.float64)
        return self._pose()

    def _solve_directly(self, problem: DenoisingProblem) -> Iterator[Iterate]:
        """A problem with one coupled axis and no bounds, or one with nothing to smooth."""
        variances = self._shaped_variances
        weights = None if variances is None else 1 / variances
        image = np.clip(problem.data, *problem.bounds)
        if self.strength and self._scales:
            objective = solve_lines(problem.data, weights, problem.strength, problem.delta, image)
        else:
            moved = (image - problem.data) ** 2
            objective = 0.5 * float(np.sum(moved if weights is None else weights * moved))
        rounding = image.shape[-1] * float(np.finfo(np.float64).eps) * math.sqrt(image.size)
        yield Iterate(image, objective, 0.0, rounding)
