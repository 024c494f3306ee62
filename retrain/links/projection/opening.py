"""Recognising a file of annotations, and cutting it into sentences that workers can read."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from retrain.base.errors import RetrainError
from retrain.corpus.lines import peek_filled
from retrain.corpus.opening import announce
from retrain.links.projection import columns, inline_tags
from retrain.links.projection.annotations import Annotated
from retrain.links.projection.json_spans import read_json_spans
from retrain.links.settings import ANNOTATIONS


class AnnotationFile(NamedTuple):
    entries: Iterator[Any]
    """The unread lines of each sentence."""
    read: Callable[[Any], Annotated]
    """Reads one entry, in any process."""


def _guess(head: list[str], name: str) -> str:
    filled = list(filter(None, head))
    if filled and filled[0].lstrip().startswith('{"'):
        return "json"
    if columns.layer_columns(filled):
        return "bio"
    if any(map(inline_tags.TAG.search, filled)):
        return "tags"
    raise RetrainError(
        f"{name}: no annotations were found; give BIO columns, JSON lines or inline tags, or --read-as tags"
    )


def open_annotations(lines: Iterator[str], name: str, format: str | None, is_raw: bool) -> AnnotationFile:
    head, lines = peek_filled(lines)
    format = format or _guess(head, name)
    announce([f"{name} as {ANNOTATIONS[format]}"])
    if format == "bio":
        return AnnotationFile(columns.split_columns(lines), columns.ColumnReader(head, name))
    if format == "json":
        return AnnotationFile(enumerate(lines, 1), partial(read_json_spans, name, is_raw))
    return AnnotationFile(enumerate(lines, 1), partial(inline_tags.read_inline_tags, is_raw))
