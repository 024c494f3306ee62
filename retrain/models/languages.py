"""Noticing text that a model was not trained for: its two sides swapped, or another language."""

import logging
from collections.abc import Sequence

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import NO_COUNTS, counts_at
from retrain.data.shard import Shard
from retrain.data.vocabulary import BLANK
from retrain.models.interface import AlignmentModel

logger = logging.getLogger(__name__)

_FEWEST_SWAPPED, _FEWEST_UNKNOWN = 4, 100
"""It takes so many words to tell that the sides are swapped, and that a side is in another language."""
_LEAST_KNOWN = 0.15
_ENOUGH = 2000


def count_known(model: AlignmentModel, shard: Shard, symbols: Sequence[str]) -> Array:
    """Count the first words of a shard with these symbols. Punctuation and numbers say nothing.

    The result is by side, and has how many words there are, how many the model knows on that side, and how many it
    knows better on that side and on the other.
    """
    frequencies = model.mix.hmm.in_order.frequencies if model.mix.hmm else NO_COUNTS
    counts = np.zeros((2, 4), np.int64)
    for side, rows in enumerate((shard.words, shard.leaves) if model.mix.hmm else ()):
        spelled = [
            word for word in map(symbols.__getitem__, rows.values[:_ENOUGH].tolist()) if any(map(str.isalpha, word))
        ]
        words = np.array([model.symbols.find(model.folding(word)) or BLANK for word in spelled], np.int64)
        by_side = [counts_at(frequencies, keys) for keys in (pack(words, BLANK), pack(BLANK, words))]
        own, other = by_side[side], by_side[1 - side]
        counts[side] = len(words), np.count_nonzero(own), np.sum(own > other), np.sum(other > own)
    return counts


class LanguageCheck:
    def __init__(self, name: str) -> None:
        self._name = name
        self._counts = np.zeros((2, 4), np.int64)
        self.is_done = False

    def add(self, counts: Array) -> None:
        """Add a result of `count_known`, and warn if need be. After a warning or enough words, the check `is_done`."""
        if self.is_done:
            return
        self._counts += counts
        words, known, straight, crossed = self._counts.T
        is_strange = (words >= _FEWEST_UNKNOWN) & (known < _LEAST_KNOWN * words)
        if crossed.sum() >= max(_FEWEST_SWAPPED, 2 * straight.sum()):
            cause = "the source is in the model's target language, and the target in its source language"
            logger.warning("%s: the sides look swapped: %s; swap them", self._name, cause)
        elif is_strange.any():
            side = int(is_strange.argmax())
            cause = f"the model knows only {known[side] / words[side]:.0%} of the words"
            remedy = "check the language and the tokenisation, or train a model on such text"
            logger.warning("%s: %s of the %s; %s", self._name, cause, ("source", "target")[side], remedy)
        elif words.min() < _ENOUGH:
            return
        self.is_done = True
