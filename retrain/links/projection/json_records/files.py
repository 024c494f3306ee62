"""Finding the records in JSON lines or in one JSON document, and keeping all that stands around them."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

from retrain.base.errors import RetrainError, error_at
from retrain.corpus.lines import TextFile, refusing_oversize

Path: TypeAlias = tuple[str | int, ...]

_TEXTS = ("text", "context", "content", "sentence", "document", "passage", "data")
_TOKENS = ("tokens", "words")
_DEEPEST = 100
_MARK = "\udffd"
"""It stands for a record while the document around it is written. No decoded file holds a lone surrogate."""
_BLANKS = re.compile(r"[\s\ufeff]*")
_NO_TEXT = 'no field "text", "context", "data" or "tokens" has the sentence; name it so'


class JsonEntry(NamedTuple):
    line: int
    record: Any
    """As a line of JSON, or already read."""
    number: int = 0
    """Its place in a document, from 1."""
    before: str = ""
    after: str = "\n"
    indent: str | None = None
    """Of each level, in a document that has a value on each line."""


def dumped(value: Any, indent: str | None = None) -> str:
    return json.dumps(value, ensure_ascii=False, indent=indent)


def token_field(record: Any) -> str | None:
    """Return the field that has the sentence as a list of strings."""
    fields = (key for key in _TOKENS if isinstance(record, dict) and isinstance(record.get(key), list))
    return next(
        (
            key
            for key in fields
            if all(isinstance(each, str) for each in record[key]) and (record[key] or not text_path(record))
        ),
        None,
    )


def text_path(record: Any) -> Path | None:
    """Return where a record has its text: spaCy's is the first of a pair, and Label Studio's is under "data"."""
    if isinstance(record, list):
        return (0,) if [type(each) for each in record] == [str, dict] else None
    if not isinstance(record, dict):
        return None
    if key := next((key for key in _TEXTS if isinstance(record.get(key), str)), None):
        return (key,)
    texts = (
        {key: value for key, value in record["data"].items() if isinstance(value, str)}
        if isinstance(record.get("data"), dict)
        else {}
    )
    return ("data", "text" if "text" in texts else max(texts, key=lambda key: texts[key].count(" "))) if texts else None


def is_record(value: Any) -> bool:
    return bool(text_path(value) or token_field(value))


def _taken_out(value: Any, records: list[Any], depth: int = 0) -> Any:
    """Move the records out of a document, and return it with a mark in the place of each."""
    if is_record(value):
        records.append(value)
        return _MARK
    if isinstance(value, dict) and depth < _DEEPEST:
        return {key: _taken_out(each, records, depth + 1) for key, each in value.items()}
    if isinstance(value, list) and any(map(is_record, value)):
        # An item without a text is blamed when it is read, and does not shift the others.
        records += value
        return [_MARK] * len(value)
    return (
        [_taken_out(each, records, depth + 1) for each in value]
        if isinstance(value, list) and depth < _DEEPEST
        else value
    )


def not_json(name: str, line: int, error: Exception) -> RetrainError:
    cause = (
        f"{error.msg}, at character {error.colno}"
        if isinstance(error, json.JSONDecodeError)
        else "it is too deep or too large"
    )
    return error_at(name, line, f"this is not JSON ({cause}); correct it")


def _documents(text: str, name: str) -> Iterator[JsonEntry]:
    """Yield the records of one document, or of several in a row. Each is written with the indentation that it had."""
    at, line, count = 0, 1, 0
    while (start := _BLANKS.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", at, start)
        try:
            value, at = json.JSONDecoder().raw_decode(text, start)
            indent = match[1] if (match := re.compile(r".\r?\n([ \t]*)").match(text, start)) else None
            records: list[Any] = []
            around = dumped(_taken_out(value, records), indent).split(dumped(_MARK))
        except (ValueError, RecursionError) as error:
            raise not_json(name, getattr(error, "lineno", line), error) from None
        if len(around) != len(records) + 1 or not records:
            raise error_at(name, line, _NO_TEXT)
        for number, record in enumerate(records, 1):
            after = f"{around[-1]}\n" if number == len(records) else ""
            yield JsonEntry(line, record, count + number, around[number - 1], after, indent)
        line, count = line + text.count("\n", start, at), count + len(records)


def json_entries(file: TextFile) -> Iterator[JsonEntry]:
    """A file whose first line is a record has one on each line. Any other is read whole."""
    head: list[str] = []
    for block in file.blocks:
        head.append(block)
        if "\n" in block.lstrip("\ufeff \t\r\n") or len(head) > 1 and "\n" in block:
            break
    blocks = chain(head, file.blocks)
    try:
        is_by_line = is_record(json.loads("".join(head).lstrip("\ufeff \t\r\n").partition("\n")[0]))
    except (ValueError, RecursionError):
        is_by_line = False
    if not is_by_line:
        yield from _documents("".join(blocks), file.name)
        return
    for number, line in enumerate(refusing_oversize(file._replace(blocks=blocks).lines(), file.name, "record"), 1):
        yield JsonEntry(number, line)


def record_of(entry: JsonEntry, name: str) -> Any:
    """A blank line is a record without words."""
    try:
        record = entry.record if entry.number else json.loads(entry.record or '{"text": ""}')
    except (ValueError, RecursionError) as error:
        raise not_json(name, entry.line, error) from None
    if not is_record(record):
        raise record_error(entry, name, _NO_TEXT)
    return record


def record_error(entry: JsonEntry, name: str, cause: str) -> RetrainError:
    return (
        RetrainError(f"{name}, record {entry.number}: {cause}") if entry.number else error_at(name, entry.line, cause)
    )


def written(entry: JsonEntry, record: Any) -> str:
    margin = _BLANKS.match(entry.before.rpartition("\n")[2])[0]  # type: ignore[index]
    text = entry.before + dumped(record, entry.indent).replace("\n", f"\n{margin}") + entry.after
    return text.encode(errors="backslashreplace").decode()
