"""Writing files so that they appear whole or not at all."""

import glob
import io
import os
import stat
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

from xopen import xopen
from zlib_ng.gzip_ng import GzipNGFile

from retrain.base.errors import RetrainError

PathLike: TypeAlias = str | os.PathLike[str]
Buffer: TypeAlias = bytes | memoryview
STANDARD_STREAM = "-"
TEMPORARY = "retrain-"
"""How the names of our temporary folders start."""
_COMPRESSIONS = {".gz": 2, ".bz2": 9, ".xz": 1, ".zst": 3}
"""Suffixes, and levels chosen for speed."""


def user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "retrain")


def is_stream(path: PathLike) -> bool:
    """Whether the path is a pipe or device, which must be written in place."""
    named_descriptor = str(path).startswith(("/dev/std", "/dev/fd/"))
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return str(path) == STANDARD_STREAM or named_descriptor or special


@contextmanager
def naming(name: PathLike) -> Iterator[None]:
    """Blame this name for an OSError of the block. The system names no file when a write fails."""
    try:
        yield
    except OSError as error:
        error.filename = str(name)
        raise


class _NamedFile(io.FileIO):
    """Only its own errors bear its name, and not those of whatever else is done while it is open."""

    def __init__(self, name: PathLike, *arguments: Any, **more: Any) -> None:
        with naming(name):
            super().__init__(*arguments, **more)
        self.name = str(name)

    def write(self, data: Any) -> int:
        with naming(self.name):
            return super().write(data)


@contextmanager
def _standard_output() -> Iterator[IO[bytes]]:
    if id(sys.stdout) != id(sys.__stdout__):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    sys.stdout.flush()
    with io.BufferedWriter(_NamedFile("standard output", sys.stdout.fileno(), "wb", closefd=False)) as stream:
        yield stream


def _take_permissions(partial: Path, target: Path) -> None:
    """Those of the file that it replaces. Without its group, another group would get that one's rights."""
    old = target.stat()
    with suppress(OSError, AttributeError):
        os.chown(partial, -1, old.st_gid)
        os.chown(partial, old.st_uid, -1)
    with suppress(OSError):
        partial.chmod(stat.S_IMODE(old.st_mode) & ~(stat.S_IRWXG * (partial.stat().st_gid != old.st_gid)))


@contextmanager
def atomic(path: PathLike, durable: bool = True) -> Iterator[IO[bytes]]:
    """Yield a file that takes the name `path`, and the mode of any file there, when the block ends without an error.

    A `durable` one is on the disk by then, and what killed runs left of it is gone.
    """
    if is_stream(path):
        is_standard = str(path) == STANDARD_STREAM
        with _standard_output() if is_standard else io.BufferedWriter(_NamedFile(path, path, "ab")) as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    mode = 0o600 if (replaces := target.exists()) else 0o666
    try:
        with io.BufferedWriter(
            _NamedFile(path, partial, "xb", opener=lambda name, flags: os.open(name, flags, mode))
        ) as file:
            begun = partial.stat().st_mtime
            if replaces:
                with suppress(FileNotFoundError):
                    _take_permissions(partial, target)
            yield file
            file.flush()
            if durable:
                with naming(path):
                    os.fsync(file.fileno())
        with naming(path):
            os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)
    if durable:
        remove_partial_files(target.parent, glob.escape(target.name[:100]), begun)


@contextmanager
def _compressing(file: IO[bytes], suffix: str) -> Iterator[IO[bytes]]:
    if suffix not in _COMPRESSIONS:
        yield file
        return
    if suffix == ".gz":
        # xopen would take ISA-L, which is quicker, but now and then gives other bytes for the same data.
        with GzipNGFile("", "wb", _COMPRESSIONS[suffix], file, mtime=0) as gzipped:
            yield cast(IO[bytes], gzipped)
        return
    with xopen(file, "wb", format=suffix[1:], compresslevel=_COMPRESSIONS[suffix], threads=0) as compressed:
        yield compressed


@contextmanager
def output(path: PathLike) -> Iterator[IO[bytes]]:
    """An atomic file, compressed as its suffix says."""
    with atomic(path) as file, _compressing(file, Path(path).suffix) as stream:
        yield stream


def compress(data: Buffer, suffix: str) -> Buffer:
    """Compress one piece of a file, if its suffix asks for that. Such pieces can simply be concatenated."""
    if suffix not in _COMPRESSIONS:
        return data
    packed = io.BytesIO()
    with _compressing(packed, suffix) as stream:
        stream.write(data)
    return packed.getvalue()


def write_piece(file: IO[bytes], data: Buffer) -> None:
    """Of a large file that is not read back. Its pages go to disk early, and do not crowd others out of memory."""
    file.write(data)
    # Pipes and some systems take no advice.
    with suppress(OSError, AttributeError):
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def remove_partial_files(folder: Path, pattern: str = "*", idle_since: float = float("inf")) -> None:
    """Remove what killed writers left. Where others may be writing, `idle_since` spares their files."""
    for partial in folder.glob(f".{pattern}.{'[0-9a-f]' * 8}.partial"):
        with suppress(OSError):
            if partial.stat().st_mtime < idle_since:
                partial.unlink()


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    with output(path) as file:
        for line in lines:
            file.write(f"{line}\n".encode())


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse, before any work, outputs that cannot be written or would overwrite something in use."""
    taken = {os.path.realpath(path): "an input" for path in inputs if path and not is_stream(path)}
    for path in outputs:
        if path is None or (is_stream(path) and str(path) != STANDARD_STREAM):
            continue
        real = STANDARD_STREAM if str(path) == STANDARD_STREAM else os.path.realpath(path)
        if real in taken:
            raise RetrainError(f"{path}: this output is also {taken[real]}; choose another name")
        taken[real] = "another output"
        if real == STANDARD_STREAM:
            continue
        if os.path.isdir(real):
            raise RetrainError(f"{path}: is a folder; name a file")
        probe = Path(real).with_name(f".{uuid.uuid4().hex}.partial")
        try:
            probe.touch()
        except OSError as error:
            raise RetrainError(f"{path}: cannot write in its folder ({error.strerror})") from None
        probe.unlink()
