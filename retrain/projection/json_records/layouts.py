"""Where each annotation tool keeps its text and its spans. Nothing else of a record is touched."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from retrain.base.errors import RetrainError

_ENDS = (("start", "end"), ("start_offset", "end_offset"))
_FIELD = re.compile(r"([^:]+)(?::([^:]+):([^:]+))?")


class RecordLayout(NamedTuple):
    """A path has a dot between fields, [] for the items of a list, and * for any field."""

    text: str
    """With *, the spans tell which field it is."""
    spans: Sequence[str]
    """Lists of spans. A span is [start, end, ...], or an object with one pair of `ends`."""
    ends: Sequence[tuple[str, ...]] = _ENDS
    """One name alone is the start of a span whose own text gives its length."""
    mixed: Sequence[str] = ()
    """The lists that may have other items too, such as classes."""
    within: str = ""
    """The field of an item that has the offsets, if the item itself has not."""
    mark: str = ""
    """A field without which a record has another layout."""
    needs_a_span: bool = False
    """Whether an object that loses all its spans would say something false."""
    copies: str = ""
    """Further records of the same text."""
    is_named: bool = False
    """Whether the user has declared it."""


_RESULTS = [
    f"{owner}[].{result}"
    for owner in ("annotations", "completions", "predictions", "drafts")
    for result in ("result", "prediction.result", "history[].result")
]
_CLASSES = ("label", "labels", "annotations")
FLAT = RecordLayout(
    "text", (*_CLASSES, "entities", "ents", "spans", "spans.*", "sents"), mixed=_CLASSES, copies="versions[]"
)
"""That of doccano, Prodigy and spaCy."""
_ANSWERS = ("answers", "plausible_answers", "qas[].answers", "qas[].plausible_answers")
LAYOUTS = (
    # Label Studio's JSON-MIN has a list for each set of labels, under the name that the project gave it.
    RecordLayout("*", ("*",), _ENDS[:1], mixed=("*",), mark="annotation_id"),
    FLAT,
    RecordLayout("context", _ANSWERS, (("answer_start", "answer_end"), ("answer_start",)), needs_a_span=True),
    # Hugging Face has a tag for each token.
    FLAT._replace(text="tokens"),
    FLAT._replace(text="words"),
    # Label Studio, and then doccano before its version 1.6.
    RecordLayout("data.*", _RESULTS, _ENDS[:1], mixed=_RESULTS, within="value"),
    FLAT._replace(text="data"),
)
RELATIONS = "relations"
"""doccano's name their ends by ids, and Prodigy's repeat them. Label Studio's stand among the spans."""
HASHES = ("_input_hash", "_task_hash")
"""Prodigy would take a translation with its original's hashes for a duplicate."""
OF_EACH_TOKEN = (
    *("heads", "deps", "tags", "pos", "lemmas", "morphs", "spaces", "sent_starts"),
    *("pos_tags", "upos", "xpos", "feats", "head", "deprel", "langs"),
)
"""Of spaCy, and then of Hugging Face's datasets."""
EXTENSIONS = ("underscore_token", "underscore_span")
"""spaCy's values by offset."""
NAME_THE_FIELDS = "name the text and the lists of spans with --fields, as in --fields body,mentions"


def found_at(value: Any, path: str, name: str = "") -> Iterator[tuple[Any, Any, str]]:
    """Yield each value at a path as what holds it, its key there, and its own name."""
    step, _, rest = path.replace("[]", ".[]").replace("..", ".").removeprefix(".").partition(".")
    keys: Any = range(len(value)) if step == "[]" and isinstance(value, list) else ()
    if isinstance(value, dict) and step != "[]":
        keys = list(value) if step == "*" else [step] * (step in value)
    for key in keys:
        own = f"{name}[{key}]" if step == "[]" else f"{name}.{key}".removeprefix(".")
        yield from found_at(value[key], rest, own) if rest else [(value, key, own)]


def is_token_list(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, str) for each in value)


def texts_in(record: Any, layout: RecordLayout) -> dict[str, tuple[Any, str]]:
    """Return, by name, the holder and the key of each field that may have the text."""
    if layout.mark and layout.mark not in record:
        return {}
    may_be_tokens = layout.text in ("tokens", "words") or layout.is_named
    return {
        name: (holder, key)
        for holder, key, name in found_at(record, layout.text)
        if isinstance(holder[key], str) or (may_be_tokens and is_token_list(holder[key]))
    }


def named_layouts(fields: Sequence[str]) -> Sequence[RecordLayout]:
    """Return the layouts of --fields: the text, and any lists of spans as LIST or LIST:START:END."""
    if isinstance(fields, str) or not all(map(_FIELD.fullmatch, fields)):
        raise RetrainError(
            "--fields takes the text and any lists of spans, as in body,mentions or body,mentions:from:to"
        )
    if not fields:
        return LAYOUTS
    text, *lists = (each.split(":") for each in fields)
    if not lists:
        return [each._replace(text=text[0], is_named=True) for each in LAYOUTS]
    ends = [*(tuple(names) for _, *names in lists if names), *_ENDS]
    return [RecordLayout(text[0], [path for path, *_ in lists], ends, is_named=True)]
