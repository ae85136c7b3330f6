"""Warm starts for a front end that solves one image again and again with other strengths.

Only solvers that stop on a duality gap use them, so the start cannot make the answer worse.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Memory = dict[tuple[Any, ...], dict[str, Any]]

_active: ContextVar[tuple[Memory, Iterator[int]] | None] = ContextVar("warm", default=None)


@contextmanager
def remembering(memory: Memory) -> Iterator[None]:
    token = _active.set((memory, itertools.count()))
    try:
        yield
    finally:
        _active.reset(token)


def fill_once(out: Any, fill: Callable[[], object]) -> None:
    """Have ``fill`` write to ``out``, or copy what it wrote in the same turn last time."""
    if "values" in (kept := notes("filled", out.shape, out.dtype)):
        out[...] = kept["values"]
        return
    fill()
    if _active.get() is not None:
        kept["values"] = out.copy()


def notes(*kind: Any) -> dict[str, Any]:
    """What the solver in the same turn, such as a channel's, left last time, to read and update."""
    if (active := _active.get()) is None:
        return {}
    memory, turns = active
    return memory.setdefault((next(turns), *kind), {})
