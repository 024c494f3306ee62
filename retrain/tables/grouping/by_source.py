"""From the shards' parts to buckets of records that can each be sorted and scored alone.

A bucket has all the records of a range of source sides, each with the total count of its target side. Those totals come
from buckets by target, and find their way back through buckets by batch.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from retrain.base.arrays.byte_buffer import padded
from retrain.base.arrays.byte_order import places_among
from retrain.base.arrays.ragged import Array, Ragged, starts
from retrain.engine.runner import Runner, spread_sample
from retrain.tables.grouping.batches import WITH_ORIENTATIONS, group_equal, keys_of
from retrain.tables.grouping.buckets import Buckets, Dealt, deal

_MEGABYTE = 1 << 20
_CACHED_BYTES, _FEW_BUCKETS = 4 * _MEGABYTE, 512
"""Buckets grow past a size that suits the cache only to stay few, and then up to a small share of the memory."""
_SAMPLED_BATCHES, _SAMPLES_PER_BUCKET = 4, 8
"""The ranges of the buckets are judged from one batch in so many."""
_COUNTS = pa.schema({"target": pa.int64(), "count": pa.int64(), "batch": pa.int32(), "row": pa.int32()})
_TOTALS = pa.schema({"total": pa.float64(), "row": pa.int32()})
_COUNT_BYTES = 24


class _Batch(NamedTuple):
    number: int
    part: Path
    place: int

    def read(self, columns: Sequence[str]) -> pa.RecordBatch:
        fields = list(map(WITH_ORIENTATIONS.get_field_index, columns))
        options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        with pa.OSFile(str(self.part)) as file, pa.ipc.open_file(file, options=options) as reader:
            return reader.get_batch(self.place)


def _list_batches(parts: Sequence[Path]) -> list[_Batch]:
    places = []
    for part in parts:
        with pa.OSFile(str(part)) as file, pa.ipc.open_file(file) as reader:
            places += [(part, place) for place in range(reader.num_record_batches)]
    return [_Batch(number, *place) for number, place in enumerate(places)]


class _Survey(NamedTuple):
    """Estimates."""

    records: int
    bucket_bytes: int
    bounds: Ragged
    """The source side with which each bucket but the first begins."""


def _survey(batches: Sequence[_Batch], row_bytes: int, room: int, runner: Runner) -> _Survey:
    spacing = max(_CACHED_BYTES // _SAMPLED_BATCHES // _SAMPLES_PER_BUCKET, 1)

    def sample(batch: _Batch) -> tuple[int, list[bytes]]:
        records = batch.read(["key"])
        size = starts(keys_of(records).lengths() + row_bytes)
        chosen = records["key"].take(np.searchsorted(size, np.arange(0, size[-1], spacing), "right") - 1)
        return len(records), [key[: key.find(0) + 1] for key in chosen.to_pylist()]

    sampled = [batches[number] for number in spread_sample(len(batches), len(batches) // _SAMPLED_BATCHES + 1)]
    samples = list(runner.here(sample, sampled))
    sources = sorted(source for _, each in samples for source in each)
    scale = len(batches) / max(len(samples), 1)
    bucket_bytes = int(max(min(len(sources) * spacing * scale / _FEW_BUCKETS, room / 32), _CACHED_BYTES))
    stride = max(round(bucket_bytes / (spacing * max(scale, 1))), 1)
    bounds = sorted(set(sources[stride::stride]) - {b""})
    rows = Ragged(starts(list(map(len, bounds))), np.frombuffer(b"".join(bounds), np.uint8))
    return _Survey(int(sum(size for size, _ in samples) * scale), bucket_bytes, padded(rows))


def _find_totals(batches: Sequence[_Batch], by_target: Buckets, totals: Buckets, runner: Runner) -> None:
    def deal_counts(batch: _Batch) -> Dealt:
        found = batch.read(["count", "target"])
        places = np.full(len(found), batch.number, np.int32), np.arange(len(found), dtype=np.int32)
        counts = pa.record_batch([found["target"], found["count"], *places], _COUNTS)
        # The low bits are left for the hash table of `group_equal`.
        return deal(counts, (found["target"].to_numpy() >> 32 & 0x7FFFFFFF) * by_target.count >> 31, by_target.count)

    def add_up(bucket: int) -> Dealt:
        counts = by_target.rows(bucket)
        groups = group_equal(_writable(counts["target"]))[0]
        number = counts["batch"].to_numpy()
        total = np.bincount(groups, counts["count"].to_numpy())[groups].astype(np.float64, copy=False)
        start = np.searchsorted(number, np.arange(len(batches) + 1, dtype=np.int32))
        return Dealt(pa.record_batch([total, counts["row"]], _TOTALS), start)

    for dealt in runner.here(deal_counts, batches):
        by_target.add(dealt)
    for dealt in runner.here(add_up, range(by_target.count)):
        totals.add(dealt)


def _writable(column: pa.Array) -> Array:
    """numba would compile a kernel once more for an array that is read-only."""
    return column.to_numpy(zero_copy_only=False, writable=True)


@contextmanager
def gathered(
    parts: Sequence[Path], schema: pa.Schema, spill: Path, megabytes: int, runner: Runner
) -> Iterator[Buckets]:
    """In place of its `target`, a record has that side's `total`. Records with an empty key count only for totals."""
    batches = _list_batches(parts)
    room = megabytes * _MEGABYTE
    column = schema.get_field_index("target")
    records, bucket_bytes, bounds = _survey(batches, 8 * len(schema), room, runner)
    names = [name for name in schema.names if name != "target"]
    with_totals = schema.remove(column).append(_TOTALS[0])

    def deal_records(batch: _Batch) -> Dealt:
        rows = batch.read(names)
        found = totals.rows(batch.number)
        keys = keys_of(rows)
        total = np.empty(len(rows))
        total[found["row"].to_numpy()] = found["total"].to_numpy()
        bucket = np.where(keys.lengths() > 0, places_among(bounds, keys), by_source.count)
        return deal(pa.record_batch([*rows.columns, total], with_totals), bucket, by_source.count)

    with closing(Buckets(bounds.rows + 1, with_totals, spill / "records", room * 7 // 8)) as by_source:
        with closing(Buckets(len(batches), _TOTALS, spill / "totals", room // 8)) as totals:
            count = records * _COUNT_BYTES // bucket_bytes + 1
            with closing(Buckets(count, _COUNTS, spill / "counts", room * 7 // 8)) as by_target:
                _find_totals(batches, by_target, totals, runner)
            for dealt in runner.here(deal_records, batches):
                by_source.add(dealt)
        yield by_source
