"""What a task gives back: the image, its report, and its progress on the way."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from importlib.metadata import version
from typing import Any

import numpy as np

from .arrays import Array

FORMAT_VERSION = 1
PACKAGE_VERSION = version("napari-hubertv")


@dataclass(frozen=True, kw_only=True)
class Report:
    """What was minimised, and how close the answer is. See docs/reference.md for each field."""

    task: str
    solver: str
    parameters: dict[str, Any]
    noise: list[dict[str, Any]]
    iterations: int
    objective_history: list[float] = field(repr=False)
    residual_history: list[float] = field(repr=False)
    error_bound: float | None
    converged: bool
    stop_reason: str
    seconds: float
    package_version: str = PACKAGE_VERSION
    tiles: dict[str, Any] | None = None
    warnings: list[str] = field(default_factory=list)
    check: list[dict[str, Any]] = field(default_factory=list)
    history: list[dict[str, Any]] = field(default_factory=list, repr=False)
    region: list[list[int]] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The report as strict JSON data, in which a number that overflowed is ``None``."""
        content = {entry.name: _strict(getattr(self, entry.name)) for entry in fields(self)}
        for optional in ("tiles", "history", "region"):
            if not content[optional]:
                del content[optional]
        return {"format_version": FORMAT_VERSION, **content}


def history_of(source_report: Any) -> list[dict[str, Any]]:
    """For a result whose source has that report, if any: all the earlier ones, oldest first."""
    if not isinstance(source_report, dict) or "parameters" not in source_report:
        return []
    own = {key: value for key, value in source_report.items() if key not in ("history", "channels")}
    return [*source_report.get("history", ()), own]


def aligned(histories: Sequence[Sequence[float | None]]) -> Array:
    """A row for each solve, whose last value stands once it has stopped."""
    longest = max(map(len, histories))
    return np.array([[*each, *[*each[-1:]] * (longest - len(each))] for each in histories], float)


def read_report(stored: dict[str, Any]) -> Report:
    """The reverse of ``to_dict``, for a report of any release."""
    stored = {"warnings": [], "check": [], "history": []} | stored
    content: dict[str, Any] = {entry.name: stored.get(entry.name) for entry in fields(Report)}
    return Report(**content)


@dataclass(frozen=True)
class Result:
    """The restored ``image`` and the ``report`` of how it was made."""

    image: Any = field(repr=False)
    """A NumPy array, or for dask or zarr input a lazy dask array."""
    report: Report
    extras: dict[str, Array] = field(default_factory=dict, repr=False)
    """Other arrays that the task worked out, such as coil maps."""

    def compute(self) -> "Result":
        """The result in memory. A lazy one is solved now, and its report then sums up its tiles."""
        return self


@dataclass(frozen=True)
class Progress:
    """What a ``callback`` is given after each iteration."""

    iteration: int
    objective: float
    residual: float
    _render: Callable[[], Array] = field(repr=False)

    @property
    def image(self) -> Array:
        """A copy of the current image. It is made when read, so read it inside the callback."""
        return self._render()


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
