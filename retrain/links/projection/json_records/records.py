"""One record: its text, its spans, and what else in it describes that text."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from retrain.base.errors import RetrainError, excerpt
from retrain.links.projection.annotations import Annotated, Tokenising
from retrain.links.projection.json_records.fields import LOST, SPAN_LISTS, Found, Moved, Walker, field_name
from retrain.links.projection.json_records.files import (
    JsonEntry,
    Path,
    record_error,
    record_of,
    text_path,
    token_field,
    written,
)
from retrain.links.projection.json_records.offsets import CHARACTERS, OTHERS, TOKENS, OffsetUnit, Ruler
from retrain.links.projection.json_records.tokens import misfit, own_tokens, project_token_fields, token_objects
from retrain.links.projection.schemes import Scheme
from retrain.links.projection.spans import NOWHERE, Posteriors, Projected, Projector
from retrain.links.projection.texts import Stretch, text_of, text_of_tokens, text_with_tokens

_HASHES = ("_input_hash", "_task_hash")
"""Prodigy would take a translation with its original's hashes for a duplicate."""


def _without_broken_relations(value: Any, lost: set[str]) -> Any:
    """doccano and Label Studio name the ends of a relation by their ids."""

    def is_broken(item: Any) -> bool:
        return isinstance(item, dict) and any(repr(item[key]) in lost for key in ("from_id", "to_id") if key in item)

    if isinstance(value, list):
        return [_without_broken_relations(item, lost) for item in value if not is_broken(item)]
    return (
        {key: _without_broken_relations(each, lost) for key, each in value.items()}
        if isinstance(value, dict)
        else value
    )


def _item_ids(value: Any) -> set[str]:
    if isinstance(value, dict):
        return {each for own in value.values() for each in _item_ids(own)}
    items = value if isinstance(value, list) else ()
    own = {repr(item["id"]) for item in items if isinstance(item, dict) and "id" in item and "from_id" not in item}
    return own.union(*map(_item_ids, items))


