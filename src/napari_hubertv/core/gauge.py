"""How far a whole run has come, and how long it will still take, from its stages' progress."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from .progress import current_watcher, watching

Span = tuple[float, float]
"""Where something starts and ends, as shares of the time."""

# So much has to be seen of a run's pace, before the time left is told.
LEAST_SECONDS, LEAST_PROGRESS = 2.0, 0.02


class Gauge:
    """A run's thread moves it, and any other may read it."""

    def __init__(self) -> None:
        self.fraction: float | None = None
        """None until the first stage that counts."""
        self.has_stages = False
        """Whether the run says which of its stages count."""
        self._first = (0.0, 0.0)

    def reach(self, fraction: float) -> None:
        if self.fraction is None:
            self._first = (time.monotonic(), fraction)
        self.fraction = max(fraction, self.fraction or 0.0)

    @property
    def seconds_left(self) -> float | None:
        if (fraction := self.fraction) is None:
            return None
        seconds, done = time.monotonic() - self._first[0], fraction - self._first[1]
        if seconds < LEAST_SECONDS or done < LEAST_PROGRESS:
            return None
        return seconds * (1 - fraction) / done

    def time_left(self) -> str:
        """In words, and no finer than it is known. It is empty if it is not."""
        if (seconds := self.seconds_left) is None:
            return ""
        if seconds < 55:
            return f"about {5 * max(round(seconds / 5), 1)} s left"
        if seconds < 5400:
            return f"about {round(seconds / 60)} min left"
        return f"about {seconds / 3600:.1f} h left"


_current: ContextVar[tuple[Gauge, Span] | None] = ContextVar("gauge", default=None)


@contextmanager
def gauging(gauge: Gauge, span: Span = (0.0, 1.0)) -> Iterator[None]:
    """Let what this thread runs move the ``gauge`` over that span."""
    token = _current.set((gauge, span))
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def portion(start: float, stop: float) -> Iterator[None]:
    """For one of several runs. One that ends where it starts, such as a trial, does not count."""
    gauge, whole = _current.get() or (Gauge(), (0.0, 1.0))
    with gauging(gauge, (_within(whole, start), _within(whole, stop))):
        yield


@contextmanager
def counting(stages: Mapping[str, Span]) -> Iterator[None]:
    """Let the progress of those stages move the gauge. Others are short, or cannot be foreseen."""
    (gauge, whole), outer = _current.get() or (Gauge(), (0.0, 1.0)), current_watcher()
    gauge.has_stages = True

    def watch(stage: str, fraction: float | None) -> None:
        if stage in stages and whole[0] < whole[1]:
            gauge.reach(_within(whole, _within(stages[stage], fraction or 0.0)))
        if outer:
            outer(stage, fraction)

    with watching(watch):
        yield


def _within(span: Span, fraction: float) -> float:
    return span[0] + fraction * (span[1] - span[0])
