"""Inline tags, such as <b>...</b> or <x id="1"/>. Each comes out exactly once, and all are well nested."""

import heapq
import html
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from retrain.corpus.markup.elements import BREAK, ENTITY, REFERENCE, Element, Markup, Run, read_escaped, read_markup
from retrain.corpus.markup.tags import CDATA, CDATA_END, CDATA_START, TEXT
from retrain.data.cells import Link
from retrain.links.projection.annotations import Annotated, Tokenising
from retrain.links.projection.spans import Posteriors, Projector
from retrain.links.projection.texts import Stretch, Text, is_punctuation, text_of


class _Tag(NamedTuple):
    at: int
    """In the translation."""
    number: int
    """Among the parts of the original."""
    written: str


class _Placed(NamedTuple):
    stretch: Stretch
    element: Element


def _span(element: Element) -> Stretch:
    return Stretch(element.begin, element.end)


def tags_in(markup: Markup) -> Counter[tuple[str, bool]]:
    return Counter((element.identity, bool(element.closing)) for element in markup.all_elements())


def _translation(line: str, own: Markup) -> Markup:
    """Read a translation's entities, and its tags if all are the original's. What the original has as text is text."""
    is_literal = any(match[0] in own.text for match in ENTITY.finditer(line))
    if "<" in line and not is_literal and (marked := read_markup(line)).elements and tags_in(marked) <= tags_in(own):
        return marked
    return Markup(line, [Run(0, TEXT, line)]) if is_literal else read_escaped(line)


def _texts(own: Markup, other: Markup, tokenising: Tokenising) -> tuple[Text, Text]:
    """Where only tags part two words, as in <b>Setup</b><b>Users</b>, the translation has joined them too."""
    text, translation = text_of(own.text, tokenising.is_own_raw), text_of(other.text, tokenising.is_other_raw)
    if not (tokenising.is_free and own.elements):
        return text, translation
    edges = (at for element in own.all_elements() for at in _span(element))
    cut = text.cut_at(at for at in edges if own.text[at : at + 1].isupper())
    if cut is text and all(run.kind != BREAK for run in own.runs):
        return text, translation
    return cut, translation.cut_at(translation.capitals_within_words(except_in=cut.tokens))


def _written(markup: Markup, tags: Sequence[_Tag], is_escaped: bool) -> Iterator[str]:
    """Yield the translation as it was spelled, with the tags in it. CDATA is closed before a tag and opened again."""
    pending = list(tags)[::-1]
    for (begin, kind, written), following in pairwise([*markup.runs, Run(len(markup.text), TEXT, "")]):
        places = [begin]
        while pending and pending[-1].at < following.begin and (kind != REFERENCE or pending[-1].at <= begin):
            places.append(max(pending[-1].at, places[-1]))
            yield _spelled(written[places[-2] - begin : places[-1] - begin], kind, is_escaped) + pending.pop().written
        yield _spelled(written[places[-1] - begin :], kind, is_escaped)
    yield from (tag.written for tag in reversed(pending))


def _spelled(text: str, kind: int, is_escaped: bool) -> str:
    if kind == CDATA and text:
        return f"{CDATA_START}{text}{CDATA_END}"
    return html.escape(text, quote=False) if kind == TEXT and not is_escaped else text


