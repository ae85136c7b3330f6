"""What a task is handed beside its arguments, when it runs as a part of something larger."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, Literal

from .arrays import Array
from .sources import Box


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
    """A plain call gets an empty one. For tiles and previews, a run on a sample of the image comes
    first, and each part is then run with the parameters of that run's report."""

    scope: Literal["whole", "sample", "part"] = "whole"
    box: Box | None = ()
    """Where the data lie in the whole image: () if they are all of it, and None if they are blocks
    from all over it."""
    core: Box = ()
    """The part of the data that is kept, less any overlap. Only that is counted in the report."""
    only_measures: bool = False
    """Whether the result is of no interest, so that one iteration will do."""
    shared: Any = None
    """What the parts of this one image share, and a recipe must not pass on to another: its haze,
    say. It is the task's own frozen value, which a run on the sample leaves here."""
    warm_starts: defaultdict[int, WarmStart] | None = None
    """By channel, for a caller that solves the same data again with other strengths."""
    gains_db: list[float | None] = field(default_factory=list)
    """The task leaves here what measuring showed each channel's result to gain over its data."""
    warnings: list[str] = field(default_factory=list)
    """The task adds those about the data."""

    @property
    def checks(self) -> bool:
        """Whether the result is to be checked. A preview's is not, to keep up with a slider."""
        return not self.only_measures and self.warm_starts is None
