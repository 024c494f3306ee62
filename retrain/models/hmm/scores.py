"""How well the two sides of a pair translate each other.

    score = the lesser, of the two sides, of the mean over its words of log(p(word | other side) / p(word))
            - 6 * the share, past one half and doubled, of the words that merely stand on both sides

Unrelated sentences score below 0 at any length. Taking the lesser side catches a half-translated line.
"""

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array, owners
from retrain.data.shard import Shard
from retrain.models.hmm.bootstrap import Hmm, fit_pairs
from retrain.models.hmm.forms import Letters

SET_ASIDE = -10.0
"""The score of a pair that is not aligned, which no other reaches."""
_COPYING = 6.0


def score_pairs(hmm: Hmm, shard: Shard, letters: Letters) -> Array:
    """The shard is in lower case."""
    words = shard.words.values
    pair = owners(shard.words.start)
    is_word = letters.is_spoken[words] & ~letters.is_number[words]
    is_copied = np.isin(pack(pair, words), pack(owners(shard.leaves.start), shard.leaves.values))
    copied = np.bincount(pair, is_word & is_copied, shard.pairs) / np.maximum(
        np.bincount(pair, is_word, shard.pairs), 1
    )
    scores = fit_pairs(hmm, shard).min(1) - _COPYING * np.maximum(2 * copied - 1, 0)
    return np.where(shard.usable(), np.maximum(scores, SET_ASIDE + 1), SET_ASIDE)


def score_lines(scores: Array) -> bytes:
    return "".join(f"{score:.3f}\n" for score in scores.tolist()).encode()
