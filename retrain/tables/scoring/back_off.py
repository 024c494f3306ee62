"""Probabilities that back off from a labelled rule to its bare form, which has only its words and variables.

With s and t for the sides, s' and t' for their bare forms, and a for the smoothing:

    p(t' | s') = c(s', t') / (c(s') + a)
    p(t | s)   = (c(s, t) + k p(t' | s')) / (c(s) + k)
    p(s | t)   = the geometric mean of c(s, t) / (c(t) + a) and c(s', t') / (c(t') + a)

The second is the posterior mean under a Dirichlet prior of strength k. That would not serve for the third, since a
common output side has a high count even where the labelled input side is rare.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array

PRIOR_STRENGTH = 4.0
_UNSEEN = 0.1
"""Stands for a count of 0, which only the rules of `word_rules.py` have."""


class Counts(NamedTuple):
    """By rule: the counts of its input side, of its output side, and of both together."""

    input_side: Array
    output_side: Array
    rule: Array


def _share(count: Array, total: Array, smoothing: float = 0.0) -> Array:
    return count / (np.maximum(total, count) + smoothing)


def backed_off(labelled: Counts, bare: Counts, root_count: Array, smoothing: float) -> dict[str, Array]:
    """Return `p_target`, `p_source` and `p_root` for each rule. The last is the plain relative frequency."""
    bare_count = np.where(bare.rule > 0, bare.rule, _UNSEEN)
    prior = _share(bare_count, bare.input_side, smoothing)
    count = np.where(labelled.rule > 0, labelled.rule, _UNSEEN * prior)
    return {
        "p_target": (labelled.rule + PRIOR_STRENGTH * prior) / (labelled.input_side + PRIOR_STRENGTH),
        "p_source": np.sqrt(
            _share(count, labelled.output_side, smoothing) * _share(bare_count, bare.output_side, smoothing)
        ),
        "p_root": _share(count, root_count),
    }
