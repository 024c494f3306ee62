"""Dealing rows into numbered buckets through files, in bounded memory and linear time.

Consecutive buckets form at most _FAN_OUT groups. A writer fills a *run* of bounded size, orders it by group, and
appends it to its own file. A reader takes one group's piece from each run, and deals a group that is too large
again. So a row is copied once for each factor of _FAN_OUT in the size of the data, and nothing is held in memory
for each piece.
"""

import errno
import struct
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from retrain.base.arrays.key_order import stable_order
from retrain.base.arrays.ragged import Array, starts
from retrain.base.errors import RetrainError

_FAN_OUT = 256
_HELD_RUNS = 3
"""A group of at most so many runs is dealt again in memory."""
BUCKET = pa.field("bucket", pa.int32(), nullable=False)
"""The last column of the rows."""
_ENTRY = 16
"""A run ends in an index: for each group and for the end, where its piece starts and the sizes before it, unpacked."""


class _Held(NamedTuple):
    """A run in memory. Group n has rows[start[n]:start[n + 1]]."""

    rows: pa.RecordBatch
    start: Array


class _Spilled(NamedTuple):
    """The runs in one file."""

    path: Path
    indices: list[int]
    """Where the index of each run starts."""


Runs: TypeAlias = list[_Held | _Spilled]


def _ordered(batches: list[pa.RecordBatch], first: int, width: int, groups: int) -> _Held:
    """Order rows by (bucket - first) // width. Rows keep their order within a group. The list is emptied."""
    rows = pa.concat_batches(batches) if len(batches) > 1 else batches[0]
    batches.clear()
    group = (rows[BUCKET.name].to_numpy().astype(np.int64) - first) // width
    start = starts(np.bincount(group, minlength=groups)[:groups])
    return _Held(rows.take(stable_order(group)[: start[-1]]) if len(rows) else rows, start)


def _append(file: IO[bytes], run: _Held) -> int:
    index = [(file.tell(), 0)]
    for low, high in zip(run.start[:-1].tolist(), run.start[1:].tolist(), strict=True):
        content = run.rows.slice(low, high - low).serialize() if high > low else b""
        file.write(pa.compress(content, "lz4_raw") if high > low else b"")
        index.append((file.tell(), index[-1][1] + len(content)))
    file.write(np.array(index, "<i8").tobytes())
    return index[-1][0]


def _find_piece(file: pa.OSFile, index: int, group: int) -> tuple[int, int, int]:
    """Return where a group's piece of a run starts, and its size packed and unpacked."""
    offset, before, end, after = struct.unpack("<4q", file.read_at(2 * _ENTRY, index + group * _ENTRY))
    return offset, end - offset, after - before


def _size_of(runs: Runs, group: int) -> int:
    """Return the bytes that a group has in files, unpacked."""
    size = 0
    for run in runs:
        if isinstance(run, _Spilled):
            with pa.OSFile(str(run.path)) as file:
                size += sum(_find_piece(file, index, group)[2] for index in run.indices)
    return size


@dataclass(frozen=True)
class Shuffle:
    """Any number of workers may write, each under its own number, and then any number may read."""

    prefix: Path | None
    """Of its files. Without one, runs stay in memory."""
    schema: pa.Schema
    buckets: range
    run_bytes: int
    most_groups: int = _FAN_OUT

    @property
    def _width(self) -> int:
        return max(-(-len(self.buckets) // min(self.most_groups, _FAN_OUT)), 1)

    @property
    def groups(self) -> int:
        return -(-len(self.buckets) // self._width)

    def buckets_of(self, group: int) -> range:
        return self.buckets[group * self._width :][: self._width]

    def _runs(self, batches: Iterable[pa.RecordBatch]) -> Iterator[_Held]:
        held, size = [], 0
        for batch in chain(batches, [None]):
            if batch is not None:
                held.append(batch)
                size += batch.nbytes
            if held and (batch is None or size >= self.run_bytes):
                batch, size = None, 0
                yield _ordered(held, self.buckets.start, self._width, self.groups)

    def write(self, writer: int, batches: Iterable[pa.RecordBatch]) -> Runs:
        """Deal rows that all belong to its buckets."""
        if not self.prefix:
            return list(self._runs(batches))
        # A task may run twice, even at once. Only the file of the attempt that answered is ever read.
        path = self.prefix.with_name(f"{self.prefix.name}-{writer}-{uuid.uuid4().hex[:8]}")
        try:
            with open(path, "wb") as file:
                return [_Spilled(path, list(map(partial(_append, file), self._runs(batches))))]
        except OSError as error:
            remedy = "free some disk space" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "run the command again"
            raise RetrainError(f"{path}: sorting failed ({error.strerror or error}); {remedy}") from None

    def _pieces(self, runs: Runs, group: int) -> Iterator[pa.RecordBatch]:
        for run in runs:
            if isinstance(run, _Held):
                low, high = run.start[group : group + 2].tolist()
                yield from [run.rows.slice(low, high - low)] if high > low else ()
                continue
            with pa.OSFile(str(run.path)) as file:
                for index in run.indices:
                    offset, packed, size = _find_piece(file, index, group)
                    if size:
                        content = pa.decompress(file.read_at(packed, offset), size, "lz4_raw")
                        yield pa.ipc.read_record_batch(content, self.schema)

    def read(self, runs: Runs, group: int) -> Iterator[pa.RecordBatch]:
        """Yield each bucket of a group that has rows. They are in the order of the runs."""
        buckets = self.buckets_of(group)
        pieces = self._pieces(runs, group)
        if len(buckets) == 1:
            held = list(pieces)
            rows = [pa.concat_batches(held)] if held else []
            del held
            while rows:
                yield rows.pop()
            return
        prefix = None
        if self.prefix and _size_of(runs, group) > _HELD_RUNS * self.run_bytes:
            prefix = self.prefix.with_name(f"{self.prefix.name}-part-{group}-{uuid.uuid4().hex[:8]}")
        finer = replace(self, prefix=prefix, buckets=buckets, most_groups=_FAN_OUT)
        finer_runs = finer.write(0, pieces)
        try:
            for part in range(finer.groups):
                yield from finer.read(finer_runs, part)
        finally:
            discard(finer_runs)


def discard(runs: Runs) -> None:
    """Free the memory or the disk space of runs that have been read."""
    for run in runs:
        if isinstance(run, _Spilled):
            run.path.unlink(missing_ok=True)
    runs.clear()
