"""The guided model on one shard: sampling forests from the mixed posteriors, and leave-one-out EM.

    weight(edge) = share(edge) * p(r | root) ^ scaling_exponent * exp(rule_bonus)
    p(r | root)  = (c(r) - the pair's own c(r) + concentration * P0(r)) / (c(root) + concentration)

Here r is the edge's rule, c an expected count of the iteration before, and P0 the base measure. share(edge) is the
fraction, of the sampled alignments that reach the edge's head, that also use the edge. The shares alone reproduce the
mixed posteriors, and the rule model moves the result towards rules that other pairs use.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.key_order import number_distinct, stable_order
from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array, Ragged, owners
from retrain.base.arrays.sparse_counts import NO_COUNTS, SparseCounts, add_counts, counts_at, positions_in, sum_by_key
from retrain.base.files.records import stored
from retrain.core.forests import NONE, RULE, Anchors, Forests
from retrain.core.inference import inside_outside
from retrain.core.rule_uses import applications_at, example_edges, root_labels, tokens_of_rules
from retrain.core.sampler import Sampling, sample_forests
from retrain.data.matrix import Matrices
from retrain.data.shard import Shard
from retrain.data.word_pairs import count_links, count_words
from retrain.models.guided.base_measure import BaseMeasure, count_productions, log_base
from retrain.models.guided.settings import GuidedConstants

_SMALLEST_COUNT = 0.02
_SHARED = 1.01
"""A rule with no more than this count is taken to come from one pair, and is not stored."""


@stored("frequencies links productions pairs")
class Statistics(NamedTuple):
    """The corpus counts behind the base measure."""

    frequencies: SparseCounts
    links: SparseCounts
    productions: SparseCounts
    pairs: SparseCounts
    """The fingerprints of the training pairs: only they have counts of their own to leave out."""


@stored("rules roots log_likelihood")
class Iteration(NamedTuple):
    """The expected counts after one iteration."""

    rules: SparseCounts
    roots: SparseCounts
    log_likelihood: float


@stored("forests log_share log_base roots pair weight")
class ScoredForests(NamedTuple):
    """A shard's forests, and all that weighting them needs."""

    forests: Forests
    log_share: Array
    log_base: Array
    roots: Array
    """By rule, like `log_base`."""
    pair: Array
    """By tree."""
    weight: Array
    """By tree: its share of the pair, or 0 if the pair is new to the model."""


@stored("guided anchors")
class ShardSample(NamedTuple):
    guided: ScoredForests
    anchors: Anchors

    def tokens(self, shard: Shard, rules: Array | None = None) -> Ragged:
        return tokens_of_rules(self.guided.forests, self.anchors, shard, rules)


def gather_statistics(shard: Shard, mixed: Matrices, is_trained_on: bool) -> Statistics:
    return Statistics(
        count_words(shard.source, shard.target),
        count_links(shard.source, shard.target, mixed.where(shard.usable()[owners(mixed.start)])),
        count_productions(shard.parses.trees, shard.parses.weight),
        sum_by_key(shard.fingerprints(), np.ones(shard.pairs)) if is_trained_on else NO_COUNTS,
    )


def guided_forests(
    shard: Shard, mixed: Matrices, base: BaseMeasure, known: Array, seed: int, constants: GuidedConstants
) -> ShardSample:
    """`known` holds the fingerprints of the training pairs."""
    sampling = Sampling(np.array(constants.thresholds), constants.samples, seed)
    forests, anchors, log_share = sample_forests(shard, mixed, sampling)
    pair = owners(shard.parses.start)
    weight = shard.parses.weight * (positions_in(known, shard.fingerprints()) < len(known))[pair]
    edges = example_edges(forests)
    edges = edges[stable_order(edges)]
    uses = applications_at(edges, forests, anchors.items, shard)
    rule = forests.edges[edges, RULE]
    priors = np.empty(len(rule), np.float32)
    roots = np.empty(len(rule), np.int32)
    priors[rule], roots[rule] = log_base(uses, base, shard), root_labels(uses, shard)
    return ShardSample(ScoredForests(forests, log_share.astype(np.float32), priors, roots, pair, weight), anchors)


def log_probability(count: Array, log_base: Array, root_count: Array, concentration: float) -> Array:
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log(count), log_base + np.log(concentration)) - np.log(root_count + concentration)


