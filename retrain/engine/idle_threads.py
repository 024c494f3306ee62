"""Letting a task that is slow for each pair use the threads which other tasks leave idle."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeVar
from weakref import ref

T = TypeVar("T")
R = TypeVar("R")

_OWN = threading.local()


def thread_pool(jobs: int) -> ThreadPoolExecutor:
    """Return a pool whose tasks may call `on_idle_threads`."""

    def remember() -> None:
        _OWN.pool = weak

    pool = ThreadPoolExecutor(jobs, initializer=remember)
    weak = ref(pool)
    return pool


def on_idle_threads(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Return function(item) for each item. Outside a `thread_pool`, the caller does them all.

    The pool takes the items from the first, and the caller from the last. So the caller waits only for those that are
    under way, and a pool that is shut down ends the task at its next item.
    """
    pool = _OWN.pool() if hasattr(_OWN, "pool") else None
    if pool is None or len(items) < 2:
        return list(map(function, items))
    futures = [pool.submit(function, item) for item in items]
    results = []
    try:
        for item, future in zip(reversed(items), reversed(futures), strict=True):
            if future.cancelled():
                raise CancelledError
            results.append(function(item) if future.cancel() else future.result())
    finally:
        for future in futures:
            future.cancel()
    return results[::-1]
