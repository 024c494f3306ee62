"""How well the two sides of a pair translate each other.

    score = the lesser, of the two sides, of the mean over its words of log(p(word | other side) / p(word))
            - 0.1 - 6 * the share, past one half and doubled, of the words that merely stand on both sides

Unrelated sentences score below 0 at any length. Taking the lesser side catches a half-translated line. Punctuation
counts only against a pair, since any two sentences are likely to end alike.
"""

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array, Ragged, owners
from retrain.base.arrays.sparse_counts import counts_at, sum_by_key
from retrain.data.cells import SOURCE, TARGET
from retrain.data.shard import Shard
from retrain.models.components.hmm.forms import Letters
from retrain.models.components.hmm.inference import Hmm, word_ratios

SET_ASIDE = -10.0
"""The score of a pair that is not aligned, which no other reaches."""
_COPYING = 6.0
_MARGIN = 0.1
"""A model that has learned only noise gives ratios near 1, and chance would lift some of its pairs above 0."""
_STRONGEST = 4.0
"""The bound on one word's log ratio, so that a shared name cannot vouch for a whole pair."""


def _mean_log_ratio(rows: Ragged, ratios: Array, letters: Letters) -> Array:
    pair = owners(rows.start)
    is_spoken = letters.is_spoken[rows.values]
    logs = np.clip(np.log(ratios[: len(pair)]), -_STRONGEST, _STRONGEST)
    counted = is_spoken | (logs < 0) | (np.bincount(pair, is_spoken, rows.rows) == 0)[pair]
    return np.bincount(pair, logs * counted, rows.rows) / np.maximum(np.bincount(pair, counted, rows.rows), 1)


def _copied_share(shard: Shard, letters: Letters) -> Array:
    source = shard.source.values
    pair = owners(shard.source.start)
    is_word = letters.is_spoken[source] & ~letters.is_number[source]
    target = pack(owners(shard.target.start), shard.target.values)
    is_copied = counts_at(sum_by_key(target, np.ones(len(target))), pack(pair, source)) > 0
    copied = np.bincount(pair, is_word & is_copied, shard.pairs)
    return copied / np.maximum(np.bincount(pair, is_word, shard.pairs), 1)


def score_pairs(hmm: Hmm, shard: Shard, letters: Letters) -> Array:
    """Return the score of each usable pair of a shard whose words are folded."""
    ratios = word_ratios(hmm, shard)
    fit = np.minimum(
        _mean_log_ratio(shard.source, ratios[SOURCE], letters), _mean_log_ratio(shard.target, ratios[TARGET], letters)
    )
    return fit - _MARGIN - _COPYING * np.maximum(2 * _copied_share(shard, letters) - 1, 0)
