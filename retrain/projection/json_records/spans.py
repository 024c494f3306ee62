"""The spans of a record, where its layout says that they are."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from retrain.projection.json_records.layouts import NAME_THE_FIELDS, RELATIONS, RecordLayout, found_at
from retrain.projection.schemes import TAG

_QUOTES = ("text", "word", "quote", "mention", "surface")
_OFFSETS = frozenset(("start", "end", "begin", "offset", "start_offset", "end_offset", "startOffset"))
_NO_LIST = "is no list of spans; put it into one"


class RecordError(Exception):
    """Its message lacks only the file and the line."""


class JsonSpan(NamedTuple):
    name: str
    item: Any
    """It leaves its list if the span is lost."""
    holder: Any
    ends: tuple[Any, ...]
    """The keys of the offsets in the `holder`."""
    quote: str = ""
    """That of the span's own text, if it has any."""

    @property
    def quoted(self) -> str | None:
        return self.holder[self.quote] if self.quote else None

    @property
    def offsets(self) -> list[int]:
        return [int(self.holder[key]) for key in self.ends]


class SpanList(NamedTuple):
    name: str
    owner: dict[str, Any]
    key: str
    items: list[Any]
    """Hugging Face has a list for each field of the spans, and those are turned into objects."""
    spans: list[JsonSpan]

    def keep(self, items: list[Any]) -> None:
        own = self.owner[self.key]
        if isinstance(own, dict):
            own |= {key: [item[key] for item in items] for key, each in own.items() if isinstance(each, list)}
        else:
            own[:] = items


def _is_whole(value: Any) -> bool:
    """pandas writes whole numbers as floats if a column has a gap."""
    return type(value) is int or (type(value) is float and value.is_integer())


def _is_listed(item: Any) -> bool:
    """Whether it is a list with two offsets among its items, however they are written."""
    return isinstance(item, list) and sum(type(each) in (int, float) or str(each).isdecimal() for each in item) > 1


def span_of(item: Any, name: str, layout: RecordLayout, is_mixed: bool = False) -> JsonSpan | None:
    """Return None for an item that is something else, and may be."""
    holder: Any = item.get(layout.within) if layout.within and isinstance(item, dict) else item
    if _is_listed(holder) and not (layout.within or layout.mark):
        if not all(map(_is_whole, holder[:2])):
            raise RecordError(f"{name} does not start with two whole numbers; correct it")
        return JsonSpan(name, item, holder, (0, 1))
    if not isinstance(holder, dict) or (layout.mark and not {"labels", "startOffset"} & holder.keys()):
        if layout.needs_a_span:
            raise RecordError(f"{name} has no offsets; {NAME_THE_FIELDS}")
        return None
    if "startOffset" in holder and isinstance(holder.get("start"), str):
        raise RecordError(f"{name} marks a place in HTML or a dialogue, which is not projected; label plain text")
    if "original_length" in item or (is_mixed and _OFFSETS.isdisjoint(holder)):
        # The first is a stretch of sound.
        return None
    quote = next((key for key in _QUOTES if isinstance(holder.get(key), str)), "")
    for ends in layout.ends:
        if all(_is_whole(holder.get(key)) for key in ends) and (ends[1:] or quote):
            return JsonSpan(name, item, holder, ends, quote)
    if odd := next((key for ends in layout.ends for key in ends if key in holder), None):
        raise RecordError(f"{name} has {odd}, but not two whole numbers; correct it, or {NAME_THE_FIELDS}:from:to")
    raise RecordError(f"{name} has no {' and '.join(layout.ends[0])}; {NAME_THE_FIELDS}:from:to")


def _items(value: Any, name: str, layout: RecordLayout) -> list[Any] | None:
    if not (isinstance(value, dict) and any(ends[0] in value for ends in layout.ends)) or layout.mark:
        return value if isinstance(value, list) else None
    columns = {key: each for key, each in value.items() if isinstance(each, list)}
    if len(set(map(len, columns.values()))) != 1:
        raise RecordError(f"{name} {'has lists of different lengths; correct it' if columns else _NO_LIST}")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def span_lists(record: dict[str, Any], layout: RecordLayout) -> Iterator[SpanList]:
    done: set[int] = set()
    for path in layout.spans:
        for owner, key, name in found_at(record, path):
            if id(owner) in done or (items := _items(owner[key], name, layout)) is None:
                continue
            done.add(id(owner[key]))
            if _is_listed(items[:2]) and isinstance(items[-1], str) and len(items) == 3 and not layout.mark:
                raise RecordError(f"{name} {_NO_LIST}")
            spans = (span_of(item, f"{name}[{n}]", layout, path in layout.mixed) for n, item in enumerate(items))
            yield SpanList(name, owner, key, items, list(filter(None, spans)))


def relation_ends(record: dict[str, Any], layout: RecordLayout) -> list[JsonSpan]:
    """Return the spans that Prodigy's relations repeat."""
    spans = []
    for relations, number, name in found_at(record, f"{RELATIONS}[]") if layout.copies else ():
        if isinstance(item := relations[number], dict) and {"head", "child"} & item.keys():
            ends = [span_of(item.get(f"{end}_span"), f"{name}.{end}_span", layout) for end in ("head", "child")]
            if not all(ends):
                raise RecordError(f"{name} has no head_span and child_span; remove it, or {NAME_THE_FIELDS}")
            spans += [each._replace(item=item) for each in ends if each]
    return spans


def are_tags(value: Any) -> bool:
    is_listed = isinstance(value, list) and all(isinstance(each, str) and TAG.fullmatch(each) for each in value)
    return is_listed and any(each == "O" or "-" in each for each in value)


def looks_like_spans(value: Any) -> bool:
    items = value if isinstance(value, list) else ()
    return are_tags(value) or any(
        _is_listed(each) or (isinstance(each, dict) and _OFFSETS & each.keys()) for each in items
    )


def stray_span(value: Any, text: str, known: set[int], name: str = "") -> str | None:
    """Return the name of an object that is not `known`, and has a piece of the text with its offsets."""
    if id(value) in known or not isinstance(value, dict | list):
        return None
    if isinstance(value, dict) and name:
        texts = [each for each in value.values() if isinstance(each, str) and len(each) > 1]
        numbers = {each for each in value.values() if type(each) is int and each >= 0}
        for quoted in texts if len(numbers) > 1 and len(value) < 50 else ():
            if any(text.startswith(quoted, at) and {at + len(quoted), len(quoted)} & numbers for at in numbers):
                return name
        if text in texts:
            # Its spans are those of its own copy of the text.
            return None
    inside = found_at(value, "*" if isinstance(value, dict) else "[]", name)
    return next(filter(None, (stray_span(value[key], text, known, own) for _, key, own in inside)), None)
