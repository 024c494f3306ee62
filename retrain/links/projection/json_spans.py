"""JSON lines with a `text` and its spans, which count characters from 0 and exclude their ends."""

import json
from typing import Any

from retrain.base.errors import error_at
from retrain.links.projection.annotations import Annotated, Text, text_of
from retrain.links.projection.spans import Links, Projected, project_layer

_LISTS = ("spans", "entities", "ents", "label", "labels")
"""The names under which annotation tools keep the spans."""
_OF_ONE_SIDE = ("text", "tokens", "token_start", "token_end")


class JsonSpans(Annotated):
    def __init__(self, line: int, record: dict[str, Any], is_raw: bool) -> None:
        """Raise ValueError, TypeError or LookupError for a record of another shape."""
        self.line = line
        self.text = text_of(record["text"], is_raw)
        self._record = record
        self._key = next((key for key in _LISTS if isinstance(record.get(key), list)), "spans")
        listed = record.get(self._key, [])
        self._spans = [
            span if isinstance(span, dict) else dict(zip(("start", "end", "label"), span, strict=True))
            for span in listed
        ]
        if not all(0 <= span["start"] <= span["end"] <= len(record["text"]) for span in self._spans):
            raise ValueError

    def project(self, other: Text, links: Links) -> tuple[str, list[float]]:
        layers = [json.dumps(span.get("layer")) for span in self._spans]
        placed: dict[int, Projected] = {}
        for layer in set(layers):
            numbers = [number for number, own in enumerate(layers) if own == layer]
            spans = [self.text.tokens_over(self._spans[n]["start"], self._spans[n]["end"]) for n in numbers]
            placed.update(zip(numbers, project_layer(spans, links, range(len(other.tokens))), strict=True))
        found = []
        for number, (tokens, confidence) in sorted(placed.items()):
            if tokens:
                own = {key: value for key, value in self._spans[number].items() if key not in _OF_ONE_SIDE}
                found.append(
                    own | {"start": other.begins[tokens[0]], "end": other.ends[tokens[-1]], "confidence": confidence}
                )
        record = {key: value for key, value in self._record.items() if key not in _OF_ONE_SIDE}
        line = json.dumps({"text": other.line} | record | {self._key: found}, ensure_ascii=False)
        return line.encode(errors="backslashreplace").decode(), [placed[number].confidence for number in sorted(placed)]


def read_json_spans(name: str, is_raw: bool, numbered: tuple[int, str]) -> Annotated:
    number, line = numbered
    try:
        return JsonSpans(number, json.loads(line) if line else {"text": ""}, is_raw)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        shape = '{"text": "...", "spans": [{"start": 0, "end": 3, "label": "..."}]}'
        raise error_at(name, number, f"expected {shape}, with each span inside the text; correct the line") from None
