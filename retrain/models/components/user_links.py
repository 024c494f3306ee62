"""The user's own links as a component, with a weight that is estimated without gold.

An aligner that learns from this corpus alone, as the HMMs do, is weakest on its rare words. External links that agree
with the HMMs even there come from an aligner that knows more than the corpus, and can correct our mistakes. So the
links are judged on the cells with a rare word, and their weight rises linearly with

    the share of our sure links that they have - the share of their links that we find very unlikely
"""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from retrain.base.arrays.ragged import Array, owners
from retrain.base.arrays.sparse_counts import SparseCounts
from retrain.data.cells import SOURCE, TARGET
from retrain.data.matrix import Matrices, blend
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.data.word_pairs import by_side, cell_positions
from retrain.engine.session import Session, Task
from retrain.models.components.hmm.training import HMM_POSTERIORS, PREORDERED_POSTERIORS
from retrain.models.components.interface import (
    Component,
    ComponentPredictor,
    Context,
    Fitting,
    Loaders,
    Pairs,
    Posteriors,
    Weight,
)
from retrain.models.kinds import KINDS
from retrain.models.storage import Parts, Stored

logger = logging.getLogger(__name__)

_RARE, _SURE, _RULED_OUT = 2, 0.9, 0.02
_PRIOR_COUNT = 50
"""Where rare words have few links, all words' links speak for them."""
_TRUSTS, _SHARES = (0.6, 0.75), (0.1, 0.6)
_MOST_FILES = 4
"""So many files are features of the classifier one by one."""


def _compare(shared: tuple[Preprocessing, Array], task: Task) -> Array:
    """By [rare cells or all, our sure links or theirs, how many are shared or ruled out, and how many there are]."""
    shard = shared[0].fold(task.shard())
    frequency = shared[1]
    given = shard.alignments.mean()
    has_both = (np.diff(given.start) > 0) & shard.usable()
    given = given.where(has_both[owners(given.start)])
    ours = blend([(task.load(step, Matrices), 0.5 * has_both) for step in (HMM_POSTERIORS, PREORDERED_POSTERIORS)])
    sure = ours.links(_SURE)
    shared_part = given.at_cells_of(sure)
    ruled_out = given.p * (ours.at_cells_of(given) < _RULED_OUT)
    counts = np.zeros((2, 2, 2))
    for number, (cells, part) in enumerate(((sure, shared_part), (given, ruled_out))):
        word, leaf = cell_positions(shard.source, shard.target, cells)
        is_rare = (
            np.minimum(frequency[SOURCE, shard.source.values[word]], frequency[TARGET, shard.target.values[leaf]])
            <= _RARE
        )
        counts[:, number] = (part[is_rare].sum(), cells.p[is_rare].sum()), (part.sum(), cells.p.sum())
    return counts


def _estimated_weight(session: Session, preprocessing: Preprocessing, frequencies: SparseCounts) -> float:
    shared = preprocessing, by_side(frequencies, len(session.vocabulary))
    (rare, rare_total), (overall, total) = np.sum(list(session.each("weighing links", _compare, shared)), 0).swapaxes(
        1, 2
    )
    agreement, contradiction = (rare + _PRIOR_COUNT * overall / np.maximum(total, 1)) / (rare_total + _PRIOR_COUNT)
    share = round(float(np.interp(agreement - contradiction, _TRUSTS, _SHARES)), 2)
    logger.info("your links get the weight %g in the mix; --evidence sets another", share)
    return share


def _column(number: int, shard: Shard) -> Matrices:
    """Return the mean of the files for 0, and otherwise each pair's matrix with this number."""
    given = shard.alignments
    return given.matrices.take(given.start[:-1] + number - 1) if number else given.mean()


def _column_of_task(number: int, task: Task) -> Matrices:
    return _column(number, task.shard())


@dataclass(frozen=True)
class UserLinks(Component):
    """Every model has it, since links may be given to a model that was trained without."""

    weight: float
    silence: float
    files: int
    """How many files of links the model was trained with."""

    name = "links"

    @classmethod
    def fit(cls, job: Fitting) -> Self:
        files, weight = len(job.session.inputs.evidence), job.settings.evidence
        if not job.is_mixed:
            weight = float(KINDS[job.settings.model].has_forests)
        elif files and not weight:
            weight = _estimated_weight(job.session, job.preprocessing, job.earlier["hmm"].in_order.frequencies)
        return cls(_SHARES[0] if weight is None else weight, 0.0, files)

    def weights(self, given: int) -> Mapping[str, Weight]:
        each = {f"links {number + 1}": Weight(0.0) for number in range(min(given, _MOST_FILES) if given > 1 else 0)}
        return {self.name: Weight(self.weight, self.silence), **each} if given else {}

    def recipe(self) -> str:
        return ""

    def keep(self, job: Fitting) -> Loaders:
        return {name: partial(_column_of_task, number) for number, name in enumerate(self.weights(self.files))}

    def predictor(self, context: Context) -> ComponentPredictor:
        return _LinkApplier(list(self.weights(context.given)))

    def store(self) -> Parts:
        return Parts({}, asdict(self))

    @classmethod
    def restore(cls, stored: Stored, earlier: Mapping[str, Any]) -> Self:
        return cls(stored.number("weight", 0, 1), stored.number("silence", 0, 1), int(stored.number("files", 0, 1e6)))


@dataclass(frozen=True)
class _LinkApplier(ComponentPredictor):
    names: list[str]

    def posteriors(self, pairs: Pairs) -> Posteriors:
        return {name: _column(number, pairs.shard) for number, name in enumerate(self.names)}
