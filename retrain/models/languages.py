"""Noticing text that a model was not trained for: its two sides swapped, or another language."""

import logging
from collections.abc import Callable

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.sparse_counts import NO_COUNTS, counts_at
from retrain.data.cells import STRING, TREE
from retrain.data.shard import Shard
from retrain.data.vocabulary import BLANK, Vocabulary
from retrain.models.interface import AlignmentModel
from retrain.models.sources.hmm.model import hmm_of

logger = logging.getLogger(__name__)

_FEWEST_SWAPPED, _FEWEST_UNKNOWN = 4, 100
"""It takes so many words to tell that the sides are swapped, and that a side is in another language."""
_LEAST_KNOWN = 0.15
_ENOUGH = 2000


class LanguageCheck:
    """Counts on which of a model's sides the words of new text are known. Punctuation and numbers say nothing."""

    def __init__(self, model: AlignmentModel, name: str, vocabulary: Vocabulary, fold: Callable[[str], str]) -> None:
        """The vocabulary extends the model's, and `fold` is its folding."""
        hmm = hmm_of(model)
        self._frequencies = hmm.in_order.frequencies if hmm else NO_COUNTS
        self._name = name
        self._vocabulary = vocabulary
        self._fold = fold
        self._words, self._known = np.zeros((2, 2))
        self._straight = self._crossed = 0
        self.is_done = hmm is None

    def add(self, shard: Shard) -> None:
        if self.is_done:
            return
        for side, rows in ((STRING, shard.words), (TREE, shard.leaves)):
            words = [word for word in self._vocabulary.decode(rows.values[:_ENOUGH]) if any(map(str.isalpha, word))]
            symbols = np.array([self._vocabulary.find(self._fold(word)) for word in words], np.int64)
            by_side = [counts_at(self._frequencies, keys) for keys in (pack(symbols, BLANK), pack(BLANK, symbols))]
            own, other = by_side[side], by_side[1 - side]
            self._words[side] += len(words)
            self._known[side] += np.count_nonzero(own)
            self._straight += int((own > other).sum())
            self._crossed += int((other > own).sum())

    def warn(self) -> None:
        """Warn if the words so far call for it. After a warning or enough words, the check `is_done`."""
        is_strange = (self._words >= _FEWEST_UNKNOWN) & (self._known < _LEAST_KNOWN * self._words)
        if self._crossed >= max(_FEWEST_SWAPPED, 2 * self._straight):
            cause = "the source is in the model's target language, and the target in its source language"
            logger.warning("%s: the sides look swapped: %s; swap them", self._name, cause)
        elif is_strange.any():
            side = int(is_strange.argmax())
            cause = f"the model knows only {self._known[side] / self._words[side]:.0%} of the words"
            remedy = "check the language and the tokenisation, or train a model on such text"
            logger.warning("%s: %s of the %s; %s", self._name, cause, ("source", "target")[side], remedy)
        elif self._words.min() < _ENOUGH:
            return
        self.is_done = True
