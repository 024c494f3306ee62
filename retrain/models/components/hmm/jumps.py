"""The HMM's jump model. Jumps are put into buckets by their width, and the weight of a jump in bucket k is

    w = factor[FROM, class of the word that it leaves, k] * factor[TO, class of the word that it emits, k]

The most frequent words each have a class of their own, and all the others share one.
"""

import numpy as np

from retrain.base.arrays.ragged import Array

NEAR, BACK = 24, 11
"""Jump bucket k < NEAR has the width k - BACK. Longer jumps share their weight evenly among their targets."""
FAR_BACK, FAR_ON, BUCKETS = NEAR, NEAR + 1, NEAR + 2
FROM, TO = range(2)
SEEN, EXPECTED = range(2)
_PRIOR_COUNT = 3.0


def first_jumps(classes: int) -> Array:
    """By [FROM or TO, class, bucket]: a mild preference for the next word."""
    jumps = np.ones((2, classes, BUCKETS), np.float32)
    jumps[FROM, :, :NEAR] = 1 / (1 + np.abs(np.arange(NEAR) - BACK - 1))
    jumps[FROM, :, NEAR:] = 0.5
    return jumps


def update_jumps(jumps: Array, counts: Array) -> Array:
    """Take one step of iterative scaling, towards expecting each bucket as often as it was seen.

    `counts` has the shape [FROM or TO, class, bucket, SEEN or EXPECTED]. For one factor and bucket, with m the mean
    of the factor over the classes, weighted by their expected counts, and g = (all seen + 1) / (all expected + 1):

        new factor(class) = m * (seen(class) + 3) / (expected(class) * g * m / factor(class) + 3)

    The FROM factors are then multiplied by g. The three pseudo-counts keep a rare class near the mean of all.
    """
    seen = counts[..., SEEN]
    expected = counts[..., EXPECTED]
    overall = (seen[FROM].sum(0) + 1) / (expected[FROM].sum(0) + 1)
    mean = ((expected + 1e-3) * jumps).sum(1, keepdims=True) / (expected + 1e-3).sum(1, keepdims=True)
    updated = mean * (seen + _PRIOR_COUNT) / (expected * overall * mean / jumps + _PRIOR_COUNT)
    updated[FROM] *= overall
    return np.clip(updated, 1e-4, 1e4).astype(np.float32)
