"""What the parts of a large image have in common, so that each is solved as it is in the whole.

A task measures such things as the noise through `found`. A first run, on a sample of the image,
records them, and the run on each part is given them back.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

Value = TypeVar("Value")


@dataclass
class Findings:
    values: dict[tuple[str, int], Any] = field(default_factory=dict)
    """By name and turn: each channel has a turn."""
    steps: list[int] | None = None
    """How many iterations each channel is to take, whatever its own residual."""
    steps_taken: list[int] = field(default_factory=list)


_active: ContextVar[tuple[Findings, dict[str, Iterator[int]]] | None] = ContextVar(
    "shared", default=None
)


@contextmanager
def sharing(findings: Findings) -> Iterator[None]:
    token = _active.set((findings, defaultdict(itertools.count)))
    try:
        yield
    finally:
        _active.reset(token)


def current() -> Findings | None:
    return active[0] if (active := _active.get()) else None


def is_sampling() -> bool:
    """Whether this is the first run, which measures the noise even if it has no use for it."""
    return (findings := current()) is not None and ("noise", 0) not in findings.values


def found(name: str, measure: Callable[..., Value], *arguments: Any) -> Value:
    """``measure(*arguments)``, unless it is already known for the whole image."""
    if (active := _active.get()) is None:
        return measure(*arguments)
    values, key = active[0].values, (name, next(active[1][name]))
    if key not in values:
        values[key] = measure(*arguments)
    known: Value = values[key]
    return known
