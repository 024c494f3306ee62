"""Counts keyed by 64-bit fingerprints: how word pairs, phrases and rules are summed across shards."""

from collections.abc import Iterable
from itertools import chain
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from retrain.base.compiled import inline, kernel
from retrain.base.ragged import Array, Ragged, row, starts

T = TypeVar("T", bound=tuple[Any, ...])

SEED = 0x243F6A8885A308D3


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
    return mix(SEED, (first << 32) | second)


@kernel
def fingerprints(rows: Ragged) -> Array:
    keys = np.empty(len(rows.start) - 1, np.int64)
    for index in range(len(keys)):
        keys[index] = mix_all(SEED, row(rows, index))
    return keys


class Tally(NamedTuple):
    keys: Array
    """Distinct and ascending."""
    counts: Array


NOTHING = Tally(np.empty(0, np.int64), np.empty(0))


def tally(keys: Array, counts: Array) -> Tally:
    distinct, inverse = np.unique(keys, return_inverse=True)
    return Tally(distinct, np.bincount(inverse, counts, len(distinct)).astype(np.float64, copy=False))


def add_columns(parts: Iterable[T]) -> T:
    """Sum records of tallies field by field, in the order given, holding at most about twice the result."""
    columns: list[list[Tally]] = []
    for part in parts:
        columns = columns or [[NOTHING] for _ in part]
        for held, counted in zip(columns, part, strict=True):
            held.append(counted)
            if sum(len(each.keys) for each in held[1:]) > max(len(held[0].keys), 1 << 21):
                held[:] = [_merge(held)]
    return cast(T, getattr(part, "_make", tuple)(map(_merge, columns)))


def add_tallies(parts: Iterable[Tally]) -> Tally:
    return add_columns((part,) for part in chain([NOTHING], parts))[0]


def _merge(parts: list[Tally]) -> Tally:
    keys = np.concatenate([part.keys for part in parts])
    if len(keys) == 0:
        return parts[0]
    # The stable sort merges runs that are already in order, in linear time.
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    first = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    return Tally(keys[first], np.add.reduceat(np.concatenate([part.counts for part in parts])[order], first))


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
    """Make a tally that is keyed by `first << 32 | second` searchable by `pair_key`."""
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
