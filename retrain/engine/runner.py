"""Running one function over many shards, on threads or on a Dask cluster, with results in shard order."""

import logging
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar

from retrain.base.errors import RetrainError
from retrain.base.version import __version__
from retrain.engine.idle_threads import thread_pool
from retrain.engine.processes import ProcessPool, available_cores

logger = logging.getLogger(__name__)
S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

Progress: TypeAlias = Callable[[str, int, int], None]
"""Is told a stage's name, how many of its shards are done, and how many there are."""
GOLDEN_RATIO = (1 + 5**0.5) / 2


_PATIENCE = 15
"""Seconds without any worker after which a cluster is given up. A worker that is restarted needs a few."""
_RETRIES = 2
"""A task is safe to repeat, and a network's file system may fail once."""


class _NoWorkersError(Exception):
    pass


def spread_sample(size: int, count: int) -> list[int]:
    """So many numbers below `size`, from all over and with no period. A larger sample holds the smaller ones."""
    return sorted(sorted(range(size), key=lambda index: (index + 1) * GOLDEN_RATIO % 1)[:count])


def _silence(name: str, level: int, stack: ExitStack) -> None:
    """Raise the level of another library's logger until the stack closes."""
    other = logging.getLogger(name)
    stack.callback(other.setLevel, other.level)
    other.setLevel(level)


def _in_order(
    submit: Callable[[T], Any], items: Iterable[T], window: int, result_of: Callable[[Any], Any] = Future.result
) -> Iterator[Any]:
    """Keep only `window` tasks ahead of the reader, so that waiting results never pile up.

    An error in making an item comes after the results of the earlier ones, as it would with one thread.
    """
    running: deque[Any] = deque()
    failures: list[RetrainError] = []

    def until_failure() -> Iterator[T]:
        try:
            # `yield from` would close the items with this generator, and a caller may want the rest.
            yield from chain(items)
        except RetrainError as error:
            failures.append(error)

    try:
        for item in until_failure():
            running.append(submit(item))
            if len(running) > window:
                yield result_of(running.popleft())
        while running:
            yield result_of(running.popleft())
    finally:
        for future in running:
            future.cancel()
    if failures:
        raise failures[0]


@dataclass(frozen=True)
class _Parcel(Generic[S]):
    """Hides a model or a batch from Dask, which would otherwise walk through it in search of tasks."""

    content: S

    def __call__(self) -> "_Parcel[S]":
        return self


def _inspect_worker(folder: Path | None) -> tuple[bool, str]:
    return not folder or folder.is_dir(), __version__


def _unpack(
    function: Callable[[S, T], R], shared: _Parcel[S], item: _Parcel[T], folder: Path | None, version: str
) -> R:
    """A worker may have joined since the others were checked."""
    if _inspect_worker(folder) != (True, version):
        raise RetrainError(f"a worker that joined late lacks retrain {version}, or cannot see the work folder")
    return function(shared.content, item.content)


def _check_workers(client: Any, folder: Path | None) -> None:
    for worker, answer in client.run(_inspect_worker, folder, on_error="return").items():
        if isinstance(answer, OSError):
            continue
        if isinstance(answer, Exception) or answer[1] != __version__:
            raise RetrainError(f"the worker {worker} does not have retrain {__version__}; install it there")
        if not answer[0]:
            raise RetrainError(f"the worker {worker} cannot see {folder}; give a --work-dir that is shared")


def _is_lost(client: Any, error: Exception) -> bool:
    """Dask has several errors for a lost scheduler, by what the client was doing."""
    from distributed.comm import CommClosedError

    return isinstance(error, CancelledError | CommClosedError) or client.status != "running"


