"""From batches of records to buckets that can each be sorted and scored alone.

A bucket has all the records of a range of input sides, each with the total count of its output side, and for
back-off also of its bare sides and its bare rule. Those totals come from buckets by fingerprint, and find their way
back through buckets by batch. All three steps run on the workers. A input side that would overfill a bucket is split
between two of its rules.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from retrain.base.arrays.byte_buffer import padded
from retrain.base.arrays.byte_order import places_among
from retrain.base.arrays.ragged import Array, Ragged, starts
from retrain.engine.runner import Runner, spread_sample
from retrain.tables.grouping.batches import FINGERPRINTS, group_equal, keys_of
from retrain.tables.grouping.shuffle import BUCKET, Runs, Shuffle, discard
from retrain.tables.grouping.storage import StoredBatch, room_for_records
from retrain.tables.serialisation.serialiser import SAME_INPUT, SAME_RULE, leading_fields

_CACHED_BYTES = 4 << 20
"""The size of a bucket, which suits the cache."""
_COPIES = 4
"""A thread holds so many times a run while it deals it."""
_SAMPLED_BATCHES, _SAMPLES_PER_BUCKET = 4, 8
"""The ranges of the buckets are judged from one batch in so many."""
_LARGEST_INPUT = 2
"""A input side that fills more buckets than this is split."""
_COUNTS = pa.schema(
    [("fingerprint", pa.int64()), ("count", pa.float64()), ("batch", pa.int32()), ("row", pa.int32()), BUCKET]
)
_TOTALS = pa.schema({"total": pa.float64(), "row": pa.int32()}).append(BUCKET)
_COUNT_BYTES, _TOTAL_BYTES = 28, 16


class _Survey(NamedTuple):
    """Estimates."""

    records: int
    size: int
    """In bytes."""
    bounds: list[bytes]
    """The input side, or the rule of a split one, with which each bucket but the first begins."""


def _bounds(rules: Sequence[bytes]) -> list[bytes]:
    """The rules are a bucket apart."""
    input_sides = [leading_fields(rule, SAME_INPUT) for rule in rules]
    buckets = Counter(input_sides)
    bounds = {
        rule if buckets[input_side] > _LARGEST_INPUT else input_side
        for rule, input_side in zip(rules, input_sides, strict=True)
    }
    return sorted(bounds - {b""})


def _survey(batches: Sequence[StoredBatch], row_bytes: int, runner: Runner) -> _Survey:
    spacing = max(_CACHED_BYTES // _SAMPLED_BATCHES // _SAMPLES_PER_BUCKET, 1)

    def sample(batch: StoredBatch) -> tuple[int, list[bytes]]:
        records = batch.read(["key"])
        size = starts(keys_of(records).lengths() + row_bytes)
        chosen = records["key"].take(np.searchsorted(size, np.arange(0, size[-1], spacing), "right") - 1)
        return len(records), [leading_fields(key, SAME_RULE) for key in chosen.to_pylist()]

    sampled = [batches[number] for number in spread_sample(len(batches), len(batches) // _SAMPLED_BATCHES + 1)]
    samples = list(runner.here(sample, sampled))
    rules = sorted(rule for _, each in samples for rule in each)
    scale = len(batches) / max(len(samples), 1)
    stride = max(round(_CACHED_BYTES / (spacing * max(scale, 1))), 1)
    records = sum(size for size, _ in samples)
    return _Survey(int(records * scale), int(len(rules) * spacing * scale), _bounds(rules[stride::stride]))


def _writable(column: pa.Array) -> Array:
    """numba would compile a kernel once more for an array that is read-only."""
    return column.to_numpy(zero_copy_only=False, writable=True)


def _bucket_of(rows: pa.RecordBatch) -> int:
    return rows[BUCKET.name][0].as_py()


class _Plan(NamedTuple):
    batches: Sequence[StoredBatch]
    bounds: Ragged
    counted: list[str]
    """Those of the FINGERPRINTS that the records have."""
    by_fingerprint: Shuffle
    by_batch: Shuffle
    by_input: Shuffle


def _fingerprints(plan: _Plan, rows: pa.RecordBatch) -> Array:
    """Return one column after another. Their seeds differ, so they can be counted together."""
    return np.concatenate([rows[name].to_numpy() for name in plan.counted])


def _counts_of(plan: _Plan, number: int) -> pa.RecordBatch:
    """Return a row for each distinct fingerprint of a batch, so that a frequent one cannot overfill a bucket."""
    found = plan.batches[number].read(["count", *plan.counted])
    fingerprints = _fingerprints(plan, found)
    groups, first = group_equal(fingerprints)
    distinct = fingerprints.take(first)
    counts = np.bincount(groups, np.tile(found["count"].to_numpy(), len(plan.counted)))
    places = np.full(len(first), number, np.int32), np.arange(len(first), dtype=np.int32)
    # The low bits are left for the hash table of `group_equal`.
    bucket = (distinct >> 32 & 0x7FFFFFFF) * len(plan.by_fingerprint.buckets) >> 31
    return pa.record_batch([distinct, counts, *places, bucket.astype(np.int32)], _COUNTS)


def _deal_counts(plan: _Plan, group: int) -> Runs:
    return plan.by_fingerprint.write(group, map(partial(_counts_of, plan), plan.by_batch.buckets_of(group)))


def _totals_of(counts: pa.RecordBatch) -> pa.RecordBatch:
    groups = group_equal(_writable(counts["fingerprint"]))[0]
    total = np.bincount(groups, counts["count"].to_numpy())[groups]
    return pa.record_batch([total, counts["row"], counts["batch"]], _TOTALS)


def _add_up(shared: tuple[_Plan, Runs], group: int) -> Runs:
    plan, counts = shared
    return plan.by_batch.write(group, map(_totals_of, plan.by_fingerprint.read(counts, group)))


def _records_with(plan: _Plan, totals: pa.RecordBatch) -> pa.RecordBatch:
    schema = plan.by_input.schema
    batch = plan.batches[_bucket_of(totals)]
    kept = schema.names[: -1 - len(plan.counted)]
    rows = batch.read([*kept, *plan.counted])
    batch.release()
    groups = group_equal(_fingerprints(plan, rows))[0]
    keys = keys_of(rows)
    total = np.empty(len(totals))
    total[totals["row"].to_numpy()] = totals["total"].to_numpy()
    bucket = places_among(plan.bounds, keys).astype(np.int32)
    columns = [*rows.select(kept).columns, *total.take(groups).reshape(len(plan.counted), -1), bucket]
    records = pa.record_batch(columns, schema)
    is_wanted = keys.lengths() > 0
    return records if is_wanted.all() else records.filter(is_wanted)


def _deal_records(shared: tuple[_Plan, Runs], group: int) -> Runs:
    plan, totals = shared
    return plan.by_input.write(group, map(partial(_records_with, plan), plan.by_batch.read(totals, group)))


class Gathered(NamedTuple):
    shuffle: Shuffle
    runs: Runs
    sharing: frozenset[int]
    """The buckets that may share an input side with a neighbour."""

    def buckets(self, group: int) -> Iterator[pa.RecordBatch]:
        return (rows.drop_columns([BUCKET.name]) for rows in self.shuffle.read(self.runs, group))

    def sharing_buckets(self, group: int) -> Iterator[pa.RecordBatch]:
        if not self.sharing.isdisjoint(self.shuffle.buckets_of(group)):
            yield from (rows for rows in self.shuffle.read(self.runs, group) if _bucket_of(rows) in self.sharing)


def _plan(
    batches: Sequence[StoredBatch], survey: _Survey, schema: pa.Schema, spill: Path, room: int, runner: Runner
) -> _Plan:
    records, size, bounds = survey
    counted = [name for name in FINGERPRINTS if name in schema.names]
    # The room leaves enough for the counts of one column.
    is_held = runner.is_local and size + records * (len(counted) - 1) * (_COUNT_BYTES + _TOTAL_BYTES) < room
    # Long runs spare a disk many small reads. In memory, they would only be copied once more.
    run_bytes = max(0 if is_held else min(room // (_COPIES * runner.jobs), 4 * _CACHED_BYTES), _CACHED_BYTES)

    def shuffle(name: str, columns: pa.Schema, buckets: int, groups: int) -> Shuffle:
        return Shuffle(None if is_held else spill / name, columns, range(buckets), run_bytes, groups)

    # Fewer groups mean fewer pieces, but every worker should get some.
    writers = max(size // (4 * run_bytes), 2 * runner.workers)
    count_buckets = records * len(counted) * _COUNT_BYTES // _CACHED_BYTES + 1
    totals = [(f"{name}_total", pa.float64()) for name in counted]
    with_totals = pa.schema([*(field for field in schema if field.name not in counted), *totals, BUCKET])
    return _Plan(
        batches,
        padded(Ragged(starts(list(map(len, bounds))), np.frombuffer(b"".join(bounds), np.uint8))),
        counted,
        shuffle("counts", _COUNTS, count_buckets, count_buckets),
        shuffle("totals", _TOTALS, len(batches), writers),
        shuffle("records", with_totals, len(bounds) + 1, len(bounds) + 1),
    )


@contextmanager
def gathered(
    batches: Sequence[StoredBatch], schema: pa.Schema, spill: Path, megabytes: int, runner: Runner
) -> Iterator[Gathered]:
    """Yield the buckets. In place of a fingerprint such as `output`, a record there has its count, `output_total`.

    Records with an empty key count only for those totals.
    """
    survey = _survey(batches, 8 * len(schema), runner)
    plan = _plan(batches, survey, schema, spill, room_for_records(megabytes), runner)
    counts = [*chain(*runner.map("grouping by target", _deal_counts, plan, plan.by_batch.groups))]
    totals = [*chain(*runner.map("counting targets", _add_up, (plan, counts), plan.by_fingerprint.groups))]
    discard(counts)
    records = [*chain(*runner.map("grouping by source", _deal_records, (plan, totals), plan.by_batch.groups))]
    discard(totals)
    splits = [number for number, bound in enumerate(survey.bounds) if bound != leading_fields(bound, SAME_INPUT)]
    try:
        yield Gathered(plan.by_input, records, frozenset(number + side for number in splits for side in (0, 1)))
    finally:
        discard(records)
