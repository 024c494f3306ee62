"""A shard's links and posteriors as lines of text, over the units that the user asks for."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Ragged, ragged
from retrain.corpus.entities import decode_entities
from retrain.corpus.settings import is_target_first
from retrain.corpus.tokens.mapping import Overlaps, as_they_are, carried_over, overlaps
from retrain.corpus.tokens.spelling import OtherTextError, Spans, character_spans, common_spans, escaped_spans
from retrain.corpus.tokens.subword_models import Segmentation
from retrain.corpus.tokens.units import FILE, OFFSETS, OWN, OutputUnits, in_one_piece
from retrain.data.cells import LARGEST_INDEX
from retrain.data.matrix import Matrices, format_matrices
from retrain.data.vocabulary import spelled
from retrain.links.one_way import best_link_of_each
from retrain.pipeline.outputs import Outputs, needs_text
from retrain.pipeline.stages import AlignedBatch, Mismatch, Written

_BREAKS = re.compile("[\t\r\v\f\x1c-\x1e\x85\u2028\u2029]")
"""They would end a column, or for some readers a line."""
_NO_SPANS: tuple[Spans, Spans] = ([], []), ([], [])


class _Side(NamedTuple):
    cuts: list[Segmentation]
    """By pair."""
    overlaps: Overlaps | None
    """None if the units are the aligned tokens."""
    lines: list[str]
    """As the user has them."""
    mismatches: list[Mismatch]


def _spans(tokens: list[str], line: str, cut: Segmentation) -> tuple[Spans, Spans]:
    if len(cut.units) > LARGEST_INDEX:
        raise OtherTextError(f"it has over {LARGEST_INDEX:,} tokens")
    if not tokens:
        return _NO_SPANS
    return (character_spans(line, tokens), cut.spans) if cut.spans else common_spans(tokens, cut.units)


def _side(rows: Ragged, symbols: Sequence[str], written: Written | None, units: OutputUnits) -> _Side:
    tokens = spelled(rows, symbols)
    raw = written.text if written else [""] * rows.rows
    lines = own_lines = [text or " ".join(own) for text, own in zip(raw, tokens, strict=True)]
    if written and written.is_escaped:
        lines = [decode_entities(text) or line for text, line in zip(raw, own_lines, strict=True)]
    if units.kind in (OWN, OFFSETS):
        return _Side(
            [Segmentation(own or line.split()) for own, line in zip(tokens, lines, strict=True)], None, own_lines, []
        )
    cuts = units.cut(written.tokenised if written and units.kind == FILE else lines)
    spans, mismatches = [], []
    for pair, each in enumerate(zip(tokens, lines, cuts, strict=True)):
        try:
            spans.append(_spans(*each))
        except OtherTextError as error:
            spans.append(_NO_SPANS)
            mismatches.append(
                Mismatch(pair, f"{error}; tokenise the same text", units.path if units.kind == FILE else "")
            )
    return _Side(cuts, overlaps(spans), own_lines, mismatches)


class Rendering:
    """`links` and `posteriors` are over the units of the output."""

    def __init__(self, batch: AlignedBatch, outputs: Outputs, kinds: Sequence[OutputUnits]) -> None:
        shard, symbols, aligned, _, written = batch
        self._outputs = outputs
        self._usable = shard.usable()
        self.mismatches: list[Mismatch] = []
        self.links, self.posteriors = aligned.links, aligned.posteriors
        self._sides: list[_Side] = []
        self._offsets: list[list[Spans | None]] = []
        rows = [shard.source, shard.target]
        self._is_escaped = any(each.is_escaped for each in written)
        if needs_text(outputs) or outputs.as_words:
            self._sides = [_side(rows[n], symbols, written[n] if written else None, kinds[n]) for n in (0, 1)]
            self.mismatches = [each for side in self._sides for each in side.mismatches]
        if any(side.overlaps for side in self._sides):
            source, target = (side.overlaps or as_they_are(own) for side, own in zip(self._sides, rows, strict=True))
            self.links = carried_over(self.links, source, target)
            if outputs.posteriors or outputs.direction or outputs.lexicon:
                self.posteriors = carried_over(self.posteriors, source, target)
            self._usable = (np.diff(source.start) > 0) & (np.diff(target.start) > 0)
            if outputs.direction:
                rows = [ragged([range(len(units)) for units in self.vocabulary_units(side)]) for side in (0, 1)]
        if kinds[0].kind == OFFSETS:
            self._offsets = [[self._offsets_in(side, pair) for pair in range(shard.pairs)] for side in self._sides]
        if outputs.direction == "source":
            self.links = best_link_of_each(self.posteriors, rows[0], rows[1].lengths())
        elif outputs.direction == "target":
            self.links = best_link_of_each(self.posteriors.transposed(), rows[1], rows[0].lengths()).transposed()

    def _offsets_in(self, side: _Side, pair: int) -> Spans | None:
        find = escaped_spans if self._is_escaped else character_spans
        try:
            return find(side.lines[pair], side.cuts[pair].units) if self._usable[pair] else None
        except OtherTextError as error:
            self.mismatches.append(Mismatch(pair, f"{error}; tokenise the same text", ""))
            return None

    def vocabulary_units(self, side: int) -> list[list[str]]:
        """Return each pair's units of a side as their vocabulary has them, or none if the pair has no links."""
        cuts = zip(self._sides[side].cuts, self._usable.tolist(), strict=True)
        return [(cut.in_vocabulary or cut.units) * is_usable for cut, is_usable in cuts]

    def _names(self, pair: int) -> list[list[str]] | None:
        """Return how a link names each unit of both sides, or None if the pair has no links."""
        if not self._offsets:
            return [in_one_piece(side.cuts[pair].units) for side in self._sides] if self._usable[pair] else None
        spans = [each for side in self._offsets if (each := side[pair])]
        return [list(map("{}:{}".format, *each)) for each in spans] if len(spans) == 2 else None

    def _lines(self, matrices: Matrices, weighted: bool, by_name: bool) -> bytes:
        target_first = is_target_first(self._outputs.order)
        if not by_name:
            return format_matrices(matrices, weighted, target_first)
        link = ("{1}-{0}" if target_first else "{0}-{1}").replace(
            "-", "-" if self._offsets else "<sep>"
        ) + ":{2:g}" * weighted
        lines = []
        for pair in range(matrices.rows):
            names = self._names(pair)
            cells = (
                [link.format(names[0][i], names[1][j], p) for (i, j), p in matrices.at(pair).items()] if names else []
            )
            lines.append(" ".join(cells) + "\n")
        return "".join(lines).encode()

    def link_lines(self) -> bytes:
        lines = self._lines(self.links, False, self._outputs.as_words or bool(self._offsets))
        if not self._outputs.with_text:
            return lines
        sides = self._sides[:: -1 if is_target_first(self._outputs.order) else 1]
        texts = [
            [_BREAKS.sub(" ", line) for line in s.lines]
            if self._offsets
            else [" ".join(in_one_piece(cut.units)) for cut in s.cuts]
            for s in sides
        ]
        return "".join(map("{}\t{}\t{}\n".format, *texts, lines.decode().split("\n"))).encode()

    def posterior_lines(self) -> bytes:
        return self._lines(self.posteriors, True, bool(self._offsets)) if self._outputs.posteriors else b""
