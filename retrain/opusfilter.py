"""A filter for OpusFilter, which loads it with `module: retrain.opusfilter`."""

import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, islice, tee
from typing import Any

from opusfilter import CLEAN_HIGH, ConfigurationError, FilterABC

from retrain.api.arguments import words_line
from retrain.corpus.batches import Batch, batch_of
from retrain.corpus.purpose import SHOWN, Purpose
from retrain.corpus.sentences import Reading
from retrain.data.shard import SHARD_PAIRS
from retrain.models.components.hmm.scores import SET_ASIDE
from retrain.models.files import load_model
from retrain.models.languages import IN_NOISE
from retrain.models.loaded import LoadedModel, check_scores
from retrain.pipeline.applier import Applier
from retrain.pipeline.stages import AlignedBatch, Sink

__all__ = ["AlignmentFilter"]


class AlignmentFilter(FilterABC):
    """Keeps the pairs whose score, as `retrain align --scores` writes it, is above the threshold."""

    score_direction = CLEAN_HIGH
    accept_threshold = SET_ASIDE - 1
    reject_threshold = -SET_ASIDE

    def __init__(self, model: str, threshold: float = 0.0, force: bool = False, **settings: Any) -> None:
        """`model` is the path of a saved model, from OpusFilter's output folder. `force` is that of the commands."""
        super().__init__(**settings)
        self.threshold = threshold
        trained = load_model(path := os.path.join(self.workdir, model))
        check_scores(trained, path)
        self._applier = Applier(
            LoadedModel(trained.first_hmms()), Purpose(SHOWN, has_scores=True, takes_documents=True), fewest=IN_NOISE
        )
        purpose = self._applier.purpose
        self._reading = Reading(tokenize=trained.tokenizes, purpose=purpose, force=force, is_repeated=True)

    def _batches(self, pairs: Iterator[Sequence[str]]) -> Iterator[Batch]:
        while batch := list(islice(pairs, SHARD_PAIRS)):
            if odd := next((len(pair) for pair in batch if len(pair) != 2), None):
                raise ConfigurationError(f"AlignmentFilter takes two input files, and there are {odd}")
            lines = [(words_line(source), words_line(target)) for source, target in batch]
            yield from batch_of(lines, ("text", "text"), self._reading).parts()

    def score(self, pairs: Iterable[Sequence[str]]) -> Iterator[float]:
        for done in self._applier.align_batches(self._batches(iter(pairs)), Sink[AlignedBatch]()):
            yield from done.value.pair_scores()

    def filter(self, pairs: Iterable[Sequence[str]]) -> Iterator[Sequence[str]]:
        """OpusFilter's own would score the pairs one by one."""
        pairs, scored = tee(pairs)
        return compress(pairs, self.decisions(scored))

    def accept(self, score: float) -> bool:
        return score > self.threshold
