"""A scored table: the parts' records are gathered into buckets, and each is scored and written."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa

from retrain.base.arrays.sparse_counts import add_counts
from retrain.base.files.output import Buffer, PathLike, atomic, compress, write_piece
from retrain.engine.runner import Runner
from retrain.engine.session import Session
from retrain.tables.formats.styles import parser_numbers
from retrain.tables.grouping.by_source import gathered
from retrain.tables.parts import Part, part_path
from retrain.tables.plan import TablePlan
from retrain.tables.scoring import orientations
from retrain.tables.scoring.probabilities import SAME_ROOT, SAME_SOURCE, Scored, Scoring, score
from retrain.tables.serialisation.lines import first_string_rule, render_lines, render_rows, table_schema


def write_scored(session: Session, parts: list[Part], plan: TablePlan, schema: pa.Schema, path: PathLike) -> int:
    """Return the number of rules."""
    table = plan.table
    scoring = Scoring(
        np.bincount(*add_counts(part.roots for part in parts)),
        SAME_ROOT if plan.shape.source_tree else SAME_SOURCE,
        plan.shape.as_moses,
        table.min_count,
        table.count_per_word or 0.0,
        table.top,
        table.smoothing or 0.0,
    )
    paths = list(map(part_path, session.tasks()))
    spill = session.workspace.scratch.folder
    with gathered(paths, schema, spill, table.memory, session.runner) as buckets, atomic(path) as file:
        rules = _Rules(buckets.filled(), lambda bucket: score(buckets.rows(bucket), scoring), session.runner)
        if table.format == "parquet":
            return _write_rows(rules, len(parser_numbers(plan.shape)), file)
        return _write_lines(rules, plan, file, Path(path).suffix)


class _Rules(NamedTuple):
    buckets: list[int]
    scored: Callable[[int], Scored]
    runner: Runner


def _tiburon_head(rules: _Rules, line: str) -> tuple[bytes, dict[int, tuple[int, int]]]:
    """The start state and the rule that must come first. Also, by its bucket, the bytes that it is taken from."""
    for bucket in rules.buckets:
        if found := first_string_rule(bytes(render_lines(rules.scored(bucket), line))):
            return b"q\n" + found[0], {bucket: found.span()}
    return b"q\n", {}


def _write_lines(rules: _Rules, plan: TablePlan, file: IO[bytes], suffix: str) -> int:
    table = plan.table
    style = plan.style
    second_suffix = Path(plan.table.reordering or "").suffix
    head, moved = _tiburon_head(rules, style.line) if table.format == "tiburon" else (b"", {})

    def render(bucket: int) -> tuple[int, Buffer, Buffer]:
        scored = rules.scored(bucket)
        lines: Buffer = render_lines(scored, style.line)
        if span := moved.get(bucket):
            lines = b"".join((lines[: span[0]], lines[span[1] :]))
        if style.empty_end:
            lines = bytes(lines).replace(style.empty_end + b"\n", b"\n")
        oriented = render_lines(scored, orientations.LINE) if table.reordering else b""
        return len(scored.rows), compress(lines, suffix), compress(oriented, second_suffix)

    written = 0
    with atomic(table.reordering) if table.reordering else io.BytesIO() as second:
        # Even an empty file is to be a whole archive.
        file.write(compress(head, suffix))
        second.write(compress(b"", second_suffix))
        for count, lines, oriented in rules.runner.here(render, rules.buckets):
            write_piece(file, lines)
            write_piece(second, oriented)
            written += count
    return written


def _write_rows(rules: _Rules, parsers: int, file: IO[bytes]) -> int:
    import pyarrow.parquet as pq

    written = 0
    with pq.ParquetWriter(file, table_schema(parsers), compression="zstd", use_dictionary=False) as writer:
        for rows in rules.runner.here(lambda bucket: render_rows(rules.scored(bucket), parsers), rules.buckets):
            writer.write_batch(rows)
            written += len(rows)
    return written
