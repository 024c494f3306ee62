"""A model's own applier, followed by its corrector."""

from collections.abc import Sequence
from dataclasses import dataclass

from retrain.base.errors import RetrainError
from retrain.data.preprocessing import Preparation
from retrain.data.shard import Shard
from retrain.models.interface import Applier, Context, Model, Result, Stored, require
from retrain.models.supervised.classifier import Calibration, Corrector, Lessons, correct
from retrain.models.supervised.features import Tables, lay_out_tables, spell_out, width


@dataclass(frozen=True)
class Correcting(Applier):
    inner: Applier
    preparation: Preparation
    corrector: Corrector
    tables: Tables

    def meet(self, numbers: list[int], words: Sequence[str]) -> None:
        self.inner.meet(numbers, words)
        spell_out(self.tables, numbers, words)

    def decode(self, shard: Shard, threshold: float | None) -> Result:
        decoded, views = self.inner.decode(shard, threshold)
        aligned = correct(self.preparation.fold(shard), decoded.aligned, views, self.tables, self.corrector, threshold)
        return Result(decoded._replace(aligned=aligned), views)


def whole_applier(model: Model, context: Context) -> Applier:
    inner = model.applier(context)
    if not model.corrector:
        return inner
    if (files := model.corrector.calibration.files) != context.given:
        raise RetrainError(f"this model was taught with {files} files of links; give as many, in the same order")
    tables = lay_out_tables(model.corrector.lessons.counts, context.symbols, context.spare)
    return Correcting(inner, context.preparation, model.corrector, tables)


def restore_corrector(stored: Stored) -> Corrector:
    lessons, calibration = stored.record("lessons", Lessons), stored.constants("taught", Calibration())
    tags = lessons.counts.tags.keys
    require(lessons.trees.is_sound(width(calibration.views)) and ((tags >= 0) & (tags < len(stored.symbols))).all())
    require(0 <= calibration.trust <= 1 and abs(calibration.shift) < 10)
    stored.require_word_pairs(lessons.counts.frequencies, lessons.counts.links)
    return Corrector(lessons, calibration)
