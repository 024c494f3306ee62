"""Where batches of records wait between extraction and grouping: in the shards' part files, or in memory."""

import threading
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import pyarrow as pa

_MEGABYTE = 1 << 20


def room_for_records(megabytes: int) -> int:
    """Return how many bytes of records may stay in memory under `--memory`. The rest is for their counts."""
    return megabytes * _MEGABYTE * 7 // 8


@dataclass
class _InFile:
    part: Path
    place: int
    schema: pa.Schema

    def read(self, columns: Sequence[str]) -> pa.RecordBatch:
        fields = list(map(self.schema.get_field_index, columns))
        options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        with pa.OSFile(str(self.part)) as file, pa.ipc.open_file(file, options=options) as reader:
            return reader.get_batch(self.place).select(columns)

    def release(self) -> None:
        """The file stays, for a run that is resumed."""


@dataclass
class _InMemory:
    rows: pa.RecordBatch

    def read(self, columns: Sequence[str]) -> pa.RecordBatch:
        return self.rows.select(columns)

    def release(self) -> None:
        del self.rows


StoredBatch: TypeAlias = _InFile | _InMemory


class HeldBatches:
    """Keeps the first batches in memory, which spares a table of ordinary size the way through its files."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._lock = threading.Lock()
        self.by_part: dict[Path, list[StoredBatch]] = defaultdict(list)

    def hold(self, part: Path, rows: pa.RecordBatch) -> bool:
        """Return whether there was room. After one refusal there is none, so a part's batches keep their order."""
        with self._lock:
            self._room -= rows.nbytes
            if self._room >= 0:
                self.by_part[part].append(_InMemory(rows))
            return self._room >= 0


def list_batches(parts: Sequence[Path], schema: pa.Schema, held: HeldBatches | None) -> list[StoredBatch]:
    batches: list[StoredBatch] = []
    for part in parts:
        batches += held.by_part[part] if held else []
        with pa.OSFile(str(part)) as file, pa.ipc.open_file(file) as reader:
            batches += [_InFile(part, place, schema) for place in range(reader.num_record_batches)]
    return batches
