"""Hand tiles to dask, on this machine's threads or on a cluster, with progress and cancelling."""

import operator
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

import dask

from ..core import progress
from .resources import LOCAL_SLOTS, active_client

Item = TypeVar("Item")
Value = TypeVar("Value")

POLL_SECONDS = 0.2


def run_each(
    work: Callable[[Item], Value],
    items: Sequence[Item],
    stage: str,
    keep: Callable[[Item, Value], None] = lambda *_: None,
    slots: int = LOCAL_SLOTS,
) -> None:
    """``keep(item, work(item))`` for each, in any order. ``keep`` runs in this process.

    When this returns or raises, no local thread is at work.
    """
    watcher, finished = progress.current_watcher(), 0

    def report(*_: Any) -> None:
        if watcher:
            watcher(stage, finished / max(len(items), 1))

    def receive(item: Item, value: Value) -> None:
        nonlocal finished
        keep(item, value)
        finished += 1
        report()

    report()
    if client := active_client():
        _on_cluster(client, work, items, receive, report)
    else:
        _on_threads(work, items, receive, report, slots)


def _on_threads(work: Any, items: Sequence[Any], receive: Any, report: Any, slots: int) -> None:
    abandoned, receiving = threading.Event(), threading.Lock()

    def check(*_: Any) -> None:
        if abandoned.is_set():
            raise CancelledError
        report()

    def one(item: Any) -> None:
        with progress.watching(check):
            check()
            value = work(item)
        with receiving:
            receive(item, value)

    tasks = [dask.delayed(one)(dask.delayed(item, traverse=False)) for item in items]
    with ThreadPoolExecutor(slots, thread_name_prefix="hubertv-tile") as threads:
        try:
            dask.compute(*tasks, scheduler="threads", pool=threads)
        finally:
            abandoned.set()


def _on_cluster(client: Any, work: Any, items: Sequence[Any], receive: Any, report: Any) -> None:
    from distributed import KilledWorker, wait

    # One task holds the work, so that it is sent once, and is made again if its worker dies.
    shared = dask.delayed(_same)(dask.delayed(work, traverse=False))
    each_item = (dask.delayed(item, traverse=False) for item in items)
    tasks = [dask.delayed(operator.call)(shared, item) for item in each_item]
    pending = dict(zip(client.compute(tasks), items, strict=True))
    try:
        while pending:
            with suppress(TimeoutError):
                wait(list(pending), POLL_SECONDS, return_when="FIRST_COMPLETED")
            for future in [each for each in pending if each.done()]:
                receive(pending.pop(future), future.result())
                future.release()
            report()
    except KilledWorker as error:
        raise OSError(
            "Workers died again and again on one tile, most likely for lack of memory. Give them "
            "more, or lower the memory budget."
        ) from error
    finally:
        if client.status == "running":
            client.cancel(list(pending))


def _same(value: Value) -> Value:
    return value
