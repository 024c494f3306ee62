"""One record: its text gets the translation, and its spans their new places."""

from collections import defaultdict
from typing import Any

from retrain.base.errors import excerpt
from retrain.corpus import problems
from retrain.projection.annotations import Annotated, Tokenising
from retrain.projection.json_records.files import JsonEntry, as_object, record_error, value_of, written
from retrain.projection.json_records.layouts import (
    EXTENSIONS,
    HASHES,
    NAME_THE_FIELDS,
    OF_EACH_TOKEN,
    RELATIONS,
    found_at,
)
from retrain.projection.json_records.offsets import TOKENS, Ruler
from retrain.projection.json_records.spans import (
    JsonSpan,
    RecordError,
    SpanList,
    are_tags,
    looks_like_spans,
    relation_ends,
    stray_span,
)
from retrain.projection.json_records.survey import Habits, fields_of, token_field
from retrain.projection.json_records.tokens import are_token_objects, misfit, token_objects
from retrain.projection.schemes import project_tags
from retrain.projection.spans import NOWHERE, Posteriors, Projected, Projector
from retrain.projection.texts import Stretch, Text, text_of, text_of_tokens, text_with_tokens

_WITH_CONFIDENCE = ("spans", "entities", "ents", "label", "labels")


def _related(item: Any) -> list[str]:
    """Return the ids of the spans that a relation joins."""
    return [repr(item[key]) for key in ("from_id", "to_id") if key in item] if isinstance(item, dict) else []


