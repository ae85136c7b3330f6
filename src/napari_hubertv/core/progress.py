"""How a front end follows, and cancels, a task in every phase, not only while it iterates."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[str, float | None], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def report_progress(stage: str, fraction: float | None = None) -> None:
    """Say what this thread's task is doing. The watcher may raise, which abandons the task."""
    if watcher := _watcher.get():
        watcher(stage, fraction)


def current_watcher() -> Watcher | None:
    """For work that this thread hands to others."""
    return _watcher.get()


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Send to ``watcher`` whatever tasks announce on this thread."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
