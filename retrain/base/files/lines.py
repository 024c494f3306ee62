"""Lines of text from files as users have them: compressed, piped, in any encoding, with any line ends."""

import codecs
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice, repeat
from typing import Any, NamedTuple, TypeAlias, TypeVar

import webencodings
from xopen import xopen

from retrain.base import limits
from retrain.base.errors import RetrainError, error_at
from retrain.base.files.output import STANDARD_STREAM, PathLike

T = TypeVar("T")

OVERSIZE = "\udfff"
"""Stands for a line over the size limit. No decoded text holds a lone surrogate."""
UNSPLIT = "\udffe"
"""Starts what stands for a line of a bitext that has no two sides, or cannot be decoded. The cause follows."""

SAMPLE = 1000
"""A file's format is judged from so many lines that are not blank."""

_BLOCK, _READ = 1 << 18, os.O_RDONLY | getattr(os, "O_BINARY", 0)
_XML_ENCODING = re.compile(rb"""<\?xml[^>]{0,100}\sencoding\s*=\s*["'](?!(?i:utf-?16|utf-?32|unicode))([-\w.]+)""")
"""A file whose declaration can be read as ASCII is not UTF-16, whatever it says."""


_BAD_BYTE = re.compile("[\0\udc80-\udcff]")
_NO_TEXT = (
    "the bytes are not {} text; name the file's encoding with --encoding or, if it is an archive, a workbook or "
    "another document, unpack it or export it as text"
)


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


Input: TypeAlias = PathLike | Lines


def name_of(given: Input) -> str:
    if isinstance(given, Lines):
        return given.name
    return "standard input" if str(given) == STANDARD_STREAM else str(given)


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


def read_lines(given: Input, encoding: str = "utf-8") -> Iterator[str]:
    """Yield lines without their ends or outer blanks on the right. Only LF or CRLF ends a line."""
    if isinstance(given, Lines):
        return iter(given.lines)
    # The file is opened when its first line is asked for.
    return chain.from_iterable(open_text(path, encoding).lines() for path in [given])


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


def _blocks(path: PathLike, is_arriving: bool) -> Iterator[bytes]:
    name = name_of(path)
    with ExitStack() as stack:
        try:
            # Given a name, xopen would trust its suffix over the content.
            raw = (
                sys.stdin.buffer
                if str(path) == STANDARD_STREAM
                else stack.enter_context(open(os.open(path, _READ), "rb"))
            )
        except OSError as error:
            raise RetrainError(f"{name}: cannot be read ({error.strerror})") from None
        try:
            stream: Any = xopen(raw, "rb", threads=0)
            yield from iter(partial(stream.read1 if is_arriving else stream.read, _BLOCK), b"")
        # Each compression library has an error type of its own.
        except Exception as error:
            raise RetrainError(f"{name}: the file is truncated or damaged ({error})") from None


def open_text(path: PathLike, encoding: str, is_arriving: bool = False) -> TextFile:
    """A byte-order mark overrides the `encoding`, and XML's declaration overrides UTF-8.

    Text that `is_arriving` comes as soon as it is there, with surrogates for the bytes that cannot be decoded.
    """
    (head,), blocks = peek(chain(_blocks(path, is_arriving), [b""]), 1)
    if encoding == "utf-8" and (declared := _XML_ENCODING.match(head)):
        encoding = declared[1].decode()
    try:
        b"a".decode(encoding, "ignore")
    except (LookupError, UnicodeError):
        raise RetrainError(f"unknown encoding {encoding!r}; try utf-8, gbk, shift_jis or latin-1") from None
    codec = webencodings.decode(head[:3], webencodings.Encoding(encoding, codecs.lookup(encoding)))[1].codec_info

    def texts() -> Iterator[str]:
        line = 1
        try:
            for text in codecs.iterdecode(blocks, codec.name, "surrogateescape" if is_arriving else "strict"):
                if "\0" in text and not is_arriving:
                    raise error_at(
                        name_of(path), line + text.count("\n", 0, text.index("\0")), _NO_TEXT.format(codec.name)
                    )
                line += text.count("\n")
                yield text
        except UnicodeError as error:
            before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            line += before.decode(codec.name, "ignore").count("\n")
            raise error_at(name_of(path), line, _NO_TEXT.format(codec.name)) from None

    start, whole = peek(texts(), 1)
    return TextFile(name_of(path), codec.name, "".join(start), whole)


def arriving_lines(given: Input, encoding: str) -> Iterator[str]:
    """Yield what `read_lines` does, but each line as soon as it is there. One that cannot be decoded is UNSPLIT."""
    for line in given.lines if isinstance(given, Lines) else open_text(given, encoding, True).lines():
        yield UNSPLIT + _NO_TEXT.format(encoding) if _BAD_BYTE.search(line) else line


def _blocks_of_lines(blocks: Iterator[str], name: str, trimmed: str) -> Iterator[list[str]]:
    """Reading is serial, so no Python code runs for each line of a block that needs no trimming."""
    unfinished = ""
    has_line_end = False
    for text in blocks:
        if "\n" not in text:
            unfinished += text * (len(unfinished) <= limits.LINE_CHARACTERS)
            continue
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


def _within_limit(line: str, trimmed: str) -> str:
    return OVERSIZE if len(line) > limits.LINE_CHARACTERS else line.rstrip(trimmed)


def trim_line(line: str) -> str:
    return _within_limit(line, "\r \t").removeprefix("\ufeff")
