"""EM for any given transducer, on the forest code that re-alignment uses."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array, ragged
from retrain.base.errors import RetrainError
from retrain.core.cky import build_forests
from retrain.core.em import Expectation, Normalisation, RuleWeights, TiedNormalisation, add_expectations, expect, run_em
from retrain.core.forests import Anchors, Forests
from retrain.core.index import index_rules
from retrain.core.inference import inside_outside
from retrain.core.transducers.tiburon import TrainingPair
from retrain.core.transducers.transducer import TransducerGrammar, encode_output, encode_rules, order_states
from retrain.core.trees import encode_tree
from retrain.data.shard import SHARD_PAIRS, Parses, Shard, pool_alignments
from retrain.data.vocabulary import Vocabulary

logger = logging.getLogger(__name__)


class Parsed(NamedTuple):
    """The forests of some consecutive pairs. A rule's key is its position in the transducer."""

    shard: Shard
    forests: Forests
    anchors: Anchors


class Parser:
    def __init__(self, transducer: TransducerGrammar) -> None:
        self.vocabulary = Vocabulary()
        self.states = order_states(transducer)
        self.rules = encode_rules(transducer.rules, self.states, self.vocabulary)
        deletes = any(len({call.variable for call in rule.calls}) < rule.variables for rule in transducer.rules)
        self._index = index_rules(self.rules, deletes)
        self._start = self.states.index(transducer.start)
        with np.errstate(divide="ignore"):
            self.log_weights = np.log([rule.weight for rule in transducer.rules])

    def _shards(self, pairs: Sequence[TrainingPair]) -> Iterator[Shard]:
        for first in range(0, len(pairs), SHARD_PAIRS):
            batch = pairs[first : first + SHARD_PAIRS]
            words = ragged([[encode_output(token, self.vocabulary) for token in pair.output] for pair in batch])
            empty = ragged([[]] * len(batch))
            trees = ragged([encode_tree(pair.tree, self.vocabulary) for pair in batch])
            weights = np.array([pair.weight for pair in batch])
            parses = Parses(np.arange(len(batch) + 1), trees, np.zeros(len(batch), np.int32), weights)
            yield Shard(first, words, empty, parses, empty, pool_alignments([], [], len(batch)))

    def parse(self, pairs: Sequence[TrainingPair], jobs: int) -> list[Parsed]:
        for pair in pairs:
            if len(pair.output) > limits.LONGEST_LENGTH or len(pair.tree) > 3 * limits.TREE_NODES:
                raise RetrainError(
                    f"the pair at line {pair.line} has over {limits.LONGEST_LENGTH:,} words "
                    f"or {limits.TREE_NODES:,} nodes; remove it"
                )
        with ThreadPoolExecutor(jobs) as pool:
            return list(
                pool.map(
                    lambda shard: Parsed(shard, *build_forests(shard, self._index, self._start)), self._shards(pairs)
                )
            )

    def parse_one(self, pair: TrainingPair) -> list[Parsed]:
        parsed = self.parse([pair], 1)
        if parsed[0].forests.too_large[0]:
            raise RetrainError(f"the pair's forest is over the limit of {limits.CHART_EDGES:,} edges; split the pair")
        return parsed

    def log_probabilities(self, parsed: Sequence[Parsed]) -> Array:
        """Of each pair, or -inf."""
        totals = [inside_outside(f, f.per_edge(self.log_weights[f.keys]))[0] for _, f, _ in parsed]
        return np.concatenate([np.empty(0), *totals])


class TrainedTransducer(NamedTuple):
    transducer: TransducerGrammar
    log_likelihoods: list[float]
    """Before each update."""


def train_transducer(
    transducer: TransducerGrammar,
    pairs: Sequence[TrainingPair],
    iterations: int,
    size_aware: bool = False,
    conditional: bool = False,
    jobs: int = 1,
    strict: bool = False,
    name: str = "pairs",
) -> TrainedTransducer:
    """Rules compete within their state and root label, or their whole left side if `conditional`.

    As in Tiburon, the given weights are normalised first, and rules that fall to zero are dropped.
    """
    parser = Parser(transducer)
    parsed = parser.parse(pairs, jobs)
    too_large = np.concatenate([np.empty(0, bool), *(forests.too_large for _, forests, _ in parsed)])
    failed = np.flatnonzero(np.isinf(parser.log_probabilities(parsed))).tolist()
    for pair in failed[:10]:
        cause = "its forest is over the chart limit" if too_large[pair] else "the grammar cannot derive this pair"
        if strict:
            raise RetrainError(f"{name}, line {pairs[pair].line}: {cause}")
        logger.warning("%s, line %d: %s; it is set aside", name, pairs[pair].line, cause)
    if len(failed) == len(pairs):
        raise RetrainError(
            f"{name}: no usable pair ({len(pairs)} without a derivation); quote symbols as the grammar does"
        )
    groups: dict[object, int] = {}
    conditions = [
        groups.setdefault((r.state, r.pattern if conditional else r.pattern[0].text), len(groups))
        for r in transducer.rules
    ]
    normalisation = Normalisation(np.array(conditions), parser.rules.sizes(), size_aware)
    start = RuleWeights(normalisation.maximise(np.exp(parser.log_weights)).log_p, normalisation.uniform().log_c)
    if (ties := np.array([rule.tie for rule in transducer.rules])).any():
        normalisation = TiedNormalisation(np.array(conditions), normalisation.sizes, size_aware, ties)
    with ThreadPoolExecutor(jobs) as pool:

        def e_step(_: int, log_weights: Array) -> Expectation:
            def expect_shard(part: Parsed) -> Expectation:
                shard, forests, _ = part
                return expect(forests, shard.parses.weight, forests.keys, forests.per_edge(log_weights[forests.keys]))

            return add_expectations(pool.map(expect_shard, parsed), len(conditions))

        parameters, trace = run_em(normalisation, start, e_step, iterations, 0.0)
    weights = np.exp(parameters.log_weights(normalisation.sizes)).tolist()
    rules = tuple(replace(rule, weight=w) for rule, w in zip(transducer.rules, weights, strict=True) if w > 0)
    if not rules:
        raise RetrainError(f"{name}: every usable pair has the count 0")
    logger.info("trained on %d of %d pairs; %d set aside", len(pairs) - len(failed), len(pairs), len(failed))
    return TrainedTransducer(replace(transducer, rules=rules), trace)
