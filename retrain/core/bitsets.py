"""Sets of string positions, as rows of 64-bit words in a two-dimensional array.

Most strings have under 64 words, so the two hot operations have a short path for one-word rows.
"""

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline
from retrain.base.compiled.intrinsics import lowest_bit


@inline
def clear(sets: Array, row: int) -> None:
    for word in range(sets.shape[1]):
        sets[row, word] = 0


@inline
def insert(sets: Array, row: int, position: int) -> None:
    sets[row, position >> 6] |= 1 << (position & 63)


@inline
def contains(sets: Array, row: int, position: int) -> bool:
    return (sets[row, position >> 6] >> (position & 63)) & 1 != 0


@inline
def unite(sets: Array, row: int, other: int) -> None:
    for word in range(sets.shape[1]):
        sets[row, word] |= sets[other, word]


@inline
def next_member(sets: Array, row: int, position: int) -> int:
    """The least member from `position` on, or -1."""
    for word in range(position >> 6, sets.shape[1]):
        bits = sets[row, word]
        if word == position >> 6:
            bits &= -1 << (position & 63)
        if bits != 0:
            return 64 * word + lowest_bit(bits)
    return -1


@inline
def advance(sets: Array, row: int, source: int, allowed: int) -> bool:
    """row = {p + 1 for p in source if p in allowed}. Return whether it has members."""
    if sets.shape[1] == 1:
        sets[row, 0] = (sets[source, 0] & sets[allowed, 0]) << 1
        return sets[row, 0] != 0
    carry = found = 0
    for word in range(sets.shape[1]):
        bits = sets[source, word] & sets[allowed, word]
        sets[row, word] = bits << 1 | carry
        carry = (bits >> 63) & 1
        found |= bits
    return found != 0


@inline
def _reached(sets: Array, source: int, relation: int, word: int, target: int) -> int:
    # The row before a relation is the set of positions that it leads anywhere from.
    bits = sets[source, word] & sets[relation - 1, word]
    reached = 0
    while bits != 0:
        reached |= sets[relation + 64 * word + lowest_bit(bits), target]
        bits &= bits - 1
    return reached


@inline
def follow(sets: Array, row: int, source: int, relation: int) -> bool:
    """row = the union of the rows `relation + p` for p in source. Return whether it has members."""
    if sets.shape[1] == 1:
        sets[row, 0] = _reached(sets, source, relation, 0, 0)
        return sets[row, 0] != 0
    found = 0
    for target in range(sets.shape[1]):
        sets[row, target] = 0
        for word in range(target + 1):
            sets[row, target] |= _reached(sets, source, relation, word, target)
        found |= sets[row, target]
    return found != 0
