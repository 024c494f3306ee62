"""Why one pair got its links: its best derivations under a model, beside the bootstrap's."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.arrays.sparse_counts import positions_in
from retrain.base.display import table_lines, visible
from retrain.base.errors import RetrainError
from retrain.core.alignments import Aligned, Weighted
from retrain.core.rule_uses import tokens_of_rules
from retrain.core.sampler import Sampling, sample_forests
from retrain.core.trees import Token, decode_tree, format_tree
from retrain.corpus.batches import ReadBatch
from retrain.corpus.opening import announce
from retrain.corpus.reader import CorpusReader
from retrain.data.cells import Link
from retrain.data.vocabulary import Vocabulary
from retrain.engine.processes import available_cores
from retrain.models.components.interface import Posteriors
from retrain.models.interface import AlignmentModel
from retrain.models.open_vocabulary import OpenVocabularyModel
from retrain.models.syntax import Applied, ForestRefiner, SyntaxModel
from retrain.study.derivation import Derivation
from retrain.study.pair_forest import PairForest, WeighedRule
from retrain.study.results import AlignedPair, aligned_pairs
from retrain.study.rule import decode_rule
from retrain.study.tree_changes import changes_in


class Explanation:
    """Of a shard with one pair. A `tree` is the number of one of the pair's parses, from 0."""

    def __init__(self, model: SyntaxModel, applied: Applied, aligned: Aligned, symbols: Sequence[str]) -> None:
        self.model, self._applied, self._symbols, self._before = model, applied, symbols, aligned.before
        self._tokens, self._log_p = applied.rule_tokens(), applied.log_probabilities(aligned.before)
        (self.pair,) = aligned_pairs(applied.shard, symbols, aligned)
        self.trees = applied.shard.parses.trees.rows
        self.restructured: list[list[str]] = []
        """By tree, if the model's run re-structured them: lines that show the new tree and its changes."""
        self.link_lines: list[str] = []

    def _rule(self, tokens: Ragged, keys: Array, index: int) -> WeighedRule:
        """A rule has the links that the model has for it."""
        rules, key = self.model.grammar.rules, keys[index : index + 1]
        known, weighed = (int(positions_in(each, key)[0]) for each in (rules.keys, self._log_p.keys))
        rule = decode_rule(
            tokens.at(index), self._symbols, rules.links.at(known).tolist() if known < len(rules.keys) else ()
        )
        log_p = float(self._log_p.counts[weighed]) if weighed < len(self._log_p.keys) else -math.inf
        return WeighedRule(rule, rule._left, log_p, self.model.log_size_factor(rule.size))

    def tree(self, tree: int) -> tuple[Token, ...]:
        return decode_tree(self._applied.shard.parses.trees.at(tree).tolist(), self._symbols)

    def forest(self, tree: int = 0) -> PairForest:
        weighted = self._applied.weighted
        rule = partial(self._rule, self._tokens, weighted.forests.keys)
        return PairForest(weighted, tree, self.tree(tree), self.pair.source, rule, self._applied.log_share)

    def bootstrap_derivation(self, tree: int = 0) -> Derivation:
        """Its steps have only the weights of their rules, since the pair's forest may lack them."""
        shard = self._applied.shard
        forests, anchors, zeros = sample_forests(shard, self._before, Sampling(np.array([0.5]), 0, 0))
        rule = partial(self._rule, tokens_of_rules(forests, anchors, shard), forests.keys)
        (only,) = PairForest(Weighted(forests, anchors, zeros), tree, self.tree(tree), self.pair.source, rule).best()
        steps = tuple(replace(step, log_weight=step.log_rule + step.log_size) for step in only.steps)
        return Derivation(only.string, steps, only.links, *vars(only)["_drawn"])


def _links_as_words(pair: AlignedPair, links: Iterable[Link]) -> str:
    return visible("  ".join(f"{pair.source[i]}~{pair.target[j]} ({i}-{j})" for i, j in sorted(links))) or "none"


def _derivation_lines(derivation: Derivation, rival: Derivation | None, names: Sequence[str]) -> Iterator[str]:
    rows = [
        [
            f"{step.log_rule:z.2f}",
            f"{step.log_size + step.log_guide:z.2f}",
            "*" if rival and step.rule not in rival.rules else "",
            "  " * step.depth + str(step.rule),
        ]
        for step in derivation.steps
    ]
    return (f"  {line}" for line in table_lines([*names, "", ""], rows, left=(3,)))


def _heading(name: str, derivation: Derivation, best: Derivation) -> str:
    behind = f", {best.log_weight - derivation.log_weight:z.2f} behind the best" if derivation is not best else ""
    return f"{name}: log weight {derivation.log_weight:z.2f}{behind}"


def _restructured_lines(before: Array, after: Array, symbols: Sequence[str]) -> list[str]:
    lines = [f"re-structured for the table: {format_tree(decode_tree(after.tolist(), symbols))}"]
    lines += [f"  {old} becomes {new}" for old, new in changes_in(before, after, symbols)]
    return list(map(visible, lines))


def _tree_lines(explanation: Explanation, tree: int, k: int) -> Iterator[str]:
    best = explanation.forest(tree).best(k)
    names = explanation.model.weight_names
    bootstrap = explanation.bootstrap_derivation(tree) if explanation.pair.bootstrap else None
    yield from ("", f"tree:     {visible(format_tree(explanation.tree(tree)))}")
    yield from explanation.restructured[tree] if explanation.restructured else ()
    if not best:
        yield "The model has no derivation for this tree."
    for rank, derivation in enumerate(best, 1):
        note = " (* not in the bootstrap derivation)" if bootstrap else ""
        yield from ("", _heading(f"derivation {rank}", derivation, best[0]) + note)
        yield from _derivation_lines(derivation, bootstrap, names)
    if bootstrap:
        name = "bootstrap derivation"
        is_comparable = best and explanation.model.WEIGHS_ANY_DERIVATION
        note = " (* not in the best derivation)" if best else ""
        yield from ("", (_heading(name, bootstrap, best[0]) if is_comparable else name) + note)
        yield from _derivation_lines(bootstrap, best[0] if best else None, names)


def explanation_lines(explanation: Explanation, k: int) -> Iterator[str]:
    yield from explanation.link_lines
    for tree in range(explanation.trees):
        yield from _tree_lines(explanation, tree, k)


def _link_lines(pair: AlignedPair, model: AlignmentModel, columns: Posteriors) -> Iterator[str]:
    before, after = set(pair.bootstrap), set(pair.links)
    yield f"string:   {visible(' '.join(pair.source))}"
    changes = {"before": before, "after": after, "removed": before - after, "added": after - before}
    for name, links in (changes if columns else {"links": after}).items():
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


def explain_links(applied_model: OpenVocabularyModel, reader: CorpusReader, line: int) -> tuple[AlignedPair, list[str]]:
    """Return what can be said of a reader's only pair, which has this line, under a model without rules."""
    read, model = _only_pair(reader, Vocabulary(), line), applied_model.model
    with applied_model.applied_to(read.shard, read.symbols, available_cores()) as (predictor, pairs):
        beads = predictor.beads(pairs, reader.inputs.max_length)
        columns = predictor.columns(own := pairs.cut(beads) if beads else pairs)
        aligned = predictor.decode(own, model.threshold, columns).aligned
        if beads:
            aligned, columns = aligned.joined(beads), {name: beads.join(each) for name, each in columns.items()}
        (pair,) = aligned_pairs(pairs.shard, pairs.symbols, aligned)
    return pair, list(_link_lines(pair, model, columns))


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
