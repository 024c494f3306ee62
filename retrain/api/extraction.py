"""Extracting and scoring rules: to a file, to an Arrow table, or one by one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa

from retrain.base.errors import RetrainError
from retrain.base.files.output import STANDARD_STREAM, PathLike
from retrain.corpus.inputs import Corpus
from retrain.corpus.problems import Summary
from retrain.corpus.purpose import FOR_TABLE
from retrain.decoders.setup import check_language_model, decoder_outputs, set_up_decoder, with_auxiliary_files
from retrain.engine.reading import open_session
from retrain.engine.session import Resources
from retrain.extract.settings import Extraction
from retrain.tables.defaults import for_parses
from retrain.tables.pipeline import extract
from retrain.tables.plan import TablePlan, plan_table
from retrain.tables.settings import Table


@dataclass(frozen=True)
class ScoredRule:
    """One row of a Parquet table."""

    source: str
    """The source side, such as `(VP (VBZ does) (RB not) [VP,1])`."""
    target: str
    """The target side, whose variables have the same numbers."""
    links: str
    """The rule's most frequent links, source first."""
    count: float
    """The rule's count, which may be a fraction."""
    source_count: float
    """The count of all the rules with this source side."""
    target_count: float
    """The count of all the rules with this target side."""
    p_source: float
    """p(rule | target side)."""
    lex_source: float
    """The lexical weight of the source side, given the target side."""
    p_target: float
    """p(rule | source side)."""
    lex_target: float
    """The lexical weight of the target side, given the source side."""
    p_root: float
    """p(rule | root label)."""
    parsers: tuple[bool, ...]
    """With several parsers: whether each gave the rule."""


@contextmanager
def _extracted(
    corpus: Corpus, output: PathLike | None, extraction: Extraction | None, table: Table, resources: Resources | None
) -> Iterator[tuple[PathLike, Summary]]:
    """Without an `output`, the table goes to a file that lasts as long as the block."""
    if not corpus.evidence:
        raise RetrainError("give --links, --matrix or --nbest; `retrain run` finds the links itself")

    def plan_for(rules: Extraction, table: Table) -> TablePlan:
        plan = plan_table(corpus, rules, table, output or "")
        return with_auxiliary_files(plan, Path(output).parent) if output and table.decoder else plan

    extraction = extraction or Extraction()
    plan = plan_for(extraction, table)
    if output and table.decoder:
        if str(output) == STANDARD_STREAM:
            raise RetrainError("a decoder's files go beside its table; name the table, as in -o FOLDER/table.gz")
        Path(output).parent.mkdir(parents=True, exist_ok=True)
    outputs = [output, *plan.table.companions(), *decoder_outputs(plan, output)]
    read = [table.test_set, table.lm]
    need_trees = plan.rules.kind == "ghkm"
    with open_session(corpus, resources, outputs, also_read=read, need_trees=need_trees, purpose=FOR_TABLE) as session:
        path = output or session.workspace.scratch.folder / "table"
        plan = plan_for(*for_parses(extraction, table, session.parse_kinds))
        check_language_model(session, plan, path)
        restructurer = extract(session, plan, path)
        summary = session.summarise("used")
        set_up_decoder(session, plan, path, restructurer)
        yield path, summary


def write_table(
    corpus: Corpus,
    output: PathLike,
    extraction: Extraction | None = None,
    table: Table | None = None,
    *,
    resources: Resources | None = None,
) -> Summary:
    """Extract and score a rule table, as `retrain extract` does."""
    with _extracted(corpus, output, extraction, table or Table(), resources) as (_, summary):
        return summary


def _as_parquet(table: Table | None) -> Table:
    if table and (table.format not in (None, "parquet") or table.decoder):
        raise RetrainError("rules come as Parquet's columns; for a decoder's format, use write_table")
    return replace(table or Table(), format="parquet")


def extract_table(
    corpus: Corpus,
    extraction: Extraction | None = None,
    table: Table | None = None,
    *,
    resources: Resources | None = None,
) -> pa.Table:
    """Return the scored rules in memory, with the columns of a Parquet table."""
    import pyarrow.parquet as pq

    with _extracted(corpus, None, extraction, _as_parquet(table), resources) as (path, _), pq.ParquetFile(path) as file:
        return file.read()


def extract_rules(
    corpus: Corpus,
    extraction: Extraction | None = None,
    table: Table | None = None,
    *,
    resources: Resources | None = None,
) -> Iterator[ScoredRule]:
    """Yield the scored rules by source side. They wait on disk, so there may be more than memory holds."""
    import pyarrow.parquet as pq

    with _extracted(corpus, None, extraction, _as_parquet(table), resources) as (path, _), pq.ParquetFile(path) as file:
        for batch in file.iter_batches():
            for row in batch.to_pylist():
                parsers = tuple(row.pop(name) for name in batch.schema.names if name.startswith("parser"))
                yield ScoredRule(**row, parsers=parsers)
