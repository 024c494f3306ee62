"""A model whose tables are built once, with room for the words that it lacks."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Condition
from typing import Any, NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError
from retrain.core.alignments import Decoded
from retrain.data.beads import whole
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.data.trees import primed
from retrain.data.vocabulary import BatchSymbols, Vocabulary
from retrain.models.components.hmm.parallelism import Places
from retrain.models.components.interface import Context, Pairs
from retrain.models.interface import AlignmentModel
from retrain.models.predictor import ModelPredictor

_LEAST_SPARE, _MOST_SPARE = 10_000, 400_000
"""When the spare symbols are used up, their words are forgotten, so that memory does not grow with the corpus."""
_BATCHES_OF_ROOM = 16


class _Tables:
    """Words are folded and spelled out only when a batch has them, so a large model is ready soon."""

    def __init__(self, model: AlignmentModel, given: int, has_scores: bool, spare: int, jobs: int) -> None:
        self.spare = spare
        self.vocabulary = Vocabulary(model.symbols)
        self._model = model
        self._known = len(model.symbols)
        folded, primed_labels = np.zeros((2, self._known + spare), np.int32)
        self.preprocessing = Preprocessing(folded, primed_labels, model.settings.binarize)
        self.predictor = ModelPredictor(
            model, Context(model.symbols, self.preprocessing, given, spare, jobs), has_scores
        )
        self._is_folded, self._is_added = np.zeros((2, self._known + spare), bool)

    def room(self) -> int:
        return self._known + self.spare - len(self.vocabulary)

    def number(self, symbols: BatchSymbols, words: Array, labels: Array) -> Array:
        """Return the numbers of a batch's symbols, and get ready for those that are its words and labels.

        Only the rows of words that no earlier batch had are written, so other threads may go on aligning those.
        """
        vocabulary = self.vocabulary
        folded, primed_label, direction = self.preprocessing
        numbers = vocabulary.encode_batch(symbols)
        new = numbers[words][~self._is_folded[numbers[words]]]
        folded[new] = vocabulary.encode(map(self._model.folding, vocabulary.decode(new)))
        if direction != "none":
            primed_label[numbers[labels]] = vocabulary.encode(map(primed, vocabulary.decode(numbers[labels])))
        if len(added := np.unique(folded[new][~self._is_added[folded[new]]])):
            self.predictor.add_words(added.tolist(), vocabulary.decode(added))
        self._is_folded[new] = self._is_added[added] = True
        return numbers

    def forget(self) -> None:
        self.vocabulary.truncate(self._known)
        self._is_folded[self.preprocessing.folded >= self._known] = False
        self._is_folded[self._known :] = self._is_added[self._known :] = False
        self.predictor.forget()


class Prediction(NamedTuple):
    decoded: Decoded
    scores: Array | None
    refusal: RetrainError | None
    """Of a stretch of pairs that are no translations."""


class OpenVocabularyModel:
    """Threads share one. Each process that is sent one builds its own tables."""

    def __init__(self, model: AlignmentModel, given: int = 0, has_scores: bool = False) -> None:
        """`given` counts the user's files of links."""
        self.model = model
        self._settings = given, has_scores
        self._tables: _Tables | None = None
        self._for_text: OpenVocabularyModel | None = None
        self._users = 0
        self._changed = Condition()

    def __reduce__(self) -> tuple[Any, ...]:
        return OpenVocabularyModel, (self.model, *self._settings)

    def for_text(self) -> "OpenVocabularyModel":
        """Return what aligns pairs that have no trees."""
        with self._changed:
            if not self._for_text and (plain := self.model.without_trees()) is not self.model:
                self._for_text = OpenVocabularyModel(plain, *self._settings)
        return self._for_text or self

    def _with_room(self, needed: int, jobs: int) -> _Tables:
        """The caller holds the lock. Making room waits until no other batch is in use."""
        self._changed.wait_for(lambda: not self._users or (self._tables and self._tables.room() >= needed))
        if self._tables and self._tables.room() >= needed:
            return self._tables
        spare = max(min(_BATCHES_OF_ROOM * needed, _MOST_SPARE), _LEAST_SPARE, needed)
        if self._tables and self._tables.spare >= max(spare // 4, needed):
            self._tables.forget()
        else:
            # The old tables go first, so that a large model is not held twice.
            self._tables = None
            self._tables = _Tables(self.model, *self._settings, spare, jobs)
        return self._tables

    @contextmanager
    def applied_to(self, shard: Shard, symbols: BatchSymbols, jobs: int) -> Iterator[tuple[ModelPredictor, Pairs]]:
        """Yield the tables, and a shard with these symbols as they number it. Both hold until the block ends.

        If the tables have yet to be built, so many threads do that.
        """
        words, labels = shard.symbols()
        with self._changed:
            # Each word may add its normal form, and each label its primed form.
            tables = self._with_room(len(symbols) + len(words) + len(labels), jobs)
            numbers = tables.number(symbols, words, labels)
            self._users += 1
        try:
            shard = shard.renumbered(numbers)
            yield tables.predictor, Pairs(shard, tables.preprocessing.fold(shard), tables.vocabulary.symbols)
        finally:
            with self._changed:
                self._users -= 1
                self._changed.notify_all()

    def predict(
        self,
        shard: Shard,
        symbols: BatchSymbols,
        threshold: float | None,
        unmatched: list[Array],
        name: str,
        limit: int,
        jobs: int,
    ) -> Prediction:
        """Align a shard of the file `name`, and judge the stretches whose lengths are `unmatched` by their words.

        No sentence pair has more words on a side than the `limit`.
        """
        _, has_scores = self._settings
        with self.applied_to(shard, symbols, jobs) as (predictor, pairs):
            beads = predictor.beads(pairs, limit)
            own = pairs.cut(beads) if beads else pairs
            decoded = predictor.decode(own, threshold or self.model.threshold)
            decoded = decoded._replace(aligned=decoded.aligned.joined(beads)) if beads else decoded
            scores = predictor.scores(pairs, decoded.aligned.posteriors, beads) if has_scores else None
            refusal = (
                predictor.unrelated(own, Places(name, shard.first, beads or whole(shard), unmatched))
                if unmatched
                else None
            )
            return Prediction(decoded, scores, refusal)
