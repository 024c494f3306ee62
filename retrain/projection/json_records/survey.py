"""What holds for a whole file, and is settled before any record is projected."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from retrain.projection.json_records.layouts import (
    NAME_THE_FIELDS,
    OF_EACH_TOKEN,
    RecordLayout,
    is_token_list,
    texts_in,
)
from retrain.projection.json_records.offsets import CHARACTERS, UNITS, OffsetUnit, Ruler
from retrain.projection.json_records.spans import JsonSpan, RecordError, SpanList, are_tags, span_lists
from retrain.projection.schemes import Scheme, named_scheme, numbered_scheme
from retrain.projection.texts import Text, text_with_tokens

_NUMBERED_TAGS = ("tags", "labels", "chunk_tags")
"""Beside any name with "ner" in it. Other lists of numbers, such as parts of speech, mark no spans."""
_JUDGED = 1000


class Habits(NamedTuple):
    layouts: Sequence[RecordLayout]
    usual_text: str = ""
    """The field that the spans of most records are in, for a record whose own do not tell."""
    unit: OffsetUnit = CHARACTERS
    schemes: Mapping[str, Scheme] = {}
    """Of each field that has a tag for each token."""
    of_each_token: frozenset[str] = frozenset()


class Fields(NamedTuple):
    """A record under its layout."""

    layout: RecordLayout
    name: str
    holder: dict[str, Any]
    key: str
    """These three are of the text."""
    lists: list[SpanList]

    @property
    def text(self) -> str:
        """Half of a surrogate pair becomes U+FFFD, which is as long in every unit."""
        own = self.holder[self.key]
        text = own if isinstance(own, str) else " ".join(own)
        return text if text.isascii() else "".join("\ufffd" if "\ud800" <= each <= "\udfff" else each for each in text)

    @property
    def spans(self) -> list[JsonSpan]:
        return [span for each in self.lists for span in each.spans]


def token_field(record: dict[str, Any], fields: Fields) -> str:
    """Return the field that has the sentence as a list of strings, if one has."""
    if not isinstance(fields.holder[fields.key], str):
        return fields.key
    for key in (each for each in ("tokens", "words") if is_token_list(record.get(each)) and record[each]):
        has_tags = any(_marks_spans(name, each) and len(each) == len(record[key]) for name, each in record.items())
        if has_tags or text_with_tokens(fields.text, record[key]):
            return key
    return ""


def _marks_spans(name: str, value: Any) -> bool:
    is_numbered = isinstance(value, list) and bool(value) and all(type(each) is int for each in value)
    return are_tags(value) or (is_numbered and (name in _NUMBERED_TAGS or "ner" in name.lower().split("_")))


def _text_of_spans(
    texts: Mapping[str, tuple[Any, str]], lists: list[SpanList], layout: RecordLayout, usual: str
) -> str:
    """Label Studio's spans quote their text, and their to_name is mostly its key."""
    spans = [span for each in lists for span in each.spans]
    if len({str(span.item.get("to_name")) for span in spans if layout.within}) > 1:
        raise RecordError("its spans are in several texts; name one with --fields, as in --fields data.body")

    def evidence(name: str) -> tuple[int, ...]:
        holder, key = texts[name]
        quoted = [(span.quoted, span.offsets[0]) for span in spans[:100] if span.quoted]
        there = sum(holder[key].startswith(*each) for each in quoted), sum(own in holder[key] for own, _ in quoted)
        return *there, sum(span.item.get("to_name") == key for span in spans), name == usual, key == "text"

    found = {name: evidence(name) for name in texts}
    best, *others = sorted(found, key=found.__getitem__, reverse=True)
    if any(found[each] == found[best] for each in others) or not (spans or any(found[best])):
        raise RecordError(f"no span tells which field has the text; name it with --fields, as in --fields {best}")
    return best


