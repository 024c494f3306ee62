"""Walking through a record: the shapes that spans have, and the other fields that hold positions."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from retrain.links.projection.json_records.files import Path
from retrain.links.projection.schemes import TAG

LOST: Any = type("Lost", (), {})
"""Stands for what has no place in the translation. The nearest list around it drops that item."""
SPAN_LISTS = ("spans", "entities", "ents", "label", "labels", "annotations", "answers", "result")
"""The names under which annotation tools keep their spans. One that is faulty there is an error."""

_ENDS = (
    ("start", "end"),
    ("start_offset", "end_offset"),
    ("begin", "end"),
    ("start_char", "end_char"),
    ("char_start", "char_end"),
    ("answer_start", "answer_end"),
    ("offset", "length"),
)
_QUOTES = ("text", "word", "quote", "mention", "surface")
_POSITION = re.compile(
    r"(^|_)(start|end|begin|offset|span|position|pos|head|tail|child|loc|boundarie|mapping|mask)s?($|_)"
    r"|(token|word|char)s?_(id|idx|index|indices|range)|^(from|to)$"
)
_OF_EACH_TOKEN = ("deps", "lemmas", "morphs", "pos", "spaces")
_COUNTS = re.compile(r"time|date|year|count|(^|_)(num|n|total)_")


class Found(NamedTuple):
    """A span as the record has it."""

    path: Path
    start: int
    end: int | None
    """None if only its quoted text tells."""
    quoted: str | None
    layer: str
    """Spans of one layer that are apart stay apart."""


class Moved(NamedTuple):
    """The same span in the translation."""

    start: int
    end: int
    quoted: str
    confidence: float
    tokens: range | None
    """Among the record's own list of tokens, if it has one."""


def field_name(path: Path, with_numbers: bool = False) -> str:
    steps = (f".{each}" if isinstance(each, str) else f"[{each if with_numbers else ''}]" for each in path)
    return "".join(steps).removeprefix(".")


def _is_whole(value: Any) -> bool:
    return type(value) is int


def _has_numbers(value: Any) -> bool:
    values = value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    return type(value) in (int, float) if values is None else any(map(_has_numbers, values))


def _is_position(key: str, value: Any) -> bool:
    name = re.sub("(?<=[a-z])(?=[A-Z])", "_", key).lower()
    if isinstance(value, list) and len(value) > 1 and all(isinstance(each, str | bool) for each in value):
        return (
            name in _OF_EACH_TOKEN
            or all(isinstance(each, str) and TAG.fullmatch(each) for each in value)
            and "O" in value
        )
    return bool(_POSITION.search(name)) and not _COUNTS.search(name) and _has_numbers(value)


def _is_plain(value: Any) -> bool:
    """Return whether it is a number or a list of numbers, and so holds no span that could be looked into."""
    return not isinstance(value, dict | list) or (
        isinstance(value, list) and all(not isinstance(each, dict | list) for each in value)
    )


def _holds_positions(value: list[Any], path: Path) -> bool:
    """An item with two ascending numbers does, and so does any with several under a name that speaks of spans."""
    numbers = list(filter(_is_whole, value))
    if len(numbers) < 2 or not isinstance(path[-1], int):
        return False
    names = (key for key in path if isinstance(key, str))
    is_named = any(_is_position(key, 0) or key in (*SPAN_LISTS, "relations") for key in names)
    return is_named or (len(numbers) == 2 and 0 <= numbers[0] <= numbers[1])


