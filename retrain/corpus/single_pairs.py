"""Pairs that arrive one at a time, without a corpus around them to tell their format."""

from collections.abc import Mapping, Sequence

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Ragged, ragged
from retrain.base.errors import RetrainError
from retrain.corpus import problems
from retrain.corpus.detection import guesses
from retrain.corpus.detection.formats import TEXT
from retrain.corpus.detection.guesses import FirstLines
from retrain.corpus.encoder import Encoder, Fault, too_long
from retrain.corpus.sentences import Reading, Sentence
from retrain.data.shard import Parses, Shard, pool_alignments
from retrain.data.vocabulary import Vocabulary


def looks_like_tree(text: str) -> bool:
    return guesses.has_trees(FirstLines([text]))


class PairReader:
    """It forgets the symbols that it has added from time to time, so it needs only `spare` more than it starts with."""

    def __init__(self, symbols: Sequence[str], reading: Reading, max_length: int) -> None:
        self.vocabulary = Vocabulary(symbols)
        self.known = len(symbols)
        self._reading = reading
        self._max_length = max_length
        self._encoder = Encoder(self.vocabulary, reading)
        # Each word may add its lower case, and each label its primed form.
        self._most_added = 2 * (2 * max_length + limits.TREE_NODES)
        self.spare = 2 * self._most_added

    def read(self, string: str, other: str, is_tree: bool) -> Shard:
        """A pair that would be set aside is a RetrainError."""
        if len(self.vocabulary) > self.known + self._most_added // 2:
            self.vocabulary.truncate(self.known)
            self._encoder = Encoder(self.vocabulary, self._reading)
        words = self._words(string)
        trees = _NO_TREES
        if is_tree:
            scanned, _, faults = self._encoder.trees([Sentence(1, (other,))])
            leaves = self._checked(scanned.leaves(), faults)
            trees = scanned.trees
        else:
            leaves = self._words(other)
        parses = Parses(np.array([0, trees.rows]), trees, np.zeros(trees.rows, np.int32), np.ones(trees.rows))
        return Shard(0, words, leaves, parses, _EMPTY_ROW, _NO_LINKS)

    def _words(self, text: str) -> Ragged:
        return self._checked(*self._encoder.words([Sentence(1, (text,))], TEXT))

    def _checked(self, words: Ragged, faults: Mapping[int, Fault]) -> Ragged:
        if faults:
            raise RetrainError(": ".join(faults[0]))
        if len(words.values) > self._max_length:
            raise RetrainError(f"{problems.LONG_SENTENCE}: {too_long(len(words.values), self._max_length)}")
        return words


_NO_TREES, _EMPTY_ROW, _NO_LINKS = ragged([]), ragged([[]]), pool_alignments([], (), 1)
