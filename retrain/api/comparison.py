"""Comparing tables that are on disk, or the parsers of a corpus."""

from collections.abc import Sequence

from retrain.base.arrays.ragged import Array
from retrain.base.checks import check_choice
from retrain.base.errors import RetrainError
from retrain.base.files.lines import name_of
from retrain.base.files.output import PathLike
from retrain.corpus.inputs import Corpus
from retrain.corpus.opening import announce
from retrain.corpus.purpose import FOR_TABLE
from retrain.corpus.sentences import Reading
from retrain.data.vocabulary import Vocabulary
from retrain.engine.reading import open_session
from retrain.engine.session import Resources, Task
from retrain.extract.settings import Extraction
from retrain.study.compare import (
    RuleCensus,
    bracket_agreement,
    classify_rules,
    compare_rules,
    comparison_lines,
    count_brackets,
)
from retrain.study.results import Comparison
from retrain.tables.formats.readers import read_table
from retrain.tables.formats.styles import FORMATS
from retrain.tables.pipeline import extract
from retrain.tables.plan import plan_table
from retrain.tables.settings import Table
from retrain.tables.test_set import read_test_set


def _censuses(
    paths: Sequence[PathLike], format_name: str | None, test_set: PathLike | None, reading: Reading
) -> list[RuleCensus]:
    vocabulary = Vocabulary()
    tables = [read_table(path, format_name) for path in paths]
    test = read_test_set(test_set, vocabulary, reading) if test_set else None
    if len(formats := sorted({name for name, _ in tables})) > 1:
        raise RetrainError(f"the tables have different formats ({', '.join(formats)}); write them in one")
    announce(f"{path} as a table in the format {name}" for path, (name, _) in zip(paths, tables, strict=True))
    return [classify_rules(rules, test, vocabulary) for _, rules in tables]


def _count_brackets(parsers: int, task: Task) -> Array:
    return count_brackets(task.shard(), parsers)


def compare_tables(
    paths: Sequence[PathLike], *, format: str | None = None, test_set: PathLike | None = None, encoding: str = "utf-8"
) -> Comparison:
    """Count the rules of several tables and those that they share, as `retrain compare` does.

    Args:
        paths: The tables, which must have one format.
        format: The format of the tables. By default it is told from the files.
        test_set: Source sentences. The rules that fit them are counted too.
        encoding: The encoding of the test set.
    """
    check_choice("format", format, FORMATS[:-1])
    if not paths:
        raise RetrainError("give at least one table")
    figures = compare_rules(
        list(map(str, paths)), _censuses(paths, format, test_set, Reading(encoding)), bool(test_set)
    )
    return Comparison(figures, comparison_lines)


def compare_parsers(
    corpus: Corpus,
    extraction: Extraction | None = None,
    *,
    test_set: PathLike | None = None,
    resources: Resources | None = None,
) -> Comparison:
    """Compare the parsers of a corpus by their brackets and, if it has links, by the rules that each gives.

    Args:
        test_set: Source sentences. The rules that fit them are counted too.
    """
    plan = plan_table(corpus, extraction or Extraction(), Table(format="parquet"))
    names = [name_of(given) for given in (*corpus.trees, *corpus.kbest)]
    with open_session(corpus, resources, purpose=FOR_TABLE) as session:
        figures = {
            "names": names,
            "agreement": bracket_agreement(session.each("brackets", _count_brackets, len(names))),
        }
        if corpus.evidence:
            path = session.workspace.scratch.folder / "table.parquet"
            extract(session, plan, path)
            (census,) = _censuses([path], None, test_set, session.inputs.reading())
            figures |= compare_rules(names, [census.of_parser(n) for n in range(len(names))], bool(test_set))
        session.summarise("compared")
    return Comparison(figures, comparison_lines)