class _Record:
    """A record, or one of the copies in it."""

    def __init__(self, record: dict[str, Any], habits: Habits, is_raw: bool, warnings: list[str]) -> None:
        self._record, self._habits, self._warnings = record, habits, warnings
        self.fields = fields = fields_of(record, habits)
        self._tokens = token_field(record, fields)
        self._schemes = {key: each for key, each in habits.schemes.items() if self._tokens and key in record}
        self._unit = TOKENS if self._tokens == fields.key else habits.unit
        self.counts_tokens = bool(self._schemes) or self._unit == TOKENS
        self._written = fields.text
        self.text = text_of(self._written, is_raw)
        if self.counts_tokens:
            # Offsets beside the tags count in the record's text, whose blanks need not be those between its tokens.
            spelled = None if self._unit == TOKENS else text_with_tokens(self._written, record[self._tokens])
            whole = (each.encode(errors="replace").decode() for each in record[self._tokens])
            self.text = spelled or text_of_tokens(whole)
        for key, scheme in self._schemes.items():
            if cause := misfit(record[key], scheme, len(self.text.tokens)):
                raise RecordError(f"{key} {cause}; correct it")
        self._ends = relation_ends(record, fields.layout)
        self._stretches = {
            span.name: self._believed(span, ruler)
            for ruler in [Ruler(self.text, self._unit)]
            for span in (*fields.spans, *self._ends)
        }

    def _believed(self, span: JsonSpan, ruler: Ruler) -> Stretch | None:
        line, quoted, field = self.text.line, span.quoted, span.name.partition("[")[0]
        if self._unit != TOKENS and line != self._written:
            self._warnings.append(f"the tokens do not spell the text, so {field} has no place among them")
        elif stretch := ruler.fitting(span.offsets, quoted):
            return stretch
        elif quoted is None:
            size = f"{len(self.text.tokens):,} tokens" if self._unit == TOKENS else f"{len(line):,} characters"
            start, end = span.offsets
            raise RecordError(f"{span.name} runs from {start} to {end}, and {excerpt(line)} has {size}; correct it")
        elif quoted and line.count(quoted) == 1:
            self._warnings.append(f"a text in {field} contradicts its offsets, so the span is taken to be where it is")
            return Stretch(at := line.index(quoted), at + len(quoted))
        else:
            self._warnings.append(f"a text in {field} contradicts its offsets, so the span is lost")
        return None

    def refuse_strays(self) -> None:
        """Annotations that no layout names would keep the offsets of the original."""
        record, fields = self._record, self.fields
        known = {id(each.owner[each.key]) for each in fields.lists} | {
            id(record.get("tokens")),
            id(record.get(RELATIONS)),
        }
        others = {key: each for key, each in record.items() if key not in self._schemes}
        listed = [key for key in fields.layout.spans if are_tags(others.get(key))]
        if not (fields.lists or self._schemes):
            listed += [key for key, each in others.items() if looks_like_spans(each) and id(each) not in known]
        if stray := next(iter(listed), None) or stray_span(record, fields.text, known):
            raise RecordError(f"{stray} seems to mark places in the text, in no known layout; {NAME_THE_FIELDS}")

    def _placed(self, projector: Projector) -> dict[Stretch, Projected]:
        """Spans of a list that are apart stay apart. The same characters go to one place, in whichever list."""
        layers: dict[str, list[Stretch]] = defaultdict(list)
        for name, spans in (*((each.name, each.spans) for each in self.fields.lists), (RELATIONS, self._ends)):
            for span in spans:
                if stretch := self._stretches[span.name]:
                    layers[f"{name} {isinstance(span.holder, dict) and span.holder.get('layer') or ''}"].append(stretch)
        placed: dict[Stretch, Projected] = {}
        own, other = self.text.whole(), projector.other.whole()
        for name, stretches in layers.items():
            for stretch, found in zip(stretches, projector.spans(stretches), strict=True):
                if not self.text.tokens_over(stretch) and projector.other.tokens and not self.counts_tokens:
                    found = Projected(Stretch(at := projector.point(stretch.begin, own, other), at), 1.0)
                elif name.startswith("sents ") and self.text.trimmed(stretch) == self.text.trimmed(own):
                    found = Projected(projector.other.trimmed(other), 1.0)
                found = found._replace(stretch=projector.with_blanks(stretch, found.stretch, other))
                placed.setdefault(stretch, found if found.confidence else NOWHERE)
        return placed

    def _without(self, lost: list[JsonSpan], listed: SpanList) -> list[Any]:
        """Take the lost spans out of their list, and the relations to them out of theirs. Return what is left."""
        gone = {id(span.item) for span in lost}
        ids = {repr(span.item["id"]) for span in lost if isinstance(span.item, dict) and "id" in span.item}

        def kept(items: list[Any]) -> list[Any]:
            return [each for each in items if id(each) not in gone and ids.isdisjoint(_related(each))]

        listed.keep(left := kept(listed.items))
        if not self.fields.layout.within and isinstance(self._record.get(RELATIONS), list):
            self._record[RELATIONS] = kept(self._record[RELATIONS])
        return left

    def _move(self, span: JsonSpan, found: Projected, listed: Text, ruler: Ruler) -> None:
        """Write a span's new offsets, and whatever else it has that repeats them."""
        (begin, end), holder = found.stretch, span.holder
        for key, offset in zip(span.ends, ruler.offsets(found.stretch), strict=False):
            holder[key] = offset
        if span.quote:
            holder[span.quote] = listed.line[begin:end]
        if isinstance(holder, dict) and self.fields.layout.copies and (tokens := listed.tokens_over(found.stretch)):
            holder |= {key: tokens[at] for key, at in (("token_start", 0), ("token_end", -1)) if key in holder}
            if (role := span.name.rpartition(".")[2].removesuffix("_span")) in ("head", "child"):
                span.item[role] = tokens[-1]
            elif span.name.partition("[")[0] in _WITH_CONFIDENCE and span.ends[0] == "start":
                holder.setdefault("confidence", found.confidence)

    def _translate(self, listed: Text, ruler: Ruler, is_pair: bool) -> None:
        """Write the text and its tokens, and leave out what holds only for the original's."""
        record = self._record
        self.fields.holder[self.fields.key] = listed.line
        if self._tokens:
            record[self._tokens] = listed.tokens
        elif are_token_objects(record.get("tokens")):
            record["tokens"] = token_objects(record["tokens"], listed, ruler, self._warnings)
        described = self._habits.of_each_token if self._tokens else OF_EACH_TOKEN if is_pair else ()
        for key in sorted(record.keys() & {*described, *EXTENSIONS} - {*self._schemes, self._tokens}):
            self._warnings.append(f"{key} describes each token of the original, and is left out")
            del record[key]
        for key in HASHES:
            record.pop(key, None)

    def project(self, projector: Projector, is_pair: bool) -> tuple[list[float], list[dict[str, Any]]]:
        """Rewrite it. Return the confidences, and the questions that have lost all their answers."""
        record, fields, other = self._record, self.fields, projector.other
        placed, ruler = self._placed(projector), Ruler(other, self._unit)
        found = {name: placed[stretch] if stretch else NOWHERE for name, stretch in self._stretches.items()}
        tags = {key: project_tags(record[key], scheme, projector) for key, scheme in self._schemes.items()}
        confidences = [found[span.name].confidence for span in fields.spans]
        confidences += [each for _, own in tags.values() for each in own]
        is_same = other.line == self.text.line and all(own == record[key] for key, (own, _) in tags.items())
        if is_same and all(found[name].stretch == stretch for name, stretch in self._stretches.items()):
            return confidences, []
        listed = other.cut_at(at for each in placed.values() for at in each.stretch)
        for span in (*fields.spans, *self._ends):
            self._move(span, found[span.name], listed, ruler)
        unanswered = []
        for each in fields.lists:
            left = self._without([span for span in each.spans if not found[span.name].confidence], each)
            if fields.layout.needs_a_span and each.key == "answers" and each.spans and not left:
                unanswered.append(each.owner)
        if broken := {id(span.item) for span in self._ends if not found[span.name].confidence}:
            record[RELATIONS] = [each for each in record[RELATIONS] if id(each) not in broken]
        record |= {key: own for key, (own, _) in tags.items()}
        self._translate(listed, ruler, is_pair)
        return confidences, unanswered


