"""Extracting a table: the shards' parts are sorted, scored and written as one file."""

import io
import logging
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa

from retrain.base import limits
from retrain.base.errors import RetrainError
from retrain.base.files import Buffer, PathLike, atomic, compress, write_lines
from retrain.base.tally import NOTHING, Tally, add_columns, add_tallies, tally
from retrain.corpus import problems
from retrain.corpus.cells import NO_SIDE, STRING, TREE
from retrain.corpus.forests import LABEL
from retrain.corpus.preparation import Preparation
from retrain.corpus.trees import primed
from retrain.corpus.vocabulary import BLANK, TOP
from retrain.em.decoding import Aligned
from retrain.engine.session import Session, Task, digest_of
from retrain.extract.lexicon import count_lexicon, lexical_tables
from retrain.tables import companions, reordering
from retrain.tables.filtering import EVERYTHING, read_test_set
from retrain.tables.formats import Shape
from retrain.tables.parts import PARTS, Job, Part, View, part_path, write_part
from retrain.tables.plan import TablePlan
from retrain.tables.records import SCHEMA, WITH_ORIENTATIONS, sorted_records
from retrain.tables.rendering import render_lines, render_rows, table_schema, with_tiburon_head
from retrain.tables.scoring import SAME_ROOT, SAME_SOURCE, Scoring, score, whole_sources
from retrain.tables.settings import Table
from retrain.tables.spelling import make_speller

logger = logging.getLogger(__name__)


def _count_lexicon(view: View, task: Task) -> Tally:
    return count_lexicon(view.shard(task))


def _count_labels(view: View, task: Task) -> companions.Labels:
    shard = view.shard(task)
    labels = companions.count_labels(shard.parses.trees, shard.first_trees(), bool(view.rules.unary))
    if forests := view.forests(task):
        used = forests.nodes[forests.heads, LABEL]
        labels = labels._replace(nodes=add_tallies([labels.nodes, tally(used, forests.posterior)]))
    return labels


def extract(
    session: Session, plan: TablePlan, path: PathLike, realigned: Callable[[Task], Aligned] | None = None
) -> None:
    """Write the table and its companions, from the user's alignments or from those that the session has found."""
    rules, table, style, vocabulary = plan.rules, plan.table, plan.style, session.vocabulary
    if session.inputs.matrices and not (rules.weighted or realigned):
        raise RetrainError("the corpus has matrices, which need a weighted extraction; leave `weighted` at None")
    test = read_test_set(table.test_set, vocabulary, session.inputs.reading()) if table.test_set else EVERYTHING
    primed_labels = vocabulary.table(primed, sorted({TOP, *session.labels}))
    view = View(
        rules,
        Preparation(primed_labels, primed_labels, rules.binarize or "none"),
        session.root if rules.keep_root else BLANK,
        realigned,
    )
    suffix = Path(path).suffix
    settings = [
        table.format,
        table.tree_fragments,
        table.unscored and suffix,
        bool(realigned),
        view.root,
        digest_of(test),
    ]
    source = TREE if rules.kind == "ghkm" and rules.source == "trees" else STRING
    barred = source if plan.bars_bare_variables else NO_SIDE
    released, added = rules.released_and_added()
    session.claim({"extraction": released, "table": settings})
    added |= {"bare variables": "none"} if plan.bars_bare_variables else {}
    added |= {"orientations": True} if table.reordering else {}
    added |= {"decoder": table.decoder} if table.decoder else {}
    added |= {"source words": "counted"} if table.count_per_word else {}
    session.follow("extraction", added, (PARTS,))
    counts = NOTHING
    if not table.unscored or table.lexicon or rules.select == "best":
        counts = session.reduce("lexicon", _count_lexicon, view, add_tallies, Tally)
    tables = lexical_tables(counts, rules.moses)
    labels = [TOP, *session.labels, *primed_labels[[TOP, *session.labels]].tolist()] if rules.kind == "ghkm" else []
    speller = make_speller(style, vocabulary.symbols, labels, source, not table.unscored, test)
    schema = WITH_ORIENTATIONS if table.reordering else SCHEMA
    job = Job(view, tables, speller, style.line if table.unscored else None, suffix, schema, barred)
    parts = list(session.each("extracting", write_part, job))
    _note_problems(session, parts)
    with atomic(path) as file:
        if table.unscored:
            written = _join_parts(session, parts, file, suffix)
        else:
            written = _score_parts(session, parts, plan, schema, file, suffix)
    logger.info("wrote %s rules", f"{written:,}")
    if table.format == "cdec":
        logger.info("scores are natural logs, not cdec's own -log10: give EgivenF and the others positive weights")
    if table.lexicon:
        for way, side in (("f2e", 1 - source), ("e2f", source)):
            write_lines(f"{table.lexicon}.{way}", companions.lexical_table(tables, side, vocabulary.symbols))
    _write_grammar_companions(session, view, table)


