"""Extracting a table: the shards' parts are sorted, scored and written as one file."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path

import pyarrow as pa

from retrain.base import limits
from retrain.base.arrays.sparse_counts import NO_COUNTS, SparseCounts, add_columns, add_counts, sum_by_key
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, atomic, compress, write_lines, write_piece
from retrain.core.alignments import Aligned
from retrain.core.parse_forest_arrays import LABEL
from retrain.corpus import problems
from retrain.corpus.purpose import MATCHED, Purpose
from retrain.corpus.settings import FORESTS
from retrain.data.cells import NO_SIDE, SOURCE, TARGET
from retrain.data.preprocessing import Preprocessing
from retrain.data.trees import primed
from retrain.data.vocabulary import BLANK, ROOT, TOP
from retrain.engine.runner import GOLDEN_RATIO
from retrain.engine.session import Session, Task
from retrain.extract.lexicon import LexicalTables, count_lexicon, lexical_tables
from retrain.extract.settings import LONGEST_PHRASE, Extraction
from retrain.restructuring.model import Restructurer
from retrain.restructuring.training import train_restructurer
from retrain.tables import glue
from retrain.tables.grouping.batches import record_schema
from retrain.tables.grouping.storage import HeldBatches, room_for_records
from retrain.tables.lexical_tables import moses_lexical_table
from retrain.tables.parts import Job, Part, ShardLoader, part_path, write_part
from retrain.tables.plan import TablePlan
from retrain.tables.resuming import claim_extraction
from retrain.tables.scoring.scored_table import write_scored
from retrain.tables.serialisation.serialiser import make_serialiser
from retrain.tables.settings import Table
from retrain.tables.test_set import read_test_set
from retrain.tables.word_rules import WordLabels, word_labels

logger = logging.getLogger(__name__)


def _count_lexicon(loader: ShardLoader, task: Task) -> SparseCounts:
    return count_lexicon(loader.shard(task))


def _lexical_tables(session: Session, loader: ShardLoader, table: Table) -> LexicalTables:
    """They are empty if nothing needs them."""
    counts = NO_COUNTS
    if not table.unscored or table.lexicon or loader.rules.select == "best":
        counts = session.reduce("lexicon", _count_lexicon, loader, add_counts, SparseCounts)
    return lexical_tables(counts, loader.rules.moses)


def _count_labels(loader: ShardLoader, task: Task) -> glue.Labels:
    shard = loader.shard(task)
    labels = glue.count_labels(shard.parses.trees, shard.first_trees(), bool(loader.rules.unary))
    if forests := loader.forests(task):
        used = forests.nodes[forests.heads, LABEL]
        labels = labels._replace(nodes=add_counts([labels.nodes, sum_by_key(used, forests.posterior)]))
    return labels


def root_of(session: Session, rules: Extraction) -> int:
    """Return the label of the wrapper that the trees get, or BLANK.

    New labels do not tell a sentence from a clause, so re-structured trees get a wrapper even if the parser gave none.
    """
    if not rules.keep_root:
        return BLANK
    return session.root or (ROOT if rules.restructures else BLANK)


def _train_restructurer(session: Session, loader: ShardLoader, annotates: bool) -> Restructurer:
    tasks = session.tasks()
    # In this order, the first few shards are spread over the whole corpus.
    order = sorted(session.filled_shards, key=lambda index: index * GOLDEN_RATIO % 1)
    shards = ((loader.linked(tasks[index]), tasks[index].heads()) for index in order)
    return train_restructurer(loader.rules.restructure or "", shards, session.vocabulary.symbols, annotates)


def _warn_of_unused(session: Session, rules: Extraction) -> None:
    causes = {
        "--omega was not used: it is for --select best": rules.omega != Extraction.omega and rules.select != "best",
        "--min-posterior was not used: it is for parse forests": rules.min_posterior is not None
        and FORESTS not in session.parse_kinds,
        "--max-phrase was not used: among tree rules it is for --spmt": rules.kind == "ghkm"
        and not rules.spmt
        and rules.max_phrase != LONGEST_PHRASE,
    }
    for message in filter(causes.get, causes):
        logger.warning("%s", message)


def extract(
    session: Session, plan: TablePlan, path: PathLike, realigned: Callable[[Task], Aligned] | None = None
) -> Restructurer | None:
    """Write the table and its auxiliary files, from the user's alignments or from those that the session has found.

    Return the model that re-structured the trees, if any did.
    """
    rules = plan.rules
    table = plan.table
    style = plan.style
    vocabulary = session.vocabulary
    if session.inputs.matrices and not (rules.weighted or realigned):
        raise RetrainError("the corpus has matrices, which need a weighted extraction; leave `weighted` at None")
    _warn_of_unused(session, rules)
    input_side = TARGET if rules.kind == "ghkm" and rules.source == "trees" else SOURCE
    reading = session.inputs.reading()._replace(purpose=Purpose(MATCHED, cuts=(session.cuts[input_side],) * 2))
    test = read_test_set(table.test_set, vocabulary, reading) if table.test_set else None
    primed_labels = vocabulary.table(primed, sorted({TOP, *session.labels}))
    loader = ShardLoader(
        rules,
        Preprocessing(primed_labels, primed_labels, rules.binarize or "none"),
        root_of(session, rules),
        realigned,
    )
    # Finer labels pay only where counts are shared, and every word has a rule under each.
    restructurer = _train_restructurer(session, loader, plan.has_word_rules) if rules.restructures else None
    suffix = Path(path).suffix
    barred = input_side if plan.bars_bare_variables else NO_SIDE
    claim_extraction(session, plan, suffix, bool(realigned), test, restructurer)
    tables = _lexical_tables(session, loader, table)
    labels = [TOP, *session.labels, *primed_labels[[TOP, *session.labels]].tolist()] if rules.kind == "ghkm" else []
    if restructurer:
        tags = [vocabulary.symbols[label] for label in (TOP, *session.labels)]
        labels += [ROOT, *vocabulary.encode(restructurer.labels(tags))]
        loader = loader._replace(restructuring=(restructurer, vocabulary))
    serialiser = make_serialiser(
        style, vocabulary.symbols, labels, input_side, not table.unscored, bool(table.back_off)
    )
    schema = record_schema(bool(table.reordering), bool(table.back_off))
    may_hold = session.workspace.is_temporary and session.runner.is_local
    held = HeldBatches(room_for_records(table.memory)) if may_hold else None
    job = Job(loader, tables, serialiser, test, style.line if table.unscored else None, suffix, schema, barred, held)
    # Reading and counting leave freed memory with this thread's allocator, where the workers cannot use it.
    pa.system_memory_pool().release_unused()
    parts = (_note_problems(session, part) for part in session.each("extracting", write_part, job))
    if table.unscored:
        # A strict run must fail before it has written anything.
        written = _join_parts(session, list(parts) if session.inputs.strict else parts, path)
    else:
        labels_of_words = word_labels(session, restructurer) if plan.has_word_rules else WordLabels()
        written = write_scored(session, list(parts), labels_of_words, job, plan, path)
    logger.info("wrote %s rules", f"{written:,}")
    if table.format == "cdec":
        logger.info("scores are natural logs, not cdec's own -log10: give EgivenF and the others positive weights")
    if table.lexicon:
        for way, side in (("f2e", 1 - input_side), ("e2f", input_side)):
            write_lines(f"{table.lexicon}.{way}", moses_lexical_table(tables, side, vocabulary.symbols))
    _write_glue_and_labels(session, loader, table)
    return restructurer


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


def _write_glue_and_labels(session: Session, loader: ShardLoader, table: Table) -> None:
    if loader.rules.kind != "ghkm":
        if table.glue:
            is_travatar = table.format == "travatar"
            write_lines(table.glue, glue.TRAVATAR_GLUE if is_travatar else glue.glue_grammar([], [], "S"))
    elif table.glue or table.unknown_labels:
        labels = add_columns(session.each("labels", _count_labels, loader))
        vocabulary = session.vocabulary
        if table.glue:
            write_lines(
                table.glue,
                glue.glue_grammar(vocabulary.decode(labels.nodes.keys), vocabulary.decode(labels.roots.keys)),
            )
        if table.unknown_labels:
            write_lines(table.unknown_labels, glue.unknown_word_labels(labels, vocabulary.symbols))
