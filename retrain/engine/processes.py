"""Calling pure Python functions in other processes, where they do not hold this one's GIL.

`multiprocessing` would either fork a process that has threads, or run the user's script again in each child. loky does
neither.
"""

import gc
import io
import logging
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any, TypeVar

import loky

logger = logging.getLogger(__name__)
R = TypeVar("R")

_LEAST_WORK, _WORK_PER_HELPER = 3.0, 1.0
"""In CPU seconds. A helper takes about half a second to start, which a smaller job would not win back."""


def available_cores() -> int:
    """Return how many cores this process may use, within its affinity and its container's quota."""
    return loky.cpu_count()


def can_start_python() -> bool:
    """In a frozen application, `sys.executable` is that application."""
    return bool(sys.executable) and not getattr(sys, "frozen", False)


def _timed(function: Callable[..., R], arguments: tuple[Any, ...]) -> tuple[R, float]:
    start = time.thread_time()
    return function(*arguments), time.thread_time() - start


def _answer(call: bytes) -> tuple[Any, float]:
    return _timed(*pickle.loads(call))


def _begin(parent: int) -> None:
    """A helper leaves Ctrl-C and standard output to its parent, and does not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    Thread(target=watch, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    # The many small objects of reading hold no cycles.
    gc.set_threshold(200_000)


class ProcessPool:
    """Starts up to `size` helpers, once there is enough work for them. No result depends on where a call runs."""

    def __init__(self, size: int = 0) -> None:
        self.expected_calls = 0
        """How many calls the job will make, if it knows. Helpers then start sooner."""
        self._size = size * can_start_python()
        self._helpers: list[loky.ProcessPoolExecutor] = []
        """Each has one process, since an executor starts all of its own at once."""
        self._idle: SimpleQueue[loky.ProcessPoolExecutor] = SimpleQueue()
        self._called: set[object] = set()
        self._calls, self._seconds = 0, 0.0
        self._lock = Lock()
        # Threads that take turns at Python code waste less than those that contend for the GIL.
        self._turn = Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        # A cluster's worker is another process already.
        return ProcessPool, ()

    def _affordable(self) -> int:
        work = self._seconds * max(self.expected_calls / max(self._calls, 1), 1)
        return min(self._size, int(work / _WORK_PER_HELPER)) if work >= _LEAST_WORK else 0

    def _elsewhere(self, function: Callable[..., R], arguments: tuple[Any, ...]) -> tuple[R, float]:
        pickler = pickle.Pickler(call := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        # A call has no cycles, and remembering each of its lines would take most of the time.
        pickler.fast = True
        pickler.dump((function, arguments))
        helper = None
        try:
            with self._lock:
                if self._idle.empty() and len(self._helpers) < max(self._affordable(), 1):
                    settings = {"initargs": (os.getpid(),), "env": {"OPENBLAS_NUM_THREADS": "1"}}
                    self._helpers.append(helper := loky.ProcessPoolExecutor(1, initializer=_begin, **settings))
            helper = helper or self._idle.get()
            return helper.submit(_answer, call.getvalue()).result()
        # Starting one takes semaphores, which some sandboxes lack.
        except (BrokenExecutor, OSError, NotImplementedError) as error:
            logger.info("a helper process has failed (%s), so this one carries on alone", type(error).__name__)
            self._size = 0
            return _timed(function, arguments)
        finally:
            if helper:
                self._idle.put(helper)

    def call(self, function: Callable[..., R], *arguments: Any) -> R:
        """Return function(*arguments). Any number of threads may call at once."""
        if not self._size:
            return function(*arguments)
        with self._turn:
            answer = None if self._helpers or self._affordable() else _timed(function, arguments)
        result, seconds = answer or self._elsewhere(function, arguments)
        with self._lock:
            # A function's first call also loads its kernels.
            if function in self._called:
                self._calls, self._seconds = self._calls + 1, self._seconds + seconds
            self._called.add(function)
        return result

    def close(self) -> None:
        self._size = 0
        for helper in self._helpers:
            helper.shutdown(kill_workers=True)
