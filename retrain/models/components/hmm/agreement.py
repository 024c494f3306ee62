"""Two directional aligners trained by agreement (Liang, Taskar & Klein 2006).

A link counts as the product of its posteriors in the two directions, so both learn one lexicon.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, row
from retrain.base.arrays.sparse_counts import SparseCounts, add_counts
from retrain.base.compiled.decorators import filler, inline
from retrain.base.compiled.intrinsics import lowest_bit
from retrain.base.compiled.vectors import LANES, load, reaching
from retrain.base.files.records import stored
from retrain.data.cells import SOURCE, TARGET, source_of, target_of, to_cell
from retrain.data.matrix import SMALLEST_WRITTEN, Matrices
from retrain.data.word_pairs import count_links
from retrain.models.components.hmm.emissions import (
    PairCounts,
    fill_emissions,
    leave_out,
    leave_out_pair,
    look_up,
    new_counts,
)
from retrain.models.components.hmm.jumps import BUCKETS, first_jumps, update_jumps
from retrain.models.components.hmm.lexicon import Lexicon
from retrain.models.components.hmm.settings import HmmConstants
from retrain.models.components.hmm.trellis import (
    Trellis,
    counted_jumps,
    forward_backward,
    lay_jumps,
    model_1,
    new_trellis,
)

OTHER, EDGE, FIRST_CLASS = range(3)
CLASSES = 200
"""Of words, for jumps. EDGE is that of the start and the end of a sentence."""
_SMALLEST_COUNT = 1e-4
"""Smaller counts are a third of all, and only slow the lexicon down."""


class Bitext(NamedTuple):
    source: Ragged
    target: Ragged
    word_classes: Array
    leaf_classes: Array
    leave_one_out: Array
    """By pair: the share of its own counts that its final posteriors leave out. For scores, its number of copies."""


@stored("links jumps")
class HmmCounts(NamedTuple):
    links: SparseCounts
    """Link counts, keyed by `pack(source word, target word)`."""
    jumps: Array
    """By the side that is emitted: the jump factors, or counts of jumps before `maximise`."""


class Pass(NamedTuple):
    """What one pass over the pairs does."""

    use_jumps: bool
    """False for Model 1."""
    is_final: bool
    """Whether the pass returns posteriors, and not counts."""
    constants: HmmConstants
    is_scoring: bool = False
    """Whether the pass returns only `Passed.ratios`."""


class Passed(NamedTuple):
    cells: Matrices
    """Each pair's link counts or posteriors."""
    jump_counts: Array
    ratios: Array
    """By [side, token]: its probability given the other side and the words before it, over its unigram probability."""


def first_hmm_counts(links: SparseCounts) -> HmmCounts:
    return HmmCounts(links, np.array([first_jumps(CLASSES)] * 2))


def expect(bitext: Bitext, lexicon: Lexicon, jumps: Array, settings: Pass) -> HmmCounts:
    cells, jump_counts, _ = align_pairs(bitext, lexicon, jumps, settings)
    return HmmCounts(count_links(bitext.source, bitext.target, cells), jump_counts)


def maximise(jumps: Array, parts: Iterable[HmmCounts]) -> HmmCounts:
    total = np.zeros((2, 2, CLASSES, BUCKETS, 2))

    def links() -> Iterable[SparseCounts]:
        for part in parts:
            total[:] += part.jumps
            yield part.links

    summed = add_counts(links())
    if not total.any():
        return HmmCounts(summed, jumps)
    return HmmCounts(summed, np.array([update_jumps(jumps[side], total[side]) for side in (SOURCE, TARGET)]))


class _Scratch(NamedTuple):
    """Room for any one pair. Positions count from 1, as in `trellis.py`."""

    trellises: tuple[Trellis, Trellis]
    """By the side that is emitted."""
    counts: PairCounts
    classes: Array
    """By [side, position]."""
    marks: Array
    """By [i, vector of leaves]: a bit for each cell that is likely in either direction. Between uses it is 0."""


