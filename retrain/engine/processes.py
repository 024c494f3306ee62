"""Calling pure Python functions in other processes, where they do not hold this one's GIL.

`multiprocessing` would either fork a process that has threads, or run the user's script again in each child. So each
helper is a plain `python -m` of this module, which answers pickled calls on its standard input until that closes.
"""

import gc
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from threading import Condition, Lock
from typing import Any, TypeVar

R = TypeVar("R")

_LEAST_WORK, _WORK_PER_HELPER = 3.0, 1.0
"""In CPU seconds. A helper takes about half a second to start, which a smaller job would not win back."""


def child_environment() -> dict[str, str]:
    """Return the environment in which another Python finds the modules that this one does."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "OPENBLAS_NUM_THREADS": "1"}


def _timed(function: Callable[..., R], arguments: tuple[Any, ...]) -> tuple[R, float]:
    start = time.thread_time()
    return function(*arguments), time.thread_time() - start


class ProcessPool:
    """Starts up to `size` helpers, once there is enough work for them. No result depends on where a call runs."""

    def __init__(self, size: int = 0) -> None:
        self.expected_calls = 0
        """How many calls the job will make, if it knows. Helpers then start sooner."""
        self._size = size
        self._helpers: list[subprocess.Popen[bytes]] = []
        self._idle: list[subprocess.Popen[bytes]] = []
        self._called: set[object] = set()
        self._calls, self._seconds = 0, 0.0
        self._changed = Condition()
        # Threads that take turns at Python code waste less than those that contend for the GIL.
        self._turn = Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        # A cluster's worker is another process already.
        return ProcessPool, ()

    def _affordable(self) -> int:
        work = self._seconds * max(self.expected_calls / max(self._calls, 1), 1)
        return min(self._size, int(work / _WORK_PER_HELPER)) if work >= _LEAST_WORK or self._helpers else 0

    def _borrow(self) -> Any:
        """Return an idle helper, or None if there is too little work for any."""
        with self._changed:
            while self._affordable() and not self._idle and len(self._helpers) >= self._affordable():
                self._changed.wait()
            if not self._affordable():
                return None
            if self._idle:
                return self._idle.pop()
            # In a session of its own, a helper is spared the terminal's Ctrl-C. It ends when its input does.
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "start_new_session": True}
            self._helpers.append(
                subprocess.Popen([sys.executable, "-P", "-m", __name__], env=child_environment(), **pipes)
            )
            return self._helpers[-1]

    def _elsewhere(self, function: Callable[..., R], arguments: tuple[Any, ...]) -> tuple[R, float] | None:
        """Return None if no helper is worth starting. After any failure, none is used again."""
        helper: Any = None
        try:
            if helper := self._borrow():
                pickler = pickle.Pickler(helper.stdin, pickle.HIGHEST_PROTOCOL)
                # A call has no cycles, and remembering each of its lines would take most of the time.
                pickler.fast = True
                pickler.dump((function, arguments))
                helper.stdin.flush()
                return pickle.load(helper.stdout)
        except Exception:
            # The call is made again in this process, where an error of its own has a traceback.
            self._size = 0
        finally:
            with self._changed:
                self._idle += [helper] if helper else []
                self._changed.notify_all()
        return None

    def call(self, function: Callable[..., R], *arguments: Any) -> R:
        """Return function(*arguments). Any number of threads may call at once."""
        if not self._size:
            return function(*arguments)
        if not (answer := self._elsewhere(function, arguments)):
            with self._turn:
                answer = None if self._affordable() else _timed(function, arguments)
        result, seconds = answer or self._elsewhere(function, arguments) or _timed(function, arguments)
        with self._changed:
            # A function's first call also loads its kernels.
            if function in self._called:
                self._calls, self._seconds = self._calls + 1, self._seconds + seconds
            self._called.add(function)
        return result

    def close(self) -> None:
        with self._changed:
            self._size = 0
            self._changed.notify_all()
        for helper in self._helpers:
            with suppress(OSError), helper:
                helper.kill()


def _serve() -> None:
    # What a library prints must not reach the answers.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    # The many small objects of reading hold no cycles.
    gc.set_threshold(200_000)
    with suppress(Exception), answers:
        while True:
            answers.write(pickle.dumps(_timed(*pickle.load(sys.stdin.buffer)), pickle.HIGHEST_PROTOCOL))
            answers.flush()


if __name__ == "__main__":
    _serve()
