"""Each shard's decoded result in the work folder, and what is told of them all."""

import logging

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array
from retrain.core import alignments
from retrain.core.alignments import Aligned, Decoded
from retrain.corpus import problems
from retrain.engine.session import Session, Task
from retrain.models.interface import DECODED

logger = logging.getLogger(__name__)

FAILURES = {
    alignments.UNDERIVABLE: (
        problems.NO_DERIVATION,
        "the model's rules cannot derive it; train a model on this pair too",
    ),
    alignments.TOO_LARGE: (
        problems.LARGE_CHART,
        f"its forest takes over {limits.CHART_EDGES:,} edges or {limits.CHART_STEPS:,} steps; split the sentence",
    ),
}


def load_aligned(task: Task) -> Aligned:
    return task.load(DECODED, Decoded).aligned


def _review(threshold: float | None, task: Task) -> tuple[Array, float, Array]:
    aligned, _, log_likelihood = task.load(DECODED, Decoded)
    before, links, _, status = aligned.at_threshold(threshold) if threshold else aligned
    kept = np.count_nonzero(before.at_cells_of(links))
    return status, log_likelihood, np.array([kept, len(before.cells) - kept, len(links.cells) - kept])


def conclude(
    session: Session,
    has_forests: bool = True,
    likelihood: str | None = "log likelihood",
    threshold: float | None = None,
) -> float:
    """Note the pairs that could not be aligned, tell what changed, and return the sum of the shards' log likelihoods.

    That sum is told under the name `likelihood`, if it has one. A `threshold` takes the place of that of the step.
    """
    first = 0
    log_likelihood = 0.0
    changes = np.zeros(3, np.int64)
    for status, part, changed in session.each("summing up", _review, threshold):
        for pair in np.flatnonzero(status >= alignments.UNDERIVABLE).tolist():
            session.set_aside(first + pair, *FAILURES[status[pair]])
        first = first + len(status)
        log_likelihood = log_likelihood + part
        changes = changes + changed
    if has_forests and likelihood:
        logger.info("final %s %.6f", likelihood, log_likelihood)
    if has_forests:
        logger.info("%s", "links: {:,} kept, {:,} removed, {:,} added".format(*changes.tolist()))
    return log_likelihood