def _weights(
    guided: ScoredForests, rounds: Sequence[Iteration], constants: GuidedConstants, counts: list[Array] | None = None
) -> tuple[Array, Array]:
    """Return each edge's log weight after these iterations, and the leave-one-out log probability of its rule.

    Replaying the iterations is what tells each training pair's own counts. Before the first, edges weigh their shares,
    and rules have the probabilities of the base measure. The expected `counts` of the training pairs' rules before each
    iteration are added to a list, if there is one.
    """
    forests = guided.forests
    weights = guided.log_share.astype(np.float64)
    carries = np.flatnonzero(forests.edges[:, RULE] != NONE)
    rule = forests.edges[carries, RULE]
    tree = forests.tree_of_edge()[carries]
    known = np.flatnonzero(guided.weight[tree])
    in_pair = number_distinct(pack(guided.pair[tree[known]], rule[known]))[1]
    log_rule = np.zeros(len(weights))
    log_rule[carries] = guided.log_base[rule]
    for counted in rounds if len(known) else rounds[-1:]:
        others = counts_at(counted.rules, forests.keys)[rule]
        if len(known):
            used = inside_outside(forests, weights, guided.weight > 0)[1][carries[known]]
            own = np.bincount(in_pair, used * guided.weight[tree[known]])
            if counts is not None:
                counts.append(np.bincount(rule[known], used * guided.weight[tree[known]], len(forests.keys)))
            others[known] = np.maximum(others[known] - own[in_pair], 0)
        root_count = counts_at(counted.roots, guided.roots)[rule]
        log_rule[carries] = log_p = log_probability(others, guided.log_base[rule], root_count, constants.concentration)
        weights[carries] = guided.log_share[carries] + constants.scaling_exponent * log_p + constants.rule_bonus
    return weights, log_rule


def edge_weights(guided: ScoredForests, rounds: Sequence[Iteration], constants: GuidedConstants) -> Array:
    """Return each edge's log weight after these iterations."""
    return _weights(guided, rounds, constants)[0]


def rule_probabilities(guided: ScoredForests, rounds: Sequence[Iteration], constants: GuidedConstants) -> Array:
    """Return by rule its log probability, for the forests of one pair."""
    log_p = np.zeros(len(guided.forests.keys) + 1)
    log_p[guided.forests.edges[:, RULE]] = _weights(guided, rounds, constants)[1]
    return log_p[:-1]


def weights_and_likelihood(
    guided: ScoredForests, rounds: Sequence[Iteration], constants: GuidedConstants, counts: list[Array] | None = None
) -> tuple[Array, float]:
    """Return `edge_weights`, and the leave-one-out log likelihood of the training pairs.

    A pair's likelihood is the sum, over the derivations of its forest, of the product of their rules' probabilities.
    Shares, the exponent and the bonus play no part, so the figure can be compared from one iteration to the next.
    """
    weights, log_rule = _weights(guided, rounds, constants, counts)
    totals = inside_outside(guided.forests, log_rule, guided.weight > 0)[0]
    derived = np.isfinite(totals)
    return weights, float(np.sum(totals[derived] * guided.weight[derived]))


def expect(guided: ScoredForests, rounds: Sequence[Iteration], constants: GuidedConstants) -> Iteration:
    forests = guided.forests
    weights, log_likelihood = weights_and_likelihood(guided, rounds, constants)
    posteriors = inside_outside(forests, weights)[1]
    counts = forests.per_rule(posteriors * guided.weight[forests.tree_of_edge()])
    kept = counts >= _SMALLEST_COUNT
    return Iteration(
        SparseCounts(forests.keys[kept], counts[kept]),
        sum_by_key(guided.roots.astype(np.int64), counts),
        log_likelihood,
    )


def maximise(parts: Iterable[Iteration]) -> Iteration:
    roots = []
    log_likelihoods = []

    def rules() -> Iterable[SparseCounts]:
        for part in parts:
            roots.append(part.roots)
            log_likelihoods.append(part.log_likelihood)
            yield part.rules

    summed = add_counts(rules())
    shared = summed.counts > _SHARED
    return Iteration(SparseCounts(summed.keys[shared], summed.counts[shared]), add_counts(roots), sum(log_likelihoods))
