"""Refusing text that a model was not trained for: its two sides swapped, or another language."""

from collections.abc import Sequence

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import NO_COUNTS, counts_at
from retrain.base.errors import RetrainError
from retrain.data.shard import Shard
from retrain.data.vocabulary import BLANK
from retrain.engine.session import Session, Task
from retrain.models.interface import AlignmentModel

_FEWEST_SWAPPED, _FEWEST_UNKNOWN = 4, 100
"""It takes so many words to tell that the sides are swapped, and that a side is in another language."""
_CROSSED, _LEAST_KNOWN = 4, 0.15
"""Swapped sides have so many words of the other language for each of their own."""
_ENOUGH = 2000
IN_NOISE = 500
"""Where pairs are filtered as they arrive, it takes so many words before the first few are not to blame."""


def count_known(model: AlignmentModel, shard: Shard, symbols: Sequence[str]) -> Array:
    """Count a sample of the words of a shard with these symbols. Punctuation and numbers say nothing.

    The result is by side, and has how many words there are, how many the model knows on that side, and how many it
    knows better on that side and on the other.
    """
    frequencies = model.mix.hmm.in_order.frequencies if model.mix.hmm else NO_COUNTS
    counts = np.zeros((2, 4), np.int64)
    for side, rows in enumerate((shard.source, shard.target) if model.mix.hmm else ()):
        sample = rows.values[:: len(rows.values) // _ENOUGH + 1].tolist()
        spelled = [word for word in map(symbols.__getitem__, sample) if any(map(str.isalpha, word))]
        words = np.array([model.symbols.find(model.folding(word)) or BLANK for word in spelled], np.int64)
        by_side = [counts_at(frequencies, keys) for keys in (pack(words, BLANK), pack(BLANK, words))]
        own, other = by_side[side], by_side[1 - side]
        counts[side] = len(words), np.count_nonzero(own), np.sum(own > other), np.sum(other > own)
    return counts


class LanguageCheck:
    def __init__(self, takes_any: bool, fewest: int = 0, turning: str = "swap them") -> None:
        """A model that `takes_any` language has an encoder, or will be trained on. `fewest` words say nothing yet."""
        self._takes_any, self._fewest, self._turning = takes_any, fewest, turning
        self._counts = np.zeros((2, 4), np.int64)
        self.is_done = False

    def add(self, counts: Array, names: Sequence[str]) -> None:
        """Add a result of `count_known` for the files of these names. After enough words, the check `is_done`."""
        total = self._counts + counts
        words, known, straight, crossed = total.T
        is_strange = (words >= _FEWEST_UNKNOWN) & (known < _LEAST_KNOWN * words)
        if words.min() >= self._fewest and not self.is_done:
            if crossed.sum() >= max(_FEWEST_SWAPPED, _CROSSED * straight.sum()):
                cause = "the source is in the model's target language, and the target in its source language"
                raise RetrainError(f"{names[0]}: the sides are swapped: {cause}; {self._turning}, or give --force")
            if is_strange.any() and not self._takes_any:
                side = int(is_strange.argmax())
                cause = f"the model knows only {known[side] / words[side]:.0%} of the words"
                remedy = "check the language and the tokenisation, train a model on such text, or give --force"
                raise RetrainError(f"{names[side]}: {cause} of the {('source', 'target')[side]}; {remedy}")
        self._counts, self.is_done = total, self.is_done or words.min() >= _ENOUGH

    def add_sample(self, session: Session, model: AlignmentModel) -> None:
        for index in () if session.inputs.force else session.sample(0):
            known = count_known(model, Task(session.workspace, index).shard(), session.vocabulary.symbols)
            self.add(known, (session.source_file, session.target_file))