class _Placer:
    """Finds the place of every tag. One that the translation has stays where it is, as far as nesting allows."""

    def __init__(self, own: Markup, other: Markup, texts: tuple[Text, Text], posteriors: Posteriors) -> None:
        there: dict[tuple[str, bool], list[Element]] = {}
        for element in reversed(other.all_elements()):
            there.setdefault((element.identity, bool(element.closing)), []).append(element)
        same = (
            (each, there.get((each.identity, bool(each.closing)))) for each in (own.all_elements() if there else ())
        )
        kept = [(element, listed.pop()) for element, listed in same if listed]
        self._kept = {element.number: twin for element, twin in kept}
        self._projector = Projector(*texts, _with_links_between(kept, texts, posteriors))
        self.confidences: dict[int, float] = {}

    def _filled(self, placed: list[_Placed], around: Stretch, within: Stretch) -> list[_Placed]:
        """Blocks take the words that are left beside them, wherever the original has none outside."""
        own, other = self._projector.own, self._projector.other
        edges = [(around.begin, within.begin), *((each.element.end, each.stretch.end) for each in placed)]
        stretches = [list(each.stretch) for each in placed]
        for number, (own_begin, begin) in enumerate(edges):
            own_end, end = (
                (placed[number].element.begin, stretches[number][0])
                if number < len(placed)
                else (around.end, within.end)
            )
            gap = other.tokens_over(Stretch(begin, end))
            if not gap or own_end < own_begin or own.tokens_over(Stretch(own_begin, own_end)):
                continue
            takers = [0 <= each < len(placed) and placed[each].element.is_block for each in (number - 1, number)]
            # Punctuation ends the block before it, and a word that is left over mostly starts the next.
            split = (
                next((n for n in gap if not is_punctuation(other.tokens[n])), gap.stop)
                if all(takers)
                else gap.stop
                if takers[0]
                else gap.start
            )
            if takers[0] and split > gap.start:
                stretches[number - 1][1] = min(other.ends[split - 1], end)
            if takers[1] and split < gap.stop:
                stretches[number][0] = max(other.begins[split], begin)
        return [_Placed(Stretch(*stretch), each.element) for stretch, each in zip(stretches, placed, strict=True)]

    def _enclosing(self, elements: Sequence[Element], around: Stretch, within: Stretch) -> list[_Placed]:
        """Return, in their new order, the elements that find words to enclose."""
        projector, placed = self._projector, []
        words, translated = projector.own.trimmed(around), projector.other.trimmed(within)
        for element, (stretch, confidence) in zip(
            elements, projector.spans(list(map(_span, elements)), within), strict=True
        ):
            if words.end > words.begin and projector.own.trimmed(_span(element)) == words:
                stretch, confidence = translated, float(translated.end > translated.begin)
            self.confidences[element.number] = confidence
            placed += [_Placed(stretch, element)] * (stretch.end > stretch.begin)
        return self._filled(sorted(placed, key=lambda each: each.stretch), around, within)

    def _in_order(self, elements: Sequence[Element], around: Stretch, within: Stretch) -> list[_Placed]:
        """An element without words stands where its start belongs, and outside the others."""
        placed = self._enclosing(elements, around, within)
        taken, begins = {each.element.number for each in placed}, [each.stretch.begin for each in placed]
        for element in (each for each in elements if each.number not in taken):
            twin = self._kept.get(element.number)
            at = (
                twin.begin
                if twin and within.begin <= twin.begin <= within.end
                else self._projector.point(element.begin, around, within)
            )
            if (number := bisect_right(begins, at) - 1) >= 0 and at < (over := placed[number]).stretch.end:
                at = (
                    over.stretch.begin
                    if element.number < over.element.number or at == over.stretch.begin
                    else over.stretch.end
                )
            placed.append(_Placed(Stretch(at, at), element))
        return sorted(placed, key=lambda each: (each.stretch, each.element.number))

    def _ends(self, element: Element, stretch: Stretch) -> list[_Tag]:
        spelled = self._kept.get(element.number, element)
        return [
            _Tag(stretch.begin, element.number, spelled.opening),
            _Tag(stretch.end, element.closing_number, spelled.closing),
        ]

    def nested(self, elements: Sequence[Element], around: Stretch, within: Stretch, tags: list[_Tag]) -> list[_Tag]:
        """Add the tags of these elements, and of all below them, to `tags`."""
        placed, done = self._in_order(elements, around, within), within.begin
        for number, (stretch, element) in enumerate(placed):
            room = Stretch(done, placed[number + 1].stretch.begin if number + 1 < len(placed) else within.end)
            stretch = self._projector.with_blanks(_span(element), stretch, room)
            opening, closing = self._ends(element, stretch)
            tags.append(opening)
            if element.children:
                self.nested(element.children, _span(element), stretch, tags)
            tags += [closing] * bool(element.closing)
            done = stretch.end
        return tags

    def crossing(self, elements: Sequence[Element]) -> list[_Tag]:
        """Each pair is placed by itself. Its two markers are empty elements, and may stand anywhere."""
        own, other = self._projector.own.whole(), self._projector.other.whole()
        tags = []
        for element in elements:
            ((stretch, _),) = self._in_order([element], own, other)
            tags += self._ends(element, self._projector.with_blanks(_span(element), stretch, other))
        return sorted(tags)


def _with_links_between(
    kept: Sequence[tuple[Element, Element]], texts: tuple[Text, Text], posteriors: Posteriors
) -> Posteriors:
    """Tie the words of each element to those of its twin in the translation, and to no others."""
    marks = [[0] * len(text.tokens) for text in texts]
    edges: dict[Link, float] = {}
    for twins in kept:
        own, other = tokens = [text.tokens_over(_span(element)) for text, element in zip(texts, twins, strict=True)]
        if own and other:
            for side, marked in zip(marks, tokens, strict=True):
                side[marked.start : marked.stop] = [twins[0].number + 1] * len(marked)
            edges |= {(own[min(n, len(own) - 1)], j): 1.0 for n, j in enumerate(other)}
    if not edges:
        return posteriors
    return {(i, j): p for (i, j), p in {**posteriors, **edges}.items() if marks[0][i] == marks[1][j]}


class InlineTags(Annotated):
    def __init__(self, line: int, own: Markup, other: Markup, tokenising: Tokenising) -> None:
        super().__init__(line, *_texts(own, other, tokenising))
        self._own, self._other = own, other

    def tagged(self, posteriors: Posteriors, is_escaped: bool = False) -> tuple[str, list[float]]:
        """Return the translation with the tags. Unless it `is_escaped`, its text is escaped here."""
        own, tags, confidences = self._own, [], []
        if own.elements or own.crossing:
            placer = _Placer(own, self._other, (self.text, self.other), posteriors)
            nested = placer.nested(own.elements, self.text.whole(), self.other.whole(), [])
            tags = list(heapq.merge(nested, placer.crossing(own.crossing)))
            confidences = [placer.confidences[each.number] for each in own.all_elements() if each.closing]
        return "".join(_written(self._other, tags, is_escaped)), confidences

    def project(self, posteriors: Posteriors) -> tuple[str, list[float]]:
        line, confidences = self.tagged(posteriors)
        return f"{line}\n", confidences


def read_inline_tags(numbered: tuple[int, str], translation: str, tokenising: Tokenising) -> Annotated:
    own = read_markup(numbered[1])
    annotated = InlineTags(numbered[0], own, _translation(translation, own), tokenising)
    if own.is_unfinished:
        annotated.warnings.append(
            "a tag or a comment is never finished, so it is read as text; close it, or write &lt;"
        )
    return annotated
