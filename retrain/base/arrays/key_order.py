"""Sorting 64-bit keys. numpy sorts numbers several times faster than it finds their order, so each gets its index."""

import numpy as np

from retrain.base.arrays.packed_keys import first_of, second_of
from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import filler
from retrain.base.compiled.intrinsics import bit_length


@filler
def _squeeze(keys: Array, index_bits: int, entries: Array) -> bool:
    """Write each key above its index, without the bits that no key uses. Return whether its last bits were lost."""
    least = keys[0]
    most = keys[0]
    seconds = 0
    for key in keys:
        least = min(least, key)
        most = max(most, key)
        seconds = seconds | second_of(key)
    second_bits = bit_length(seconds)
    lost = max(bit_length(first_of(most) - first_of(least)) + second_bits + index_bits - 64, 0)
    for index, key in enumerate(keys):
        squeezed = (first_of(key) - first_of(least)) << second_bits | second_of(key)
        entries[index] = np.uint64(squeezed) >> np.uint64(lost) << np.uint64(index_bits) | np.uint64(index)
    return lost > 0


def stable_order(keys: Array) -> Array:
    """np.argsort(keys, kind="stable")."""
    entries = np.empty(len(keys), np.uint64)
    index_bits = len(keys).bit_length()
    is_rough = len(keys) > 0 and _squeeze(keys, index_bits, entries)
    entries.sort()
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
