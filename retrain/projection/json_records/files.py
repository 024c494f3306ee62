"""Finding the records in JSON lines or in one JSON document, and keeping all that stands around them."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, NamedTuple

from retrain.base.errors import RetrainError, error_at
from retrain.base.files.lines import TextFile, refusing_oversize
from retrain.projection.json_records.spans import RecordError

_MARK = "\udffd"
"""It stands for a record while the document around it is written. No decoded file holds a lone surrogate."""
_GONE = "\0"
"""It stands for a record that is left out, until its comma has gone too."""
_BLANKS = re.compile(r"[\s\ufeff]*")


class JsonEntry(NamedTuple):
    line: int
    record: str
    number: int = 0
    """Its place in a document, from 1."""
    before: str = ""
    after: str = "\n"
    indent: str | None = None
    """Of each level, in a document that has a value on each line."""


def _dumped(value: Any, indent: str | None = None) -> str:
    return json.dumps(value, ensure_ascii=False, indent=indent)


def as_object(value: Any) -> dict[str, Any] | None:
    """spaCy has a record as a pair of its text and the rest."""
    if isinstance(value, list) and list(map(type, value)) == [str, dict]:
        return {**value[1], "text": value[0]}
    return value if isinstance(value, dict) else None


def _taken_out(value: Any, is_record: Callable[[Any, bool], bool], records: list[Any], is_top: bool = True) -> Any:
    """Move the records out of a document, and return it with a mark in the place of each.

    Below the top, a list is one of records only if any of them has annotations.
    """
    if is_top and is_record(value, False):
        records.append(value)
        return _MARK
    if isinstance(value, list) and any(is_record(each, not is_top) for each in value):
        # An item without a text is blamed when it is read, and does not shift the others.
        records += value
        return [_MARK] * len(value)
    if isinstance(value, dict):
        return {key: _taken_out(each, is_record, records, False) for key, each in value.items()}
    return [_taken_out(each, is_record, records, False) for each in value] if isinstance(value, list) else value


def _not_json(error: Exception) -> str:
    is_placed = isinstance(error, json.JSONDecodeError)
    cause = f"{error.msg}, at character {error.colno}" if is_placed else "it is too deep or too large"  # type: ignore[attr-defined]
    return f"this is not JSON ({cause}); correct it"


def _documents(text: str, name: str, is_record: Callable[[Any, bool], bool]) -> Iterator[JsonEntry]:
    """Yield the records of one document, or of several in a row. Each is written with the indentation that it had."""
    at, line, count = 0, 1, 0
    while (start := _BLANKS.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", at, start)
        try:
            value, at = json.JSONDecoder().raw_decode(text, start)
            indent = match[1] if (match := re.compile(r".\r?\n([ \t]*)").match(text, start)) else None
            records: list[Any] = []
            around = _dumped(_taken_out(value, is_record, records), indent).split(_dumped(_MARK))
        except (ValueError, RecursionError) as error:
            raise error_at(name, getattr(error, "lineno", line), _not_json(error)) from None
        if len(around) != len(records) + 1 or not records:
            # It is refused as a record is.
            records, around = [value[0] if isinstance(value, list) and value else value], ["", ""]
        for number, record in enumerate(records, 1):
            after = f"{around[-1]}\n" if number == len(records) else ""
            yield JsonEntry(line, json.dumps(record), count + number, around[number - 1], after, indent)
        line, count = line + text.count("\n", start, at), count + len(records)


def json_entries(file: TextFile, is_record: Callable[[Any, bool], bool]) -> Iterator[JsonEntry]:
    """A file whose first line is a record has one on each line that is not blank. Any other is read whole.

    `is_record` is told whether a value must have annotations, or only a text.
    """
    head: list[str] = []
    for block in file.blocks:
        head.append(block)
        if "\n" in block.lstrip("\ufeff \t\r\n") or (len(head) > 1 and "\n" in block):
            break
    blocks = chain(head, file.blocks)
    first = "".join(head).lstrip("\ufeff \t\r\n").partition("\n")[0]
    try:
        is_by_line = is_record(json.loads(first), False)
    except (ValueError, RecursionError):
        is_by_line = False
    if not is_by_line:
        yield from _documents("".join(blocks), file.name, is_record)
        return
    lines = refusing_oversize(file._replace(blocks=blocks).lines(), file.name, "record")
    yield from (JsonEntry(number, line) for number, line in enumerate(lines, 1) if line)


def value_of(entry: JsonEntry) -> Any:
    try:
        return json.loads(entry.record)
    except (ValueError, RecursionError) as error:
        raise RecordError(_not_json(error)) from None


def record_error(entry: JsonEntry, name: str, cause: object) -> RetrainError:
    if entry.number:
        return RetrainError(f"{name}, record {entry.number}: {cause}")
    return error_at(name, entry.line, str(cause))


def written(entry: JsonEntry, record: Any) -> str:
    """None leaves the record out."""
    margin = _BLANKS.match(entry.before.rpartition("\n")[2])[0]  # type: ignore[index]
    own = _GONE if record is None else _dumped(record, entry.indent).replace("\n", f"\n{margin}")
    return (entry.before + own + entry.after).encode(errors="backslashreplace").decode()


def without_gaps(pieces: Iterator[str]) -> Iterator[str]:
    """Take each record that was left out from its list, or with its line."""
    is_first = False
    for piece in pieces:
        before, gone, after = piece.partition(_GONE)
        if is_first:
            before = before.removeprefix(",").lstrip() if before[:1] == "," else before
        is_later = before.strip() == ","
        is_first = bool(gone) and not is_later and not after
        yield "" if piece == f"{_GONE}\n" else before * (not (gone and is_later)) + after
