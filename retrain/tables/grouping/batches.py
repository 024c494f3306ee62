"""Batches of records as Arrow tables: adding up equal ones, and reading their keys."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from retrain.base.arrays.byte_buffer import padded
from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.compiled.decorators import kernel
from retrain.tables.scoring.orientations import ORIENTATIONS
from retrain.tables.serialisation.records import COUNT_UNIT, Records

_COLUMNS = {
    "key": pa.large_binary(),
    "count": pa.int64(),
    "target": pa.int64(),
    "lex_source": pa.float64(),
    "lex_target": pa.float64(),
    "root": pa.int32(),
    "words": pa.int32(),
    "parsers": pa.int32(),
}
BARE = ("bare_source", "bare_target", "bare_rule")
FINGERPRINTS = ("target", *BARE)
"""The columns that identify something whose count in the whole corpus is needed for scoring."""


def record_schema(has_orientations: bool, backs_off: bool) -> pa.Schema:
    optional = dict.fromkeys([*ORIENTATIONS * has_orientations, *BARE * backs_off], pa.int64())
    return pa.schema(pa.field(name, kind, nullable=False) for name, kind in (_COLUMNS | optional).items())


@kernel
def group_equal(fingerprints: Array) -> tuple[Array, Array]:
    """Each row's group, numbered in order of first appearance, and each group's first row."""
    size = 1
    while size < 2 * len(fingerprints):
        size *= 2
    slots = np.zeros(size, np.int32)
    groups = np.empty(len(fingerprints), np.int64)
    first = np.empty(size, np.int64)
    count = 0
    for index, fingerprint in enumerate(fingerprints):
        slot = fingerprint & (size - 1)
        while slots[slot] and fingerprints[first[slots[slot] - 1]] != fingerprint:
            slot = (slot + 1) & (size - 1)
        if not slots[slot]:
            first[count], count, slots[slot] = index, count + 1, count + 1
        groups[index] = slots[slot] - 1
    return groups, first[:count]


def fixed_point(counts: Array) -> Array:
    return np.maximum(np.rint(counts * COUNT_UNIT), 1).astype(np.int64)


def to_batch(
    records: Records, count: Array, parser: Array, schema: pa.Schema, oriented: Sequence[Array] = ()
) -> pa.RecordBatch:
    """One row per distinct key, in order of first appearance.

    `oriented` has the chance of each of the ORIENTATIONS, if they are wanted.
    """
    (groups, first) = group_equal(records.fingerprint)
    is_repeat = np.ones(len(count), bool)
    is_repeat[first] = False
    repeats = np.flatnonzero(is_repeat)

    def merged(operation: np.ufunc, column: Array) -> Array:
        result = column[first]
        operation.at(result, groups[repeats], column[repeats])
        return result

    bare = records.bare_input, records.bare_output, records.bare_rule
    buffers = [None, pa.py_buffer(records.keys.start), pa.py_buffer(records.keys.values)]
    columns = [
        pa.Array.from_buffers(pa.large_binary(), records.keys.rows, buffers).take(first),
        merged(np.add, fixed_point(count)),
        records.output_side[first],
        *(merged(np.maximum, column) for column in (records.lex_input, records.lex_output)),
        records.root[first].astype(np.int32),
        records.words[first].astype(np.int32),
        merged(np.bitwise_or, 1 << parser),
        *(merged(np.add, np.rint(count * chance * COUNT_UNIT).astype(np.int64)) for chance in oriented),
        *(column[first] for name, column in zip(BARE, bare, strict=True) if name in schema.names),
    ]
    return pa.record_batch(columns, schema)


def keys_of(batch: pa.RecordBatch) -> Ragged:
    column = batch["key"]
    _, offsets, data = column.buffers()
    start = np.frombuffer(offsets, np.int64)[column.offset : column.offset + len(column) + 1]
    return padded(Ragged(start - start[0], np.frombuffer(data, np.uint8)[start[0] : start[-1]]))
