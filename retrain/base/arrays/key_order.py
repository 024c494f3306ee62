"""Sorting 64-bit keys. Each key is squeezed into one number with its index, and those numbers get a radix sort.

numpy's own sort is as fast on some processors, but several times slower on others, such as AMD's with AVX-512.
"""

import numpy as np

from retrain.base.arrays.packed_keys import first_of, second_of
from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import filler
from retrain.base.compiled.intrinsics import bit_length

_DIGIT_BITS = 11
_FEWEST_FOR_RADIX = 500


@filler
def _squeeze(keys: Array, index_bits: int, entries: Array) -> int:
    """Write each key above its index, without the bits that no key uses. Return how many bits a key needs.

    If those do not fit beside the index, the last ones are lost.
    """
    least = keys[0]
    most = keys[0]
    seconds = 0
    for key in keys:
        least = min(least, key)
        most = max(most, key)
        seconds = seconds | second_of(key)
    second_bits = bit_length(seconds)
    bits = bit_length(first_of(most) - first_of(least)) + second_bits
    lost = max(bits + index_bits - 64, 0)
    for index, key in enumerate(keys):
        squeezed = (first_of(key) - first_of(least)) << second_bits | second_of(key)
        entries[index] = np.uint64(squeezed) >> np.uint64(lost) << np.uint64(index_bits) | np.uint64(index)
    return bits


@filler
def _deal(entries: Array, shift: int, start: Array, dealt: Array) -> None:
    """Copy the entries in the order of one digit, and otherwise as they stand."""
    mask = np.uint64(len(start) - 1)
    for entry in entries:
        start[entry >> np.uint64(shift) & mask] += 1
    total = 0
    for digit in range(len(start)):
        start[digit], total = total, total + start[digit]
    for entry in entries:
        place = entry >> np.uint64(shift) & mask
        dealt[np.uint64(start[place])] = entry
        start[place] += 1


def stable_order(keys: Array) -> Array:
    """np.argsort(keys, kind="stable")."""
    if len(keys) < _FEWEST_FOR_RADIX:
        return np.argsort(keys, kind="stable")
    entries, spare = (np.empty(len(keys), np.uint64) for _ in range(2))
    index_bits = len(keys).bit_length()
    bits = _squeeze(keys, index_bits, entries)
    is_rough = bits + index_bits > 64
    # Keys that do not fit are fingerprints, which their first bits nearly always tell apart.
    low, high = (64 - index_bits - 4, 64) if is_rough else (index_bits, index_bits + bits)
    passes = -((low - high) // _DIGIT_BITS)
    for shift in range(low, high, width := -((low - high) // max(passes, 1)) or 1):
        _deal(entries, shift, np.zeros(1 << width, np.int64), spare)
        entries, spare = spare, entries
    entries &= (1 << index_bits) - 1
    order = entries.view(np.int64)
    # This sort is quick on keys that are nearly in order.
    return order[np.argsort(keys[order], kind="stable")] if is_rough else order


def number_distinct(keys: Array) -> tuple[Array, Array]:
    """np.unique(keys, return_inverse=True)."""
    order = stable_order(keys)
    inverse = np.empty(len(keys), np.int64)
    ordered = keys[order]
    is_first = np.ones(len(keys), bool)
    is_first[1:] = ordered[1:] != ordered[:-1]
    inverse[order] = np.cumsum(is_first) - 1
    return ordered[is_first], inverse


def distinct(numbers: Array) -> Array:
    """np.unique(numbers) for small numbers from 0 up, such as symbols."""
    is_there = np.zeros(numbers.max(initial=0) + 1, bool)
    is_there[numbers] = True
    return np.flatnonzero(is_there)