class Runner:
    def __init__(
        self, jobs: int, pool: ThreadPoolExecutor, client: Any, progress: Progress | None, folder: Path | None = None
    ) -> None:
        """The workers of the `client` must see the `folder`."""
        self.jobs = jobs
        self._folder = folder
        self.processes = ProcessPool(jobs if jobs > 1 else 0)
        """Tasks call it for the parts of their work that are plain Python."""
        self._pool = pool
        self._client = client
        self._cluster_threads = sum(client.nthreads().values()) if client else 0
        self.progress = progress

    @property
    def is_local(self) -> bool:
        """Whether all work is done in this process, so that results may stay in its memory."""
        return self._client is None

    @property
    def workers(self) -> int:
        """How many threads there are, here or on the cluster."""
        return max(self.jobs, self._cluster_threads)

    def here(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Map on this machine's threads, for work whose input is not in the work folder."""
        return _in_order(lambda item: self._pool.submit(function, item), items, self.jobs + 1)

    def tell(self, stage: str, done: int, count: int) -> None:
        if self.progress:
            self.progress(stage, done, count)

    def map(self, stage: str, function: Callable[[S, int], R], shared: S, count: int) -> Iterator[R]:
        """Yield function(shared, 0), function(shared, 1) and so on. Each worker gets `shared` once."""
        results = self.imap(function, shared, range(count))
        self.tell(stage, 0, count)
        for done, result in enumerate(results, 1):
            self.tell(stage, done, count)
            yield result

    def imap(self, function: Callable[[S, T], R], shared: S, items: Iterable[T]) -> Iterator[R]:
        """Yield function(shared, item) for each item: on the cluster for as long as there is one, and then here."""
        items = iter(items)
        unanswered: deque[T] = deque()
        try:
            for result in self._on_cluster(function, shared, items, unanswered) if self._client else ():
                unanswered.popleft()
                yield result
        except RetrainError:
            raise
        except Exception as error:
            has_no_workers = isinstance(error, _NoWorkersError)
            if not (has_no_workers or _is_lost(self._client, error)):
                raise
            self._client = None
            # Its attempts to reconnect would end in tracebacks.
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
            remedy = "to use a cluster again, stop this run and give the same command with its --work-dir"
            cause = "no worker has joined" if has_no_workers else "the Dask scheduler is gone"
            logger.warning("%s, so this machine carries on alone; %s", cause, remedy)
        yield from _in_order(
            lambda item: self._pool.submit(function, shared, item), chain(unanswered, items), 2 * self.jobs
        )

    def _await(self, future: Any) -> Any:
        """Return a task's result. Dask itself would wait for ever, and silently, once its last worker has died."""
        alone = 0
        while alone < _PATIENCE:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                # A task's own time-out has the same type as that of the wait.
                if future.done():
                    return future.result()
                alone = 0 if self._client.nthreads() else alone + 1
                if alone == 1:
                    logger.warning("the Dask cluster has no worker left; waiting %d seconds for one", _PATIENCE)
        raise _NoWorkersError

    def _on_cluster(self, function: Callable[[S, T], R], shared: S, items: Iterator[T], sent: deque[T]) -> Iterator[R]:
        from distributed import KilledWorker

        client = self._client

        def submit(*task: Any, **more: Any) -> Any:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                return client.submit(*task, pure=False, **more)

        def send(item: T) -> Any:
            sent.append(item)
            return submit(_unpack, function, parcel, _Parcel(item), self._folder, __version__, retries=_RETRIES)

        # Unlike scattered data, a task's result can be made again when the workers that held it die.
        parcel = submit(_Parcel(shared), key=f"model-{uuid.uuid4().hex}")
        try:
            yield from _in_order(send, items, 2 * max(sum(client.nthreads().values()), 1), self._await)
        except KilledWorker:
            raise RetrainError("one shard keeps killing its worker; give the workers more memory") from None
        except Exception as error:
            # A worker that joined late may not even be able to unpack a task.
            if not isinstance(error, _NoWorkersError) and not _is_lost(client, error):
                _check_workers(client, self._folder)
            raise


def _connect(address: str, folder: Path | None, stack: ExitStack) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise RetrainError("--scheduler needs Dask; in the checkout, run: pip install '.[dask]'") from None
    # It would print a traceback when a connection closes, which `Runner` reports itself.
    _silence("distributed.batched", logging.WARNING, stack)
    # `Runner` silences this one if it loses the scheduler, and it is put back after the client has closed.
    _silence("distributed.client", logging.getLogger("distributed.client").level, stack)
    try:
        client = stack.enter_context(Client(address, timeout=10, set_as_default=False))
    except (OSError, ValueError) as error:
        raise RetrainError(f"no Dask scheduler answers at {address} ({error})") from None
    if not client.nthreads():
        logger.info("waiting for a worker to join %s", address)
        client.wait_for_workers(1)
    _check_workers(client, folder)
    return client


@contextmanager
def open_runner(
    jobs: int | None, scheduler: str | None = None, folder: Path | None = None, progress: Progress | None = None
) -> Iterator[Runner]:
    """The workers of a cluster must see the `folder`, if there is one."""
    if jobs is not None and jobs < 1:
        raise RetrainError("jobs must be at least 1")
    jobs = jobs or available_cores()
    with ExitStack() as stack:
        pool = thread_pool(jobs)
        stack.callback(pool.shutdown, cancel_futures=True)
        runner = Runner(jobs, pool, _connect(scheduler, folder, stack) if scheduler else None, progress, folder)
        stack.callback(runner.processes.close)
        yield runner
