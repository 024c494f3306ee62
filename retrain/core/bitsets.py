"""Sets of source positions, as rows of 64-bit words in a two-dimensional array.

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
def advance(sets: Array, row: int, origin: int, allowed: int) -> bool:
    """row = {p + 1 for p in origin if p in allowed}. Return whether it has members."""
    if sets.shape[1] == 1:
        sets[row, 0] = (sets[origin, 0] & sets[allowed, 0]) << 1
        return sets[row, 0] != 0
    carry = found = 0
    for word in range(sets.shape[1]):
        bits = sets[origin, word] & sets[allowed, word]
        sets[row, word] = bits << 1 | carry
        carry = (bits >> 63) & 1
        found |= bits
    return found != 0


@inline
def _reached(sets: Array, origin: int, relation: int, word: int, place: int) -> int:
    # The row before a relation is the set of positions that it leads anywhere from.
    bits = sets[origin, word] & sets[relation - 1, word]
    reached = 0
    while bits != 0:
        reached |= sets[relation + 64 * word + lowest_bit(bits), place]
        bits &= bits - 1
    return reached


@inline
def follow(sets: Array, row: int, origin: int, relation: int) -> bool:
    """row = the union of the rows `relation + p` for p in origin. Return whether it has members."""
    if sets.shape[1] == 1:
        sets[row, 0] = _reached(sets, origin, relation, 0, 0)
        return sets[row, 0] != 0
    found = 0
    for place in range(sets.shape[1]):
        sets[row, place] = 0
        for word in range(place + 1):
            sets[row, place] |= _reached(sets, origin, relation, word, place)
        found |= sets[row, place]
    return found != 0
