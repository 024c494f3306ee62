"""Lines of text from files as users have them: compressed, piped, in any encoding, with any line ends."""

import codecs
import io
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import chain, islice, repeat
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias, TypeVar

from xopen import xopen

from retrain.base import limits
from retrain.base.errors import RetrainError, error_at
from retrain.base.files.output import STANDARD_STREAM, PathLike
from retrain.corpus.binary import refuse_binary

T = TypeVar("T")

OVERSIZE = "\udfff"
"""Stands for a line over the size limit. No decoded text holds a lone surrogate."""
UNSPLIT = "\udffe"
"""Starts what stands for a line of a bitext that has no two sides, or cannot be decoded. The cause follows."""

SAMPLE = 1000
"""A file's format is judged from so many lines that are not blank."""

_BLOCK = 1 << 18
_MAGIC = {b"\x1f\x8b": "gz", b"\xfd7zXZ\x00": "xz", b"\x28\xb5\x2f\xfd": "zst"}
_MAGIC |= {b"BZh%d%s" % (level, block): "bz2" for level in range(1, 10) for block in (b"1AY&SY", b"\x17rE8")}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_XML_ENCODING = re.compile(rb"""<\?xml[^>]{0,100}\sencoding\s*=\s*["'](?!(?i:utf-?16|utf-?32|unicode))([-\w.]+)""")
"""A file whose declaration can be read as ASCII is not UTF-16, whatever it says."""


class Lines:
    """Text in memory that is read as a file would be. If its lines come from an iterator, it can be read once."""

    def __init__(
        self,
        name: str,
        lines: Iterable[str],
        format: str | None = None,
        heads: Mapping[int, tuple[int, ...]] | None = None,
        are_items: bool = False,
    ) -> None:
        """Lines that were made from objects come with their `format`, and dependencies with `Sentence.heads` by
        line. Lines that `are_items` of a list are one pair's each.
        """
        self.are_items = are_items
        self.format = format
        self.heads = heads
        self.name = name
        self.lines = lines

    def __str__(self) -> str:
        return self.name


Source: TypeAlias = PathLike | Lines


def name_of(source: Source) -> str:
    if isinstance(source, Lines):
        return source.name
    return "standard input" if str(source) == STANDARD_STREAM else str(source)


def peek(items: Iterator[T], count: int) -> tuple[list[T], Iterator[T]]:
    """The first items, and an iterator that still has them."""
    head = list(islice(items, count))
    return head, chain(head, items)


def peek_filled(lines: Iterator[str]) -> tuple[list[str], Iterator[str]]:
    """Return the first lines, up to SAMPLE filled ones, and an iterator that still has them."""
    head = []
    filled = 0
    for line in lines:
        head.append(line)
        if line and (filled := filled + 1) == SAMPLE:
            break
    return head, chain(head, lines)


def read_lines(source: Source, encoding: str = "utf-8") -> Iterator[str]:
    """Yield lines without their ends or outer blanks on the right. Only LF or CRLF ends a line."""
    return iter(source.lines) if isinstance(source, Lines) else _lines_of_file(source, encoding)


def _lines_of_file(path: PathLike, encoding: str) -> Iterator[str]:
    """The file is opened when its first line is asked for."""
    return chain.from_iterable(open_text(each, encoding).lines() for each in [path])


class TextFile(NamedTuple):
    """A file's text, with any byte-order mark and its own line ends. It can be read once."""

    name: str
    encoding: str
    """The one that the file turned out to have."""
    start: str
    """Its first block."""
    blocks: Iterator[str]

    def lines(self, keeps_blanks: bool = False, keeps_marks: bool = False) -> Iterator[str]:
        """`keeps_marks` leaves the byte-order marks that start any line but the first."""
        blocks = chain((block.removeprefix("\ufeff") for block in islice(self.blocks, 1)), self.blocks)
        lines = chain.from_iterable(_blocks_of_lines(blocks, self.name, "\r" if keeps_blanks else "\r \t"))
        return lines if keeps_marks else without_marks(lines)


def without_marks(lines: Iterable[str]) -> Iterator[str]:
    """A byte-order mark starts a later line when marked files were joined."""
    return map(str.removeprefix, lines, repeat("\ufeff"))


def refusing_oversize(lines: Iterator[str], name: str, unit: str = "line") -> Iterator[str]:
    """Yield the lines of a file in which none can be set aside. `unit` is what the user is told to split."""
    for number, line in enumerate(lines, 1):
        if line == OVERSIZE:
            raise error_at(name, number, f"over {limits.LINE_CHARACTERS:,} characters; split the {unit}")
        yield line


def open_text(path: PathLike, encoding: str) -> TextFile:
    def blocks() -> Iterator[bytes]:
        with _opened(path) as raw:
            yield from _read_blocks(raw, name_of(path))

    return _text_file(blocks(), name_of(path), encoding)


