"""A Dask cluster, whose workers must have this release and see the work folder."""

import logging
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from retrain.base.errors import RetrainError
from retrain.base.version import __version__

logger = logging.getLogger(__name__)

_PATIENCE = 15
"""Seconds without any worker after which a cluster is given up. A worker that is restarted needs a few."""
_RETRIES = 2
"""A task is safe to repeat, and a network's file system may fail once."""
_RESUME = "start it again, and give the same command, which resumes from its work folder"


@dataclass(frozen=True)
class _Parcel:
    """Hides a model or a batch from Dask, which would otherwise walk through it in search of tasks."""

    content: Any

    def __call__(self) -> "_Parcel":
        return self


def _inspect_worker(folder: Path | None) -> tuple[bool, str]:
    return not folder or folder.is_dir(), __version__


def _unpack(
    function: Callable[[Any, Any], Any], shared: _Parcel, item: _Parcel, folder: Path | None, version: str
) -> Any:
    """A worker may have joined since the others were checked."""
    if _inspect_worker(folder) != (True, version):
        raise RetrainError(f"a worker that joined late lacks retrain {version}, or cannot see the work folder")
    return function(shared.content, item.content)


class Cluster:
    def __init__(self, address: str, folder: Path | None, stack: ExitStack) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise RetrainError("--scheduler needs Dask; in the checkout, run: pip install '.[dask]'") from None
        # They would print tracebacks when a connection closes, which `explaining` reports.
        for other in map(logging.getLogger, ("distributed.batched", "distributed.client")):
            stack.callback(other.setLevel, other.level)
            other.setLevel(logging.CRITICAL)
        try:
            self._client = stack.enter_context(Client(address, timeout=10, set_as_default=False))
        except (OSError, ValueError) as error:
            raise RetrainError(f"no Dask scheduler answers at {address} ({error})") from None
        self._folder = folder
        if not self.threads():
            logger.info("waiting for a worker to join %s", address)
            self._client.wait_for_workers(1)
        self._check_workers()

    def threads(self) -> int:
        return sum(self._client.nthreads().values())

    def _check_workers(self) -> None:
        for worker, answer in self._client.run(_inspect_worker, self._folder, on_error="return").items():
            if isinstance(answer, OSError):
                continue
            if isinstance(answer, Exception) or answer[1] != __version__:
                raise RetrainError(f"the worker {worker} does not have retrain {__version__}; install it there")
            if not answer[0]:
                raise RetrainError(f"the worker {worker} cannot see {self._folder}; give a --work-dir that is shared")

    def _submit(self, *task: Any, **more: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*task, pure=False, **more)

    def submitter(self, function: Callable[[Any, Any], Any], shared: Any) -> Callable[[Any], Any]:
        """Return what submits function(shared, item) for an item."""
        # Unlike scattered data, a task's result can be made again when the workers that held it die.
        parcel = self._submit(_Parcel(shared), key=f"model-{uuid.uuid4().hex}")
        return lambda item: self._submit(
            _unpack, function, parcel, _Parcel(item), self._folder, __version__, retries=_RETRIES
        )

    def result_of(self, future: Any) -> Any:
        """Dask itself would wait for ever, and silently, once its last worker has died."""
        alone = 0
        while alone < _PATIENCE:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                # A task's own time-out has the same type as that of the wait.
                if future.done():
                    return future.result()
                alone = 0 if self.threads() else alone + 1
        raise RetrainError(f"the Dask cluster has had no worker for {_PATIENCE} seconds; {_RESUME}")

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn the block's errors into their causes, if those lie in the cluster."""
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except KilledWorker:
            raise RetrainError("one shard keeps killing its worker; give the workers more memory") from None
        except Exception as error:
            if isinstance(error, CancelledError | CommClosedError) or self._client.status != "running":
                raise RetrainError(f"the Dask scheduler is gone; {_RESUME}") from None
            # A worker that joined late may not even be able to unpack a task.
            self._check_workers()
            raise
