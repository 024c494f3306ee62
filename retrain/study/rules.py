"""A model's rules as a table: their probabilities, and how often each stage used them."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from retrain.base.arrays.fingerprints import fingerprints
from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.arrays.sparse_counts import positions_in
from retrain.base.display import table_lines, tsv_line
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, atomic, write_lines
from retrain.core.rules import Rules, join_rules
from retrain.data.normal_form import without_accents, word_key
from retrain.data.tokens import OPEN, WORD, is_variable, kind_of, symbol_of, to_token
from retrain.data.vocabulary import Vocabulary
from retrain.models.syntax import SyntaxModel
from retrain.study.notation import format_rules, in_fragment
from retrain.study.rule import Rule

LARGE_SIZE = 8
"""Rules of this size and more are counted together."""


@dataclass(frozen=True)
class RuleTable:
    rules: Rules
    symbols: Sequence[str]
    columns: dict[str, Array]

    def take(self, rows: Array) -> "RuleTable":
        return RuleTable(
            self.rules.take(rows), self.symbols, {name: column[rows] for name, column in self.columns.items()}
        )

    def spelled(self) -> list[str]:
        return format_rules(self.rules.tokens, self.symbols)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        return zip(*(column.tolist() for column in self.columns.values()), self.spelled(), strict=True)


def rule_table(model: SyntaxModel) -> RuleTable:
    rules, parameters, bootstrap, usage = model.grammar
    sizes = rules.sizes()
    p = np.exp(model.log_probabilities())
    _, inverse, counts = np.unique(p, return_inverse=True, return_counts=True)
    columns = {
        "size": sizes,
        "probability": p,
        "weight": np.exp(parameters.log_weights(sizes)),
        "rank": (len(p) + 1 - np.cumsum(counts))[inverse],
        "expected": usage.expected,
        "bootstrap": bootstrap,
        "forests": usage.forests,
        "viterbi": usage.viterbi,
        "change": usage.viterbi - bootstrap,
    }
    return RuleTable(rules, model.symbols, columns)


def _renumbered(table: RuleTable, vocabulary: Vocabulary) -> Rules:
    tokens, numbers = table.rules.tokens, np.array(vocabulary.encode(table.symbols), np.int32)
    is_symbol = (kind_of(tokens.values) <= OPEN) | (is_variable(tokens.values) & in_fragment(tokens))
    renumbered = to_token(numbers[symbol_of(tokens.values) * is_symbol], kind_of(tokens.values))
    tokens = Ragged(tokens.start, np.where(is_symbol, renumbered, tokens.values))
    return Rules(fingerprints(tokens), tokens, table.rules.links)


def side_by_side(tables: Sequence[RuleTable]) -> RuleTable:
    """The rules of any of the models. `change` is then the last one's Viterbi count less the first's."""
    vocabulary = Vocabulary(tables[0].symbols)
    every = join_rules([tables[0].rules, *(_renumbered(table, vocabulary) for table in tables[1:])])
    _, chosen, place = np.unique(every.keys, return_index=True, return_inverse=True)
    rules, ends = every.take(chosen), np.cumsum([len(table.rules.keys) for table in tables])
    columns = {"size": rules.sizes()}
    for number, (table, rows) in enumerate(zip(tables, np.split(place, ends[:-1]), strict=True), 1):
        for name in ("probability", "rank", "expected", "bootstrap", "forests", "viterbi"):
            columns[name + f"_{number}" * (number > 1)] = column = np.zeros(len(chosen), table.columns[name].dtype)
            column[rows] = table.columns[name]
    return RuleTable(rules, vocabulary.symbols, columns | {"change": column - columns["viterbi"]})


def select(
    table: RuleTable,
    label: str | None = None,
    word: str | None = None,
    size: int | None = None,
    pattern: str | None = None,
) -> RuleTable:
    def number(symbol: str) -> int:
        return table.symbols.index(symbol) if symbol in table.symbols else -1

    keep = np.ones(len(table.rules.keys), bool)
    tokens = table.rules.tokens
    if label is not None:
        keep &= table.rules.roots() == number(label)
    if word is not None:
        # A model from before version 3 may have several spellings of one word.
        spellings = [
            number
            for number, symbol in enumerate(table.symbols)
            if word_key(without_accents(symbol)) == word_key(without_accents(word))
        ]
        keep &= tokens.sums(np.isin(tokens.values, to_token(np.array(spellings, np.int32), WORD))) > 0
    if size is not None:
        keep &= table.columns["size"] == size
    table = table if keep.all() else table.take(np.flatnonzero(keep))
    if pattern is None:
        return table
    texts = table.spelled()
    with suppress(RetrainError):
        # A whole rule, which may have capitals where the model has none.
        whole = Rule(pattern).casefold()
        if any(found := [text.casefold() == whole for text in texts]):
            return table.take(np.flatnonzero(found))
    found = [pattern in text for text in texts]
    try:
        search = re.compile(pattern).search
        found = [is_found or search(text) is not None for is_found, text in zip(found, texts, strict=True)]
    except re.error as error:
        if not any(found):
            raise RetrainError(
                f"no rule has the pattern's text, and it is not a regular expression ({error})"
            ) from None
    return table.take(np.flatnonzero(found))


def ranking(table: RuleTable, order: str, limit: int | None) -> Array:
    """The first rows by a column, highest first, or as "gainers" or "losers". Ties go to the more used rule."""
    change = table.columns["change"]
    value = {"gainers": change, "losers": -change}.get(order, table.columns.get(order, change))
    rows = np.lexsort((-table.columns["forests"], -value))
    return (rows[value[rows] > 1e-9] if order in ("gainers", "losers") else rows)[:limit]


def write_rules(table: RuleTable, path: PathLike, format_name: str) -> None:
    header = [*table.columns, "rule"]
    if format_name == "parquet":
        import pyarrow as pa
        import pyarrow.parquet as pq

        with atomic(path) as file:
            pq.write_table(pa.table({**table.columns, "rule": pa.array(table.spelled(), pa.string())}), file)
    elif format_name == "json":
        write_lines(path, [json.dumps([dict(zip(header, row, strict=True)) for row in table.rows()])])
    elif format_name == "tsv":
        write_lines(path, map(tsv_line, [header, *table.rows()]))
    else:
        write_lines(path, table_lines(header, list(table.rows()), left=(len(header) - 1,)))


def history_columns(model: SyntaxModel) -> dict[str, Array]:
    """A model from an older file has only its likelihoods."""
    rows = len(model.log_likelihoods)
    columns = {
        "iteration": np.arange(rows) + model.updates + 1 - rows,
        "log_likelihood": np.array(model.log_likelihoods),
    }
    if not model.history:
        return columns
    counts = model.history.sizes.reshape(rows, -1)
    sizes, uses = np.arange(counts.shape[1]), counts.sum(1)
    columns |= {"uses": uses, "mean_size": counts @ sizes / np.maximum(uses, 1e-300)}
    by_size = {f"size_{size}": counts[:, sizes == size].sum(1) for size in range(1, LARGE_SIZE)}
    return columns | by_size | {"larger": counts[:, LARGE_SIZE:].sum(1)}


def moved_rules(model: SyntaxModel) -> dict[str, Array]:
    """Return the expected counts by iteration of the rules that moved most, with the greatest change first."""
    if not model.history:
        return {}
    rules, counts = model.grammar.rules, model.history.moves.reshape(len(model.log_likelihoods), -1).T
    texts = format_rules(rules.tokens.take(positions_in(rules.keys, model.history.keys)), model.symbols)
    return dict(sorted(zip(texts, counts, strict=True), key=lambda each: -abs(each[1][-1] - each[1][0])))
