"""Rows that are dealt into numbered buckets, and wait in memory or, past a limit, on disk."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from retrain.base.arrays.key_order import stable_order
from retrain.base.arrays.ragged import Array, starts
from retrain.base.errors import RetrainError


class Dealt(NamedTuple):
    """Bucket n has rows[start[n]:start[n + 1]]."""

    rows: pa.RecordBatch
    start: Array


def deal(rows: pa.RecordBatch, bucket: Array, buckets: int) -> Dealt:
    """Rows keep their order within a bucket. Those whose bucket is past the last are dropped."""
    start = starts(np.bincount(bucket, minlength=buckets)[:buckets])
    return Dealt(rows.take(stable_order(bucket)[: start[-1]]), start)


class _Piece(NamedTuple):
    offset: int
    packed_size: int
    size: int


class Buckets:
    """Once all rows are added, any number of threads may read."""

    def __init__(self, count: int, schema: pa.Schema, spill: Path, room: int) -> None:
        """`room` is in bytes."""
        self.count = count
        self._schema = schema
        self._spill = spill
        self._room = room
        self._held: list[Dealt] = []
        self._held_size = 0
        self._sizes = np.zeros(count, np.int64)
        self._pieces: dict[int, list[_Piece]] = defaultdict(list)

    def add(self, dealt: Dealt) -> None:
        self._held.append(dealt)
        self._sizes += np.diff(dealt.start)
        self._held_size += dealt.rows.nbytes + dealt.start.nbytes
        if self._held_size > self._room:
            self._write_held()

    def _slices(self, bucket: int) -> list[pa.RecordBatch]:
        spans = ((rows, *start[bucket : bucket + 2].tolist()) for rows, start in self._held)
        return [rows.slice(low, high - low) for rows, low, high in spans if high > low]

    def _write_held(self) -> None:
        try:
            with open(self._spill, "ab") as file:
                for bucket in range(self.count):
                    if slices := self._slices(bucket):
                        content = pa.concat_batches(slices).serialize()
                        packed = pa.compress(content, "lz4_raw")
                        self._pieces[bucket].append(_Piece(file.tell(), len(packed), len(content)))
                        file.write(packed)
        except OSError as error:
            raise RetrainError(f"{self._spill}: sorting failed ({error.strerror}); free some disk space") from None
        self._held = []
        self._held_size = 0

    def _read(self, piece: _Piece) -> pa.RecordBatch:
        with pa.OSFile(str(self._spill)) as file:
            content = pa.decompress(file.read_at(piece.packed_size, piece.offset), piece.size, "lz4_raw")
        return pa.ipc.read_record_batch(content, self._schema)

    def filled(self) -> list[int]:
        """The buckets that have rows."""
        return np.flatnonzero(self._sizes).tolist()

    def rows(self, bucket: int) -> pa.RecordBatch:
        """In the order in which they were added."""
        parts = [*map(self._read, self._pieces.get(bucket, ())), *self._slices(bucket)]
        return pa.concat_batches(parts) if parts else pa.RecordBatch.from_pylist([], self._schema)

    def close(self) -> None:
        self._held = []
        self._spill.unlink(missing_ok=True)
