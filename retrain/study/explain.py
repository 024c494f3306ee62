"""Why one pair got its links: its best derivations under a model, beside the bootstrap's."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, cast

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, select_rows
from retrain.base.arrays.sparse_counts import positions_in
from retrain.base.display import table_lines, visible
from retrain.base.errors import RetrainError
from retrain.core.alignments import Aligned
from retrain.core.derivations import DerivationForest, unpack
from retrain.core.forests import NODE, NONE, RULE
from retrain.core.ghkm import minimal_rules
from retrain.core.kbest import best_first
from retrain.core.trees import Token, decode_tree, format_tree
from retrain.corpus.batches import ReadBatch
from retrain.corpus.opening import announce
from retrain.corpus.reader import CorpusReader
from retrain.data.cells import Link, to_link
from retrain.data.shard import one_each
from retrain.data.tokens import is_open
from retrain.data.vocabulary import Vocabulary
from retrain.engine.processes import available_cores
from retrain.models.components.interface import Posteriors
from retrain.models.interface import AlignmentModel
from retrain.models.open_vocabulary import OpenVocabularyModel
from retrain.models.syntax import Applied, ForestRefiner, SyntaxModel
from retrain.study.results import AlignedPair, Derivation, Rule, Step, aligned_pairs, decode_rule, place_rules
from retrain.study.tree_changes import changes_in


class _Use(NamedTuple):
    rule: Rule
    log_p: float
    in_forest: float
    log_guide: float


class Explanation:
    """Of a shard with one pair. A `tree` is the number of one of the pair's parses, from 0."""

    def __init__(self, model: SyntaxModel, applied: Applied, aligned: Aligned, symbols: Sequence[str]) -> None:
        self.model = model
        self._applied = applied
        self._symbols = symbols
        self._aligned = aligned
        self._tokens = applied.rule_tokens()
        (self.pair,) = aligned_pairs(applied.shard, symbols, aligned)
        self.trees = applied.shard.parses.trees.rows
        self.restructured: list[list[str]] = []
        """By tree, if the model's run re-structured them: lines that show the new tree and its changes."""
        self.link_lines: list[str] = []

    def _rule(self, tokens: Ragged, keys: Array, index: int) -> tuple[Rule, float]:
        """A rule with the links that the model has for it, and its log probability there."""
        rules, parameters, _, _ = self.model.grammar
        known = int(positions_in(rules.keys, keys[index : index + 1])[0])
        if known == len(rules.keys):
            return decode_rule(tokens.at(index), self._symbols), -math.inf
        return decode_rule(tokens.at(index), self._symbols, rules.links.at(known).tolist()), float(
            parameters.log_p[known]
        )

    def _derivation(self, tree: int, parts: Sequence[_Use], links: frozenset[Link]) -> Derivation:
        places = place_rules([use.rule for use in parts])
        steps = (
            Step(rule, depth, *self.model.weigh_rule(rule.size, log_p, in_forest), log_guide)
            for (rule, log_p, in_forest, log_guide), (_, depth) in zip(parts, places, strict=True)
        )
        return Derivation(self.tree(tree), self.pair.source, tuple(steps), links)

    def tree(self, tree: int) -> tuple[Token, ...]:
        return decode_tree(self._applied.shard.parses.trees.at(tree).tolist(), self._symbols)

    def derivations(self, k: int, tree: int = 0) -> list[Derivation]:
        (forests, anchors, weights) = self._applied.weighted
        log_share = self._applied.log_share
        forest = self.forest(tree)
        node = anchors.items[forests.heads(), NODE]
        found = []
        for derived in islice(best_first(forest.grammar), k):
            edges = forest.edges[derived.productions()]
            parts = []
            for edge in sorted(edges[forests.edges[edges, RULE] != NONE].tolist(), key=node.__getitem__):
                rule, log_p = self._rule(self._tokens, forests.keys, forests.edges[edge, RULE])
                parts.append(_Use(rule, log_p, float(weights[edge] - log_share[edge]), float(log_share[edge])))
            cells = select_rows(anchors.links.start, edges)[1]
            likely = anchors.links.cells[cells[anchors.links.p[cells] >= 0.5]]
            found.append(self._derivation(tree, parts, frozenset(map(to_link, likely.tolist()))))
        return found

    def bootstrap_derivation(self, tree: int = 0) -> Derivation:
        """The part of its weight that sampled alignments would give is left at 0."""
        rules = minimal_rules(self._applied.shard, one_each(self._aligned.before)).rules
        forests, _, weights = self._applied.weighted
        in_forest = np.full(len(forests.keys) + 1, -np.inf)
        in_forest[forests.edges[:, RULE]] = weights - self._applied.log_share
        in_forest[-1] = -np.inf
        # Each tree's rules start with the one at its TOP node, and expand all of its nodes between them.
        done = np.cumsum(rules.sizes()) - rules.sizes()
        nodes = np.cumsum([0, *self._applied.shard.parses.trees.sums(is_open(self._applied.shard.parses.trees.values))])
        parts = []
        for index in np.flatnonzero((nodes[tree] <= done) & (done < nodes[tree + 1])).tolist():
            rule, log_p = self._rule(rules.tokens, rules.keys, index)
            weight = float(in_forest[positions_in(forests.keys, rules.keys[index : index + 1])[0]])
            parts.append(_Use(rule, log_p, weight, 0.0))
        return self._derivation(tree, parts, frozenset(self.pair.bootstrap))

    def forest(self, tree: int = 0) -> DerivationForest:
        def rule(number: int) -> str:
            return str(decode_rule(self._tokens.at(number), self._symbols))

        return unpack(self._applied.weighted, tree, self.tree(tree), rule)


