"""Reading one occurrence off its sentence pair: the symbols of its sides, its links and lexical weights."""

from typing import NamedTuple

import numpy as np

from retrain.base.compiled import inline
from retrain.base.ragged import Array, row
from retrain.corpus.cells import STRING, TREE, leaf_of, word_of
from retrain.corpus.trees import Layout, lay_out, new_layout
from retrain.extract.areas import FACTOR, add_to_factor, clear_factor, lexical_factor
from retrain.extract.lexicon import Translations
from retrain.extract.occurrences import FIRST, HIGH, LAST, LOW, Units

SYMBOLS, WORDS, LINKS = range(3)
_LIKELY = 0.5 - 1e-9
"""A rule's links are the cells that reach this."""


class Sides(NamedTuple):
    """The current occurrence. The first index of each array is a side, STRING or TREE, unless it says otherwise."""

    layouts: tuple[Layout, Layout]
    first_cell: Array
    """By string position, in the current unit."""
    symbols: Array
    """Words, and ~h for hole h."""
    sizes: Array
    """How many SYMBOLS and WORDS the side has. The number of LINKS is under STRING."""
    hole_at: Array
    """By position: 1 + the hole that starts there, or 0."""
    rank: Array
    """By [side, position, SYMBOLS or WORDS]: how many come before it in the rule. -1 in a hole."""
    hole_rank: Array
    """By [side, hole, SYMBOLS or WORDS]: how many symbols, and how many variables, come before it."""
    links: Array
    """Cells of the sentence pair."""
    factors: Array
    """By [side, position]."""
    lexical: Array
    """The weight of the side, given the other."""


def new_sides(units: Units) -> Sides:
    length = int(max(units.words.lengths().max(initial=0), units.leaves.lengths().max(initial=0))) + 1
    return Sides(
        (new_layout(units.string_trees), new_layout(units.trees)),
        np.zeros(length, np.int64),
        np.zeros((2, length), np.int32),
        np.zeros((2, 3), np.int64),
        np.zeros((2, length), np.int32),
        np.zeros((2, length, 2), np.int32),
        np.zeros((2, length, 2), np.int32),
        np.zeros(np.diff(units.matrices.start).max(initial=0), np.int64),
        np.zeros((2, length), FACTOR),
        np.ones(2),
    )


@inline
def enter_unit(sides: Sides, units: Units, unit: int) -> None:
    lay_out(row(units.string_trees, unit), sides.layouts[STRING])
    lay_out(row(units.trees, unit), sides.layouts[TREE])
    cell = units.matrices.start[unit]
    for i in range(len(row(units.words, unit)) + 1):
        while cell < units.matrices.start[unit + 1] and word_of(units.matrices.cells[cell]) < i:
            cell += 1
        sides.first_cell[i] = cell


@inline
def read_side(sides: Sides, side: int, sentence: Array, boxes: Array, members: Array) -> None:
    start = LOW + 2 * side
    position, end = boxes[members[0], start], boxes[members[0], start + 1]
    for covered in range(position, end):
        sides.hole_at[side, covered], sides.rank[side, covered, SYMBOLS] = 0, -1
    for hole in range(1, len(members)):
        sides.hole_at[side, boxes[members[hole], start]] = hole
    symbols = words = 0
    while position < end:
        hole = sides.hole_at[side, position] - 1
        if hole >= 0:
            sides.symbols[side, symbols] = ~hole
            sides.hole_rank[side, hole, SYMBOLS], sides.hole_rank[side, hole, WORDS] = (symbols, symbols - words)
            position = boxes[members[hole + 1], start + 1]
        else:
            sides.symbols[side, symbols] = sentence[position]
            sides.rank[side, position, SYMBOLS], sides.rank[side, position, WORDS] = symbols, words
            clear_factor(sides.factors[side, position])
            position, words = position + 1, words + 1
        symbols += 1
    sides.sizes[side, SYMBOLS], sides.sizes[side, WORDS] = symbols, words


@inline
def read_links(sides: Sides, units: Units, unit: int, words: Translations, box: Array, weigh: bool) -> None:
    """List the links between the rule's own words. If asked, find its lexical weights (Tu et al., equation 13)."""
    count, matrices, factors = 0, units.matrices, sides.factors
    for cell in range(sides.first_cell[box[LOW]], sides.first_cell[box[HIGH]]):
        i, j, p = word_of(matrices.cells[cell]), leaf_of(matrices.cells[cell]), matrices.p[cell]
        if sides.rank[STRING, i, SYMBOLS] < 0 or not box[FIRST] <= j < box[LAST] or sides.rank[TREE, j, SYMBOLS] < 0:
            continue
        sides.links[count] = matrices.cells[cell]
        count += p >= _LIKELY
        for side in range(2 * weigh):
            add_to_factor(factors[side, j if side == TREE else i], p, words.linked[side, cell])
    sides.sizes[STRING, LINKS] = count
    for side in range(2 * weigh):
        weight, null = (
            1.0,
            words.unlinked[side][units.leaves.start[unit] if side == TREE else units.words.start[unit] :],
        )
        for position in range(box[LOW + 2 * side], box[HIGH + 2 * side]):
            if sides.rank[side, position, SYMBOLS] >= 0:
                weight *= lexical_factor(factors[side, position], null[position])
        sides.lexical[side] = weight
