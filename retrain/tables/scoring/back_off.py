"""Probabilities that back off from a labelled rule to its bare form, which has only its words and variables.

With s and t for the sides, s' and t' for their bare forms, and a for the smoothing:

    p(t' | s') = c(s', t') / (c(s') + a)
    p(t | s)   = (c(s, t) + k p(t' | s')) / (c(s) + k)
    p(s | t)   = c(s', t') / (c(t') + a)

The second is the posterior mean under a Dirichlet prior of strength k. The third leaves the labels out altogether: the
decoder has no choice of labels to make, so a rare label says nothing against a translation.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array

PRIOR_STRENGTH = 4.0
_UNSEEN = 0.1
"""Stands for a count of 0, which only the rules of `word_rules.py` have."""


class BareCounts(NamedTuple):
    """By rule: the counts of all rules that have the same bare source, bare target, and both."""

    source: Array
    target: Array
    rule: Array


def _share(count: Array, total: Array, smoothing: float = 0.0) -> Array:
    count = np.where(count > 0, count, _UNSEEN)
    return count / (np.maximum(total, count) + smoothing)


def backed_off(
    count: Array, source_count: Array, root_count: Array, bare: BareCounts, smoothing: float
) -> dict[str, Array]:
    """Return `p_target`, `p_source` and `p_root` for each rule. The last is the plain relative frequency."""
    prior = _share(bare.rule, bare.source, smoothing)
    return {
        "p_target": (count + PRIOR_STRENGTH * prior) / (source_count + PRIOR_STRENGTH),
        "p_source": _share(bare.rule, bare.target, smoothing),
        "p_root": _share(count, root_count),
    }
