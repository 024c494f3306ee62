"""Reading a file of JSON twice: to settle what holds for all of it, and then record by record."""

import logging
import pickle
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO, Any

from retrain.base.errors import RetrainError
from retrain.base.files.lines import TextFile
from retrain.base.files.output import TEMPORARY, naming
from retrain.links.settings import ANNOTATIONS
from retrain.projection.annotations import AnnotationFile
from retrain.projection.json_records.files import JsonEntry, as_object, json_entries, value_of, without_gaps
from retrain.projection.json_records.layouts import (
    NAME_THE_FIELDS,
    RecordLayout,
    found_at,
    is_token_list,
    named_layouts,
    texts_in,
)
from retrain.projection.json_records.offsets import CHARACTERS
from retrain.projection.json_records.records import JsonRecord
from retrain.projection.json_records.spans import RecordError, looks_like_spans
from retrain.projection.json_records.survey import Survey

logger = logging.getLogger(__name__)


def _is_record(layouts: Sequence[RecordLayout], value: Any, needs_annotations: bool) -> bool:
    record = as_object(value) or {}
    fitting = [layout for layout in layouts if texts_in(record, layout)]
    if not (fitting and needs_annotations):
        return bool(fitting)
    paths = (path for layout in fitting for path in (*layout.spans, "ner_tags", "qas"))
    # A span has a text and labels too, and is no record.
    found = (holder[key] for path in paths for holder, key, _ in found_at(record, path))
    has_lists = any(isinstance(each, list | dict) and not (each and is_token_list(each)) for each in found)
    return has_lists or any(map(looks_like_spans, record.values()))


def _entries(kept: IO[bytes], count: int) -> Iterator[JsonEntry]:
    with kept:
        kept.seek(0)
        yield from (pickle.load(kept) for _ in range(count))


def open_json(file: TextFile, fields: Sequence[str]) -> AnnotationFile:
    """The records wait in a temporary file, since the input may be a pipe."""
    layouts = named_layouts(fields)
    survey, count, is_faulty = Survey(layouts), 0, False
    kept = tempfile.TemporaryFile(prefix=TEMPORARY)  # noqa: SIM115
    for count, entry in enumerate(json_entries(file, partial(_is_record, layouts)), 1):  # noqa: B007
        with naming(tempfile.gettempdir()):
            pickle.dump(entry, kept)
        try:
            survey.add(as_object(value_of(entry)) or {})
        except (RecordError, RecursionError):
            # It is blamed in its turn, unless the other records settle what it leaves open.
            is_faulty = True
    habits = survey.habits()
    if not (survey.has_annotations or is_faulty):
        raise RetrainError(f"{file.name}: no record has annotations in a layout that is known; {NAME_THE_FIELDS}")
    if habits.unit != CHARACTERS:
        logger.info("%s: the offsets count %s, as the spans show, and so do those written", file.name, habits.unit)
    read, has_tokens = partial(JsonRecord, file.name, habits), bool(habits.schemes) or survey.counts_tokens
    return AnnotationFile(_entries(kept, count), read, ANNOTATIONS["json"], has_tokens, joined=without_gaps)
