"""Where tiles run, how many at once, and with how much memory and how many threads each."""

import math
import sys
from collections import Counter
from dataclasses import dataclass
from typing import Any

import dask
from dask.utils import parse_bytes

from ..core.memory import free_memory
from ..kernels import pool

USUAL_BUDGET = 800e6  # bytes
LOCAL_SLOTS = 2  # One tile is read or written while the other is solved.
SECONDS_FOR_A_WORKER = 600  # It may be waiting in a batch queue.


@dataclass(frozen=True)
class Resources:
    slots: int
    """How many tiles are solved at once."""
    usual_bytes: float
    """For each of them."""
    most_bytes: float
    """For one, if its overlap calls for a larger tile."""


def budget() -> int | None:
    """dask's setting ``hubertv.memory``, in bytes."""
    if (setting := dask.config.get("hubertv.memory", None)) is None:
        return None
    try:
        size = parse_bytes(setting)
    except (ValueError, TypeError, AttributeError):
        size = 0
    if size <= 0:
        raise ValueError(f"The memory budget is {setting!r}. Give a size, such as '2 GB'.")
    return size


def room_for_whole() -> float:
    """The bytes up to which a run is not tiled."""
    return min(0.8 * free_memory(), budget() or math.inf)


def active_client() -> Any:
    """None within a worker's task, which would wait for tiles that wait for its thread."""
    return None if _current("get_worker") else _current("default_client")


def _current(getter: str) -> Any:
    try:
        return getattr(sys.modules["distributed"], getter)()
    except (KeyError, ValueError):
        return None


def available() -> Resources:
    given = budget()
    if (client := active_client()) is None:
        slots, most = min(LOCAL_SLOTS, pool.thread_count()), 0.7 * free_memory()
        most = min(given or most, most)
        return Resources(slots, (most if given else min(USUAL_BUDGET, most)) / slots, most)
    client.wait_for_workers(1, timeout=SECONDS_FOR_A_WORKER)
    workers = _workers(client.scheduler, client.loop)
    # dask pauses a worker at 80 % of its limit, and the libraries take their share.
    limits = [(w["memory_limit"] or 4 * USUAL_BUDGET) / 2 for w in workers]
    most = min(min(given or n, n) / w["nthreads"] for n, w in zip(limits, workers, strict=True))
    slots = sum(worker["nthreads"] for worker in workers)
    return Resources(slots, most if given else min(USUAL_BUDGET / LOCAL_SLOTS, most), most)


def threads_on_worker() -> int | None:
    """For a tile on a cluster's worker: the cores that it may use, over the tiles sharing them."""
    if (worker := _current("get_worker")) is None:
        return None
    workers = _workers(worker.scheduler, worker.loop)
    on_host = Counter(w["host"] for w in workers for _ in range(w["nthreads"]))
    return max(pool.thread_count() // (on_host[worker.ip] or worker.state.nthreads), 1)


def _workers(scheduler: Any, loop: Any) -> list[dict[str, Any]]:
    from distributed.utils import sync

    return list(sync(loop, scheduler.identity, n_workers=-1)["workers"].values())
