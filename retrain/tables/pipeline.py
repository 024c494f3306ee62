"""Extracting a table: the shards' parts are sorted, scored and written as one file."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path

from retrain.base import limits
from retrain.base.arrays.sparse_counts import NOTHING, Tally, add_columns, add_tallies, tally
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, atomic, compress, write_lines, write_piece
from retrain.corpus import problems
from retrain.data.cells import NO_SIDE, STRING, TREE
from retrain.data.parse_forests import LABEL
from retrain.data.preprocessing import Preparation
from retrain.data.trees import primed
from retrain.data.vocabulary import BLANK, TOP
from retrain.em.decoder import Aligned
from retrain.engine.session import Session, Task, digest_of
from retrain.extract.lexicon import count_lexicon, lexical_tables
from retrain.tables import glue
from retrain.tables.grouping.batches import SCHEMA, WITH_ORIENTATIONS
from retrain.tables.lexical_tables import moses_lexical_table
from retrain.tables.parts import PARTS, Job, Part, View, part_path, write_part
from retrain.tables.plan import TablePlan
from retrain.tables.scoring.scored_table import write_scored
from retrain.tables.serialisation.serialiser import make_speller
from retrain.tables.settings import Table
from retrain.tables.test_set import EVERYTHING, read_test_set

logger = logging.getLogger(__name__)


def _count_lexicon(view: View, task: Task) -> Tally:
    return count_lexicon(view.shard(task))


def _count_labels(view: View, task: Task) -> glue.Labels:
    shard = view.shard(task)
    labels = glue.count_labels(shard.parses.trees, shard.first_trees(), bool(view.rules.unary))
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
    test = read_test_set(table.test_set, vocabulary, session.inputs.reading()) if table.test_set else None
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
        digest_of(test or EVERYTHING),
    ]
    source = TREE if rules.kind == "ghkm" and rules.source == "trees" else STRING
    barred = source if plan.bars_bare_variables else NO_SIDE
    released, added = rules.released_and_added()
    session.claim({"extraction": released, "table": settings})
    added |= {"bare variables": "none"} if plan.bars_bare_variables else {}
    added |= {"orientations": True} if table.reordering else {}
    added |= {"decoder": table.decoder} if table.decoder else {}
    added |= {} if table.unscored else {"records": 2}
    session.follow("extraction", added, (PARTS,))
    counts = NOTHING
    if not table.unscored or table.lexicon or rules.select == "best":
        counts = session.reduce("lexicon", _count_lexicon, view, add_tallies, Tally)
    tables = lexical_tables(counts, rules.moses)
    labels = [TOP, *session.labels, *primed_labels[[TOP, *session.labels]].tolist()] if rules.kind == "ghkm" else []
    speller = make_speller(style, vocabulary.symbols, labels, source, not table.unscored)
    schema = WITH_ORIENTATIONS if table.reordering else SCHEMA
    job = Job(view, tables, speller, test, style.line if table.unscored else None, suffix, schema, barred)
    parts = (_note_problems(session, part) for part in session.each("extracting", write_part, job))
    if table.unscored:
        # A strict run must fail before it has written anything.
        written = _join_parts(session, list(parts) if session.inputs.strict else parts, path)
    else:
        written = write_scored(session, list(parts), plan, schema, path)
    logger.info("wrote %s rules", f"{written:,}")
    if table.format == "cdec":
        logger.info("scores are natural logs, not cdec's own -log10: give EgivenF and the others positive weights")
    if table.lexicon:
        for way, side in (("f2e", 1 - source), ("e2f", source)):
            write_lines(f"{table.lexicon}.{way}", moses_lexical_table(tables, side, vocabulary.symbols))
    _write_grammar_companions(session, view, table)


def _note_problems(session: Session, part: Part) -> Part:
    too_many = f"it has over {limits.RULES_PER_PAIR:,} rules; tighten the limits on rules, or split the sentence"
    for pair in part.unlinked.tolist():
        session.set_aside(pair, problems.NO_LINKS, "no rule can be cut without links; align the pair")
    for pair in part.too_many.tolist():
        session.set_aside(pair, problems.MANY_RULES, too_many)
    return part


def _join_parts(session: Session, parts: Iterable[Part], path: PathLike) -> int:
    written = 0
    with atomic(path) as file:
        for part, task in zip(parts, session.tasks(), strict=True):
            with open(part_path(task), "rb") as lines:
                while block := lines.read(1 << 23):
                    write_piece(file, block)
            if session.workspace.is_temporary:
                part_path(task).unlink()
            written += part.rules
        file.write(compress(b"", Path(path).suffix))
    return written


def _write_grammar_companions(session: Session, view: View, table: Table) -> None:
    if view.rules.kind != "ghkm":
        if table.glue:
            is_travatar = table.format == "travatar"
            write_lines(table.glue, glue.TRAVATAR_GLUE if is_travatar else glue.glue_grammar([], [], "S"))
    elif table.glue or table.unknown_labels:
        labels, vocabulary = add_columns(session.each("labels", _count_labels, view)), session.vocabulary
        if table.glue:
            write_lines(
                table.glue,
                glue.glue_grammar(vocabulary.decode(labels.nodes.keys), vocabulary.decode(labels.roots.keys)),
            )
        if table.unknown_labels:
            write_lines(table.unknown_labels, glue.unknown_word_labels(labels, vocabulary.symbols))
