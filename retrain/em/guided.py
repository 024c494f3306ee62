"""The guided model: leave-one-out EM over forests that are sampled from a weighted matrix.

    weight(edge) = share(edge) * (p(r | root) ^ TEMPER * exp(CUT_REWARD))
    p(r | root)  = (c(r) - the pair's own c(r) + STRENGTH * P0(r)) / (c(root) + STRENGTH)

share(edge) alone reproduces the matrix. The rule model moves it towards rules that other pairs use.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from retrain.align.agreement import count_links
from retrain.align.lexicon import count_words
from retrain.base.packing import pack
from retrain.base.ragged import Array, Ragged, owners
from retrain.base.records import stored
from retrain.base.tally import Tally, add_tallies, counts_at, fingerprints, positions_in, tally
from retrain.corpus.matrix import Matrices, blend
from retrain.corpus.shard import Shard
from retrain.corpus.tokens import symbol_of
from retrain.em.base_measure import BaseMeasure, count_productions, log_base
from retrain.forest.inference import inside_outside
from retrain.forest.packed import NONE, RULE, Anchors, Forests
from retrain.forest.sampled import Sampling, sample_forests

TEMPER = 0.15
CUT_REWARD = 0.35
STRENGTH = 1000.0
PREORDERED_SHARE = 0.55
"""Of the built-in guide. The HMM over the leaves as they stand has the rest."""
_SHARPNESS = 1.25
_THRESHOLDS = np.array([0.35, 0.45, 0.55, 0.65])
_SAMPLES = 40
_SMALLEST_CELL = 0.01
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


def make_guide(surface: Matrices, preordered: Matrices, given: Matrices, evidence: float) -> Matrices:
    """Blend the bootstrap's two matrices and the user's, and sharpen the mean, which is too flat."""
    shares = (1 - evidence) * (1 - PREORDERED_SHARE), (1 - evidence) * PREORDERED_SHARE, evidence
    mean = blend(
        [(part, np.full(part.rows, share)) for part, share in zip((surface, preordered, given), shares, strict=True)]
    )
    mean = mean._replace(p=mean.p**_SHARPNESS / (mean.p**_SHARPNESS + (1 - mean.p) ** _SHARPNESS))
    return mean.where(mean.p >= _SMALLEST_CELL)


def _pair_keys(shard: Shard) -> Array:
    return fingerprints(shard.words) * 3 + fingerprints(shard.leaves)


def gather_statistics(shard: Shard, guide: Matrices) -> Statistics:
    return Statistics(
        count_words(shard.words, shard.leaves),
        count_links(shard.words, shard.leaves, guide),
        count_productions(shard.parses.trees, shard.parses.weight),
        tally(_pair_keys(shard), np.ones(shard.pairs)),
    )


def guided_forests(
    shard: Shard, guide: Matrices, base: BaseMeasure, known: Array, seed: int
) -> tuple[Guided, Anchors, Ragged]:
    """`known` holds the fingerprints of the training pairs. Also return the tokens of the forests' rules."""
    forests, anchors, tokens, log_share = sample_forests(shard, guide, Sampling(_THRESHOLDS, _SAMPLES, seed))
    pair = owners(shard.parses.start)
    weight = shard.parses.weight * (positions_in(known, _pair_keys(shard)) < len(known))[pair]
    roots = symbol_of(tokens.values[tokens.start[:-1]])
    last_edge = np.zeros(len(forests.keys) + 1, np.int64)
    last_edge[forests.edges[:, RULE]] = np.arange(len(forests.edges))
    priors = log_share.astype(np.float32), log_base(tokens, base, np.argsort(last_edge[:-1])).astype(np.float32)
    return Guided(forests, *priors, roots, pair, weight), anchors, tokens


def log_probability(count: Array, log_base: Array, root_count: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log(count), log_base + np.log(STRENGTH)) - np.log(root_count + STRENGTH)


def edge_weights(guided: Guided, rounds: Sequence[Round]) -> Array:
    """The log weights after these iterations. Replaying them is what tells each pair's own counts."""
    forests, weights = guided.forests, guided.log_share.astype(np.float64)
    carries = np.flatnonzero(forests.edges[:, RULE] != NONE)
    rule, tree = forests.edges[carries, RULE], forests.tree_of_edge()[carries]
    in_pair = np.unique(pack(guided.pair[tree], rule), return_inverse=True)[1]
    for counted in rounds:
        own = np.bincount(in_pair, inside_outside(forests, weights)[1][carries] * guided.weight[tree])
        others = np.maximum(counts_at(counted.rules, forests.keys)[rule] - own[in_pair], 0)
        log_p = log_probability(others, guided.log_base[rule], counts_at(counted.roots, guided.roots)[rule])
        weights[carries] = guided.log_share[carries] + TEMPER * log_p + CUT_REWARD
    return weights


def expect(guided: Guided, rounds: Sequence[Round]) -> Round:
    forests = guided.forests
    totals, posteriors = inside_outside(forests, edge_weights(guided, rounds))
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
