"""From weighted forests to links, and to counts of how each rule was used."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, owners, ragged
from retrain.base.arrays.sparse_counts import positions_in
from retrain.base.files.records import stored
from retrain.core.forests import Anchors, Forests
from retrain.core.inference import expected_links, inside_outside, viterbi
from retrain.core.rules import Rules
from retrain.data.beads import Beads
from retrain.data.matrix import SMALLEST_WRITTEN, Matrices, either
from retrain.data.shard import Shard

ALIGNED, SKIPPED, UNDERIVABLE, TOO_LARGE = range(4)


class Weighted(NamedTuple):
    forests: Forests
    anchors: Anchors
    weights: Array
    """The log weight of each edge."""


@stored("before links posteriors status")
class Aligned(NamedTuple):
    """A shard's result, pair by pair."""

    before: Matrices
    """The bootstrap's links: the user's if there are any."""
    links: Matrices
    posteriors: Matrices
    status: Array

    def joined(self, beads: Beads) -> "Aligned":
        """Return that of the whole pairs, if this is that of their beads."""
        before, links, posteriors = map(beads.join, self[:3])
        return Aligned(before, links, posteriors, self.status[beads.start[:-1]])

    def at_threshold(self, threshold: float) -> "Aligned":
        return self._replace(links=either(self.posteriors.links(threshold), self.status == ALIGNED, self.links))


@stored("keys expected forests viterbi")
class Usage(NamedTuple):
    """By rule. A pair's trees count by their weights."""

    keys: Array
    expected: Array
    forests: Array
    """In how many forests the rule occurs."""
    viterbi: Array


NO_USAGE = Usage(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0))


@stored("aligned usage log_likelihood")
class Decoded(NamedTuple):
    aligned: Aligned
    usage: Usage
    log_likelihood: float


def decode(shard: Shard, weighted: Weighted, fallback: Matrices, threshold: float | None) -> Decoded:
    """Links are the Viterbi derivations' by a vote of the trees, or the posteriors that reach a threshold.

    A pair without a derivation keeps its `fallback`.
    """
    forests, anchors, weights = weighted
    pair = owners(shard.parses.start)
    tree = forests.tree_of_edge()
    (totals, expected) = inside_outside(forests, weights)
    (_, best) = viterbi(forests, weights)
    derived = np.isfinite(totals)
    vote = shard.parses.weight * derived
    log_likelihood = float(np.sum(totals[derived] * vote[derived]))
    in_pair = np.bincount(pair, vote, shard.pairs)
    vote = (vote / np.maximum(in_pair[pair], 1e-300))[tree]
    posteriors = expected_links(forests, anchors, expected * vote, pair, shard.pairs)
    chosen = posteriors if threshold else expected_links(forests, anchors, best * vote, pair, shard.pairs)
    before = fallback.links()
    aligned = in_pair > 0
    failure = np.where(np.bincount(pair, forests.too_large, shard.pairs) > 0, TOO_LARGE, UNDERIVABLE)
    result = Aligned(
        before,
        either(chosen.links(threshold or 0.5), aligned, before),
        either(posteriors.where(posteriors.p >= SMALLEST_WRITTEN), aligned, fallback),
        np.where(aligned, ALIGNED, np.where(shard.usable(), failure, SKIPPED)),
    )
    occurs = forests.per_rule(shard.parses.weight[tree] * forests.first_uses())
    usage = Usage(forests.keys, forests.per_rule(expected * vote), occurs, forests.per_rule(best * vote))
    return Decoded(result, usage, log_likelihood)


def add_usage(keys: Array, parts: Iterable[Usage]) -> Usage:
    """Sum over shards, for these ascending keys alone."""
    sums = np.zeros((3, len(keys) + 1))
    for part in parts:
        sums[:, positions_in(keys, part.keys)] += part[1:]
    return Usage(keys, *sums[:, :-1])


def viterbi_rules(usage: Usage, tokens_of: Callable[[Array], Ragged]) -> Rules:
    used = np.flatnonzero(usage.viterbi)
    return Rules(usage.keys[used], tokens_of(used), ragged([[]] * len(used)))
