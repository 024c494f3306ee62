"""Numbering a corpus's symbols anew before training, since a model lists them by number.

They were numbered as they were read, and in that order they would spell out the first sentence and every later run of
rare words.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.data.preprocessing import Preprocessing
from retrain.engine.session import Session, Task
from retrain.models.components.hmm.inference import commonest


def in_sorted_order(symbols: Sequence[str], frequencies: Array, count: int, kept: Sequence[int]) -> Array:
    """Return the numbers of those that are `kept`, of the `count` commonest of each side, and of the others.

    Each later group is sorted by its text. Ties in frequency go to the lower number, so the same symbols are the
    commonest under the new numbers. One that wins on one side and loses a tie on the other stands between the groups.
    """
    wins, loses = np.zeros((2, len(symbols)), bool)
    for side in frequencies:
        chosen = commonest(side, count)
        wins[chosen] = True
        loses[np.setdiff1d(np.flatnonzero(side == side[chosen].min(initial=np.inf)), chosen)] = True
    group = np.where(wins, loses, 2)
    place = np.argsort(sorted(range(len(symbols)), key=symbols.__getitem__)) + group * len(symbols)
    place[list(kept)] = np.arange(-len(kept), 0)
    return np.argsort(place)


def _words(preprocessing: Preprocessing, task: Task) -> tuple[Array, Array]:
    shard = task.shard()
    return preprocessing.folded[shard.source.values], preprocessing.folded[shard.target.values]


def sort_symbols(session: Session, known: int, frequent_words: int) -> None:
    """The first symbols are `known` to an earlier model, and keep their numbers. The labels keep their order."""
    preprocessing = session.preprocessing()
    frequencies = np.zeros((2, len(session.vocabulary)))
    for sides in session.runner.here(partial(_words, preprocessing), session.tasks()):
        for counts, words in zip(frequencies, sides, strict=True):
            np.add.at(counts, words, 1.0)
    kept = [*range(known), *(label for label in session.labels if label >= known)]
    session.renumber(in_sorted_order(session.vocabulary.symbols, frequencies, frequent_words, kept))