def fields_of(record: dict[str, Any], habits: Habits) -> Fields:
    """Take the first layout under which it has spans, or lists for them, or at least a text."""
    fitting = []
    for layout in habits.layouts:
        if texts := texts_in(record, layout):
            lists = list(span_lists(record, layout))
            fitting.append((layout, texts, [each for each in lists if each.spans or not layout.mark]))
            if any(each.spans for each in lists):
                break
    if not fitting:
        raise RecordError(f'no field "text", "context", "data" or "tokens" has the sentence; {NAME_THE_FIELDS}')

    def fit(layout: RecordLayout, texts: Mapping[str, Any], lists: list[SpanList]) -> tuple[bool, ...]:
        return any(each.spans for each in lists), bool(lists), habits.usual_text in texts, not layout.mark

    layout, texts, lists = max(fitting, key=lambda each: fit(*each))
    name = _text_of_spans(texts, lists, layout, habits.usual_text) if layout.text.endswith("*") else next(iter(texts))
    holder, key = texts[name]
    if layout.within and layout.is_named:
        names = {span.item.get("to_name") for each in lists for span in each.spans}
        others = (names if key in names else names & holder.keys()) - {key}
        lists = [
            each._replace(spans=[own for own in each.spans if own.item.get("to_name") not in others]) for each in lists
        ]
    return Fields(layout, name, holder, key, lists)


class Survey:
    """Is shown every record."""

    def __init__(self, layouts: Sequence[RecordLayout]) -> None:
        self._given = Habits(layouts)
        self._texts, self._units = Counter[str](), Counter[OffsetUnit]()
        self._tags: dict[str, list[list[Any]]] = {}
        self._lengths: dict[str, set[int]] = {}
        """By field: the numbers of tokens with which it has an item for each, and -1 if it has not always."""
        self.has_annotations = self.counts_tokens = False

    def add(self, record: dict[str, Any]) -> None:
        fields = fields_of(record, self._given)
        spans = fields.spans
        self._texts[fields.name] += bool(spans)
        self.has_annotations |= bool(fields.lists) or any(key in record for key in ("label", "cats", "_input_hash"))
        if tokens := token_field(record, fields):
            self._add_token_fields(record, tokens)
            self.counts_tokens |= tokens == fields.key
        if tokens != fields.key:
            self._add_units(fields.text, spans)

    def _add_token_fields(self, record: dict[str, Any], tokens: str) -> None:
        size = len(record[tokens])
        for key, value in record.items():
            if isinstance(value, list) and key != tokens:
                self._lengths.setdefault(key, set()).add(size if len(value) == size else -1)
                if _marks_spans(key, value) and (len(value) == size or key not in _NUMBERED_TAGS):
                    self._tags.setdefault(key, []).extend([value] * (len(self._tags[key]) < _JUDGED))

    def _add_units(self, line: str, spans: list[JsonSpan]) -> None:
        """A span's own text tells its unit. The edges of words tell only of UTF-16."""
        quotes = [(span.offsets, span.quoted) for span in spans if span.quoted]
        bare = [span.offsets for span in spans if not span.quoted] if max(line, default="") > "\uffff" else []
        for number, unit in enumerate(UNITS if quotes or bare else ()):
            ruler = Ruler(Text(line, [], [], []), unit)
            self._units[unit] += sum(bool(ruler.fitting(*each)) for each in quotes)
            self._units[unit] += sum(map(ruler.parts_words, bare)) if number < 2 else 0

    def habits(self) -> Habits:
        schemes: dict[str, Scheme] = {
            key: named_scheme(lists) if are_tags(lists[0]) else numbered_scheme(lists)
            for key, found in self._tags.items()
            for lists in [[each for each in found if are_tags(each) == are_tags(found[0])]]
        }
        self.has_annotations |= bool(schemes)
        # One length alone may be chance.
        listed = (key for key, own in self._lengths.items() if -1 not in own and (len(own) > 1 or key in OF_EACH_TOKEN))
        usual = max(+self._texts, key=self._texts.__getitem__, default="")
        return Habits(self._given.layouts, usual, max(UNITS, key=self._units.__getitem__), schemes, frozenset(listed))
