"""Comparing rule sets and parsers (Xiao et al. 2010, Tables 1, 3 and 4; Tu et al. 2011, Table 5)."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, ragged
from retrain.base.display import table_lines
from retrain.core.trees import phrases
from retrain.data.shard import Shard
from retrain.data.vocabulary import Vocabulary
from retrain.tables.formats.readers import Symbols, TableRule
from retrain.tables.test_set import Sentences, can_each_apply

RULES = "rules"
KINDS = (RULES, "phrasal", "useful")


class RuleCensus(NamedTuple):
    """By rule of a table."""

    keys: Array
    phrasal: Array
    useful: Array
    parsers: Array

    def of_parser(self, number: int) -> "RuleCensus":
        return RuleCensus(*(column[self.parsers >> number & 1 == 1] for column in self))


def _is_one_phrase(side: Symbols) -> bool:
    return sum(has_words for has_words, _ in groupby(side, key=lambda symbol: symbol is not None)) == 1


def classify_rules(rules: Iterator[TableRule], test: Sentences | None, vocabulary: Vocabulary) -> RuleCensus:
    """A phrasal rule has one run of words on each side. A useful rule's source side fits a test sentence."""
    parts = [RuleCensus(np.empty(0, np.int64), np.empty(0, bool), np.empty(0, bool), np.empty(0, np.int64))]
    known = vocabulary.numbers
    unknown = len(vocabulary)
    while batch := list(islice(rules, 50_000)):
        useful = np.zeros(len(batch), bool)
        if test:
            sources = [[-1 if word is None else known.get(word, unknown) for word in rule.input_side] for rule in batch]
            useful = can_each_apply(test, ragged(sources))
        phrasal = [_is_one_phrase(rule.input_side) and _is_one_phrase(rule.output_side) for rule in batch]
        keys = [hash(rule.identity) for rule in batch]
        parsers = [rule.parsers for rule in batch]
        parts.append(RuleCensus(np.array(keys), np.array(phrasal), useful, np.array(parsers)))
    return RuleCensus(*map(np.concatenate, zip(*parts, strict=True)))


def compare_rules(names: Sequence[str], tables: Sequence[RuleCensus], with_useful: bool) -> dict[str, Any]:
    def keys(table: RuleCensus, kind: str) -> Array:
        return np.unique(table.keys if kind == RULES else table.keys[getattr(table, kind)])

    sets = {kind: [keys(table, kind) for table in tables] for kind in (KINDS if with_useful else KINDS[:-1])}
    owners = {kind: np.unique(np.concatenate(each), return_counts=True)[1] for kind, each in sets.items()}
    shared = [[len(np.intersect1d(first, second, True)) for second in sets[RULES]] for first in sets[RULES]]
    return {
        "names": list(names),
        "coverage": [{kind: len(each[n]) for kind, each in sets.items()} for n in range(len(names))],
        "overlap": {kind: int(np.sum(count == len(names))) for kind, count in owners.items()},
        "union": {kind: len(count) for kind, count in owners.items()},
        "shared": shared,
        "non_shared": [[row[n] - count for count in row] for n, row in enumerate(shared)],
        "complementarity": [[100 * (row[n] - count) / max(row[n], 1) for count in row] for n, row in enumerate(shared)],
    }


def _brackets(tree: Array) -> Counter[tuple[int, int, int]]:
    """Labelled spans, without tags and without the TOP node."""
    return Counter((label, first, end) for label, first, end, children in phrases(tree[1:-1].tolist()) if children)


def count_brackets(shard: Shard, parsers: int) -> Array:
    """By [first, second]: twice the brackets that two parsers share, and those of both, where both have a tree."""
    counts = np.zeros((2, parsers, parsers))
    for pair in range(shard.pairs):
        trees = reversed(range(*shard.parses.start[pair : pair + 2]))
        best = {int(shard.parses.parser[tree]): _brackets(shard.parses.trees.at(tree)) for tree in trees}
        for first, ours in best.items():
            for second, theirs in best.items():
                counts[:, first, second] += 2 * (ours & theirs).total(), ours.total() + theirs.total()
    return counts


def bracket_agreement(counts: Iterable[Array]) -> list[list[float]]:
    shared, total = np.sum(list(counts), axis=0)
    return list((100 * shared / np.maximum(total, 1)).tolist())


def comparison_lines(result: dict[str, Any]) -> Iterator[str]:
    names = [f"{number}: {name}" for number, name in enumerate(result["names"], 1)]
    if "coverage" in result:
        rows = zip([*names, "overlap", "union"], [*result["coverage"], result["overlap"], result["union"]], strict=True)
        yield from (*table_lines(["coverage", *result["union"]], [[name, *row.values()] for name, row in rows]), "")
    titles = {
        "shared": "shared rules",
        "non_shared": "rules that the column lacks",
        "complementarity": "the same in % (complementarity)",
        "agreement": "bracket agreement (F1, %)",
    }
    for key, title in titles.items():
        if key in result and len(names) > 1:
            cells = [
                [name, *(f"{v:.2f}" if isinstance(v, float) else v for v in row)]
                for name, row in zip(names, result[key], strict=True)
            ]
            yield from (*table_lines([title, *map(str, range(1, len(names) + 1))], cells), "")
