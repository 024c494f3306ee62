"""Projecting spans and points of one text onto its translation.

A span goes to the run of tokens with the highest sum of gains. With p a token's posteriors into the span, and q those
to the words outside it:

    gain = max(p - 0.15 - 0.3 * q, -0.03 - 0.4 * q)

So a run takes in unlinked words freely, but does not reach across other words' partners for one stray link. A token
that is no word's best partner needs 0.5 in place of 0.15, or 0.8 if it is in lower case and the span is capitalised,
and counts for less. Punctuation costs 0.2 if the span has none. A span that recurs letter for letter goes there.

    confidence = the posteriors between the two spans / the posteriors that touch either span, or 1 if that is more
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple, TypeAlias

from retrain.data.cells import Link
from retrain.projection.edges import place_within, refined
from retrain.projection.texts import Stretch, Text, is_punctuation

Posteriors: TypeAlias = Mapping[Link, float]
"""By (annotated token, token of the other side)."""

_FOR_THE_BEST, _FOR_OTHERS, _IN_A_NAME, _WORTH_OF_OTHERS = 0.15, 0.5, 0.8, 0.3
_UNLINKED, _CONTESTED, _LINKED_ELSEWHERE, _PUNCTUATION = 0.03, 0.3, 0.4, 0.2
_LEAST_MASS = 0.3
_RECURRING_SHARE = 0.3
"""The same letters are taken for the span if they have this share of its posteriors."""
_FARTHEST = 50
"""No search goes over more tokens without a link than this, which keeps the time linear in the line."""


class Projected(NamedTuple):
    stretch: Stretch
    """It is empty if the span has no place on the other side."""
    confidence: float


NOWHERE = Projected(Stretch(0, 0), 0.0)


class Projector:
    def __init__(self, own: Text, other: Text, posteriors: Posteriors, whole_tokens: bool = False) -> None:
        """With `whole_tokens`, no span begins or ends within a token."""
        self.own, self.other, self._whole_tokens = own, other, whole_tokens
        self._rows: list[dict[int, float]] = [{} for _ in own.tokens]
        self._totals = [0.0] * len(other.tokens)
        for (i, j), p in posteriors.items():
            self._rows[i][j] = p
            self._totals[j] += p
        self._totals_before = [0.0, *accumulate(self._totals)]
        self._placeholders = {} if whole_tokens else other.placeholders()
        self._own_placeholders = own.placeholders() if self._placeholders else {}

    def _with_whole_words(self, tokens: range, inside: Mapping[int, float], is_free: Callable[[int], bool]) -> range:
        """Take in the other parts of a word such as e-mail, unless they are the partners of other words."""
        edges = [tokens[0], tokens[-1]]
        for side, step in enumerate((-1, 1)):
            while self.other.is_hyphen(edges[side] + step) and abs(edges[side] - tokens[-side]) < _FARTHEST:
                hyphen, part = edges[side] + step, edges[side] + 2 * step
                if not (is_free(hyphen) and is_free(part)) or self._totals[part] - inside.get(part, 0.0) >= _FOR_OTHERS:
                    break
                edges[side] = part
        return range(edges[0], edges[1] + 1)

    def _gains(self, own: range, inside: Mapping[int, float]) -> Callable[[int], float]:
        best = {j for i in own if (row := self._rows[i]) for top in [max(row.values())] for j in row if row[j] == top}
        marks = [is_punctuation(self.own.tokens[i]) for i in own]
        has_marks, is_a_name = any(marks), all(self.own.tokens[i][:1].isupper() for i in own)

        def gain(j: int) -> float:
            p, token = inside.get(j, 0.0), self.other.tokens[j]
            q = min(self._totals[j] - p, 1)
            needed = _FOR_THE_BEST if j in best else _IN_A_NAME if is_a_name and token.islower() else _FOR_OTHERS
            found = min(p, 1) - needed - _CONTESTED * q
            found *= _WORTH_OF_OTHERS if found > 0 and j not in best else 1
            found = max(found, -_UNLINKED - _LINKED_ELSEWHERE * q)
            if not is_punctuation(token) or marks[0] or marks[-1]:
                return found
            return min(found, 0) - (1e-3 if has_marks or self.other.is_hyphen(j) else _PUNCTUATION)

        return gain

    def _runs(
        self, own: range, inside: Mapping[int, float], is_free: Callable[[int], bool]
    ) -> Iterator[tuple[float, int, int]]:
        """Yield the best run that ends at each linked token, as its score, its first token and its last (Kadane)."""
        gain = self._gains(own, inside)
        score, first, mass, last = float("-inf"), 0, 0.0, -_FARTHEST - 2
        for j in filter(is_free, sorted(inside)):
            between = range(last + 1, j)
            is_within_reach = len(between) <= _FARTHEST and all(map(is_free, between))
            score = score + sum(map(gain, between)) if is_within_reach else float("-inf")
            if score <= 0:
                score, first, mass = 0.0, j, 0.0
            score, mass, last = score + gain(j), mass + inside[j], j
            if mass > _LEAST_MASS:
                yield score, first, j

    def _recurring(self, own: range, inside: Mapping[int, float], is_free: Callable[[int], bool]) -> range | None:
        """Return the same tokens on the other side, if enough of the span's posteriors lead there."""
        label, tokens = self.own.tokens[own.start : own.stop], self.other.tokens
        if len(label) > _FARTHEST:
            return None
        starts = {j - n for j in inside for n, token in enumerate(label) if token == tokens[j] and j >= n}
        runs = (range(j, j + len(label)) for j in sorted(starts) if tokens[j : j + len(label)] == label)
        masses = {run: sum(inside.get(j, 0.0) for j in run) for run in runs if all(map(is_free, run))}
        best = max(masses, key=masses.__getitem__, default=None)
        return best if best and masses[best] > max(_RECURRING_SHARE * sum(inside.values()), _LEAST_MASS) else None

    def _placed(self, span: Stretch, within: Stretch, is_taken: Callable[[int], bool]) -> Projected:
        own, allowed = self.own.tokens_over(span), self.other.tokens_over(within)
        inside: dict[int, float] = defaultdict(float)
        for j, p in (cell for i in own for cell in self._rows[i].items()):
            inside[j] += p

        def is_free(token: int) -> bool:
            return token in allowed and not is_taken(token)

        if not inside:
            return NOWHERE
        tokens = self._recurring(own, inside, is_free)
        if not tokens and (best := max(self._runs(own, inside, is_free), default=None)):
            tokens = self._with_whole_words(range(best[1], best[2] + 1), inside, is_free)
        if not tokens:
            return NOWHERE
        between = sum(p for j, p in inside.items() if j in tokens)
        touching = sum(inside.values()) + self._totals_before[tokens.stop] - self._totals_before[tokens.start] - between
        begin, end = refined(self.own, self.own.trimmed(span), self.other, tokens)
        if self._whole_tokens:
            begin, end = self.other.stretch_of(self.other.tokens_over(Stretch(begin, end)))
        if self._own_placeholders.keys().isdisjoint(span):
            begin, end = self._placeholders.get(begin, (begin,))[0], self._placeholders.get(end, (0, end))[1]
        return Projected(Stretch(max(begin, within.begin), min(end, within.end)), round(between / max(touching, 1), 3))

    def spans(self, spans: Sequence[Stretch], within: Stretch | None = None) -> list[Projected]:
        """Return a place `within` these characters for each span. Two places overlap only if their spans do.

        The surest span is placed first, and a later one keeps to the tokens that are left.
        """
        within = within or self.other.whole()
        placed = {span: self._placed(span, within, lambda _: False) for span in spans}
        owners: dict[int, list[Stretch]] = defaultdict(list)
        for span in sorted(placed, key=lambda each: -placed[each].confidence):
            if self._rivals(span, placed[span].stretch, owners):
                placed[span] = self._beside_others(span, within, placed, owners)
            for token in self.other.tokens_over(placed[span].stretch):
                owners[token].append(span)
        return [placed[span] for span in spans]

    def _rivals(self, span: Stretch, place: Stretch, owners: Mapping[int, list[Stretch]]) -> set[Stretch]:
        """Return the spans, apart from this one in the original, that have a token of its place."""
        tokens = self.other.tokens_over(place)
        return {each for token in tokens for each in owners.get(token, ())[-_FARTHEST:] if not each.overlaps(span)}

    def _beside_others(
        self, span: Stretch, within: Stretch, placed: Mapping[Stretch, Projected], owners: Mapping[int, list[Stretch]]
    ) -> Projected:
        """Spans that share a token in the original may share one here, but never a character."""
        own = self.own.stretch_of(self.own.tokens_over(span))
        (begin, end), confidence = self._placed(
            span, within, lambda token: any(not each.overlaps(own) for each in owners.get(token, ())[-_FARTHEST:])
        )
        for taken in sorted(placed[each].stretch for each in self._rivals(span, Stretch(begin, end), owners)):
            if taken.overlaps(Stretch(begin, end)):
                begin, end = (begin, taken.begin) if taken.begin - begin > end - taken.end else (taken.end, end)
        free = self.other.trimmed(Stretch(begin, max(begin, end)))
        return Projected(free, confidence) if free.end > free.begin else NOWHERE

    def partners(self, tokens: range, allowed: range) -> list[int]:
        """Return the partners of the first of these tokens that has any."""
        found = (
            sorted(j for j, p in self._rows[i].items() if p >= _FOR_OTHERS and j in allowed) for i in tokens[:_FARTHEST]
        )
        return next(filter(None, found), [])

    def point(self, at: int, around: Stretch, within: Stretch) -> int:
        """Return the place `within` these characters for a place between two, in the stretch `around` it.

        One that touches the word before it, as a footnote's mark does, follows that word's partner. Any other precedes
        the partner of the next word. It keeps its blanks before it, as far as the translation has any.
        """
        own, other = self.own, self.other
        tokens, allowed = own.tokens_over(around), other.tokens_over(within)
        if at in (around.begin, around.end):
            return within.begin if at == around.begin else within.end
        if not allowed:
            return min(within.begin + at - around.begin, within.end)
        following = bisect_right(own.ends, at)
        if following in tokens and own.begins[following] < at:
            for j in self.partners(range(following, following + 1), allowed):
                if place := place_within(own.tokens[following], at - own.begins[following], other.tokens[j]):
                    place += other.begins[j]
                    return place if at in self._own_placeholders else self.outside_placeholders(place, within)
            following += 1
        blanks = max(at - (own.ends[following - 1] if following > tokens.start else around.begin), 0)
        before = self.partners(range(following - 1, tokens.start - 1, -1), allowed)
        after = self.partners(range(following, tokens.stop), allowed)
        if following <= tokens.start:
            token = allowed.start
        elif following < tokens.stop and before and not blanks:
            token = before[-1] + 1
        else:
            token = after[0] if after else allowed.stop
        begin = other.ends[token - 1] if token > allowed.start else within.begin
        end = other.begins[token] if token < allowed.stop else within.end
        touches_next = blanks and following < len(own.tokens) and own.begins[following] == at
        return self.outside_placeholders(end if touches_next else min(begin + blanks, end), within)

    def outside_placeholders(self, at: int, within: Stretch) -> int:
        return max(min(self._placeholders.get(at, (0, at))[1], within.end), within.begin)

    def with_blanks(self, span: Stretch, place: Stretch, room: Stretch) -> Stretch:
        """Return a place with as much white space at its edges as its span has, as far as there is `room`."""
        trimmed, line, (begin, end) = self.own.trimmed(span), self.other.line, place
        while place.begin - begin < trimmed.begin - span.begin and begin > room.begin and line[begin - 1].isspace():
            begin -= 1
        while end - place.end < span.end - trimmed.end and end < room.end and line[end].isspace():
            end += 1
        return Stretch(begin, end)
