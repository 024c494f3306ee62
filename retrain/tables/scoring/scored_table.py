"""A scored table: the parts' records are gathered into buckets, and each is scored and written."""

import io
import struct
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa

from retrain.base.arrays.sparse_counts import add_counts
from retrain.base.files.output import Buffer, PathLike, atomic, compress, write_piece
from retrain.engine.runner import Runner
from retrain.engine.session import Session
from retrain.tables.formats.styles import parser_numbers
from retrain.tables.grouping.by_input import Gathered, gathered
from retrain.tables.grouping.storage import list_batches
from retrain.tables.parts import Job, Part, part_path
from retrain.tables.plan import TablePlan
from retrain.tables.scoring import orientations
from retrain.tables.scoring.probabilities import Scored, Scoring, pieces_at_edges, score
from retrain.tables.scoring.split_inputs import Piece, SplitInputs
from retrain.tables.serialisation.lines import first_string_rule, render_lines, render_rows, table_schema
from retrain.tables.serialisation.serialiser import SAME_INPUT, SAME_ROOT
from retrain.tables.word_rules import WordLabels, write_word_rules

_SIZES = struct.Struct("<3q")


def write_scored(
    session: Session, parts: list[Part], labels: WordLabels, extraction: Job, plan: TablePlan, path: PathLike
) -> int:
    """Return the number of rules. Every input word gets a rule under each of the `labels`."""
    table = plan.table
    scoring = Scoring(
        np.bincount(*add_counts(part.roots for part in parts), minlength=max([0, *labels.tags, *labels.annotated]) + 1),
        SAME_ROOT if plan.shape.input_tree else SAME_INPUT,
        plan.shape.as_moses,
        table.min_count,
        table.count_per_word or 0.0,
        table.top,
        table.smoothing or 0.0,
    )
    files = [*map(part_path, session.tasks()), *write_word_rules(session, extraction, labels)]
    batches = list_batches(files, extraction.schema, extraction.held)
    spill = session.workspace.scratch.folder
    with gathered(batches, extraction.schema, spill, table.memory, session.runner) as records, atomic(path) as file:
        suffixes = Path(path).suffix, Path(table.reordering).suffix if table.reordering else None
        if records.sharing:
            pieces = session.runner.map("counting sources", _pieces_of, (records, scoring), records.shuffle.groups)
            scoring = scoring._replace(split=SplitInputs(chain.from_iterable(pieces), scoring.input_fields))
        job = _Job(records, scoring, plan, suffixes, spill, None)
        if table.format == "parquet":
            return _write_rows(job, session.runner, file)
        return _write_lines(job, session.runner, file)


def _pieces_of(shared: tuple[Gathered, Scoring], group: int) -> list[Piece]:
    records, scoring = shared
    return [piece for rows in records.sharing_buckets(group) for piece in pieces_at_edges(rows, scoring)]


class _Job(NamedTuple):
    records: Gathered
    scoring: Scoring
    plan: TablePlan
    suffixes: tuple[str, str | None]
    """Of the table, and of the reordering table if there is one."""
    spill: Path
    moved: tuple[int, int, int, int] | None
    """The group, the bucket within it, and the bytes there of a rule that was written first."""

    def scored(self, group: int) -> Iterator[Scored]:
        return map(partial(score, scoring=self.scoring), self.records.buckets(group))


class _Rendered(NamedTuple):
    """One bucket's part of the output."""

    rules: int
    table: Buffer
    reordering: Buffer


def _render(job: _Job, scored: Scored, place: tuple[int, int]) -> _Rendered:
    style = job.plan.style
    if job.plan.table.format == "parquet":
        rows = render_rows(scored, len(parser_numbers(job.plan.shape)))
        return _Rendered(len(rows), rows.serialize().to_pybytes(), b"")
    lines: Buffer = render_lines(scored, style.line)
    if job.moved and job.moved[:2] == place:
        lines = b"".join((lines[: job.moved[2]], lines[job.moved[3] :]))
    if style.empty_end:
        lines = bytes(lines).replace(style.empty_end + b"\n", b"\n")
    suffix, second = job.suffixes
    oriented = b"" if second is None else compress(render_lines(scored, orientations.LINE), second)
    return _Rendered(len(scored.rows), compress(lines, suffix), oriented)


def _render_group(job: _Job, group: int) -> list[_Rendered] | Path:
    """Where the records did not fit in memory, the output waits in a file too."""
    parts = (_render(job, scored, (group, number)) for number, scored in enumerate(job.scored(group)))
    shuffle = job.records.shuffle
    if not shuffle.prefix:
        return list(parts)
    with atomic(path := job.spill / f"scored-{group}", durable=False) as file:
        for rules, table, reordering in parts:
            file.writelines((_SIZES.pack(rules, len(table), len(reordering)), table, reordering))
    return path


def _rendered(job: _Job, runner: Runner) -> Iterator[_Rendered]:
    for result in runner.map("scoring", _render_group, job, job.records.shuffle.groups):
        if isinstance(result, list):
            yield from result
            continue
        with open(result, "rb") as file:
            while sizes := file.read(_SIZES.size):
                rules, table, reordering = _SIZES.unpack(sizes)
                yield _Rendered(rules, file.read(table), file.read(reordering))
        result.unlink()


def _tiburon_head(job: _Job) -> tuple[bytes, _Job]:
    """Return the start state with the rule that must come first, and the job that leaves that rule out."""
    for group in range(job.records.shuffle.groups):
        for number, scored in enumerate(job.scored(group)):
            if found := first_string_rule(bytes(render_lines(scored, job.plan.style.line))):
                return b"q\n" + found[0], job._replace(moved=(group, number, *found.span()))
    return b"q\n", job


def _write_lines(job: _Job, runner: Runner, file: IO[bytes]) -> int:
    table = job.plan.table
    head, job = _tiburon_head(job) if table.format == "tiburon" else (b"", job)
    written = 0
    with atomic(table.reordering) if table.reordering else io.BytesIO() as second:
        # Even an empty file is to be a whole archive.
        file.write(compress(head, job.suffixes[0]))
        second.write(compress(b"", job.suffixes[1] or ""))
        for part in _rendered(job, runner):
            write_piece(file, part.table)
            write_piece(second, part.reordering)
            written += part.rules
    return written


def _write_rows(job: _Job, runner: Runner, file: IO[bytes]) -> int:
    import pyarrow.parquet as pq

    schema = table_schema(len(parser_numbers(job.plan.shape)))
    written = 0
    with pq.ParquetWriter(file, schema, compression="zstd", use_dictionary=False) as writer:
        for part in _rendered(job, runner):
            writer.write_batch(pa.ipc.read_record_batch(pa.py_buffer(part.table), schema))
            written += part.rules
    return written