def _text_file(blocks: Iterator[bytes], name: str, encoding: str) -> TextFile:
    first = next(blocks, b"")
    refuse_binary(name, first)
    if encoding == "utf-8" and (declared := _XML_ENCODING.match(first)):
        encoding = declared[1].decode()
    encoding = next((known for mark, known in _BYTE_ORDER_MARKS.items() if first.startswith(mark)), encoding)
    _check_encoding(encoding)
    (start,), texts = peek(_decode(chain([first], blocks), encoding, name), 1)
    return TextFile(name, encoding, start, texts)


@contextmanager
def _opened(path: PathLike) -> Iterator[Any]:
    with ExitStack() as stack:
        try:
            raw = sys.stdin.buffer if str(path) == STANDARD_STREAM else stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise RetrainError(f"{path}: cannot be read ({error.strerror})") from None
        yield raw


def _blocks_of_lines(blocks: Iterator[str], name: str, trimmed: str) -> Iterator[list[str]]:
    """Reading is serial, so no Python code runs for each line of a block that needs no trimming."""
    unfinished = ""
    has_line_end = False
    for text in blocks:
        lines = (text := unfinished + text).split("\n")
        unfinished = lines.pop()[: limits.LINE_CHARACTERS + 1]
        has_line_end |= bool(lines)
        if len(text) > limits.LINE_CHARACTERS:
            yield list(map(_within_limit, lines, repeat(trimmed)))
        else:
            yield list(map(str.rstrip, lines, repeat(trimmed)))
    if not has_line_end and "\r" in unfinished.rstrip("\r"):
        raise error_at(name, 1, "the lines end with a bare CR; save the file with LF or CRLF line ends")
    if unfinished.strip("\ufeff\x1a"):
        yield [_within_limit(unfinished, trimmed)]


def arriving_lines(source: Source, encoding: str) -> Iterator[str]:
    """Yield what `read_lines` does, but each line as soon as it is there. One that cannot be decoded is UNSPLIT.

    Compressed text and UTF-16 have no line ends to wait for, so they are read in blocks.
    """
    if isinstance(source, Lines) or (str(source) != STANDARD_STREAM and not Path(source).is_fifo()):
        yield from read_lines(source, encoding)
        return
    _check_encoding(encoding)
    longest = 4 * limits.LINE_CHARACTERS
    with _opened(source) as stream:
        line = stream.readline(longest)
        marks = (mark for mark, marked in _BYTE_ORDER_MARKS.items() if marked != "utf-8")
        if line.startswith((*_MAGIC, *marks)) or b"\0" in line or b"\0" in "a".encode(encoding):
            rewound = io.BufferedReader(_Rewound(line, stream))
            yield from _text_file(_read_blocks(rewound, name_of(source)), name_of(source), encoding).lines()
            return
        encoding = "utf-8" if line.startswith(codecs.BOM_UTF8) else encoding
        while line:
            is_whole = len(line) < longest
            while len(line) == longest and not line.endswith(b"\n"):
                line = stream.readline(longest)
            try:
                yield trim_line(line.decode(encoding).removesuffix("\n")) if is_whole else OVERSIZE
            except UnicodeError as error:
                yield f"{UNSPLIT}the bytes cannot be decoded ({getattr(error, 'reason', error)}); give --encoding"
            line = stream.readline(longest)


def _check_encoding(encoding: str) -> None:
    try:
        b"a".decode(encoding, "ignore")
    except (LookupError, UnicodeError):
        raise RetrainError(f"unknown encoding {encoding!r}; try utf-8, gbk, shift_jis or latin-1") from None


def _within_limit(line: str, trimmed: str) -> str:
    return OVERSIZE if len(line) > limits.LINE_CHARACTERS else line.rstrip(trimmed)


def trim_line(line: str) -> str:
    return _within_limit(line, "\r \t").removeprefix("\ufeff")


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head = io.BytesIO(head)
        self._rest = rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _read_blocks(raw: IO[bytes], name: str) -> Iterator[bytes]:
    with ExitStack() as stack:
        head = raw.read(10)
        stream: IO[bytes] = io.BufferedReader(_Rewound(head, raw))
        packing = next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)
        if packing:
            stream = stack.enter_context(xopen(stream, "rb", format=packing, threads=0))
        try:
            while block := stream.read(_BLOCK):
                yield block
        except Exception as error:
            # Each compression library, and each of xopen's faster stand-ins, has an error type of its own.
            if not packing:
                raise
            raise RetrainError(f"{name}: the archive is truncated or damaged ({error})") from None


def _decode(blocks: Iterator[bytes], encoding: str, name: str) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    for block in chain(blocks, [b""]):
        state = decoder.getstate()
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            decoder.setstate(state)
            line += _lines_before_error(decoder, block)
            cause = f"the bytes are not {encoding} ({getattr(error, 'reason', error)})"
            raise error_at(name, line, f"{cause}; name the file's encoding with --encoding") from None
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise error_at(name, line, "a NUL character; if this is UTF-16 text, give --encoding utf-16-le")
        line += text.count("\n")
        yield text


def _lines_before_error(decoder: codecs.IncrementalDecoder, block: bytes) -> int:
    lines = 0
    for position in range(len(block)):
        try:
            lines += decoder.decode(block[position : position + 1]).count("\n")
        except UnicodeError:
            break
    return lines
