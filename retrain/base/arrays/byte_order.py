"""Sorting rows of bytes, eight at a time. The rows must be padded, and none may be a prefix of a longer one."""

from typing import Any

import numpy as np

from retrain.base.arrays.fingerprints import mix
from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.compiled.decorators import filler, inline
from retrain.base.compiled.intrinsics import word_until


@inline
def _word(rows: Ragged, index: int, depth: int) -> Any:
    return word_until(rows.values, rows.start[np.uint64(index)] + depth, rows.start[np.uint64(index + 1)])


def byte_order(rows: Ragged) -> Array:
    """The rows' numbers, sorted by multikey quicksort (Bentley & Sedgewick 1997). Equal rows come in any order."""
    order = np.arange(rows.rows)
    _sort(rows, order, np.empty(rows.rows, np.uint64), np.empty((rows.rows + 3, 4), np.int64))
    return order


@inline
def _partition(order: Array, words: Array, low: int, high: int, pivot: int, takes_equal: bool) -> Any:
    """Move the lesser words to the front, without a branch. Return where the others start."""
    split = np.uint64(low)
    for place in range(np.uint64(low), np.uint64(high)):
        word = words[place]
        index = order[place]
        words[place], order[place] = words[split], order[split]
        words[split] = word
        order[split] = index
        split += np.uint64((word < pivot) | (takes_equal & (word == pivot)))
    return np.int64(split)


@inline
def _push(waiting: Array, size: int, low: int, high: int, depth: int, is_loaded: bool) -> int:
    waiting[size, 0] = low
    waiting[size, 1] = high
    waiting[size, 2] = depth
    waiting[size, 3] = is_loaded
    return size + (high - low > 1)


@filler
def _sort(rows: Ragged, order: Array, words: Array, waiting: Array) -> None:
    """`waiting` holds runs whose rows agree up to some depth, and says if `words` has their next bytes."""
    size = _push(waiting, 0, 0, len(order), 0, False)
    while size:
        size -= 1
        low = waiting[size, 0]
        high = waiting[size, 1]
        depth = waiting[size, 2]
        for place in range(low, low if waiting[size, 3] else high):
            words[place] = _word(rows, order[place], depth)
        pivot = words[low + ((mix(low, high) & 0x7FFFFFFF) * (high - low) >> 31)]
        equal = _partition(order, words, low, high, pivot, False)
        greater = _partition(order, words, equal, high, pivot, True)
        size = _push(waiting, size, greater, high, depth, True)
        if rows.start[order[equal] + 1] - rows.start[order[equal]] > depth + 8:
            size = _push(waiting, size, equal, greater, depth + 8, False)
        size = _push(waiting, size, low, equal, depth, True)


@inline
def _precedes(rows: Ragged, index: int, others: Ragged, other: int) -> bool:
    for depth in range(0, others.start[other + 1] - others.start[other], 8):
        if _word(rows, index, depth) != _word(others, other, depth):
            return _word(rows, index, depth) < _word(others, other, depth)
    return False


def places_among(bounds: Ragged, rows: Ragged) -> Array:
    """For each row, how many of the ascending bounds it reaches. A bound may be a prefix of rows."""
    places = np.zeros(rows.rows, np.int64)
    _search(bounds, rows, places)
    return places


@filler
def _search(bounds: Ragged, rows: Ragged, places: Array) -> None:
    for index in range(len(places)):
        low = 0
        high = len(bounds.start) - 1 if rows.start[index + 1] > rows.start[index] else 0
        while low < high:
            middle = (low + high) >> 1
            low, high = (low, middle) if _precedes(rows, index, bounds, middle) else (middle + 1, high)
        places[index] = low
