"""Counts keyed by 64-bit fingerprints: how word pairs, phrases and rules are summed across shards."""

from collections.abc import Iterable
from functools import reduce
from itertools import chain
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from retrain.base.compiled import inline, kernel
from retrain.base.packing import pack
from retrain.base.ragged import Array, Ragged, row, starts
from retrain.base.records import stored

T = TypeVar("T", bound=tuple[Any, ...])

SEED = 0x243F6A8885A308D3
_DIGIT_BITS = 11
_DIGIT, _SIGN = (1 << _DIGIT_BITS) - 1, -(1 << 63)


@inline
def mix(fingerprint: int, value: int) -> int:
    """Extend a fingerprint by one value. The result's 64 bits are evenly spread."""
    bits = (fingerprint ^ value) * -0x61C8864680B583EB
    bits = (bits ^ ((bits >> 32) & 0xFFFFFFFF)) * -0x40A7B892E31B1A47
    return bits ^ ((bits >> 29) & 0x7FFFFFFFF)


@inline
def mix_all(fingerprint: int, values: Array) -> int:
    for value in values:
        fingerprint = mix(fingerprint, value)
    return fingerprint


@inline
def pair_key(first: int, second: int) -> int:
    return mix(SEED, pack(first, second))


@kernel
def fingerprints(rows: Ragged) -> Array:
    keys = np.empty(len(rows.start) - 1, np.int64)
    for index in range(len(keys)):
        keys[index] = mix_all(SEED, row(rows, index))
    return keys


@stored("keys counts")
class Tally(NamedTuple):
    keys: Array
    """Distinct and ascending."""
    counts: Array


NOTHING = Tally(np.empty(0, np.int64), np.empty(0))


@inline
def _digit(key: int, shift: int) -> int:
    """Flipping the sign bit puts negative keys first."""
    return int(np.int64(np.uint64(key ^ _SIGN) >> np.uint64(shift))) & _DIGIT


@kernel
def _radix_sort(keys: Array, counts: Array) -> tuple[Array, Array]:
    """Stable, and it passes over the bits in which all keys agree: a word pair has few others."""
    varying = 0
    for key in keys:
        varying |= key ^ keys[0]
    spare_keys, spare_counts, shift = np.empty(len(keys), np.int64), np.empty(len(keys)), 0
    while shift < 64 and varying >> shift:
        while varying >> shift & 1 == 0:
            shift += 1
        place = np.zeros(_DIGIT + 2, np.int64)
        for key in keys:
            place[_digit(key, shift) + 1] += 1
        for digit in range(_DIGIT):
            place[digit + 1] += place[digit]
        for index, key in enumerate(keys):
            at = np.uint64(place[_digit(key, shift)])
            spare_keys[at], spare_counts[at] = key, counts[index]
            place[_digit(key, shift)] += 1
        keys, counts, spare_keys, spare_counts, shift = spare_keys, spare_counts, keys, counts, shift + _DIGIT_BITS
    return keys, counts


def tally(keys: Array, counts: Array) -> Tally:
    if len(keys) == 0:
        return NOTHING
    # In two steps, so that a caller's temporary arrays are freed before the sort needs its room.
    keys, counts = keys.astype(np.int64), counts.astype(np.float64)
    keys, counts = _radix_sort(keys, counts)
    first = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    return Tally(keys[first], np.add.reduceat(counts, first))


def add_columns(parts: Iterable[T]) -> T:
    """Sum records of tallies field by field, in a fixed order, holding at most about twice the result."""
    columns: list[list[Tally]] = []
    for part in parts:
        columns = columns or [[] for _ in part]
        for held, counted in zip(columns, part, strict=True):
            held.append(counted)
            while len(held) > 1 and len(held[-2].keys) <= 2 * len(held[-1].keys):
                held.append(_merge(held.pop(), held.pop()))
    return cast(T, getattr(part, "_make", tuple)(reduce(_merge, reversed(held)) for held in columns))


def add_tallies(parts: Iterable[Tally]) -> Tally:
    return add_columns((part,) for part in chain([NOTHING], parts))[0]


@kernel
def _merge(first: Tally, second: Tally) -> Tally:
    room = len(first.keys) + len(second.keys)
    keys, counts = np.empty(room, np.int64), np.empty(room)
    left = right = size = 0
    while left + right < room:
        has_left, has_right = left < len(first.keys), right < len(second.keys)
        takes_left = has_left and not (has_right and second.keys[right] < first.keys[left])
        takes_right = has_right and not (has_left and first.keys[left] < second.keys[right])
        keys[size] = first.keys[left] if takes_left else second.keys[right]
        counts[size] = (first.counts[left] if takes_left else 0.0) + (second.counts[right] if takes_right else 0.0)
        left, right, size = left + takes_left, right + takes_right, size + 1
    return Tally(keys[:size], counts[:size])


class Lookup(NamedTuple):
    """A tally that kernels can search in constant time."""

    keys: Array
    """Ascending, with the largest integer appended so that a search needs no bounds."""
    counts: Array
    bucket_start: Array
    """Where the keys with each value of the leading bits begin."""
    shift: int


def lookup(counted: Tally) -> Lookup:
    bits = max(len(counted.keys).bit_length(), 1)
    buckets = (counted.keys >> (64 - bits)) + (1 << (bits - 1))
    bucket_start = starts(np.bincount(buckets, minlength=1 << bits)).astype(np.int32)
    return Lookup(
        np.append(counted.keys, np.iinfo(np.int64).max), np.append(counted.counts, 0.0), bucket_start, 64 - bits
    )


@kernel
def _pair_keys(keys: Array) -> Array:
    mixed = np.empty(len(keys), np.int64)
    for index, key in enumerate(keys):
        mixed[index] = mix(SEED, key)
    return mixed


def hashed(pairs: Tally) -> Lookup:
    """Make a tally that is keyed by `pack(first, second)` searchable by `pair_key`."""
    return lookup(tally(_pair_keys(pairs.keys), pairs.counts))


@inline
def count_of(table: Lookup, key: int) -> float:
    # Mostly free of branches, so that the cache misses of consecutive searches overlap.
    position = table.bucket_start[(key >> table.shift) + (len(table.bucket_start) >> 1)]
    position += table.keys[position] < key
    position += table.keys[position] < key
    while table.keys[position] < key:
        position += 1
    return table.counts[position] * (table.keys[position] == key)


def counts_at(counted: Tally, keys: Array) -> Array:
    found = positions_in(counted.keys, keys)
    present = found < len(counted.keys)
    counts = np.zeros(len(keys))
    counts[present] = counted.counts[found[present]]
    return counts


def positions_in(known: Array, keys: Array) -> Array:
    """Where each key stands among the ascending `known` keys, or len(known) if it is not there."""
    found = np.searchsorted(known, keys)
    present = found < len(known)
    present[present] = known[found[present]] == keys[present]
    return np.where(present, found, len(known))
