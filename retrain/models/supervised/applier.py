"""A model's own applier, followed by the supervised link classifier."""

from collections.abc import Sequence
from dataclasses import dataclass

from retrain.base.errors import RetrainError
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.models.interface import AlignmentModel, Applier, Context, Result, Stored, require
from retrain.models.supervised.classifier import Calibration, FittedClassifier, LinkClassifier, classify_links
from retrain.models.supervised.features import Tables, describe_words, lay_out_tables, width


@dataclass(frozen=True)
class ClassifierApplier(Applier):
    inner: Applier
    preprocessing: Preprocessing
    classifier: LinkClassifier
    tables: Tables

    def meet(self, numbers: list[int], words: Sequence[str]) -> None:
        self.inner.meet(numbers, words)
        describe_words(self.tables, numbers, words)

    def decode(self, shard: Shard, threshold: float | None) -> Result:
        decoded, members = self.inner.decode(shard, threshold)
        aligned = classify_links(
            self.preprocessing.fold(shard), decoded.aligned, members, self.tables, self.classifier, threshold
        )
        return Result(decoded._replace(aligned=aligned), members)


def full_applier(model: AlignmentModel, context: Context) -> Applier:
    inner = model.applier(context)
    if not model.classifier:
        return inner
    if (files := model.classifier.calibration.files) != context.given:
        raise RetrainError(
            f"this model's classifier was trained with {files} files of links; give as many, in the same order"
        )
    tables = lay_out_tables(model.classifier.fitted.counts, context.symbols, context.spare)
    return ClassifierApplier(inner, context.preprocessing, model.classifier, tables)


def restore_classifier(stored: Stored) -> LinkClassifier:
    fitted = stored.record("lessons", FittedClassifier)
    calibration = stored.constants("taught", Calibration())
    tags = fitted.counts.tags.keys
    require(fitted.trees.is_sound(width(calibration.members)) and ((tags >= 0) & (tags < len(stored.symbols))).all())
    require(0 <= calibration.trust <= 1 and abs(calibration.shift) < 10)
    stored.require_word_pairs(fitted.counts.frequencies, fitted.counts.links)
    return LinkClassifier(fitted, calibration)
