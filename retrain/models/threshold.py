"""Choosing the posterior that makes a link, without gold.

If link n is right with the probability q_n, the k likeliest links have an expected F1 of about

    2 * (q_1 + ... + q_k) / (k + the sum of all q)

That is highest where q_k is half of it, so 0.5 suits only a corpus whose links are all sure.
"""

from collections.abc import Callable

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.core.alignments import Aligned
from retrain.engine.session import Session, Task
from retrain.models.components.interface import sampled_pairs
from retrain.models.settings import THRESHOLD

OF_A_MIX, OF_TWO_HMMS = 1.15, 1.35
"""Doubtful links are right less often than their posteriors say, so q is the posterior to this power."""


def best_threshold(posteriors: Array, exponent: float) -> float:
    """Return it in hundredths, and never above THRESHOLD."""
    thresholds = np.arange(round(100 * THRESHOLD), 0, -1) / 100
    ascending = np.sort(posteriors)
    sums = np.append(0, np.cumsum(ascending[::-1] ** exponent))
    links = len(ascending) - np.searchsorted(ascending, thresholds)
    return float(thresholds[np.argmax(sums[links] / np.maximum(links + sums[-1], 1e-9))])


def choose_threshold(session: Session, aligned: Callable[[Task], Aligned], exponent: float) -> float:
    """Return that of a sample of the corpus. Any later step in the work folder depends on it."""
    among = session.sample(0)

    def sample(index: int) -> Array:
        task = Task(session.workspace, index)
        return aligned(task).posteriors.take(sampled_pairs(task.shard(), len(among))).p

    threshold = best_threshold(np.concatenate(list(session.runner.here(sample, among))), exponent)
    session.follow("the threshold", {"threshold": threshold} if threshold != THRESHOLD else {})
    return threshold


def at_threshold(aligned: Callable[[Task], Aligned], threshold: float, task: Task) -> Aligned:
    return aligned(task).at_threshold(threshold)