def _note_problems(session: Session, parts: list[Part]) -> None:
    too_many = f"it has over {limits.RULES_PER_PAIR:,} rules; tighten the limits on rules, or split the sentence"
    for part in parts:
        for pair in part.unlinked.tolist():
            session.set_aside(pair, problems.NO_LINKS, "no rule can be cut without links; align the pair")
        for pair in part.too_many.tolist():
            session.set_aside(pair, problems.MANY_RULES, too_many)


def _join_parts(session: Session, parts: list[Part], file: IO[bytes], suffix: str) -> int:
    for task in session.tasks():
        with open(part_path(task), "rb") as part:
            shutil.copyfileobj(part, file, 1 << 20)
    file.write(compress(b"", suffix))
    return sum(part.rules for part in parts)


def _score_parts(
    session: Session, parts: list[Part], plan: TablePlan, schema: pa.Schema, file: IO[bytes], suffix: str
) -> int:
    table, shape, style = plan.table, plan.shape, plan.style
    source_fields = SAME_ROOT if shape.source_tree else SAME_SOURCE
    scoring = Scoring(
        np.bincount(*add_tallies(part.roots for part in parts)),
        source_fields,
        shape.as_moses,
        table.min_count,
        table.count_per_word or 0.0,
        table.top,
        table.smoothing or 0.0,
    )
    paths, spill = [part_path(task) for task in session.tasks()], session.workspace.scratch.folder / "sorting"
    with (
        closing(sorted_records(paths, schema, spill, table.memory, session.runner.jobs)) as records,
        ExitStack() as stack,
    ):
        if table.format == "parquet":
            return _write_rows(session, whole_sources(records), scoring, shape, file)

        second = stack.enter_context(atomic(table.reordering)) if table.reordering else io.BytesIO()
        second_suffix = Path(table.reordering or "").suffix

        def render(numbered: tuple[int, pa.RecordBatch]) -> tuple[int, Buffer, Buffer]:
            scored = score(numbered[1], scoring)
            lines: Buffer = render_lines(scored, style.line)
            if table.format == "tiburon" and numbered[0] == 0:
                lines = with_tiburon_head(bytes(lines))
            if style.empty_end:
                lines = bytes(lines).replace(style.empty_end + b"\n", b"\n")
            oriented = render_lines(scored, reordering.LINE) if table.reordering else b""
            return len(scored.rows), compress(lines, suffix), compress(oriented, second_suffix)

        written = 0
        for count, lines, oriented in session.runner.here(render, enumerate(whole_sources(records))):
            file.write(lines)
            second.write(oriented)
            written += count
        file.write(compress(b"", suffix))
        second.write(compress(b"", second_suffix))
        return written


def _write_rows(
    session: Session, batches: Iterator[pa.RecordBatch], scoring: Scoring, shape: Shape, file: IO[bytes]
) -> int:
    import pyarrow.parquet as pq

    written, parsers = 0, shape.parsers if shape.parsers > 1 else 0
    with pq.ParquetWriter(file, table_schema(parsers), compression="zstd", use_dictionary=False) as writer:
        for rows in session.runner.here(lambda batch: render_rows(score(batch, scoring), parsers), batches):
            writer.write_batch(rows)
            written += len(rows)
    return written


def _write_grammar_companions(session: Session, view: View, table: Table) -> None:
    if view.rules.kind != "ghkm":
        if table.glue:
            is_travatar = table.format == "travatar"
            write_lines(table.glue, companions.TRAVATAR_GLUE if is_travatar else companions.glue_grammar([], [], "S"))
    elif table.glue or table.unknown_labels:
        labels, vocabulary = add_columns(session.each("labels", _count_labels, view)), session.vocabulary
        if table.glue:
            write_lines(
                table.glue,
                companions.glue_grammar(vocabulary.decode(labels.nodes.keys), vocabulary.decode(labels.roots.keys)),
            )
        if table.unknown_labels:
            write_lines(table.unknown_labels, companions.unknown_word_labels(labels, vocabulary.symbols))
