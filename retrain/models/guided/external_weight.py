"""The weight of external alignments in the interpolation, estimated without gold.

An aligner that learns from this corpus alone, as the HMMs do, is weakest on its rare words. External links that agree
with the HMMs even there come from an aligner that knows more than the corpus, and can correct our mistakes. So the
links are judged on the cells with a rare word, and their weight rises linearly with

    the share of our sure links that they have - the share of their links that we find very unlikely
"""

import logging

import numpy as np

from retrain.base.arrays.ragged import Array, owners
from retrain.base.arrays.sparse_counts import SparseCounts
from retrain.data.cells import STRING, TREE
from retrain.data.matrix import Matrices, blend
from retrain.data.preprocessing import Preprocessing
from retrain.data.word_pairs import by_side, cell_positions
from retrain.engine.session import Session, Task
from retrain.models.sources.hmm.training import HMM_POSTERIORS, PREORDERED_POSTERIORS

logger = logging.getLogger(__name__)

_RARE, _SURE, _RULED_OUT = 2, 0.9, 0.02
_PRIOR_COUNT = 50
"""Where rare words have few links, all words' links speak for them."""
_TRUSTS, _SHARES = (0.6, 0.75), (0.1, 0.6)


def _compare(shared: tuple[Preprocessing, Array], task: Task) -> Array:
    """By [rare cells or all, our sure links or theirs, how many are shared or ruled out, and how many there are]."""
    shard = shared[0].fold(task.shard())
    frequency = shared[1]
    given = shard.alignments.mean()
    has_both = (np.diff(given.start) > 0) & shard.usable()
    given = given.where(has_both[owners(given.start)])
    ours = blend([(task.load(step, Matrices), 0.5 * has_both) for step in (HMM_POSTERIORS, PREORDERED_POSTERIORS)])
    sure = ours.links(_SURE)
    shared_part = given.at_cells_of(sure)
    ruled_out = given.p * (ours.at_cells_of(given) < _RULED_OUT)
    counts = np.zeros((2, 2, 2))
    for number, (cells, part) in enumerate(((sure, shared_part), (given, ruled_out))):
        word, leaf = cell_positions(shard.words, shard.leaves, cells)
        is_rare = (
            np.minimum(frequency[STRING, shard.words.values[word]], frequency[TREE, shard.leaves.values[leaf]]) <= _RARE
        )
        counts[:, number] = (part[is_rare].sum(), cells.p[is_rare].sum()), (part.sum(), cells.p.sum())
    return counts


def estimate_external_weight(session: Session, preprocessing: Preprocessing, frequencies: SparseCounts) -> float:
    shared = preprocessing, by_side(frequencies, len(session.vocabulary))
    (rare, rare_total), (overall, total) = np.sum(list(session.each("weighing links", _compare, shared)), 0).swapaxes(
        1, 2
    )
    agreement, contradiction = (rare + _PRIOR_COUNT * overall / np.maximum(total, 1)) / (rare_total + _PRIOR_COUNT)
    share = round(float(np.interp(agreement - contradiction, _TRUSTS, _SHARES)), 2)
    logger.info("your links get the weight %g in the interpolation; --evidence sets another", share)
    return share
