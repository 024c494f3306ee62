"""Recognising a file of annotations, and cutting it into sentences that workers can read."""

import re
from collections.abc import Sequence

from retrain.base.errors import RetrainError, error_at
from retrain.base.files.lines import TextFile, peek_filled, refusing_oversize
from retrain.corpus.formats.foreign import GETTEXT
from retrain.corpus.formats.interface import FirstLines
from retrain.links.settings import ANNOTATIONS
from retrain.markup.languages import translations
from retrain.markup.scopes import is_localisation
from retrain.markup.tags import TEXT, UNFINISHED, parts_of
from retrain.markup.units import units_of
from retrain.projection import columns
from retrain.projection.annotations import AnnotationFile
from retrain.projection.inline_tags import read_inline_tags
from retrain.projection.json_records.opening import open_json
from retrain.projection.localisation import TranslationUnit, in_order

_JSON = re.compile(r'[\s\ufeff]*(\[\s*)*(\{\s*"(?:[^"\\\n]|\\.)*+"\s*:|\[\s*"(?:[^"\\\n]|\\.)*+"\s*,\s*\{)')
_DOCUMENT = re.compile(r"[\s\ufeff]*<(\?xml\s[^>]*>\s*\n|!doctype\s|html[\s>])", re.IGNORECASE)


def _guess(head: Sequence[str], name: str) -> str:
    if columns.layer_columns(head):
        return "bio"
    if any(part.kind not in (TEXT, UNFINISHED) for line in head for part in parts_of(line)):
        return "tags"
    formats = "columns of tags such as B-PER, JSON, inline tags, TMX or XLIFF"
    raise RetrainError(f"{name}: no annotations were found; give {formats}, or --read-as tags if they start late")


def open_annotations(
    file: TextFile, format: str | None, languages: Sequence[str] | None, fields: Sequence[str] = ()
) -> AnnotationFile:
    name = file.name
    is_json = format == "json" or (not format and _JSON.match(file.start))
    if fields and not is_json:
        raise RetrainError(f"{name}: --fields is for JSON; leave it out")
    if format == "tmx" or (not format and is_localisation(file.start)):
        units = translations(units_of(file.blocks, name), languages, name)
        return AnnotationFile(units, TranslationUnit, ANNOTATIONS["tmx"], False, True, file.encoding, in_order)
    if languages:
        raise RetrainError(f"{name}: --languages is for TMX and XLIFF; leave it out")
    if is_json:
        return open_json(file, fields)
    if not format and _DOCUMENT.match(file.start):
        remedy = "write each sentence with its tags on a line, or give --read-as tags if the lines are the sentences"
        raise error_at(name, 1, f"this is a whole document of HTML or XML; {remedy}")
    head, lines = peek_filled(refusing_oversize(file.lines(keeps_blanks=True), name))
    head = [line.rstrip(" \t") for line in head]
    if not format and GETTEXT.fits and GETTEXT.fits(FirstLines(head)):
        raise RetrainError(f"{name}: this is {GETTEXT.description}, which is not read; {GETTEXT.remedy}")
    if (format or _guess(head, name)) == "tags":
        return AnnotationFile(enumerate(lines, 1), read_inline_tags, ANNOTATIONS["tags"])
    reader = columns.ColumnReader(head, name)
    blocks = reader.blocks(line.rstrip(" \t") for line in lines)
    return AnnotationFile(blocks, reader, f"columns, {reader}", has_tokens=True)
