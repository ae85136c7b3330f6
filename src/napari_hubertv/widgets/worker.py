"""A task running on a thread of its own.

The widget polls it, so nothing here can signal a widget that is gone. napari's workers are not
used: they swallow a RuntimeError, and swap the process's warning filters while they run.
"""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from ..core.gauge import Gauge, gauging
from ..core.progress import watching

Value = TypeVar("Value")


class _Cancelled(Exception):
    pass


class Worker(Generic[Value]):
    def __init__(self, work: Callable[[], Value]) -> None:
        self.stage: str = "Starting"
        self.gauge = Gauge()
        self.result: Value | None = None
        self.error: Exception | None = None
        self.cancelled = False
        self._thread = threading.Thread(target=self._run, args=(work,), name="hubertv-worker")
        self._thread.start()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def cancel(self) -> None:
        """Ask the task to stop the next time it announces its progress."""
        self.cancelled = True

    def _run(self, work: Callable[[], Value]) -> None:
        try:
            with watching(self._watch), gauging(self.gauge):
                self.result = work()
        except _Cancelled:
            pass
        except Exception as error:
            self.error = error

    def _watch(self, stage: str, fraction: float | None) -> None:
        if self.cancelled or not threading.main_thread().is_alive():
            raise _Cancelled
        if fraction is not None and not self.gauge.has_stages:
            self.gauge.reach(fraction)
        # Until the bar moves, a long stage shows its own progress.
        is_early = fraction and self.gauge.fraction is None
        self.stage = f"{stage}, {fraction:.0%}" if is_early else stage
