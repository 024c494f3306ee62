"""TMX and XLIFF: each target gets the tags of its source, and every other character stays as it is.

A target of which we cannot be sure is left as it is, and listed.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import count, pairwise
from typing import NamedTuple
from xml.parsers import expat

from retrain.base.errors import excerpt
from retrain.corpus import problems
from retrain.markup.elements import ENTITY, Element
from retrain.markup.languages import Translated
from retrain.markup.scopes import allowed
from retrain.markup.tags import OTHER
from retrain.markup.vocabulary import id_of_tag, is_revision, marker_of
from retrain.projection.annotations import Tokenising
from retrain.projection.inline_tags import InlineTags
from retrain.projection.spans import Posteriors
from retrain.projection.tag_places import Tag
from retrain.projection.twins import spelled_out, twins_of

_BY_POSITION = re.compile(r"%[-+#0-9.]*l{0,2}[a-zA-Z@]|\{\}")
"""A format string gives these their values in the order in which they stand."""
_PAIRING = re.compile(r"""(\si\s*=\s*["'])[^"']*""")


class UnitText(NamedTuple):
    rank: int
    text: str


def in_order(pieces: Iterator[UnitText]) -> Iterator[str]:
    """The pairs of a unit come in the order of its source, and their texts stand in that of its target."""
    waiting, due = {}, 0
    for rank, text in pieces:
        waiting[rank] = text
        while due in waiting:
            yield waiting.pop(due)
            due += 1


def _is_well_formed(content: str, prefixes: Sequence[str]) -> bool:
    declared = "".join(f' {name}="{number}"' for number, name in enumerate(prefixes))
    try:
        expat.ParserCreate("utf-8", " ").Parse(allowed(f"<r{declared}>{ENTITY.sub('e', content)}</r>".encode()), True)
    except expat.ExpatError:
        return False
    return True


def _breaks_a_sequence(elements: Sequence[Element], tags: Sequence[Tag]) -> bool:
    """In XLIFF 2, a code that cannot be reordered must follow the code that it follows in the source."""
    codes = {each.number: each.part for each in elements if each.part.name not in ("mrk", "sm", "em")}
    placed = [tag.number for tag in tags if tag.number in codes]
    before, after = ({later: earlier for earlier, later in pairwise([None, *order])} for order in (codes, placed))
    is_moved = any(part.attributes.get("canreorder") == "no" and before[n] != after[n] for n, part in codes.items())
    positional = [number for number in placed if _BY_POSITION.fullmatch(codes[number].code)]
    return is_moved or positional != sorted(positional)


class TranslationUnit(InlineTags):
    def __init__(self, translated: Translated, _: str, tokenising: Tokenising) -> None:
        self._unit, self._source, self._target = unit, source, target = translated
        super().__init__(unit.line, unit.markup(source), unit.markup(target), tokenising)
        self._own = self._own.without(lambda each: each.number not in self._twins and self._stays_behind(each))
        self._twins = twins_of(self._own, self._other)
        self._missing = [each for each in self._own.all_elements() if each.number not in self._twins]

    def _stays_behind(self, element: Element) -> bool:
        """Comments and tracked changes are the source's own, and another target of the unit may have a code."""
        part = element.part
        is_elsewhere = self._target and id_of_tag(part.name, part.attributes) in self._target.complete
        return part.kind == OTHER or is_revision(part) or bool(is_elsewhere)

    @property
    def needs_links(self) -> bool:
        return bool(self._missing and self.other.tokens)

    def _with_free_pairings(self) -> None:
        """In TMX, no two <bpt> of a segment may have the same `i`."""
        theirs, ours = (
            {each.part.attributes.get("i") for each in side} for side in (self._other.all_elements(), self._missing)
        )
        free = (str(number) for number in count(1) if str(number) not in theirs and str(number) not in ours)
        for element in self._missing:
            if (own := element.part.attributes.get("i")) and own in theirs:
                new = rf"\g<1>{next(free)}"
                element.part = element.part._replace(written=_PAIRING.sub(new, element.opening, 1))
                element.closing = _PAIRING.sub(new, element.closing, 1)

    def _doubt_before(self, posteriors: Posteriors) -> str:
        assert self._target is not None
        if len(self._twins) < len(self._other.all_elements()):
            return "the target lacks tags, but has others that its source has not"
        if self._target.at is None:
            return "the tags would go into a segment of a <seg-source>"
        if not posteriors:
            return "the pair has no links"
        if self._unit.is_reordered and any(marker_of(each.part) and not each.closing for each in self._missing):
            return "a code spans segments, and the target has those in another order"
        return ""

    def _doubt_after(self, tags: Sequence[Tag], content: str) -> str:
        assert self._source is not None and self._target is not None
        elements = self._own.all_elements()
        theirs = {}
        for own, twin in ((each, self._twins[each.number]) for each in elements if each.number in self._twins):
            theirs[own.number] = twin.number, twin.begin
            theirs |= {own.closing_number: (twin.closing_number, twin.end)} if own.closing else {}
        kept = [(theirs[tag.number][0], tag.at) for tag in tags if tag.number in theirs]
        if kept != sorted(theirs.values()):
            return "its tags cannot be added without moving those that the target has"
        if _breaks_a_sequence(elements, tags):
            return "the translation would reorder codes that must keep their order"
        ours, there = self._source.namespaces, self._target.namespaces
        prefixes = [name for name in there if name != "xmlns" and ours.get(name, there[name]) == there[name]]
        if ours.get("xmlns") != there.get("xmlns") or not _is_well_formed(content, prefixes):
            return "its tags have a namespace that the target has not"
        return ""

    def project(self, posteriors: Posteriors) -> tuple[UnitText, list[float]]:
        unit, target = self._unit, self._target
        if not (self.needs_links and target):
            return UnitText(unit.rank, unit.written), []
        spelled, doubtful = spelled_out(self._own, self._other, self._twins)
        doubt = self._doubt_before(posteriors) or (doubtful and f"the target has the code {excerpt(doubtful)} as text")
        if not doubt:
            self._with_free_pairings()
            tags, confidences = self.placed(posteriors, spelled)
            content = self.written(tags, spelled, is_escaped=True)
            if not (doubt := self._doubt_after(tags, content)) and target.at is not None:
                text = unit.written[: target.at] + content + unit.written[target.at + len(target.content) :]
                return UnitText(unit.rank, text), confidences
        self.problems.append((problems.LEFT_AS_IT_IS, f"{doubt}; add the missing tags yourself"))
        return UnitText(unit.rank, unit.written), [0.0 for each in self._missing if each.closing]
