"""A model that aligns one pair at a time."""

from retrain.base.arrays.ragged import Array
from retrain.corpus.inputs import Corpus
from retrain.corpus.lines import name_of
from retrain.corpus.single_pairs import PairReader
from retrain.data.shard import Shard
from retrain.em.alignments import Aligned
from retrain.models.interface import AlignmentModel
from retrain.models.languages import LanguageCheck
from retrain.models.open_vocabulary import OpenVocabularyModel, symbols_of


class OnlineAligner:
    """It gives a pair the result that it gets in a corpus."""

    def __init__(self, model: AlignmentModel, inputs: Corpus) -> None:
        self._threshold = model.threshold
        self.reader = PairReader(model.symbols, inputs)
        self.vocabulary = self.reader.vocabulary
        self._model = OpenVocabularyModel(model, self.vocabulary, self.reader.spare)
        self._languages = LanguageCheck(model, name_of(inputs.bitext or ""), self.vocabulary, self._model.fold)

    def read(self, sides: tuple[str, str], formats: tuple[str, str]) -> Shard:
        """A pair that would be set aside is a RetrainError. The shard's symbols hold until the next call."""
        self._model.forget()
        shard = self.reader.read(sides, formats)
        if not self._languages.is_done:
            self._languages.add(shard)
            self._languages.warn()
        self._model.meet(symbols_of(shard))
        return shard

    def align(self, sides: tuple[str, str], formats: tuple[str, str], threshold: float | None) -> tuple[Shard, Aligned]:
        shard = self.read(sides, formats)
        return shard, self._model.applier.decode(shard, threshold or self._threshold).decoded.aligned

    def score(self, shard: Shard) -> Array:
        """Return the score of the pair that was read last."""
        return self._model.prepare_scores().scores(shard)
