"""Keeping a second run out of a folder."""

import errno
import logging
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from retrain.base.errors import RetrainError

logger = logging.getLogger(__name__)
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)


def _flock(file: IO[bytes]) -> bool:
    """Lock a file until it is closed, or return False if its file system cannot."""
    if sys.platform == "win32":
        import msvcrt

        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError from None
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _NO_FLOCK:
            return False
        raise
    return True


def _has_ended(owner: str) -> bool:
    """Only a process of this machine can be asked after."""
    host, _, process = owner.rpartition(" ")
    if host != socket.gethostname() or not process.isdecimal() or os.name != "posix":
        return False
    try:
        os.kill(int(process), 0)
    except (OSError, OverflowError) as error:
        return isinstance(error, ProcessLookupError)
    return False


def _sign(path: Path, stack: ExitStack) -> None:
    """Without flock, a file names the run that holds the folder. A killed run leaves it behind."""
    with suppress(FileNotFoundError):
        if _has_ended(path.read_text(errors="replace")):
            logger.info("%s: the run that held this folder has ended; taking over", path.parent)
            path.unlink()
    try:
        with open(path, "x") as file:
            stack.callback(path.unlink, missing_ok=True)
            file.write(f"{socket.gethostname()} {os.getpid()}")
    except FileExistsError:
        cause = f"another run ({path.read_text(errors='replace')[:100]}) is using this folder"
        raise RetrainError(f"{path.parent}: {cause}; if it has ended, delete {path}, which loses no work") from None


@contextmanager
def hold(folder: Path, name: str) -> Iterator[None]:
    """Make a folder and hold it by the lock file `name`. The system releases a lock however the process ends."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not _flock(stack.enter_context(open(folder / name, "ab"))):
                _sign(folder / f"{name}.owner", stack)
        except BlockingIOError:
            raise RetrainError(f"{folder}: another run is using this folder; wait, or use another") from None
        except OSError as error:
            raise RetrainError(f"{folder}: cannot write in this folder ({error.strerror})") from None
        yield
