"""The guided model on one shard: its guide, its forests, and the steps of leave-one-out EM.

    weight(edge) = share(edge) * (p(r | root) ^ temper * exp(cut_reward))
    p(r | root)  = (c(r) - the pair's own c(r) + strength * P0(r)) / (c(root) + strength)

share(edge) alone reproduces the matrix. The rule model moves it towards rules that other pairs use.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.key_order import number_distinct, stable_order
from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array, Ragged, owners
from retrain.base.arrays.sparse_counts import NOTHING, Tally, add_tallies, counts_at, positions_in, tally
from retrain.base.files.records import stored
from retrain.data.matrix import Matrices, blend
from retrain.data.shard import Shard
from retrain.data.word_pairs import count_links, count_words
from retrain.derivations.applications import applications_at, example_edges, root_labels, rule_tokens
from retrain.derivations.forests import NONE, RULE, Anchors, Forests
from retrain.derivations.inference import inside_outside
from retrain.derivations.sampler import Sampling, sample_forests
from retrain.models.guided.base_measure import BaseMeasure, count_productions, log_base
from retrain.models.guided.settings import GuidedConstants

_SMALLEST_COUNT = 0.02
_SHARED = 1.01
"""A rule with no more than this count is taken to come from one pair, and is not stored."""


@stored("frequencies links productions pairs")
class Statistics(NamedTuple):
    """The corpus counts behind the base measure."""

    frequencies: Tally
    links: Tally
    productions: Tally
    pairs: Tally
    """The fingerprints of the training pairs: only they have counts of their own to leave out."""


@stored("rules roots log_likelihood")
class Round(NamedTuple):
    """The expected counts after one iteration."""

    rules: Tally
    roots: Tally
    log_likelihood: float


@stored("forests log_share log_base roots pair weight")
class Guided(NamedTuple):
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
class Sample(NamedTuple):
    guided: Guided
    anchors: Anchors

    def tokens(self, shard: Shard, rules: Array | None = None) -> Ragged:
        """Of the forests' rules, or of only these. Spelling them again is cheaper than storing them."""
        forests = self.guided.forests
        edges = example_edges(forests)[slice(None) if rules is None else rules]
        order = stable_order(edges)
        uses = applications_at(edges[order], forests, self.anchors.items, shard)
        return rule_tokens(uses, shard).take(stable_order(order))


def make_guide(
    surface: Matrices, preordered: Matrices, given: Matrices, evidence: float, constants: GuidedConstants
) -> Matrices:
    """Blend the bootstrap's two matrices and the user's, and sharpen the mean, which is too flat."""
    given_share = evidence * np.where((np.diff(given.start) > 0) | (evidence == 1), 1.0, constants.silence)
    own = (1 - given_share) * (1 - constants.preordered_share), (1 - given_share) * constants.preordered_share
    mean = blend(list(zip((surface, preordered, given), (*own, given_share), strict=True)))
    linked, unlinked = mean.p**constants.sharpness, (1 - mean.p) ** constants.sharpness
    mean = mean._replace(p=linked / (linked + unlinked))
    return mean.where(mean.p >= constants.smallest_cell)


def gather_statistics(shard: Shard, guide: Matrices, is_trained_on: bool) -> Statistics:
    return Statistics(
        count_words(shard.words, shard.leaves),
        count_links(shard.words, shard.leaves, guide.where(shard.usable()[owners(guide.start)])),
        count_productions(shard.parses.trees, shard.parses.weight),
        tally(shard.fingerprints(), np.ones(shard.pairs)) if is_trained_on else NOTHING,
    )


def guided_forests(
    shard: Shard, guide: Matrices, base: BaseMeasure, known: Array, seed: int, constants: GuidedConstants
) -> Sample:
    """`known` holds the fingerprints of the training pairs."""
    sampling = Sampling(np.array(constants.thresholds), constants.samples, seed)
    forests, anchors, log_share = sample_forests(shard, guide, sampling)
    pair = owners(shard.parses.start)
    weight = shard.parses.weight * (positions_in(known, shard.fingerprints()) < len(known))[pair]
    edges = np.sort(example_edges(forests))
    uses, rule = applications_at(edges, forests, anchors.items, shard), forests.edges[edges, RULE]
    priors, roots = np.empty(len(rule), np.float32), np.empty(len(rule), np.int32)
    priors[rule], roots[rule] = log_base(uses, base, shard), root_labels(uses, shard)
    return Sample(Guided(forests, log_share.astype(np.float32), priors, roots, pair, weight), anchors)


def log_probability(count: Array, log_base: Array, root_count: Array, strength: float) -> Array:
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log(count), log_base + np.log(strength)) - np.log(root_count + strength)


def edge_weights(guided: Guided, rounds: Sequence[Round], constants: GuidedConstants) -> Array:
    """The log weights after these iterations. Replaying them is what tells each training pair's own counts."""
    forests, weights = guided.forests, guided.log_share.astype(np.float64)
    carries = np.flatnonzero(forests.edges[:, RULE] != NONE)
    rule, tree = forests.edges[carries, RULE], forests.tree_of_edge()[carries]
    known = np.flatnonzero(guided.weight[tree])
    in_pair = number_distinct(pack(guided.pair[tree[known]], rule[known]))[1]
    for counted in rounds if len(known) else rounds[-1:]:
        others = counts_at(counted.rules, forests.keys)[rule]
        if len(known):
            used = inside_outside(forests, weights, guided.weight > 0)[1][carries[known]]
            own = np.bincount(in_pair, used * guided.weight[tree[known]])
            others[known] = np.maximum(others[known] - own[in_pair], 0)
        log_p = log_probability(
            others, guided.log_base[rule], counts_at(counted.roots, guided.roots)[rule], constants.strength
        )
        weights[carries] = guided.log_share[carries] + constants.temper * log_p + constants.cut_reward
    return weights


def expect(guided: Guided, rounds: Sequence[Round], constants: GuidedConstants) -> Round:
    forests = guided.forests
    totals, posteriors = inside_outside(forests, edge_weights(guided, rounds, constants))
    counts = forests.per_rule(posteriors * guided.weight[forests.tree_of_edge()])
    kept, derived = counts >= _SMALLEST_COUNT, np.isfinite(totals)
    log_likelihood = float(np.sum(totals[derived] * guided.weight[derived]))
    return Round(Tally(forests.keys[kept], counts[kept]), tally(guided.roots.astype(np.int64), counts), log_likelihood)


def maximise(parts: Iterable[Round]) -> Round:
    roots, log_likelihoods = [], []

    def rules() -> Iterable[Tally]:
        for part in parts:
            roots.append(part.roots)
            log_likelihoods.append(part.log_likelihood)
            yield part.rules

    summed = add_tallies(rules())
    shared = summed.counts > _SHARED
    return Round(Tally(summed.keys[shared], summed.counts[shared]), add_tallies(roots), sum(log_likelihoods))