def _links_as_words(pair: AlignedPair, links: Iterable[Link]) -> str:
    return visible("  ".join(f"{pair.source[i]}~{pair.target[j]} ({i}-{j})" for i, j in sorted(links))) or "none"


def _derivation_lines(derivation: Derivation, rival: Derivation | None, second: str) -> Iterator[str]:
    rows = [
        [
            f"{step.log_rule:z.2f}",
            f"{step.log_size + step.log_guide:z.2f}",
            "*" if rival and step.rule not in rival.rules else "",
            "  " * step.depth + str(step.rule),
        ]
        for step in derivation.steps
    ]
    return (f"  {line}" for line in table_lines(["rule", second, "", ""], rows, left=(3,)))


def _heading(name: str, derivation: Derivation, best: Derivation) -> str:
    behind = f", {best.log_weight - derivation.log_weight:z.2f} behind the best" if derivation is not best else ""
    return f"{name}: log weight {derivation.log_weight:z.2f}{behind}"


def _restructured_lines(before: Array, after: Array, symbols: Sequence[str]) -> list[str]:
    lines = [f"re-structured for the table: {format_tree(decode_tree(after.tolist(), symbols))}"]
    lines += [f"  {old} becomes {new}" for old, new in changes_in(before, after, symbols)]
    return list(map(visible, lines))


def _tree_lines(explanation: Explanation, tree: int, k: int) -> Iterator[str]:
    best = explanation.derivations(k, tree)
    second = explanation.model.SECOND_WEIGHT
    bootstrap = explanation.bootstrap_derivation(tree) if explanation.pair.bootstrap else None
    yield from ("", f"tree:     {visible(format_tree(explanation.tree(tree)))}")
    yield from explanation.restructured[tree] if explanation.restructured else ()
    if not best:
        yield "The model has no derivation for this tree."
    for rank, derivation in enumerate(best, 1):
        note = " (* not in the bootstrap derivation)" if bootstrap else ""
        yield from ("", _heading(f"derivation {rank}", derivation, best[0]) + note)
        yield from _derivation_lines(derivation, bootstrap, second)
    if bootstrap:
        name = "bootstrap derivation"
        is_comparable = best and explanation.model.WEIGHS_ANY_DERIVATION
        note = " (* not in the best derivation)" if best else ""
        yield from ("", (_heading(name, bootstrap, best[0]) if is_comparable else name) + note)
        yield from _derivation_lines(bootstrap, best[0] if best else None, second)


def explanation_lines(explanation: Explanation, k: int) -> Iterator[str]:
    yield from explanation.link_lines
    for tree in range(explanation.trees):
        yield from _tree_lines(explanation, tree, k)


def _link_lines(pair: AlignedPair, model: AlignmentModel, columns: Posteriors) -> Iterator[str]:
    before, after = set(pair.bootstrap), set(pair.links)
    yield f"string:   {visible(' '.join(pair.source))}"
    for name, links in {"before": before, "after": after, "removed": before - after, "added": after - before}.items():
        yield f"{name + ':':<10}{_links_as_words(pair, links)}"
    for column, description in model.mix.describe().items():
        if column in columns:
            yield from ("", f"{column}: {visible(description)}")
            yield f"{'alone:':<10}{_links_as_words(pair, columns[column].links().at(0))}"


def _only_pair(reader: CorpusReader, vocabulary: Vocabulary, line: int) -> ReadBatch:
    if (read := next(reader.read_here(vocabulary), None)) is None:
        raise RetrainError(f"{reader.target.name}: the corpus has fewer than {line:,} pairs")
    announce(reader.files(), f"pair {line:,}")
    reader.tell_of_reading()
    if not read.findings.usable:
        raise RetrainError(str(next(problem for problem in reader.problems if problem.set_aside)))
    return read


def explain_links(applied_model: OpenVocabularyModel, reader: CorpusReader, line: int) -> list[str]:
    """Return what can be said of a reader's only pair, which has this line, under a model without rules."""
    read, model = _only_pair(reader, Vocabulary(), line), applied_model.model
    with applied_model.applied_to(read.shard, read.symbols, available_cores()) as (predictor, pairs):
        columns = predictor.columns(pairs)
        (pair,) = aligned_pairs(pairs.shard, pairs.symbols, predictor.decode(pairs, model.threshold, columns).aligned)
    return list(_link_lines(pair, model, columns))


def explain_pair(
    model: SyntaxModel, applied_model: OpenVocabularyModel, reader: CorpusReader, line: int
) -> Explanation:
    """Explain a reader's only pair, which has this line."""
    read = _only_pair(reader, vocabulary := Vocabulary(), line)
    with applied_model.applied_to(read.shard, read.symbols, available_cores()) as (predictor, pairs):
        columns = predictor.columns(pairs)
        applied = cast(ForestRefiner, predictor.refiner).apply(pairs.shard, columns)
        aligned = predictor.decode(pairs, model.threshold, columns).aligned
        explanation = Explanation(model, applied, aligned, list(pairs.symbols))
    explanation.link_lines = list(_link_lines(explanation.pair, model, columns))
    if model.restructurer:
        before = read.shard.parses.trees
        after = model.restructurer.apply(before, read.heads, vocabulary)
        explanation.restructured = [
            _restructured_lines(before.at(tree), after.at(tree), vocabulary.symbols) for tree in range(before.rows)
        ]
    return explanation