class JsonRecord(Annotated):
    def __init__(self, name: str, habits: Habits, entry: JsonEntry, translation: str, tokenising: Tokenising) -> None:
        warnings: list[str] = []
        try:
            self._value = value_of(entry)
            self._object = record = as_object(self._value) or {}
            own = _Record(record, habits, tokenising.is_own_raw, warnings)
            if not own.fields.layout.is_named:
                own.refuse_strays()
            copies = (holder[key] for holder, key, _ in found_at(record, own.fields.layout.copies))
            same = (each for each in copies if isinstance(each, dict) and each.get("text") == record.get("text", ()))
            self._records = [own, *(_Record(each, habits, tokenising.is_own_raw, warnings) for each in same)]
        except RecordError as fault:
            raise record_error(entry, name, fault) from None
        except RecursionError:
            raise record_error(entry, name, "the record is nested too deeply; flatten it") from None
        super().__init__(entry.line, own.text, text_of(translation, tokenising.is_other_raw))
        self._entry, self.record, self.warnings = entry._replace(record=""), entry.number, warnings

    def project(self, posteriors: Posteriors) -> tuple[str, list[float]]:
        record, is_pair = self._object, isinstance(self._value, list)
        projector = Projector(self.text, self.other, posteriors, whole_tokens=self._records[0].counts_tokens)
        results = [each.project(projector, is_pair) for each in self._records]
        confidences, unanswered = [each for own, _ in results for each in own], results[0][1]
        for question in unanswered:
            name = excerpt(str(question.get("id") or question.get("question") or ""))
            self.problems.append(
                (problems.LEFT_OUT, f"the question {name} has lost its answers, and would seem to have none")
            )
        if gone := set(map(id, unanswered)):
            if id(record) in gone:
                return written(self._entry, None), confidences
            record["qas"] = [each for each in record["qas"] if id(each) not in gone]
        return written(self._entry, [record.pop("text"), record] if is_pair else record), confidences
