"""A model that is laid out once, and then aligns one pair at a time."""

from dataclasses import replace

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.corpus.inputs import Corpus
from retrain.corpus.lines import name_of
from retrain.corpus.single_pairs import PairReader
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.data.tokens import is_open, symbol_of
from retrain.data.trees import primed
from retrain.em.decoder import Aligned
from retrain.models.hmm.model import HmmApplier, hmm_of
from retrain.models.interface import AlignmentModel, Context
from retrain.models.languages import LanguageCheck
from retrain.models.supervised.applier import full_applier


class OnlineAligner:
    """It gives a pair the result that it gets in a corpus."""

    def __init__(self, model: AlignmentModel, inputs: Corpus) -> None:
        self._model = model
        self._reader = PairReader(model.symbols, inputs)
        self.vocabulary = self._reader.vocabulary
        size = len(model.symbols) + self._reader.spare
        self._preprocessing = Preprocessing(np.zeros(size, np.int32), np.zeros(size, np.int32), model.settings.binarize)
        self._context = Context(model.symbols, self._preprocessing, 0, spare=self._reader.spare)
        self._applier = full_applier(model, self._context)
        self._fold = model.folding()
        self._languages = LanguageCheck(model, name_of(inputs.bitext or ""), self.vocabulary.numbers, self._fold)
        self._scorer: HmmApplier | None = None
        self._met: set[int] = set()

    def align(self, sides: tuple[str, str], formats: tuple[str, str], threshold: float | None) -> tuple[Shard, Aligned]:
        """A pair that would be set aside is a RetrainError. The shard's symbols hold until the next call."""
        shard = self._reader.read(sides, formats)
        if not self._languages.is_done:
            self._languages.add(shard, self.vocabulary.symbols)
            self._languages.warn()
        self._meet(shard)
        return shard, self._applier.decode(shard, threshold or self._model.threshold).decoded.aligned

    def score(self, shard: Shard) -> Array:
        """Of the pair that was aligned last."""
        hmm = hmm_of(self._model)
        assert hmm is not None
        self._scorer = self._scorer or replace(hmm, preordered=None, views=()).applier(self._context)
        words = list({*self._preprocessing.folded[np.append(shard.words.values, shard.leaves.values)].tolist()})
        self._scorer.meet(words, [self.vocabulary.symbols[word] for word in words])
        return self._scorer.scores(shard)

    def _meet(self, shard: Shard) -> None:
        symbols = self.vocabulary.symbols
        (folded, primed_label, direction) = self._preprocessing
        written = [*shard.words.values.tolist(), *shard.leaves.values.tolist()]
        folded[written] = lower = self.vocabulary.encode([self._fold(symbols[word]) for word in written])
        if direction != "none":
            tokens = shard.parses.trees.values
            labels = symbol_of(tokens[is_open(tokens)]).tolist()
            primed_label[labels] = self.vocabulary.encode([primed(symbols[label]) for label in labels])
        if strange := list(set(lower) - self._met):
            self._applier.meet(strange, [symbols[word] for word in strange])
            self._met.update(word for word in strange if word < self._reader.known)
