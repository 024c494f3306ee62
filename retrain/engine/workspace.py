"""The work folder: where shards and finished steps live, so that a run can be resumed."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from retrain.base.errors import DamagedFileError, RetrainError
from retrain.base.files.archive import flatten, narrowed, read_archive, unflatten, widened, write_archive
from retrain.base.files.output import TEMPORARY, PathLike, remove_partial_files, write_lines
from retrain.base.version import __version__
from retrain.engine.locks import hold
from retrain.engine.older_folders import upgraded

T = TypeVar("T")

WORK_VERSION, _STEP_VERSION = 3, 2
_REMEDY = "give --restart to discard its work, or use another folder"
_MANIFEST, _LOCK, _STEPS, _SCRATCH = "retrain-work.json", "retrain.lock", "retrain-steps", "retrain-scratch"
PARSES, SAMPLE = "retrain-parses", "retrain-sample"
"""The folders of the batches that --parse has finished, and of the work on a run's sample."""


@dataclass(frozen=True)
class Store:
    """Records in a folder, by name. Workers are handed this, so it holds nothing but the path."""

    folder: Path

    def path(self, name: str) -> Path:
        return self.folder / f"{name.replace(' ', '-')}.npz"

    def save(self, name: str, record: T) -> T:
        types, arrays = narrowed(dict(flatten(record, "record")))
        # No fsync: a record that a power cut tears fails its checksum, and is computed again.
        write_archive(self.path(name), {"version": _STEP_VERSION, "name": name, "types": types}, arrays, durable=False)
        return record

    def load(self, name: str, kind: type[T]) -> T:
        header, arrays = read_archive(self.path(name))
        with suppress(KeyError, TypeError):
            if header["version"] <= _STEP_VERSION and header["name"] == name:
                return unflatten(kind, widened(header.get("types", {}), arrays), "record")
        raise DamagedFileError(f"{self.path(name)}: the file is damaged; run the command again to rebuild it")

    def find(self, name: str, kind: type[T]) -> T | None:
        """The stored record, if it is there and whole."""
        with suppress(FileNotFoundError, DamagedFileError):
            return self.load(name, kind)
        return None

    def once(self, name: str, kind: type[T], compute: Callable[[], T]) -> T:
        """Find the record, or else compute and store it."""
        return self.find(name, kind) or self.save(name, compute())


class Manifest(NamedTuple):
    job: dict[str, Any] = {}
    """The inputs and settings that the folder is tied to."""
    recipes: dict[str, Any] = {}
    """By name: what says how some steps were computed. One that is missing is empty."""
    sorts_symbols: bool = True
    version: int = WORK_VERSION


@dataclass(frozen=True)
class Workspace:
    folder: Path
    is_temporary: bool = False
    """Whether it ends with the run, so that nothing is kept for resuming."""
    has_beads: bool = False
    """Whether its tasks see long pairs cut into sentence pairs."""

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
        manifest = self.manifest()
        stored, wanted = manifest.job, json.loads(json.dumps(job))
        if changed := [name for name in wanted if stored.get(name, wanted[name]) != wanted[name]]:
            raise RetrainError(f"{self.folder}: changed since its work began: {', '.join(changed)}; {_REMEDY}")
        if not stored:
            _empty(self.steps.folder)
        self.steps.folder.mkdir(exist_ok=True)
        remove_partial_files(self.steps.folder)
        self._write(manifest._replace(job=stored | wanted))
        return bool(stored)

    def follow(self, name: str, recipe: Mapping[str, Any], depends: Callable[[str], bool]) -> bool:
        """Drop the steps that depend on a recipe if they were made by another. Return whether there were any."""
        manifest, wanted = self.manifest(), json.loads(json.dumps(recipe))
        if manifest.recipes.get(name, {}) == wanted:
            return False
        stale = [path for path in self.steps.folder.iterdir() if depends(path.name.partition(".")[0])]
        for path in stale:
            path.unlink()
        self._write(manifest._replace(recipes=manifest.recipes | {name: wanted}))
        return bool(stale)

    def _write(self, manifest: Manifest) -> None:
        fields = manifest._asdict() | {"version": WORK_VERSION, "retrain": __version__}
        write_lines(self.folder / _MANIFEST, [json.dumps(fields, indent=1)])

    def manifest(self) -> Manifest:
        if not (path := self.folder / _MANIFEST).exists():
            return Manifest()
        try:
            if (stored := json.loads(path.read_bytes()))["version"] <= WORK_VERSION:
                return Manifest(**upgraded(stored))
        except (ValueError, LookupError, TypeError, RecursionError):
            raise DamagedFileError(f"{path}: the file is damaged; {_REMEDY}") from None
        raise RetrainError(f"{self.folder}: a newer retrain made this work folder; upgrade, or {_REMEDY}")

    def discard(self) -> None:
        (self.folder / _MANIFEST).unlink(missing_ok=True)
        shutil.rmtree(self.steps.folder, ignore_errors=True)


def remove_workspace(folder: Path) -> None:
    """Remove what retrain wrote in a work folder, and the folder if that leaves it empty."""
    for name in (_STEPS, _SCRATCH, PARSES, SAMPLE):
        shutil.rmtree(folder / name, ignore_errors=True)
    with suppress(OSError):
        for name in (_MANIFEST, _LOCK):
            (folder / name).unlink(missing_ok=True)
        remove_partial_files(folder)
        folder.rmdir()


def _empty(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()


@contextmanager
def open_workspace(folder: PathLike | None, restart: bool = False) -> Iterator[Workspace]:
    """Hold a work folder, or a temporary one."""
    with ExitStack() as stack:
        held = folder or stack.enter_context(tempfile.TemporaryDirectory(prefix=TEMPORARY, ignore_cleanup_errors=True))
        workspace = Workspace(Path(held).resolve(), not folder)
        if folder:
            stack.enter_context(hold(workspace.folder, _LOCK))
        stack.callback(shutil.rmtree, workspace.scratch.folder, ignore_errors=True)
        if restart:
            workspace.discard()
        _empty(workspace.scratch.folder)
        yield workspace
