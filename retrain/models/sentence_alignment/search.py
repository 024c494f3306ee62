"""The best beads of one pair. The search keeps to a band, so that time and memory are linear in the pair's length.

Lengths are quick to compare. They settle the plain stretches, and in the others they leave few beads whose words must
be looked up (Moore 2002). Where the path stays in doubt, the band is widened. A chapter that one side lacks takes the
path out of any band, so if much is in doubt, a sample of sentences is first sought in the whole target, as anchors.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from statistics import median_low
from typing import NamedTuple, Self

import numpy as np

from retrain.base.arrays.ragged import Array, select_rows, starts
from retrain.models.sentence_alignment.evidence import Evidence, Knowledge, PairSide, gather_evidence
from retrain.models.sentence_alignment.lattice import Path, best_path
from retrain.models.sentence_alignment.settings import CutConstants

_WIDTHS = 120, 500, 2000
"""How far, in words of the target, the band reaches to either side of the path so far."""
_MOST_SENTENCES = 0.06
"""For each word of its width. This bounds the work on a text whose sentences have a word or two."""
_WINDOW, _LOST = 12, 0.75
"""A band may be too narrow if so many beads in a row have a mean posterior below this."""
_PLAIN, _MARGIN = 0.85, 2
"""Lengths settle a bead if it, and so many on either hand, have one sentence a side and this posterior."""
_SAMPLE_STEP, _MOST_SAMPLED, _ANCHOR = 400, 50, 0.9
"""One sentence is sampled in so many words, up to so many in all. With this posterior, its bead is an anchor."""
_MUCH, _WIDEST, _RATIOS = 0.25, 8000, (0.65, 0.8, 1, 1.25, 1.55)
"""Before any word is known there are no anchors. If this share of a pair is in doubt, lengths are then tried in this
width, with the ratio times each of these.
"""
OTHER_RATIO = 1.15
"""Two ratios of lengths that are so far apart are not the same."""
_GAIN = 5.0
"""The log weight that a wider band must gain."""
_NO_STARTS, _NO_RATIOS = np.zeros(0, np.int64), np.zeros(0, np.float32)


_End = tuple[list[int], float]
"""The two boundaries at which a bead ends, and the posterior of that."""


def _ends(path: Path) -> Iterator[_End]:
    return zip(path.nodes[1:].tolist(), path.posterior[1:].tolist(), strict=True)


def _moved(ends: Iterator[_End], origin: Sequence[int]) -> Iterator[_End]:
    return (([a + origin[0], b + origin[1]], posterior) for (a, b), posterior in ends)


def _window_sums(values: Array) -> Array:
    return np.convolve(values, np.ones(min(_WINDOW, len(values))), "same")


def _lost(path: Path) -> Array:
    """Return the source's boundaries at which the path is in doubt, or leaves out a passage of both sides.

    Within a gap, no node is likely, so doubt counts only in the beads with two sides.
    """
    if path.posterior.min() >= _LOST:
        return path.nodes[:0, 0]
    sizes = np.diff(path.nodes, axis=0)
    has_both = sizes.all(1)
    if not has_both.any():
        return path.nodes[:, 0]
    is_lost = np.minimum(*(_window_sums(side * ~has_both) for side in sizes.T)) > _WINDOW / 2
    is_lost[has_both] |= _window_sums(path.posterior[1:][has_both] - _LOST) < 0
    return path.nodes[1:, 0][is_lost]


def _union(bands: Sequence[Array]) -> Array:
    return np.array([np.min(bands, 0)[0], np.max(bands, 0)[1]]) if len(bands) > 1 else bands[0]


def _part(side: PairSide, first: int, last: int) -> PairSide:
    """Return what stands between these two boundaries."""
    words, own = slice(side.position[first], side.position[last]), slice(first, last + 1)
    position, characters = side.position[own] - side.position[first], side.characters[own] - side.characters[first]
    return PairSide(side.words[words], side.vectors[words], position, characters, side.kind[own])


def _sample(side: PairSide, chosen: Array) -> PairSide:
    """Return the sentences with these numbers, in a row."""
    position, words = select_rows(side.position, chosen)
    characters = starts(np.diff(side.characters)[chosen])
    return PairSide(side.words[words], side.vectors[words], position, characters, side.kind[np.append(0, chosen + 1)])


class Search(NamedTuple):
    known: Knowledge
    source: PairSide
    target: PairSide
    ratios: Sequence[float]
    """Those of the target's characters to the source's that are worth a try."""
    limit: int
    constants: CutConstants

    def part(self, first: Sequence[int], last: Sequence[int]) -> Self:
        return self._replace(source=_part(self.source, first[0], last[0]), target=_part(self.target, first[1], last[1]))

    def is_long(self) -> bool:
        """Whether the widest band leaves something out."""
        return min(len(self.source.words), len(self.target.words)) > _WIDTHS[-1]

    def diagonal(self) -> Array:
        return np.array([[0, 0], [len(self.source.position) - 1, len(self.target.position) - 1]])

    def whole_band(self) -> Array:
        return np.array([[0], [len(self.target.position) - 1]]).repeat(len(self.source.position) - 1, 1)

    def band(self, nodes: Array, width: int) -> Array:
        """Return the `low` and `high` around the line through these nodes."""
        source, target, most = self.source, self.target, int(_MOST_SENTENCES * width)
        if any(len(side.words) <= width and len(side.position) <= most for side in (source, target)):
            return self.whole_band()
        centre = np.interp(source.characters, source.characters[nodes[:, 0]], target.position[nodes[:, 1]])
        centre[0], centre[-1] = 0, len(target.words)
        low, nearest, high = np.searchsorted(target.position, [centre - width, centre, centre + width])
        low, high = np.maximum(low - 1, nearest - most), np.minimum(high, nearest + most)
        return np.clip([low[:-1], high[1:]], 0, len(target.position) - 1)

    def paths(self, evidence: Evidence) -> list[Path]:
        found = (
            best_path(evidence, self.source, self.target, each, self.limit, self.constants) for each in self.ratios
        )
        return sorted(found, key=lambda path: -path.log_total)

    def widened(self, band: Array, path: Path, narrow: int, wide: int) -> Array | None:
        """Return the band with the next width around the places where its path is in doubt, if there are any."""
        if narrow >= len(self.target.words) or not len(lost := self.source.position[_lost(path)]):
            return None
        begin = self.source.position[:-1]
        is_near = np.searchsorted(lost, begin + wide) > np.searchsorted(lost, begin - wide)
        return np.where(is_near, _union([band, self.band(path.nodes, wide)]), band)

    def by_lengths_within(self, low: Array, high: Array) -> tuple[Path, Array]:
        """Also return the band of the beads that are likely under any of the ratios."""
        paths = self.paths(Evidence(low, high, _NO_STARTS, _NO_RATIOS))
        return paths[0], _union([each.band for each in paths])

    def by_lengths(self) -> tuple[Path, Array]:
        path, band = self.by_lengths_within(*self.band(self.diagonal(), _WIDTHS[0]))
        for widths in pairwise(_WIDTHS):
            wider = self.widened(band, path, *widths)
            if wider is None or (found := self.by_lengths_within(*wider))[0].log_total < path.log_total + _GAIN:
                break
            path, band = found
        return path, band

    def by_words_within(self, low: Array, high: Array) -> Path:
        return self.paths(gather_evidence(self.known, self.source, self.target, low, high, self.constants))[0]

    def by_words(self, band: Array) -> Path:
        path = self.by_words_within(*band)
        for widths in pairwise((0, *_WIDTHS) if self.known.is_informed else ()):
            if (wider := self.widened(path.band, path, *widths)) is None:
                break
            path = self.by_words_within(*wider)
        return path

    def anchors(self) -> Array:
        """Return the nodes before the sampled sentences whose translations are found."""
        count = min(len(self.source.words) // _SAMPLE_STEP, _MOST_SAMPLED)
        words = np.linspace(0, len(self.source.words), count + 1, endpoint=False)[1:]
        chosen = np.unique(np.searchsorted(self.source.position, words, "right") - 1)
        sample = self._replace(source=_sample(self.source, chosen))
        path = sample.by_words_within(*sample.whole_band())
        is_anchor = np.diff(path.nodes, axis=0).all(1) & (np.minimum(path.posterior[:-1], path.posterior[1:]) > _ANCHOR)
        a, b = path.nodes[:-1][is_anchor].T
        return np.column_stack([chosen[a], b])[b > 0]

    def nodes(self) -> Iterator[_End]:
        """Yield the ends of the best beads, in order."""
        path, band = self.by_lengths()
        if not self.is_long():
            return self.refined(path, band)
        sizes = np.diff([self.source.position[path.nodes[:, 0]], self.target.position[path.nodes[:, 1]]])
        doubt = sizes[:, np.isin(path.nodes[1:, 0], _lost(path))].sum(1)
        if doubt.max() <= _WIDTHS[-1]:
            return self.refined(path, band)
        if self.known.is_informed and len(anchors := self.anchors()) > 2:
            return self.between(anchors)
        if self.known.is_informed or (doubt < _MUCH * sizes.sum(1)).all():
            return self.refined(path, band)
        tried = [self._replace(ratios=[self.ratios[0] * each]) for each in _RATIOS]
        found = [(each, *each.by_lengths_within(*self.band(self.diagonal(), _WIDEST))) for each in tried]
        best, path, band = max(found, key=lambda each: each[1].log_total)
        return best.refined(path, band)

    def between(self, anchors: Array) -> Iterator[_End]:
        """Search from each anchor to the next. Lengths would mislead in a part that has an omission."""
        sizes = np.diff([self.source.characters[anchors[:, 0]], self.target.characters[anchors[:, 1]]])
        ratio = median_low((sizes[1] / sizes[0]).tolist())
        # A sentence of a passage that the target lacks may resemble some other, but then fits neither neighbour.
        fits = np.pad(np.abs(np.log(ratio * sizes[0] / sizes[1])) < math.log(OTHER_RATIO), 1)
        for first, last in pairwise([[0, 0], *anchors[fits[:-1] | fits[1:]].tolist(), self.diagonal()[1].tolist()]):
            part = self.part(first, last)._replace(ratios=[ratio])
            misfit = abs(math.log(ratio * part.source.characters[-1] / part.target.characters[-1]))
            if misfit < math.log(OTHER_RATIO) or part.is_long():
                ends = part.nodes()
            else:
                ends = _ends(part.by_words_within(*part.band(part.diagonal(), _WIDTHS[-1])))
            yield from _moved(ends, first)

    def refined(self, path: Path, band: Array) -> Iterator[_End]:
        """Look up the words where the result of `by_lengths` is not plain."""
        nodes, posterior = path.nodes.tolist(), path.posterior.tolist()
        is_plain = [
            c - a == d - b == 1 and p >= _PLAIN
            for ((a, b), (c, d)), p in zip(pairwise(nodes), posterior[1:], strict=True)
        ]
        for is_settled, run in groupby(
            range(len(is_plain)), lambda n: all(is_plain[max(n - _MARGIN, 0) : n + _MARGIN + 1])
        ):
            first, end = (beads := list(run))[0], beads[-1] + 1
            (a, b), (c, d) = nodes[first], nodes[end]
            if is_settled or a == c or b == d:
                yield from zip(nodes[first + 1 : end + 1], posterior[first + 1 : end + 1], strict=True)
            else:
                own = np.clip(band[:, a:c] - b, 0, d - b)
                # The beads at the edges may leave out sentences of the target.
                own[0, 0], own[1, -1] = 0, d - b
                yield from _moved(_ends(self.part((a, b), (c, d)).by_words(own)), (a, b))
