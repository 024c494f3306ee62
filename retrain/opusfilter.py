"""A filter for OpusFilter, which loads it with `module: retrain.opusfilter`."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from opusfilter import CLEAN_HIGH, ConfigurationError, FilterABC

from retrain.api.model import Model, as_trained, without_trees
from retrain.base.errors import RetrainError
from retrain.corpus.inputs import Corpus
from retrain.corpus.lines import Lines, trim_line
from retrain.models.online import OnlineAligner
from retrain.models.sources.hmm.scores import SET_ASIDE

__all__ = ["AlignmentFilter"]


class AlignmentFilter(FilterABC):
    """Keeps the pairs whose score, as `retrain align --scores` writes it, is above the threshold."""

    score_direction = CLEAN_HIGH
    accept_threshold = SET_ASIDE - 1
    reject_threshold = -SET_ASIDE

    def __init__(self, model: str, threshold: float = 0.0, **settings: Any) -> None:
        """`model` is the path of a saved model, from OpusFilter's output folder."""
        super().__init__(**settings)
        self.threshold = threshold
        loaded = Model.load(os.path.join(self.workdir, model))
        corpus = as_trained(Corpus(bitext=Lines("pairs", [])), loaded)
        self._aligner = OnlineAligner(without_trees(loaded)._trained, corpus)

    def score(self, pairs: Iterable[Sequence[str]]) -> Iterator[float]:
        for pair in pairs:
            if len(pair) != 2:
                raise ConfigurationError(f"AlignmentFilter takes two input files, and there are {len(pair)}")
            source, target = (trim_line(side.replace("\n", " ")) for side in pair)
            try:
                yield float(self._aligner.score(self._aligner.read((source, target), ("text", "text")))[0])
            except RetrainError:
                yield SET_ASIDE

    def accept(self, score: float) -> bool:
        return score > self.threshold