class JsonRecord(Annotated):
    def __init__(
        self, name: str, schemes: Mapping[str, Scheme], entry: JsonEntry, translation: str, tokenising: Tokenising
    ) -> None:
        """`schemes` has those of the fields with a tag for each token."""
        self._name, self._schemes, self._entry = name, schemes, entry._replace(record=None)
        record = record_of(entry, name)
        self._is_pair = isinstance(record, list)
        self._record: dict[str, Any] = (
            {"text": record[0]} | {key: each for key, each in record[1].items() if key != "text"}
            if self._is_pair
            else record
        )
        self._path, self._tokens = text_path(self._record) or (), token_field(self._record)
        has_tags = self._tokens and (not self._path or any(key in self._record for key in schemes))
        self._can_place_offsets = True
        if self._tokens and has_tags:
            # Offsets beside the tags count in the record's text, whose blanks need not be those between its tokens.
            tokens = self._record[self._tokens]
            spelled = text_with_tokens(self._own_text(), tokens) if self._path else None
            self._can_place_offsets = not self._path or spelled is not None
            text = spelled or text_of_tokens(tokens)
        else:
            text = text_of(self._own_text(), tokenising.is_own_raw)
        self._counts_tokens = bool(has_tags)
        super().__init__(entry.number or entry.line, text, text_of(translation, tokenising.is_other_raw))
        self.place = f"record {entry.number}" if entry.number else self.place
        for key in filter(self._record.__contains__, schemes if self._counts_tokens else ()):
            if cause := misfit(self._record[key], schemes[key], len(text.tokens)):
                raise self._error((key,), cause)
        try:
            self._spans = self._believed(self._found())
        except RecursionError:
            raise record_error(entry, name, "the record is nested too deeply; flatten it") from None

    def _own_text(self) -> str:
        return self._record[str(self._path[0])] if len(self._path) == 1 else self._record["data"][self._path[1]]

    def _fault(self, path: Path, cause: str) -> None:
        raise self._error(path, cause)

    def _error(self, path: Path, cause: str) -> RetrainError:
        return record_error(self._entry, self._name, f"{field_name(path, with_numbers=True)} {cause}; correct it")

    def _drop(self, path: Path) -> None:
        self.warnings.append(
            f"{field_name(path)} has positions in the original that cannot be projected, and is left out"
        )

    def _walked_fields(self) -> dict[str, Any]:
        """Return the fields that may hold spans. Those that describe each token are dealt with apart."""
        length = len(self._record[self._tokens]) if self._tokens else -1
        return {
            key: value
            for key, value in self._record.items()
            if key not in ("tokens", self._tokens, *self._schemes)
            and not (
                isinstance(value, list)
                and len(value) == length
                and not any(isinstance(each, dict | list) for each in value)
                and (value or key not in SPAN_LISTS)
            )
        }

    def _found(self) -> list[Found]:
        found: list[Found] = []

        def note(span: Found) -> Moved:
            found.append(span)
            return Moved(0, 0, "", 0.0, range(1))

        Walker(note, lambda _: None, self._fault).record(self._walked_fields())
        return found

    def _believed(self, found: Sequence[Found]) -> dict[Path, tuple[Stretch, str]]:
        """Return the characters and the layer of each span, and settle what the offsets count."""

        def ends(span: Found, counting: OffsetUnit) -> tuple[int, int]:
            if span.end is not None:
                return span.start, span.end
            unit = counting.unit if counting.unit.startswith("utf") else "utf-32-le"
            length = len(str(span.quoted).encode(unit, "surrogatepass")) // len(" ".encode(unit))
            return span.start, span.start + length - counting.includes_end

        def fitting(counting: OffsetUnit) -> list[bool]:
            ruler = Ruler(self.text, counting)
            return [ruler.fits(*ends(span, counting), span.quoted) for span in found]

        self._counting = TOKENS if not self._path else CHARACTERS
        if not self._can_place_offsets:
            self.warnings += [
                f"the tokens do not spell the text, so {field_name(span.path)} has no place among them and is left out"
                for span in found
            ]
            return {}
        if not all(fits := fitting(self._counting)) and any(span.quoted for span in found):
            others = (*OTHERS, TOKENS) if self._path else (CHARACTERS,)
            if better := next((each for each in others if all(fitting(each))), None):
                self.warnings.append(
                    f"the offsets count {better}, as the spans' own texts show, and so do those written"
                )
                self._counting, fits = better, [True] * len(found)
        ruler, believed = Ruler(self.text, self._counting), {}
        for span, is_fitting in zip(found, fits, strict=True):
            stretch = ruler.stretch(*ends(span, self._counting)) if is_fitting else self._doubted(span)
            if stretch:
                believed[span.path] = stretch, span.layer
        return believed

    def _doubted(self, span: Found) -> Stretch | None:
        """Return where a span's own text stands, if it stands in one place."""
        line, field = self.text.line, field_name(span.path)
        if span.quoted and line.count(span.quoted) == 1:
            self.warnings.append(
                f"the text of {field} contradicts its offsets, so the span is taken to be where that text is"
            )
            return Stretch(at := line.index(span.quoted), at + len(span.quoted))
        if span.quoted is not None:
            self.warnings.append(f"the text of {field} contradicts its offsets, so the span is left out")
        elif span.path[0] in SPAN_LISTS:
            size = f"{len(line):,} characters" if self._path else f"{len(self.text.tokens):,} tokens"
            raise self._error(span.path, f"runs from {span.start} to {span.end}, and {excerpt(line)} has {size}")
        else:
            self._drop(span.path)
        return None

    def _placed(self, projector: Projector) -> dict[Stretch, Projected]:
        """The same characters go to the same place, whichever list has them."""
        layers: dict[str, list[Stretch]] = defaultdict(list)
        for stretch, layer in self._spans.values():
            layers[layer].append(stretch)
        placed: dict[Stretch, Projected] = {}
        own, other = self.text.whole(), self.other.whole()
        for spans in layers.values():
            for span, found in zip(spans, projector.spans(spans), strict=True):
                if not self.text.tokens_over(span) and self.other.tokens and not self._counts_tokens:
                    found = Projected(Stretch(at := projector.point(span.begin, own, other), at), 1.0)
                found = found._replace(stretch=projector.with_blanks(span, found.stretch, other))
                placed.setdefault(span, found if found.confidence else NOWHERE)
        return placed

    def project(self, posteriors: Posteriors) -> tuple[str, list[float]]:
        projector = Projector(
            self.text, self.other, posteriors, whole_tokens=self._counts_tokens or self._counting == TOKENS
        )
        placed, ruler = self._placed(projector), Ruler(self.other, self._counting)
        listed = self.other.cut_at(at for each in placed.values() for at in each.stretch)
        has_token_objects = isinstance(self._record.get("tokens"), list)
        is_same = self.other.line == self.text.line and all(span == each.stretch for span, each in placed.items())
        if kept := is_same and self._counting == CHARACTERS and own_tokens(self._record.get("tokens"), self.other):
            listed = kept
        confidences: list[float] = []

        def move(span: Found) -> Moved:
            stretch, confidence = placed[self._spans[span.path][0]] if span.path in self._spans else NOWHERE
            confidences.append(confidence)
            if not confidence:
                return LOST
            tokens = listed.tokens_over(stretch) if has_token_objects else None
            return Moved(*ruler.offsets(stretch), self.other.line[stretch.begin : stretch.end], confidence, tokens)

        fields = self._walked_fields()
        new = Walker(move, self._drop, self._fault).record(fields)
        if not all(confidences):
            new = _without_broken_relations(new, _item_ids(fields) - _item_ids(new))
        apart = {key: value for key, value in self._record.items() if key not in fields}
        if self._tokens:
            new |= project_token_fields(
                apart, self._tokens, self._schemes, projector, listed, confidences, self.warnings
            )
        elif apart.get("tokens") is not None:
            new["tokens"] = apart["tokens"] if kept else token_objects(apart["tokens"], listed, ruler, self.warnings)
        return written(self._entry, self._assembled(new, is_same)), confidences

    def _assembled(self, new: dict[str, Any], is_same: bool) -> Any:
        """Return the record with its fields in their old order, and with the translation."""
        if len(self._path) == 1:
            new[str(self._path[0])] = self.other.line
        elif self._path:
            new["data"] = new.get("data", {}) | {self._path[1]: self.other.line}
        record = {key: new[key] for key in self._record if key in new and (is_same or key not in _HASHES)}
        if self._is_pair:
            return [record.pop("text"), record]
        has_lists = any(isinstance(each, list | dict) for each in self._record.values())
        return record if has_lists or self._entry.number else record | {"spans": []}