class Walker:
    """Gives every span of a record to `move`, and returns the record with the answers. `move` may say LOST."""

    def __init__(
        self, move: Callable[[Found], Moved], drop: Callable[[Path], None], fault: Callable[[Path, str], None]
    ) -> None:
        """`drop` is told of positions that cannot be projected, and `fault` of a span that is not well formed."""
        self._move, self._drop, self._fault = move, drop, fault

    def record(self, record: dict[str, Any]) -> dict[str, Any]:
        """Unlike an item of a list, the record stays when one of its fields is lost."""
        kept = {}
        for key, value in record.items():
            if key == "cats":
                # spaCy's scores are by the names of categories, whatever those are.
                kept[key] = value
            elif _is_plain(value) and _is_position(key, value) and not self._is_listed_span(value, (key,)):
                self._drop((key,))
            elif (walked := self.walk(value, (key,))) is not LOST:
                kept[key] = walked
        return kept

    def walk(self, value: Any, path: Path) -> Any:
        if isinstance(value, dict):
            return self._object(value, path)
        if not isinstance(value, list):
            return value
        if self._is_listed_span(value, path):
            return self._listed_span(value, path)
        if _holds_positions(value, path):
            self._drop(path)
            return LOST
        return [each for number, item in enumerate(value) if (each := self.walk(item, (*path, number))) is not LOST]

    def _is_listed_span(self, value: Any, path: Path) -> bool:
        """[0, 4, "PER"] is a span in any list. Two bare numbers are one only under a name that says so."""
        if not (isinstance(value, list) and len(value) > 1 and _is_whole(value[0]) and _is_whole(value[1])):
            return False
        name = next((key for key in reversed(path) if isinstance(key, str)), "")
        is_item, is_named = isinstance(path[-1], int), name in SPAN_LISTS
        if len(value) == 2:
            return (is_item and is_named) or name in ("span", "offsets", "char_span")
        return is_item and (isinstance(value[2], str) or (is_named and len(value) == 3))

    def _listed_span(self, value: list[Any], path: Path) -> Any:
        moved = self._move(Found(path, value[0], value[1], None, _layer(path, None)))
        return LOST if moved is LOST else [moved.start, moved.end, *value[2:]]

    def _answers(self, value: dict[str, Any], path: Path) -> Any:
        """Hugging Face's SQuAD has a list for each field of the answers."""
        lists = {key: own for key, own in value.items() if isinstance(own, list)}
        if len(set(map(len, lists.values()))) > 1:
            self._fault(path, "has lists of different lengths")
        rows = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        walked = self.walk(rows, path)
        return value | {key: [row[key] for row in walked] for key in lists if all(key in row for row in walked)}

    def _object(self, value: dict[str, Any], path: Path) -> Any:
        if isinstance(value.get("answer_start"), list) or all(
            isinstance(value.get(key), list) for key in ("start", "end")
        ):
            return self._answers(value, path)
        quote = next((key for key in _QUOTES if isinstance(value.get(key), str)), None)
        ends = next((keys for keys in _ENDS if all(_is_whole(value.get(key)) for key in keys)), None)
        if ends or (quote and _is_whole(value.get("answer_start"))):
            return self._span(value, path, ends or ("answer_start",), quote)
        if (
            len(path) == 2
            and path[0] in SPAN_LISTS
            and (odd := next((key for keys in _ENDS[:-1] for key in keys if key in value), None))
        ):
            self._fault(path, f"has {odd}, but not two whole numbers for its start and its end")
        walked = {key: self.walk(each, (*path, key)) for key, each in value.items()}
        if any(each is LOST for each in walked.values()):
            return LOST
        # Prodigy gives each end of a relation as a span, and as that span's last token.
        ends_of_relation: dict[str, Any] = {
            key: walked[f"{key}_span"].get("token_end")
            for key in ("head", "child")
            if key in value and isinstance(walked.get(f"{key}_span"), dict)
        }
        odd_keys = [
            key
            for key, each in value.items()
            if _is_plain(each)
            and _is_position(key, each)
            and ends_of_relation.get(key) is None
            and not self._is_listed_span(each, (key,))
        ]
        for key in odd_keys:
            self._drop((*path, key))
        if odd_keys and any(isinstance(each, int) for each in path):
            return LOST
        return {key: each for key, each in (walked | ends_of_relation).items() if key not in odd_keys}

    def _span(self, value: dict[str, Any], path: Path, ends: tuple[str, ...], quote: str | None) -> Any:
        start, end = value[ends[0]], value[ends[1]] if len(ends) > 1 else None
        end = start + end if ends[-1] == "length" else end
        moved = self._move(Found(path, start, end, value[quote] if quote else None, _layer(path, value.get("layer"))))
        if moved is LOST:
            return LOST
        new: dict[str, Any] = dict(zip(ends, moved[:2], strict=False)) | ({quote: moved.quoted} if quote else {})
        if ends[-1] == "length":
            new["length"] = moved.end - moved.start
        if moved.tokens:
            new |= {
                key: own
                for key, own in (("token_start", moved.tokens[0]), ("token_end", moved.tokens[-1]))
                if key in value
            }
        odd_keys = [key for key, each in value.items() if key not in new and _is_position(key, each)]
        for key in odd_keys:
            self._drop((*path, key))
        is_of_our_own_layout = len(path) == 2 and path[0] in SPAN_LISTS[:5] and ends == _ENDS[0]
        new |= {"confidence": moved.confidence} if is_of_our_own_layout else {}
        return {key: each for key, each in value.items() if key not in odd_keys} | new


def _layer(path: Path, named: Any) -> str:
    """Each list is a layer, such as one annotator's or one question's, unless its spans name their own."""
    last = max((number for number, each in enumerate(path) if isinstance(each, int)), default=len(path))
    return repr((path[:last], named))
