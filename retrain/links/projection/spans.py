"""Projecting spans of tokens. A span goes from the first to the last word that is linked to it.

    confidence = the posteriors between the two spans / the posteriors that touch either span, or 1 if that is more

The surest span of a layer is placed first. A later one keeps the free stretch that has most of its links.
"""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple, TypeAlias

from retrain.data.cells import Link

Posteriors: TypeAlias = Mapping[Link, float]
"""By (annotated token, token of the other side)."""


class Links(NamedTuple):
    posteriors: Posteriors
    threshold: float = 0.5

    def into(self, tokens: range) -> list[Link]:
        """Return the links to these tokens of the other side."""
        return [link for link, p in self.posteriors.items() if p >= self.threshold and link[1] in tokens]


class Projected(NamedTuple):
    tokens: range
    """It is empty if the span has no place on the other side."""
    confidence: float


NOWHERE = Projected(range(0), 0.0)


def _placed(span: range, partners: Sequence[int], posteriors: Posteriors) -> Projected:
    if not partners:
        return NOWHERE
    tokens = range(min(partners), max(partners) + 1)
    inside = sum(p for (i, j), p in posteriors.items() if i in span and j in tokens)
    touching = sum(p for (i, j), p in posteriors.items() if i in span or j in tokens)
    return Projected(tokens, round(inside / max(touching, 1), 3))


def project_layer(spans: Sequence[range], found: Links, within: range) -> list[Projected]:
    """Return a place for each span. The places lie `within` these tokens, and never overlap."""
    links = found.into(within)
    partners = [sorted(j for i, j in links if i in span) for span in spans]
    placed = [_placed(span, own, found.posteriors) for span, own in zip(spans, partners, strict=True)]
    taken: set[int] = set()
    for number in sorted(range(len(spans)), key=lambda each: -placed[each].confidence):
        if not taken.isdisjoint(placed[number].tokens):
            stretches = [
                set(run) for is_taken, run in groupby(placed[number].tokens, taken.__contains__) if not is_taken
            ]
            kept = ([j for j in partners[number] if j in stretch] for stretch in stretches)
            placed[number] = _placed(spans[number], max(kept, key=len, default=[]), found.posteriors)
        taken.update(placed[number].tokens)
    return placed


def project_point(token: int, found: Links, within: range, is_after: bool) -> int:
    """Return the token before which a place between tokens belongs.

    The place is before `token`. It follows the nearest linked word before it if it `is_after` one, as a footnote's mark
    is, and otherwise it precedes the nearest linked word behind it.
    """
    links = found.into(within)
    before = max((link for link in links if link[0] < token), default=None)
    after = min((link for link in links if link[0] >= token), default=None)
    if before and is_after:
        return before[1] + 1
    return after[1] if after and token > 0 else within.stop if token > 0 else within.start
