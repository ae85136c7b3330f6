"""What a task is handed beside its arguments, when it runs as a part of something larger."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from .arrays import Array
from .sources import Box

Statistics = TypeVar("Statistics")


@dataclass
class WarmStart:
    """Where the last solve of the same data ended. The solver reads it, and then keeps it current.

    Only solvers that stop on a duality gap take one, so the start cannot make the answer worse.
    """

    image: Array | None = None
    duals: tuple[Array, ...] = ()
    strength: float = 0.0
    iteration: int = 0
    variances: Array | None = None
    """Those that shot noise predicts, which do not depend on the strength."""


@dataclass
class Context:
    """A plain call gets an empty one. For tiles and previews, a first run on a sample of the image
    fills one in, and the run on each part gets a copy, so that it is solved as in the whole."""

    scope: Literal["whole", "sample", "part"] = "whole"
    box: Box | None = ()
    """Where the data lie in the whole image: () if they are all of it, and None if they are blocks
    from all over it."""
    core: Box = ()
    """The part of the data that is kept, less any overlap. Only that is counted in the report."""
    iterations: list[int] | None = None
    """How many each channel is to take, whatever its own residual."""
    iterations_taken: list[int] = field(default_factory=list)
    warm_starts: defaultdict[int, WarmStart] | None = None
    """By channel, for a caller that solves the same data again with other strengths."""
    warnings: list[str] = field(default_factory=list)
    """The task adds its doubts about the data."""
    _statistics: dict[type, Any] = field(default_factory=dict)

    def statistics(self, kind: type[Statistics]) -> defaultdict[int, Statistics]:
        """What is known of the whole image, by channel. A field that is None is yet to be measured,
        and the task then fills it in."""
        return self._statistics.setdefault(kind, defaultdict(kind))
