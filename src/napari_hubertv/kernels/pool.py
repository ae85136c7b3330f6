"""The package's one thread pool.

Kernels release the GIL and run here rather than under numba's ``parallel=True``, whose fallback
threading layer aborts the process when two threads call in at once, as napari and dask do.
"""

import functools
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from dask.system import CPU_COUNT

Part = TypeVar("Part")
Value = TypeVar("Value")

# Below this many samples, waking a thread takes longer than the work it would be given.
MIN_SAMPLES_PER_THREAD = 1 << 16

_share: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def limited_to(threads: int) -> Iterator[None]:
    """For work that has only a share of the cores, as one of several tiles has."""
    token = _share.set(threads)
    try:
        yield
    finally:
        _share.reset(token)


def thread_count() -> int:
    """``HUBERTV_NUM_THREADS`` if it is set, else the cores that this process may use."""
    if share := _share.get():
        return share
    setting = os.environ.get("HUBERTV_NUM_THREADS", "").strip()
    if not setting:
        return _core_count()
    if not setting.isdecimal() or int(setting) < 1:
        raise ValueError(
            f"HUBERTV_NUM_THREADS is {setting!r}. Set it to a whole number from 1, or unset it."
        )
    return int(setting)


def split(count: int, samples_each: float, *, shortest: int = 1) -> list[tuple[int, int]]:
    """Cut ``range(count)`` into a (start, stop) for each thread that is worth waking."""
    worthwhile = int(count * samples_each / MIN_SAMPLES_PER_THREAD)
    parts = max(1, min(thread_count(), worthwhile, count // shortest))
    return list(itertools.pairwise(count * part // parts for part in range(parts + 1)))


def run(
    work: Callable[[Part], Value],
    parts: Sequence[Part],
    *,
    samples_each: int = MIN_SAMPLES_PER_THREAD,
) -> list[Value]:
    """``[work(part) for part in parts]``, at once. ``work`` must not call ``run`` itself."""
    if len(parts) < 2 or samples_each < MIN_SAMPLES_PER_THREAD:
        return [work(part) for part in parts]
    others = [_executor().submit(work, part) for part in parts[1:]]
    try:
        first = work(parts[0])
    finally:
        # Even after an interrupt, no thread may go on writing to the caller's arrays.
        wait(others)
    return [first, *(future.result() for future in others)]


def stream(work: Callable[[Part], Value], parts: Sequence[Part]) -> Iterator[Value]:
    """``map(work, parts)``, with the threads working ahead. Unlike `run`, it keeps them busy if the
    parts are uneven. ``work`` must write to nothing that another part or the caller uses."""
    if (threads := min(thread_count(), len(parts))) < 2:
        yield from map(work, parts)
        return
    ahead: deque[Future[Value]] = deque()
    try:
        for part in parts:
            ahead.append(_executor().submit(work, part))
            if len(ahead) > threads - (threads < _core_count()):
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        wait([each for each in ahead if not each.cancel()])


def _core_count() -> int:
    """dask's count heeds a container's quota. The affinity may have changed since it was made."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else CPU_COUNT
    return min(allowed, CPU_COUNT)


@functools.cache
def _executor() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_core_count(), thread_name_prefix="hubertv")


if hasattr(os, "register_at_fork"):
    # A forked child inherits the executor without its threads, and would wait for them forever.
    os.register_at_fork(after_in_child=_executor.cache_clear)
