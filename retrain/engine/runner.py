"""Running one function over many shards, on threads or on a Dask cluster, with results in shard order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from retrain.base.errors import RetrainError
from retrain.engine.cluster import Cluster
from retrain.engine.idle_threads import thread_pool
from retrain.engine.processes import ProcessPool, available_cores

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

Progress: TypeAlias = Callable[[str, int, int], None]
"""Is told a stage's name, how many of its shards are done, and how many there are."""
GOLDEN_RATIO = (1 + 5**0.5) / 2


def spread_sample(size: int, count: int) -> list[int]:
    """So many numbers below `size`, from all over and with no period. A larger sample holds the smaller ones."""
    return sorted(sorted(range(size), key=lambda index: (index + 1) * GOLDEN_RATIO % 1)[:count])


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
            yield from items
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


class Runner:
    def __init__(self, jobs: int, pool: ThreadPoolExecutor, cluster: Cluster | None, progress: Progress | None) -> None:
        self.jobs = jobs
        self.workers = max(jobs, cluster.threads() if cluster else 0)
        """How many threads there are, here or on the cluster."""
        self.is_local = cluster is None
        """Whether all work is done in this process, so that results may stay in its memory."""
        self.processes = ProcessPool(jobs if jobs > 1 else 0)
        """Tasks call it for the parts of their work that are plain Python."""
        self.progress = progress
        self._pool, self._cluster = pool, cluster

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
        """Yield function(shared, item) for each item."""
        if cluster := self._cluster:
            with cluster.explaining():
                submit = cluster.submitter(function, shared)
                yield from _in_order(submit, items, 2 * max(cluster.threads(), 1), cluster.result_of)
        else:
            yield from _in_order(lambda item: self._pool.submit(function, shared, item), items, 2 * self.jobs)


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
        runner = Runner(jobs, pool, Cluster(scheduler, folder, stack) if scheduler else None, progress)
        stack.callback(runner.processes.close)
        yield runner
