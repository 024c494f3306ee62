"""A table of word pairs, laid out to give all the cells of a sentence pair at once.

Each entry is in the row of the rarer of its two words, so that all rows are short, and a pair of sentences reads one
run of memory per word. A hash table misses the cache once per cell, which measured four times slower.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.packed_keys import first_of, second_of
from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import SparseCounts
from retrain.base.compiled.decorators import filler, inline, step
from retrain.base.compiled.intrinsics import prefetch
from retrain.data.cells import SOURCE, TARGET


class WordPairIndex(NamedTuple):
    units: Array
    """By symbol: what it counts as, such as itself or its stem."""
    start: Array
    """Row `2 * unit + side` starts here."""
    other: Array
    values: Array


def index_word_pairs(entries: SparseCounts, frequency: Array, units: Array) -> WordPairIndex:
    """`entries` is keyed by `pack(the word's unit, the leaf's)`, and `frequency` is by [side, unit]."""
    size = len(entries.keys)
    table = WordPairIndex(units, np.zeros(frequency.size + 2, np.int64), np.empty(size, np.uint32), np.empty(size, "f"))
    _fill_rows(entries, frequency, table)
    return table


@inline
def _row_and_other(key: int, frequency: Array) -> tuple[int, int]:
    word = first_of(key)
    leaf = second_of(key)
    return (2 * leaf + TARGET, word) if frequency[TARGET, leaf] < frequency[SOURCE, word] else (2 * word + SOURCE, leaf)


@filler
def _fill_rows(entries: SparseCounts, frequency: Array, table: WordPairIndex) -> None:
    start = table.start
    for key in entries.keys:
        start[_row_and_other(key, frequency)[0] + 2] += 1
    for row in range(frequency.size):
        start[row + 2] += start[row + 1]
    for index, key in enumerate(entries.keys):
        row, other = _row_and_other(key, frequency)
        table.other[start[row + 1]], table.values[start[row + 1]] = other, entries.counts[index]
        start[row + 1] += 1


def new_places(table: WordPairIndex) -> Array:
    """Scratch space for `find_cells`. By [side, unit], it has a position during a search, and otherwise 0."""
    return np.zeros((2, len(table.units)), np.uint16)


@step
def find_cells(table: WordPairIndex, sides: tuple[Array, Array], places: Array, original: Array, cells: Array) -> None:
    """Leave the value of word i and leaf j, counted from 1, in cells[original[SOURCE, i], original[TARGET, j]].

    `cells` must be zeros. Its first row and column take the entries that the pair lacks, which spares a branch.
    """
    units, start, other, values = table
    for side, symbols in enumerate(sides):
        for position, symbol in enumerate(symbols, 1):
            unit = units[symbol]
            prefetch(other, start[2 * unit + side])
            prefetch(values, start[2 * unit + side])
            original[side, position] = places[side, unit] = places[side, unit] if places[side, unit] else position
    for side, symbols in enumerate(sides):
        for position, symbol in enumerate(symbols, 1):
            if original[side, position] == position:
                row = 2 * units[symbol] + side
                opposite = places[1 - side]
                line = cells[position] if side == SOURCE else cells[:, position]
                for entry in range(np.uint64(start[row]), np.uint64(start[row + 1])):
                    line[opposite[other[entry]]] = values[entry]
    for side, symbols in enumerate(sides):
        for symbol in symbols:
            places[side, units[symbol]] = 0
