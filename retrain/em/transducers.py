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
from retrain.corpus.reader import SHARD_PAIRS
from retrain.data.shard import Parses, Shard, pool_alignments
from retrain.data.vocabulary import Vocabulary
from retrain.derivations.cky import build_forests
from retrain.derivations.forests import Anchors, DerivationForests
from retrain.derivations.inference import inside_outside
from retrain.em.training import Expectation, add_expectations, expect, run_em
from retrain.em.weights import Normalisation, RuleWeights, TiedNormalisation
from retrain.engine.processes import available_cores
from retrain.grammar.index import index_rules
from retrain.grammar.tiburon import TrainingPair
from retrain.grammar.transducer import TransducerGrammar, encode_rules, encode_tree, order_states

logger = logging.getLogger(__name__)


class Parsed(NamedTuple):
    """The forests of some consecutive pairs. A rule's key is its position in the transducer."""

    shard: Shard
    forests: DerivationForests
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
            words = ragged([self.vocabulary.encode(pair.string) for pair in batch])
            empty = ragged([[]] * len(batch))
            trees = ragged([encode_tree(pair.tree, self.vocabulary) for pair in batch])
            weights = np.array([pair.weight for pair in batch])
            parses = Parses(np.arange(len(batch) + 1), trees, np.zeros(len(batch), np.int32), weights)
            yield Shard(first, words, empty, parses, empty, pool_alignments([], [], len(batch)))

    def parse(self, pairs: Sequence[TrainingPair], jobs: int | None = None) -> list[Parsed]:
        for pair in pairs:
            if len(pair.string) > limits.LONGEST_LENGTH or len(pair.tree) > 3 * limits.TREE_NODES:
                raise RetrainError(
                    f"the pair at line {pair.line} has over {limits.LONGEST_LENGTH:,} words "
                    f"or {limits.TREE_NODES:,} nodes; remove it"
                )
        with ThreadPoolExecutor(jobs or available_cores()) as pool:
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
    jobs: int | None = None,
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
        groups.setdefault((r.state, r.left if conditional else r.left[0].text), len(groups)) for r in transducer.rules
    ]
    normalisation = Normalisation(np.array(conditions), parser.rules.sizes(), size_aware)
    start = RuleWeights(normalisation.maximise(np.exp(parser.log_weights)).log_p, normalisation.uniform().log_c)
    if (ties := np.array([rule.tie for rule in transducer.rules])).any():
        normalisation = TiedNormalisation(np.array(conditions), normalisation.sizes, size_aware, ties)
    with ThreadPoolExecutor(jobs or available_cores()) as pool:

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
