"""Finding the place of every tag in a translation."""

import heapq
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from retrain.data.cells import Link
from retrain.markup.elements import Element, Markup
from retrain.markup.vocabulary import stands_for_a_word
from retrain.projection.placeholders import placeholder_place
from retrain.projection.spans import Posteriors, Projector
from retrain.projection.texts import Stretch, Text, is_punctuation


class Tag(NamedTuple):
    at: int
    """In the translation."""
    number: int
    """Among the parts of the original."""
    written: str
    is_word: bool = False
    """Whether it stands for a word, and so needs a blank between it and other words."""


class _Placed(NamedTuple):
    stretch: Stretch
    element: Element


def span_of(element: Element) -> Stretch:
    return Stretch(element.begin, element.end)


class Placer:
    """A tag that has a twin in the translation stays where that is, as far as nesting allows."""

    def __init__(
        self, own: Markup, twins: Mapping[int, Element], texts: tuple[Text, Text], posteriors: Posteriors
    ) -> None:
        self._own, self._kept = own, twins
        kept = [(each, twins[each.number]) for each in own.all_elements() if each.number in twins]
        self._projector = Projector(*texts, _with_links_between(kept, texts, posteriors))
        self._words: set[int] = set()
        self._held: dict[int, Stretch] = {}
        """By element: what the twins below it cover."""
        for element in reversed(own.all_elements() if twins else ()):
            below = [
                span_of(twins[each.number]) if each.number in twins else self._held.get(each.number)
                for each in element.children
            ]
            if found := list(filter(None, below)):
                self._held[element.number] = Stretch(min(found).begin, max(each.end for each in found))
        self.confidences: dict[int, float] = {}

    def tags(self) -> list[Tag]:
        own, other = self._projector.own.whole(), self._projector.other.whole()
        return list(heapq.merge(self._nested(self._own.elements, own, other, []), self._crossing(self._own.crossing)))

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
            elements, projector.spans(list(map(span_of, elements)), within), strict=True
        ):
            if words.end > words.begin and projector.own.trimmed(span_of(element)) == words:
                stretch, confidence = translated, float(translated.end > translated.begin)
            if twin := self._kept.get(element.number):
                stretch, confidence = span_of(twin), 1.0
            elif held := self._held.get(element.number):
                stretch = Stretch(min(held.begin, stretch.begin), max(held.end, stretch.end)) if confidence else held
            self.confidences[element.number] = confidence
            placed.append(_Placed(Stretch(max(stretch.begin, within.begin), min(stretch.end, within.end)), element))
        return self._filled(self._apart(placed), around, within)

    def _apart(self, placed: list[_Placed]) -> list[_Placed]:
        """Return in their order those that have any characters. Of two that overlap, one without a twin gives way."""
        apart: list[_Placed] = []
        for (begin, end), element in sorted(placed, key=lambda each: each.stretch):
            while apart and begin < min(end, apart[-1].stretch.end) and element.number in self._kept:
                if (last := apart[-1]).element.number in self._kept:
                    break
                apart[-1:] = [last._replace(stretch=Stretch(last.stretch.begin, begin))] * (last.stretch.begin < begin)
            begin = max(begin, apart[-1].stretch.end) if apart else begin
            apart += [_Placed(Stretch(begin, end), element)] * (end > begin)
        lost = {each.element.number for each in placed} - {each.element.number for each in apart}
        self.confidences |= dict.fromkeys(lost - self._kept.keys(), 0.0)
        return apart

    def _point(self, element: Element, around: Stretch, within: Stretch) -> int:
        if (twin := self._kept.get(element.number)) and within.begin <= twin.begin <= within.end:
            return twin.begin
        if (held := self._held.get(element.number)) and within.begin <= held.begin <= within.end:
            return held.begin
        is_word = not element.closing and stands_for_a_word(element.part)
        if is_word and (at := placeholder_place(self._projector, element.begin, around, within)) is not None:
            self._words.add(element.number)
            return at
        return self._projector.point(element.begin, around, within)

    def _in_order(self, elements: Sequence[Element], around: Stretch, within: Stretch) -> list[_Placed]:
        """An element without words stands where its start belongs, and outside the others."""
        placed = self._enclosing(elements, around, within)
        taken, begins = {each.element.number for each in placed}, [each.stretch.begin for each in placed]
        for element in (each for each in elements if each.number not in taken):
            at = self._point(element, around, within)
            if (number := bisect_right(begins, at) - 1) >= 0 and at < (over := placed[number]).stretch.end:
                at = (
                    over.stretch.begin
                    if element.number < over.element.number or at == over.stretch.begin
                    else over.stretch.end
                )
            placed.append(_Placed(Stretch(at, at), element))
        return sorted(placed, key=lambda each: (each.stretch, each.element.number))

    def _ends(self, element: Element, stretch: Stretch, room: Stretch) -> list[Tag]:
        if not (spelled := self._kept.get(element.number)):
            spelled, stretch = element, self._projector.with_blanks(span_of(element), stretch, room)
        return [
            Tag(stretch.begin, element.number, spelled.opening, element.number in self._words),
            Tag(stretch.end, element.closing_number, spelled.closing),
        ]

    def _nested(self, elements: Sequence[Element], around: Stretch, within: Stretch, tags: list[Tag]) -> list[Tag]:
        """Add the tags of these elements, and of all below them, to `tags`."""
        placed, done = self._in_order(elements, around, within), within.begin
        for number, (stretch, element) in enumerate(placed):
            room = Stretch(done, placed[number + 1].stretch.begin if number + 1 < len(placed) else within.end)
            opening, closing = self._ends(element, stretch, room)
            stretch = Stretch(opening.at, closing.at)
            tags.append(opening)
            if element.children:
                self._nested(element.children, span_of(element), stretch, tags)
            tags += [closing] * bool(element.closing)
            done = stretch.end
        return tags

    def _crossing(self, elements: Sequence[Element]) -> list[Tag]:
        """Each pair is placed by itself. Its two markers are empty elements, and may stand anywhere."""
        own, other = self._projector.own.whole(), self._projector.other.whole()
        tags = []
        for element in elements:
            ((stretch, _),) = self._in_order([element], own, other)
            tags += self._ends(element, stretch, other)
        return sorted(tags)


def _with_links_between(
    kept: Sequence[tuple[Element, Element]], texts: tuple[Text, Text], posteriors: Posteriors
) -> Posteriors:
    """Tie the words of each element to those of its twin in the translation, and to no others."""
    marks = [[0] * len(text.tokens) for text in texts]
    edges: dict[Link, float] = {}
    for twins in kept:
        own, other = tokens = [text.tokens_over(span_of(element)) for text, element in zip(texts, twins, strict=True)]
        if own and other:
            for side, marked in zip(marks, tokens, strict=True):
                side[marked.start : marked.stop] = [twins[0].number + 1] * len(marked)
            edges |= {(own[min(n, len(own) - 1)], j): 1.0 for n, j in enumerate(other)}
    if not edges:
        return posteriors
    return {(i, j): p for (i, j), p in {**posteriors, **edges}.items() if marks[0][i] == marks[1][j]}
