"""One slice of a cone, which is seen by many of the detector's rows."""

from dataclasses import dataclass, field, replace
from typing import Any

from ...core import Result
from ...core.sources import whole_box
from ...tiling.region import AMOUNTS, RegionSolver
from .plan import Call


@dataclass(frozen=True, kw_only=True)
class ConeSliceCall(Call):
    number: int
    _solvers: dict[str, RegionSolver] = field(default_factory=dict)
    """By method, so that a sweep samples and reads the scan once."""

    def __call__(self, **changes: Any) -> Result:
        given: dict[str, Any] = self.arguments | changes | {"callback": None}
        if (method := given["method"]) not in self._solvers:
            self._solvers[method] = RegionSolver(self.task, self.load()[0], given)
        solver = self._solvers[method]
        box = (slice(self.number, self.number + 1), *whole_box(solver.shape)[1:])
        amounts = {name: given.get(name, "auto") for name in (*AMOUNTS, "center")}
        result = solver.solve(box, **amounts)
        noticed = [*self.warnings, *solver.report.warnings]
        report = self.task.with_warnings(result.report, noticed, given)
        return replace(result, image=result.image[0], report=report)
