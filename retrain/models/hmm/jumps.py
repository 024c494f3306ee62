"""The HMM's jumps. The weight of one is the product of two factors for its kind: one for the class of the word that it
leaves, and one for the class of the word that it emits.
"""

import numpy as np

from retrain.base.arrays.ragged import Array

NEAR, BACK = 24, 11
"""Jump kind k < NEAR has the width k - BACK. Longer jumps share their weight evenly among their targets."""
FAR_BACK, FAR_ON, KINDS = NEAR, NEAR + 1, NEAR + 2
FROM, TO = range(2)
SEEN, EXPECTED = range(2)
_PRIOR_COUNT = 3.0


def first_jumps(classes: int) -> Array:
    """By [FROM or TO, class, kind]: a mild preference for the next word."""
    jumps = np.ones((2, classes, KINDS), np.float32)
    jumps[FROM, :, :NEAR] = 1 / (1 + np.abs(np.arange(NEAR) - BACK - 1))
    jumps[FROM, :, NEAR:] = 0.5
    return jumps


def update_jumps(jumps: Array, counts: Array) -> Array:
    """One step of iterative scaling, towards expecting each kind of jump as often as it was seen.

    `counts` is by [FROM or TO, class, kind, SEEN or EXPECTED]. A rare class stays near the mean of all.
    """
    seen, expected = counts[..., SEEN], counts[..., EXPECTED]
    overall = (seen[FROM].sum(0) + 1) / (expected[FROM].sum(0) + 1)
    mean = ((expected + 1e-3) * jumps).sum(1, keepdims=True) / (expected + 1e-3).sum(1, keepdims=True)
    updated = mean * (seen + _PRIOR_COUNT) / (expected * overall * mean / jumps + _PRIOR_COUNT)
    updated[FROM] *= overall
    return np.clip(updated, 1e-4, 1e4).astype(np.float32)
