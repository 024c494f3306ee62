"""A model that is laid out once, with room for the words that it has yet to meet."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.data.tokens import is_open, symbol_of
from retrain.data.trees import primed
from retrain.data.vocabulary import Vocabulary
from retrain.models.interface import AlignmentModel, Context
from retrain.models.sources.hmm.model import HmmApplier, hmm_of
from retrain.models.supervised.applier import full_applier


class UsedSymbols(NamedTuple):
    """The symbols that some pairs have. Each array ascends."""

    words: Array
    labels: Array


def symbols_of(shard: Shard) -> UsedSymbols:
    tokens = shard.parses.trees.values
    words = np.append(shard.words.values, shard.leaves.values)
    return UsedSymbols(np.unique(words), np.unique(symbol_of(tokens[is_open(tokens)])))


class OpenVocabularyModel:
    """Words are folded and spelled out only when a shard has them, so a large model is ready soon.

    `meet` writes only to the rows of words that no earlier shard had, so other threads may go on aligning those shards.
    """

    def __init__(self, model: AlignmentModel, vocabulary: Vocabulary, spare: int, given: int = 0) -> None:
        """The vocabulary extends the model's by at most `spare` symbols. `given` counts the user's files of links."""
        self._model = model
        self._vocabulary = vocabulary
        self.size = len(model.symbols) + spare
        self.fold = model.folding()
        folded, primed_labels = np.zeros((2, self.size), np.int32)
        self.preprocessing = Preprocessing(folded, primed_labels, model.settings.binarize)
        self._context = Context(model.symbols, self.preprocessing, given, spare=spare)
        self.applier = full_applier(model, self._context)
        self._scorer: HmmApplier | None = None
        self._is_folded, self._is_met = np.zeros((2, self.size), bool)
        self._passing: list[Array] = []

    def prepare_scores(self) -> HmmApplier:
        """Return what scores pairs. It is laid out on the first call, which must not meet another thread's."""
        if not self._scorer:
            hmm = hmm_of(self._model)
            assert hmm is not None
            self._scorer = replace(hmm, preordered=None, views=()).applier(self._context)
            met = np.flatnonzero(self._is_met)
            self._scorer.meet(met.tolist(), self._vocabulary.decode(met))
        return self._scorer

    def meet(self, used: UsedSymbols) -> None:
        """Get ready for these words and labels. Their folded and primed forms join the vocabulary."""
        vocabulary = self._vocabulary
        (folded, primed_label, direction) = self.preprocessing
        new = used.words[~self._is_folded[used.words]]
        folded[new] = vocabulary.encode(map(self.fold, vocabulary.decode(new)))
        self._is_folded[new] = True
        self._passing.append(new[np.maximum(new, folded[new]) >= len(self._model.symbols)])
        if direction != "none":
            primed_label[used.labels] = vocabulary.encode(map(primed, vocabulary.decode(used.labels)))
        strange = np.unique(folded[new][~self._is_met[folded[new]]])
        for applier in filter(None, (self.applier, self._scorer)) if len(strange) else ():
            applier.meet(strange.tolist(), vocabulary.decode(strange))
        self._is_met[strange] = True

    def forget(self) -> None:
        """Let the symbols past the model's own be given to other words."""
        for symbols in self._passing:
            self._is_folded[symbols] = False
        self._passing.clear()
        self._is_met[len(self._model.symbols) :] = False


def spare_for(used: UsedSymbols, vocabulary: Vocabulary, model: AlignmentModel) -> int:
    """Return how many symbols past the model's there can be once these are met: each of them may add a form."""
    return len(vocabulary) - len(model.symbols) + len(used.words) + len(used.labels) + 1
