"""Writing files so that they appear whole or not at all."""

import io
import os
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, TypeAlias, cast

from xopen import xopen
from zlib_ng.gzip_ng import GzipNGFile

from retrain.base.errors import RetrainError

PathLike: TypeAlias = str | os.PathLike[str]
Buffer: TypeAlias = bytes | memoryview
STANDARD_STREAM = "-"
_COMPRESSIONS = {".gz": 2, ".bz2": 9, ".xz": 1, ".zst": 3}
"""Suffixes, and levels chosen for speed."""


def _is_stream(path: PathLike) -> bool:
    """Whether the path is a pipe or device, which must be written in place."""
    named_descriptor = str(path).startswith(("/dev/std", "/dev/fd/"))
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return str(path) == STANDARD_STREAM or named_descriptor or special


@contextmanager
def atomic(path: PathLike, durable: bool = True) -> Iterator[IO[bytes]]:
    """Yield a file that takes the name `path` when the block ends without an error."""
    if str(path) == STANDARD_STREAM:
        # Under `python -u` the stream is raw, and would take only a part of a long write without a word.
        is_raw = isinstance(sys.stdout.buffer, io.RawIOBase)
        with open(sys.stdout.fileno(), "wb", closefd=False) if is_raw else nullcontext(sys.stdout.buffer) as stream:
            yield stream
            stream.flush()
        return
    if _is_stream(path):
        with open(path, "ab") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with open(partial, "xb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        if error.filename in (None, str(partial)):
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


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


def remove_partial_files(folder: Path) -> None:
    """Remove what killed writers left in a folder that no one else is writing in."""
    for partial in folder.glob(f".*.{'[0-9a-f]' * 8}.partial"):
        partial.unlink()


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    with output(path) as file:
        for line in lines:
            file.write(f"{line}\n".encode())


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse, before any work, outputs that cannot be written or would overwrite something in use."""
    taken = {os.path.realpath(path): "an input" for path in inputs if path and not _is_stream(path)}
    for path in outputs:
        if path is None or (_is_stream(path) and str(path) != STANDARD_STREAM):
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
