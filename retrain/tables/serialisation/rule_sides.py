"""Reading one occurrence off its sentence pair: the runs of words between its gaps, its links and lexical weights."""

from typing import Any, NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import SEED, mix, mix_all
from retrain.base.arrays.ragged import Array, row
from retrain.base.compiled.decorators import inline, record, step
from retrain.data.cells import SOURCE, TARGET, index_source, source_of, target_of, to_cell
from retrain.data.trees import Layout, lay_out, new_layout
from retrain.extract.areas import FACTOR, add_to_factor, clear_factor, lexical_factor
from retrain.extract.lexicon import Translations
from retrain.extract.occurrences import SOURCE_START, Units

RUN = record(np.int64, "low high before gap")
"""The rule's own words [low, high), how many of its words come before them, and the gap that follows, if any."""
_LIKELY = 0.5 - 1e-9
"""A rule's links are the cells that reach this."""


class RuleSides(NamedTuple):
    """The current occurrence. The first index of each array is a side, SOURCE or TARGET, unless it says otherwise."""

    layouts: tuple[Layout, Layout]
    first_cell: Array
    """By source position, in the current unit."""
    runs: Array
    """One more than there are gaps. A run may be empty."""
    gap_rank: Array
    """By gap: how many gaps come before it."""
    links: Array
    """Cells that count the rule's own words or symbols."""
    factors: Array
    """By position."""


def new_sides(units: Units) -> RuleSides:
    length = int(max(units.source.lengths().max(initial=0), units.target.lengths().max(initial=0))) + 1
    return RuleSides(
        (new_layout(units.source_trees), new_layout(units.trees)),
        np.zeros(length, np.int64),
        np.zeros((2, length), RUN),
        np.zeros((2, length), np.int64),
        np.zeros(np.diff(units.matrices.start).max(initial=0) + 1, np.int64),
        np.zeros((2, length), FACTOR),
    )


@inline
def enter_unit(sides: RuleSides, units: Units, unit: int) -> None:
    lay_out(row(units.source_trees, unit), sides.layouts[SOURCE])
    lay_out(row(units.trees, unit), sides.layouts[TARGET])
    cells = units.matrices.cells[units.matrices.start[unit] : units.matrices.start[unit + 1]]
    index_source(cells, len(row(units.source, unit)), sides.first_cell)


@inline
def read_runs(sides: RuleSides, side: int, span_pairs: Array, members: Array) -> int:
    """Return how many words the side has."""
    runs = sides.runs[side]
    gaps = members[1:]
    column = SOURCE_START + 2 * side
    for gap, span_pair in enumerate(gaps):
        rank = 0
        for other in gaps:
            rank += span_pairs[other, column] < span_pairs[span_pair, column]
        sides.gap_rank[side, gap] = rank
        runs[rank].high = span_pairs[span_pair, column]
        runs[rank].gap = gap
        runs[rank + 1].low = span_pairs[span_pair, column + 1]
    runs[0].low = span_pairs[members[0], column]
    runs[len(gaps)].high = span_pairs[members[0], column + 1]
    words = 0
    for run in runs[: len(members)]:
        run.before = words
        words += run.high - run.low
    return words


@inline
def variable_rank(sides: RuleSides, side: int, gap: int) -> int:
    """How many of the side's symbols come before a gap's variable."""
    rank = sides.gap_rank[side, gap]
    return sides.runs[side, rank + 1].before + rank


@inline
def _rank(run: Any, position: int) -> int:
    return run.before + position - run.low


@inline
def read_links(
    sides: RuleSides, units: Units, unit: int, gaps: int, counts_variables: bool, words: Translations, weigh: bool
) -> int:
    """List the links between the rule's own words, and return their number. To `weigh` is to add to the factors."""
    count = 0
    matrices = units.matrices
    first = units.matrices.start[unit]
    for side in range(2 * weigh):
        for run in sides.runs[side, : gaps + 1]:
            for position in range(run.low, run.high):
                clear_factor(sides.factors[side, position])
    for number, run in enumerate(sides.runs[SOURCE, : gaps + 1]):
        for cell in range(first + sides.first_cell[run.low], first + sides.first_cell[run.high]):
            i = source_of(matrices.cells[cell])
            j = target_of(matrices.cells[cell])
            p = matrices.p[cell]
            passed = 0
            for later in sides.runs[TARGET, 1 : gaps + 1]:
                passed += later.low <= j
            other = sides.runs[TARGET, passed]
            if other.low <= j < other.high:
                ranks = _rank(run, i) + number * counts_variables, _rank(other, j) + passed * counts_variables
                sides.links[count] = to_cell(ranks[SOURCE], ranks[TARGET])
                count += p >= _LIKELY
                if weigh:
                    add_to_factor(sides.factors[SOURCE, i], p, words.linked[SOURCE, cell])
                    add_to_factor(sides.factors[TARGET, j], p, words.linked[TARGET, cell])
    return count


@inline
def lexical_weight(sides: RuleSides, side: int, units: Units, unit: int, gaps: int, words: Translations) -> float:
    """Of the side, given the other (Tu et al., equation 13). The links must have been weighed."""
    weight = 1.0
    null = words.unlinked[side][units.target.start[unit] if side == TARGET else units.source.start[unit] :]
    for run in sides.runs[side, : gaps + 1]:
        for position in range(run.low, run.high):
            weight *= lexical_factor(sides.factors[side, position], null[position])
    return weight


@step
def list_symbols(runs: Array, sentence: Array, symbols: Array) -> int:
    """Write a side's words, and -1 for each variable. Return their number."""
    for number, run in enumerate(runs):
        for position in range(run.low, run.high):
            symbols[_rank(run, position) + number] = sentence[position]
        symbols[_rank(run, run.high) + number] = -1
    return _rank(runs[-1], runs[-1].high) + len(runs) - 1


@step
def bare_fingerprint(sides: RuleSides, side: int, input_side: int, sentence: Array, gaps: int) -> int:
    """Identify a side by its words and variables alone. A variable is known by its place in the `input` side."""
    fingerprint = mix(SEED, side)
    for number, run in enumerate(sides.runs[side, : gaps + 1]):
        fingerprint = mix_all(fingerprint, sentence[run.low : run.high])
        if number < gaps:
            fingerprint = mix(fingerprint, ~sides.gap_rank[input_side, run.gap])
    return fingerprint
