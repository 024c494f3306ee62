"""Comparing tables that are on disk, or the parsers of a corpus."""

from collections.abc import Sequence
from typing import Any

from retrain.base.errors import RetrainError
from retrain.base.files import PathLike
from retrain.base.ragged import Array
from retrain.corpus.text import name_of
from retrain.corpus.vocabulary import Vocabulary
from retrain.engine.session import Session, Task
from retrain.extract.settings import Extraction
from retrain.pipeline.extract import extract
from retrain.study.compare import Census, bracket_agreement, compare_rules, count_brackets, take_census
from retrain.tables.filtering import read_test_set
from retrain.tables.reading import read_table
from retrain.tables.settings import Table


def _censuses(
    paths: Sequence[PathLike], format_name: str | None, test_set: PathLike | None, encoding: str
) -> list[Census]:
    vocabulary, tables = Vocabulary(), [read_table(path, format_name) for path in paths]
    test = read_test_set(test_set, vocabulary, encoding) if test_set else None
    if len(formats := sorted({name for name, _ in tables})) > 1:
        raise RetrainError(f"the tables have different formats ({', '.join(formats)}); write them in one")
    return [take_census(rules, test, vocabulary) for _, rules in tables]


def compare_tables(
    paths: Sequence[PathLike], format_name: str | None, test_set: PathLike | None, encoding: str
) -> dict[str, Any]:
    return compare_rules(list(map(str, paths)), _censuses(paths, format_name, test_set, encoding), bool(test_set))


def _count_brackets(parsers: int, task: Task) -> Array:
    return count_brackets(task.shard(), parsers)


def compare_parsers(session: Session, rules: Extraction, test_set: PathLike | None) -> dict[str, Any]:
    """Bracket agreement and, if the corpus has links, the rules that each parser gives."""
    names = [name_of(source) for source in (*session.inputs.trees, *session.inputs.kbest)]
    result = {"names": names, "agreement": bracket_agreement(session.each("brackets", _count_brackets, len(names)))}
    if not session.inputs.evidence:
        return result
    path = session.workspace.scratch.folder / "table.parquet"
    extract(session, rules, Table(format="parquet"), path)
    (census,) = _censuses([path], None, test_set, session.inputs.encoding)
    return result | compare_rules(names, [census.of_parser(n) for n in range(len(names))], bool(test_set))
