"""A trained model in memory: its name, its files, and its tables for each kind of input."""

import logging
import os
from typing import Any

from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike
from retrain.models.interface import AlignmentModel
from retrain.models.kinds import KINDS
from retrain.models.open_vocabulary import OpenVocabularyModel
from retrain.models.syntax import SyntaxModel
from retrain.pretrained.reference import files_of

logger = logging.getLogger(__name__)


def _files(count: int) -> str:
    return f"{count} file{'s' * (count != 1)} of links"


def check_scores(model: AlignmentModel, name: str) -> None:
    if not model.mix.hmm:
        cause = f"this {model.settings.model} model was trained from links alone"
        raise RetrainError(
            f"{name}: {cause}, so it can neither score pairs nor do without links; train one without --links"
        )


class LoadedModel:
    def __init__(self, model: AlignmentModel, path: PathLike | None = None) -> None:
        self.model = model
        self.name = str(path or "the model")
        self._path = path and os.path.abspath(path)
        self._tables: dict[tuple[int, bool], OpenVocabularyModel] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return LoadedModel, (self.model, self._path)

    def files(self) -> list[PathLike | None]:
        """Return its own file and those of its encoders, which no output may replace."""
        encoders = self.model.mix.encoder.encoders if self.model.mix.encoder else ()
        return [self._path, *files_of(each.reference for each in encoders)]

    def with_rules(self) -> SyntaxModel:
        if not isinstance(self.model, SyntaxModel):
            cause = f"a {self.model.settings.model} model has no rules"
            raise RetrainError(f"{self.name}: {cause}; train one with realign, on trees")
        return self.model

    def for_plain_text(self) -> "LoadedModel":
        """Return the part of it that needs no trees, with its views."""
        plain = self.model.without_trees(with_views=True)
        return self if plain is self.model else LoadedModel(plain, self.name)

    def tables(self, given: int = 0, has_scores: bool = False) -> OpenVocabularyModel:
        """Return what aligns pairs with so many files of links, or refuse them. It is kept for later jobs."""
        if (given, has_scores) not in self._tables:
            self._check(given, has_scores)
        return self._tables.setdefault((given, has_scores), OpenVocabularyModel(self.model, given, has_scores))

    def _check(self, given: int, has_scores: bool) -> None:
        model, name = self.model, self.name
        if has_scores:
            check_scores(model, name)
        if model.classifier and (files := model.classifier.calibration.files) != given:
            cause = f"this model's classifier was trained with {_files(files)}"
            remedy = "give as many, in the same order, or train a model without them"
            raise RetrainError(f"{name}: {cause}, and the pairs come with {given or 'none'}; {remedy}")
        if not (given or model.mix.hmm) and model.NEEDS_BOOTSTRAP:
            raise RetrainError(f"{name}: this model has no HMM aligner of its own; give --links or --matrix")
        if given and not (model.classifier or model.mix.user_links.weight):
            cause = "a model of align uses your links only as features for --train-gold"
            raise RetrainError(f"{name}: {cause}; to improve them, train one with realign")
        for component in model.mix.components.values():
            component.check()
        if (files := model.mix.user_links.files) > given and KINDS[model.settings.model].is_mixed:
            cause = f"the model was trained with {_files(files)}, and the pairs come with {given or 'none'}"
            logger.info("%s: %s, so its own components weigh more", name, cause)
