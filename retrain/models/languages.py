"""Noticing text that a model was not trained for: its two sides swapped, or another language."""

import logging
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from retrain.data.cells import STRING, TREE
from retrain.data.shard import Shard
from retrain.data.word_pairs import by_side
from retrain.models.hmm.model import hmm_of
from retrain.models.interface import AlignmentModel

logger = logging.getLogger(__name__)

_FEWEST_SWAPPED, _FEWEST_UNKNOWN = 4, 100
"""It takes so many words to tell that the sides are swapped, and that a side is in another language."""
_LEAST_KNOWN = 0.15
_ENOUGH = 2000


class LanguageCheck:
    """Counts on which of a model's sides the words of new text are known. Punctuation and numbers say nothing."""

    def __init__(
        self, model: AlignmentModel, name: str, numbers: Mapping[str, int], fold: Callable[[str], str]
    ) -> None:
        """`numbers` maps at least the model's symbols to their numbers, and `fold` is its folding."""
        hmm = hmm_of(model)
        self._frequency = by_side(hmm.in_order.frequencies, len(model.symbols)) if hmm else None
        self._name = name
        self._numbers = numbers
        self._fold = fold
        self._words, self._known = np.zeros((2, 2))
        self._straight = self._crossed = 0
        self.is_done = hmm is None

    def add(self, shard: Shard, symbols: Sequence[str]) -> None:
        if self._frequency is None:
            return
        for side, rows in ((STRING, shard.words), (TREE, shard.leaves)):
            for word in map(symbols.__getitem__, rows.values[:_ENOUGH].tolist()):
                if any(map(str.isalpha, word)):
                    number = self._numbers.get(self._fold(word), 0)
                    own, other = self._frequency[[side, 1 - side], number if number < self._frequency.shape[1] else 0]
                    self._words[side] += 1
                    self._known[side] += own > 0
                    self._straight += own > other
                    self._crossed += other > own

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
