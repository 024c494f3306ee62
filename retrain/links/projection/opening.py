"""Recognising a file of annotations, and cutting it into sentences that workers can read."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from retrain.base.errors import RetrainError, error_at
from retrain.corpus.lines import SAMPLE, TextFile, peek, peek_filled, refusing_oversize
from retrain.corpus.markup.languages import translations
from retrain.corpus.markup.tags import TEXT, UNFINISHED, parts_of
from retrain.corpus.markup.units import is_localisation, units_of
from retrain.links.projection import columns
from retrain.links.projection.annotations import AnnotationFile
from retrain.links.projection.inline_tags import read_inline_tags
from retrain.links.projection.json_records.files import json_entries, record_of, token_field
from retrain.links.projection.json_records.records import JsonRecord
from retrain.links.projection.json_records.tokens import tag_schemes
from retrain.links.projection.localisation import read_unit, with_the_rest
from retrain.links.settings import ANNOTATIONS

_JSON = re.compile(r'[\s\ufeff]*(\[\s*)*(\{\s*"(?:[^"\\\n]|\\.)*+"\s*:|\[\s*"(?:[^"\\\n]|\\.)*+"\s*,\s*\{)')
_DOCUMENT = re.compile(r"[\s\ufeff]*<(\?xml\s[^>]*>\s*\n|!doctype\s|html[\s>])", re.IGNORECASE)


def _guess(head: Sequence[str], name: str) -> str:
    if columns.layer_columns(head):
        return "bio"
    if any(part.kind not in (TEXT, UNFINISHED) for line in head for part in parts_of(line)):
        return "tags"
    formats = "columns of tags such as B-PER, JSON, inline tags, TMX or XLIFF"
    raise RetrainError(f"{name}: no annotations were found; give {formats}, or --read-as tags if they start late")


def _open_json(file: TextFile) -> AnnotationFile:
    head, entries = peek(json_entries(file), SAMPLE)
    records = []
    for entry in head:
        # A faulty record is blamed in its turn.
        with suppress(RetrainError):
            records.append(record_of(entry, file.name))
    schemes = tag_schemes(records)
    has_tokens = bool(schemes) or any(token_field(each) and "text" not in each for each in records)
    return AnnotationFile(entries, partial(JsonRecord, file.name, schemes), ANNOTATIONS["json"], has_tokens)


def open_annotations(file: TextFile, format: str | None, languages: Sequence[str] | None) -> AnnotationFile:
    name = file.name
    if format == "tmx" or (not format and is_localisation(file.start)):
        units = with_the_rest(translations(units_of(file.blocks, name), languages, name))
        return AnnotationFile(units, read_unit, ANNOTATIONS["tmx"], has_translations=True, encoding=file.encoding)
    if languages:
        raise RetrainError(f"{name}: --languages is for TMX and XLIFF; leave it out")
    if format == "json" or (not format and _JSON.match(file.start)):
        return _open_json(file)
    if not format and _DOCUMENT.match(file.start):
        remedy = "write each sentence with its tags on a line, or give --read-as tags if the lines are the sentences"
        raise error_at(name, 1, f"this is a whole document of HTML or XML; {remedy}")
    head, lines = peek_filled(refusing_oversize(file.lines(keeps_blanks=True), name))
    head = [line.rstrip(" \t") for line in head]
    if (format or _guess(head, name)) == "tags":
        return AnnotationFile(enumerate(lines, 1), read_inline_tags, ANNOTATIONS["tags"])
    reader = columns.ColumnReader(head, name)
    blocks = reader.blocks(line.rstrip(" \t") for line in lines)
    return AnnotationFile(blocks, reader, f"columns, {reader}", has_tokens=True)
