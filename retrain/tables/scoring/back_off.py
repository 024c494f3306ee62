"""Probabilities that back off from a labelled rule to its bare form, which has only its words and variables.

With s and t for the sides, s' and t' for their bare forms, and a for the smoothing:

    p(t' | s') = c(s', t') / (c(s') + a)
    p(t | s)   = (c(s, t) + k p(t' | s')) / (c(s) + k)
    p(s | t)   = c(s', t') / (c(t') + a)

The second is the posterior mean under a Dirichlet prior of strength k. The third leaves the labels out altogether: the
decoder has no choice of labels to make, so a rare label says nothing against a translation.
"""

from typing import NamedTuple

from retrain.base.arrays.ragged import Array

PRIOR_STRENGTH = 4.0


class BareCounts(NamedTuple):
    """By rule: the counts of all rules that have the same bare source, bare target, and both."""

    source: Array
    target: Array
    rule: Array


def backed_off(count: Array, source_count: Array, bare: BareCounts, smoothing: float) -> dict[str, Array]:
    """Return `p_target` and `p_source` for each rule."""
    prior = bare.rule / (bare.source + smoothing)
    return {
        "p_target": (count + PRIOR_STRENGTH * prior) / (source_count + PRIOR_STRENGTH),
        "p_source": bare.rule / (bare.target + smoothing),
    }