def align_pairs(bitext: Bitext, lexicon: Lexicon, jumps: Array, settings: Pass) -> Passed:
    lengths = bitext.source.lengths(), bitext.target.lengths()
    longest = int(np.max(lengths, initial=0)) + 2
    room = int(np.dot(*lengths))
    trellises = [new_trellis(factors, longest, not settings.is_final) for factors in jumps]
    scratch = _Scratch(
        (trellises[SOURCE], trellises[TARGET]),
        new_counts(lexicon, longest),
        np.zeros((2, longest), np.int64),
        np.zeros((longest, longest // LANES + 1), np.int64),
    )
    found = Matrices(np.zeros(bitext.source.rows + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    ratios = np.ones((2, max(len(bitext.source.values), len(bitext.target.values)) if settings.is_scoring else 0))
    _align_all(bitext, lexicon, settings, scratch, found, ratios)
    cells = Matrices(found.start, found.cells[: found.start[-1]], found.p[: found.start[-1]])
    return Passed(cells, np.array(list(map(counted_jumps, trellises))), ratios)


@inline
def _list_likely(scratch: _Scratch, lengths: tuple[int, int], least: float, cells: Array, size: int) -> int:
    """Append, in order, the cells that reach `least` in either direction. Return the new size."""
    of_source = scratch.trellises[SOURCE].posterior
    of_target = scratch.trellises[TARGET].posterior
    marks = scratch.marks
    for j in range(1, lengths[TARGET] + 1):
        for at in range(0, lengths[SOURCE] + 1, LANES):
            likely = reaching(load(of_target, (j, at)), least)
            while likely:
                marks[at + lowest_bit(likely), j // LANES] |= 1 << j % LANES
                likely &= likely - 1
    for i in range(1, lengths[SOURCE] + 1):
        for at in range(0, lengths[TARGET] + 1, LANES):
            likely = marks[i, at // LANES] | reaching(load(of_source, (i, at)), least)
            marks[i, at // LANES] = 0
            while likely:
                cells[size] = to_cell(i - 1, at + lowest_bit(likely) - 1)
                size = size + 1
                likely = likely & likely - 1
    return size


@inline
def _enter_pair(bitext: Bitext, pair: int, lexicon: Lexicon, settings: Pass, scratch: _Scratch) -> None:
    sides = (row(bitext.source, pair), row(bitext.target, pair))
    classes = scratch.classes
    null = settings.constants.null_probability
    given = bitext.word_classes[bitext.source.start[pair] :], bitext.leaf_classes[bitext.target.start[pair] :]
    look_up(lexicon, sides, scratch.counts)
    nulls = scratch.trellises[SOURCE].null, scratch.trellises[TARGET].null
    for side, symbols in enumerate(sides):
        for position, symbol in enumerate(symbols, 1):
            classes[side, position] = given[side][position - 1]
            nulls[side][position] = null * lexicon.null[side, symbol]
        classes[side, 0] = EDGE
        classes[side, len(symbols) + 1] = EDGE
        nulls[side][len(symbols) + 1] = 0
    if settings.use_jumps:
        source = classes[SOURCE, : len(sides[SOURCE]) + 2]
        target = classes[TARGET, : len(sides[TARGET]) + 2]
        lay_jumps(scratch.trellises[SOURCE], source, target, null)
        lay_jumps(scratch.trellises[TARGET], target, source, null)


@inline
def _find_posteriors(scratch: _Scratch, lengths: tuple[int, int], settings: Pass) -> None:
    (of_source, of_target) = scratch.trellises
    null = settings.constants.null_probability
    source = scratch.classes[SOURCE, : lengths[SOURCE] + 2]
    target = scratch.classes[TARGET, : lengths[TARGET] + 2]
    fill_emissions(scratch.counts, lengths, settings.constants.backoff, (of_source.emission, of_target.emission))
    if settings.use_jumps:
        forward_backward(of_source, source, target, null)
        forward_backward(of_target, target, source, null)
    else:
        model_1(of_source, len(source), len(target), null)
        model_1(of_target, len(target), len(source), null)


@filler
def _align_all(
    bitext: Bitext, lexicon: Lexicon, settings: Pass, scratch: _Scratch, found: Matrices, ratios: Array
) -> None:
    size = 0
    constants = settings.constants
    (of_source, of_target) = scratch.trellises
    for pair in range(len(found.start) - 1):
        lengths = (len(row(bitext.source, pair)), len(row(bitext.target, pair)))
        first = size
        if lengths[SOURCE] == 0:
            found.start[pair + 1] = size
            continue
        _enter_pair(bitext, pair, lexicon, settings, scratch)
        # For leave-one-out, a first round finds the counts that the pair has given, and a second does without them.
        leave_one_out = bitext.leave_one_out[pair] if settings.is_final else 0.0
        rounds = 2 if leave_one_out > 0 and not settings.is_scoring else 1
        if settings.is_scoring:
            leave_out_pair(scratch.counts, lengths, leave_one_out)
        for round_number in range(1, rounds + 1):
            is_last = settings.is_final and round_number == rounds
            _find_posteriors(scratch, lengths, settings)
            least = 2 * SMALLEST_WRITTEN if is_last else constants.smallest_counted
            size = first
            for cell in found.cells[first : _list_likely(scratch, lengths, least, found.cells, first)]:
                i = source_of(cell) + 1
                j = target_of(cell) + 1
                one = of_source.posterior[i, j]
                other = of_target.posterior[j, i]
                p = (
                    min((np.float64(one) + other) / 2, 1.0)
                    if is_last
                    else (one * other) ** np.float32(constants.agreement_exponent)
                )
                found.cells[size] = cell
                found.p[size] = p
                # The next cell overwrites one that is too small, which spares a branch.
                size += p >= _SMALLEST_COUNT
                if round_number < rounds:
                    leave_out(scratch.counts, i, j, leave_one_out * p)
        for side, start in enumerate((bitext.source.start[pair], bitext.target.start[pair])):
            for position in range(lengths[side] if settings.is_scoring else 0):
                ratios[side, start + position] = scratch.trellises[side].ratio[position + 1]
        found.start[pair + 1] = size
