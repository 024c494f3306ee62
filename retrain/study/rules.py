"""A model's rules as a table: their probabilities, and how often each stage used them."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from retrain.base.arrays.fingerprints import fingerprints
from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.display import table_lines, tsv_line
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, atomic, write_lines
from retrain.core.rules import Rules, join_rules
from retrain.data.normal_form import without_accents, word_key
from retrain.data.tokens import OPEN, WORD, is_variable, kind_of, symbol_of, to_token
from retrain.data.vocabulary import Vocabulary
from retrain.models.syntax import SyntaxModel
from retrain.study.notation import format_rules, in_fragment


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
    p = np.exp(parameters.log_p)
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


def side_by_side(first: RuleTable, second: RuleTable) -> RuleTable:
    """The rules of either model. `change` is then the second's Viterbi count less the first's."""
    vocabulary = Vocabulary(first.symbols)
    tokens = second.rules.tokens
    is_symbol = (kind_of(tokens.values) <= OPEN) | (is_variable(tokens.values) & in_fragment(tokens))
    renumbered = to_token(
        np.array(vocabulary.encode(second.symbols), np.int32)[symbol_of(tokens.values) * is_symbol],
        kind_of(tokens.values),
    )
    tokens = Ragged(tokens.start, np.where(is_symbol, renumbered, tokens.values))
    both = join_rules([first.rules, Rules(fingerprints(tokens), tokens, second.rules.links)])
    _, chosen, place = np.unique(both.keys, return_index=True, return_inverse=True)
    rules = both.take(chosen)
    columns = {"size": rules.sizes()}
    for suffix, table, rows in zip(("", "_2"), (first, second), np.split(place, [len(first.rules.keys)]), strict=True):
        for name in ("probability", "rank", "expected", "bootstrap", "forests", "viterbi"):
            columns[name + suffix] = np.zeros(len(chosen), table.columns[name].dtype)
            columns[name + suffix][rows] = table.columns[name]
    return RuleTable(rules, vocabulary.symbols, columns | {"change": columns["viterbi_2"] - columns["viterbi"]})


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
    try:
        search = re.compile(pattern).search
    except re.error as error:
        raise RetrainError(f"the pattern is not a regular expression ({error}); write a bracket as \\(") from None
    return table.take(np.flatnonzero([search(text) is not None for text in table.spelled()]))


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
