"""Sparse counts with 64-bit keys: how word pairs, phrases and rules are summed across shards."""

from collections.abc import Iterable
from functools import reduce
from itertools import chain
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from retrain.base.arrays.fingerprints import SEED, mix
from retrain.base.arrays.key_order import stable_order
from retrain.base.arrays.ragged import Array, starts
from retrain.base.compiled.decorators import filler, inline, kernel
from retrain.base.files.records import stored

T = TypeVar("T", bound=tuple[Any, ...])


@stored("keys counts")
class SparseCounts(NamedTuple):
    keys: Array
    """Distinct and ascending."""
    counts: Array


NO_COUNTS = SparseCounts(np.empty(0, np.int64), np.empty(0))


def sum_by_key(keys: Array, counts: Array) -> SparseCounts:
    """Add up the counts of equal keys."""
    keys = keys.astype(np.int64, copy=False)
    summed = SparseCounts(np.empty(len(keys), np.int64), np.empty(len(keys)))
    size = _add_runs(keys, counts.astype(np.float64, copy=False), stable_order(keys), summed)
    return _shrunk(summed, size)


def _shrunk(counted: SparseCounts, size: int) -> SparseCounts:
    """In place, which gives the rest of the memory back."""
    for column in counted:
        column.resize(size, refcheck=False)
    return counted


@filler
def _add_runs(keys: Array, counts: Array, order: Array, summed: SparseCounts) -> int:
    size, key, total = 0, 0, 0.0
    for index in order:
        is_new = size == 0 or keys[np.uint64(index)] != key
        size = size + is_new
        key = keys[np.uint64(index)]
        total = (0.0 if is_new else total) + counts[np.uint64(index)]
        summed.keys[np.uint64(size - 1)] = key
        summed.counts[np.uint64(size - 1)] = total
    return size


def add_columns(parts: Iterable[T]) -> T:
    """Sum records of sparse counts field by field, in a fixed order, holding at most about twice the result."""
    columns: list[list[SparseCounts]] = []
    for part in parts:
        columns = columns or [[] for _ in part]
        for held, counted in zip(columns, part, strict=True):
            held.append(counted)
            while len(held) > 1 and len(held[-2].keys) <= 2 * len(held[-1].keys):
                held.append(_merge(held.pop(), held.pop()))
    return cast(T, getattr(part, "_make", tuple)(reduce(_merge, reversed(held)) for held in columns))


def add_counts(parts: Iterable[SparseCounts]) -> SparseCounts:
    return add_columns((part,) for part in chain([NO_COUNTS], parts))[0]


def _merge(first: SparseCounts, second: SparseCounts) -> SparseCounts:
    room = len(first.keys) + len(second.keys)
    merged = SparseCounts(np.empty(room, np.int64), np.empty(room))
    return _shrunk(merged, _fill_merged(first, second, merged))


@filler
def _fill_merged(first: SparseCounts, second: SparseCounts, merged: SparseCounts) -> int:
    left = right = size = 0
    while left + right < len(merged.keys):
        has_left = left < len(first.keys)
        has_right = right < len(second.keys)
        takes_left = has_left and not (has_right and second.keys[right] < first.keys[left])
        takes_right = has_right and not (has_left and first.keys[left] < second.keys[right])
        merged.keys[size] = first.keys[left] if takes_left else second.keys[right]
        merged.counts[size] = (first.counts[left] if takes_left else 0) + (second.counts[right] if takes_right else 0)
        left = left + takes_left
        right = right + takes_right
        size = size + 1
    return size


class Lookup(NamedTuple):
    """Sparse counts that kernels can search in constant time."""

    keys: Array
    """Ascending, with the largest integer appended so that a search needs no bounds."""
    counts: Array
    bucket_start: Array
    """Where the keys with each value of the leading bits begin."""
    shift: int


def lookup(counted: SparseCounts) -> Lookup:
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


def hashed(pairs: SparseCounts) -> Lookup:
    """Make counts that are keyed by `pack(first, second)` searchable by `pair_key`."""
    return lookup(sum_by_key(_pair_keys(pairs.keys), pairs.counts))


@inline
def count_of(table: Lookup, key: int) -> float:
    # Mostly free of branches, so that the cache misses of consecutive searches overlap.
    position = table.bucket_start[(key >> table.shift) + (len(table.bucket_start) >> 1)]
    position += table.keys[position] < key
    position += table.keys[position] < key
    while table.keys[position] < key:
        position += 1
    return table.counts[position] * (table.keys[position] == key)


def counts_at(counted: SparseCounts, keys: Array) -> Array:
    found = positions_in(counted.keys, keys)
    present = found < len(counted.keys)
    counts = np.zeros(len(keys))
    counts[present] = counted.counts[found[present]]
    return counts


def positions_in(known: Array, keys: Array) -> Array:
    """Where each key stands among the ascending `known` keys, or len(known) if it is not there."""
    found = known.searchsorted(keys)
    if len(known):
        found[known.take(found, mode="clip") != keys] = len(known)
    return found
