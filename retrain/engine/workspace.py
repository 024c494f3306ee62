"""The work folder: where shards and finished steps live, so that a run can be resumed."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from retrain.base.archive import flatten, read_archive, unflatten, write_archive
from retrain.base.errors import DamagedFileError, RetrainError
from retrain.base.files import PathLike, remove_partial_files, write_lines

T = TypeVar("T")

WORK_VERSION = 1
_REMEDY = "give --restart to discard its work, or use another folder"
_MANIFEST, _LOCK, _STEPS, _SCRATCH = "retrain-work.json", "retrain.lock", "retrain-steps", "retrain-scratch"


@dataclass(frozen=True)
class Store:
    """Records in a folder, by name. Workers are handed this, so it holds nothing but the path."""

    folder: Path

    def path(self, name: str) -> Path:
        return self.folder / f"{name.replace(' ', '-')}.npz"

    def save(self, name: str, record: T) -> T:
        # No fsync: a record that a power cut tears fails its checksum, and is computed again.
        write_archive(
            self.path(name), {"version": WORK_VERSION, "name": name}, dict(flatten(record, "record")), durable=False
        )
        return record

    def load(self, name: str, kind: type[T]) -> T:
        header, arrays = read_archive(self.path(name))
        with suppress(KeyError):
            if header == {"version": WORK_VERSION, "name": name}:
                return unflatten(kind, arrays, "record")
        raise DamagedFileError(f"{self.path(name)}: the file is damaged; run the command again to mend it")

    def holds(self, name: str, kind: type[T]) -> bool:
        with suppress(FileNotFoundError, DamagedFileError):
            self.load(name, kind)
            return True
        return False

    def once(self, name: str, kind: type[T], compute: Callable[[], T]) -> T:
        """The stored record if it is there and whole. Otherwise compute and store it."""
        with suppress(FileNotFoundError, DamagedFileError):
            return self.load(name, kind)
        return self.save(name, compute())


@dataclass(frozen=True)
class Workspace:
    folder: Path

    @property
    def steps(self) -> Store:
        """Results that a later run may reuse."""
        return Store(self.folder / _STEPS)

    @property
    def scratch(self) -> Store:
        """What every run writes anew."""
        return Store(self.folder / _SCRATCH)

    def claim(self, job: Mapping[str, Any]) -> bool:
        """Tie the folder to these inputs and settings as well, or refuse if it holds the steps of others.

        Return whether the folder had work in it.
        """
        path, wanted = self.folder / _MANIFEST, json.loads(json.dumps(job))
        stored = self._stored_job() if path.exists() else {}
        if changed := [name for name in wanted if stored.get(name, wanted[name]) != wanted[name]]:
            raise RetrainError(f"{self.folder}: changed since its work began: {', '.join(changed)}; {_REMEDY}")
        if not stored:
            _empty(self.steps.folder)
        self.steps.folder.mkdir(exist_ok=True)
        remove_partial_files(self.steps.folder)
        write_lines(path, [json.dumps({"version": WORK_VERSION, "job": stored | wanted}, indent=1)])
        return bool(stored)

    def _stored_job(self) -> dict[str, Any]:
        path = self.folder / _MANIFEST
        try:
            manifest = json.loads(path.read_bytes())
            if manifest["version"] <= WORK_VERSION:
                return dict(manifest["job"])
        except (ValueError, LookupError, TypeError):
            raise DamagedFileError(f"{path}: the file is damaged; {_REMEDY}") from None
        raise RetrainError(f"{self.folder}: a newer retrain made this work folder; upgrade, or {_REMEDY}")

    def discard(self) -> None:
        (self.folder / _MANIFEST).unlink(missing_ok=True)
        shutil.rmtree(self.steps.folder, ignore_errors=True)


def _empty(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()


@contextmanager
def hold(folder: Path, name: str = _LOCK) -> Iterator[None]:
    """Make a folder and keep other runs out of it. The system releases the lock however the process ends."""
    lock = FileLock(folder / name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise RetrainError(f"{folder}: another run is using this folder; wait, or use another") from None
    except OSError as error:
        raise RetrainError(f"{folder}: cannot write in this folder ({error.strerror})") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def open_workspace(folder: PathLike | None, restart: bool = False) -> Iterator[Workspace]:
    """Hold a work folder, or a temporary one."""
    with ExitStack() as stack:
        folder = folder or stack.enter_context(
            tempfile.TemporaryDirectory(prefix="retrain-", ignore_cleanup_errors=True)
        )
        workspace = Workspace(Path(folder).resolve())
        stack.enter_context(hold(workspace.folder))
        stack.callback(shutil.rmtree, workspace.scratch.folder, ignore_errors=True)
        if restart:
            workspace.discard()
        _empty(workspace.scratch.folder)
        yield workspace
