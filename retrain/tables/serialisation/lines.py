"""Scored rules as lines of text, or as rows of a Parquet file."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from retrain.base.arrays.byte_buffer import (
    LONGEST_NUMBER,
    ByteBuffer,
    compile_templates,
    new_buffer,
    put_bytes,
    put_number,
    put_text,
)
from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.compiled.decorators import filler
from retrain.base.compiled.intrinsics import WIDE_BLOCK, lowest_bit, zero_bytes
from retrain.tables.scoring.probabilities import Scored
from retrain.tables.serialisation.serialiser import END_OF_FIELD, END_OF_SIDE, FIELDS

TABLE_VERSION = {b"retrain-table": b"1"}
"""In the metadata of a Parquet table."""
_SCORES = ("count", "source_count", "target_count", "p_source", "lex_source", "p_target", "lex_target", "p_root")
_SIDE_ENDS = np.array([len(END_OF_SIDE) * (field in ("source", "target")) for field in FIELDS])
_FIELD_COUNT = len(FIELDS)


def _value(scored: Scored, reference: str) -> Array:
    name, _, function = reference.partition(":")
    value = scored.parsers >> int(name[6:]) - 1 & 1 if name.startswith("parser") else scored.values[name]
    if function == "log":
        return np.log(np.maximum(value, 1e-300))
    return getattr(np, function)(value) if function else value


def render_lines(scored: Scored, line: str) -> memoryview:
    references = [name for name in re.findall(r"\{([\w:]+)\}", line) if name not in FIELDS]
    program, texts = compile_templates([line + "\n"], {name: n for n, name in enumerate([*FIELDS, *references])})
    values = np.empty((len(scored.rows), len(references)))
    for column, reference in enumerate(references):
        values[:, column] = _value(scored, reference)
    room = len(scored.keys.values) + len(scored.rows) * (len(texts.values) + LONGEST_NUMBER * len(references))
    buffer = new_buffer(room)
    _render(scored.keys, scored.rows, values, program.values, texts, buffer, np.zeros(_FIELD_COUNT + 1, np.int64))
    return buffer.written().data


@filler
def _render(
    keys: Ragged, rows: Array, values: Array, program: Array, texts: Ragged, buffer: ByteBuffer, start: Array
) -> None:
    """`start` is room for where each field starts."""
    for rule, index in enumerate(rows):
        field = 1
        start[0] = keys.start[index]
        for at in range(keys.start[index], keys.start[index + 1], WIDE_BLOCK):
            ends = zero_bytes(keys.values, at)
            while ends and field <= _FIELD_COUNT:
                start[field] = at + lowest_bit(ends) + 1
                field = field + 1
                ends = ends & ends - 1
        for code in program:
            if code >= 0:
                put_text(buffer, texts, code)
            elif ~code < _FIELD_COUNT:
                put_bytes(buffer, keys.values, start[~code], start[~code + 1] - 1 - _SIDE_ENDS[~code])
            else:
                put_number(buffer, values[rule, ~code - _FIELD_COUNT])


def table_schema(parsers: int) -> pa.Schema:
    columns = [(name, pa.large_string()) for name in ("source", "target", "links")]
    columns += [(name, pa.float64()) for name in _SCORES] + [(f"parser{n + 1}", pa.bool_()) for n in range(parsers)]
    return pa.schema(columns, TABLE_VERSION)


def render_rows(scored: Scored, parsers: int) -> pa.RecordBatch:
    buffers = [None, pa.py_buffer(scored.keys.start), pa.py_buffer(scored.keys.values)]
    fields = pc.split_pattern(
        pa.Array.from_buffers(pa.large_string(), scored.keys.rows, buffers).take(scored.rows), END_OF_FIELD
    )
    input_side, output_side, links = (
        pc.list_element(fields, FIELDS.index(name)) for name in ("source", "target", "links")
    )
    sides = [pc.utf8_slice_codeunits(side, 0, -len(END_OF_SIDE)) for side in (input_side, output_side)]
    indicators = [scored.parsers >> n & 1 == 1 for n in range(parsers)]
    return pa.record_batch(
        [*sides, links, *(scored.values[name] for name in _SCORES), *indicators], table_schema(parsers)
    )


def first_string_rule(lines: bytes) -> "re.Match[bytes] | None":
    """Tiburon takes a file for tree-to-tree unless its first rule has two right-hand symbols."""
    return re.search(rb"^.* -> [^ \n]+ [^\n]+ # .*\n", lines, re.MULTILINE)
