"""Keeping a second run out of a folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from retrain.base.errors import RetrainError


@contextmanager
def hold(folder: Path, name: str) -> Iterator[None]:
    """Make a folder and hold it by the lock file `name`."""
    from filelock import FileLock, Timeout

    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(folder / name, blocking=False))
        except Timeout:
            remedy = f"wait, or use another. If that run has ended, delete {name} there, which loses no work"
            raise RetrainError(f"{folder}: another run is using this folder; {remedy}") from None
        except OSError as error:
            raise RetrainError(f"{folder}: cannot write in this folder ({error.strerror})") from None
        yield
