"""The supervised link classifier, and applying it to a model's posteriors.

log odds(link) = log odds(the model's posterior, kept off 0 and 1) + trust * the boosted trees' score + shift
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import SparseCounts
from retrain.base.errors import DamagedFileError
from retrain.base.files.records import stored
from retrain.data.matrix import Matrices, either, stack
from retrain.data.shard import Shard
from retrain.em.alignments import ALIGNED, Aligned
from retrain.models.supervised.boosted_trees import Boosted, score_cells
from retrain.models.supervised.features import Tables, WordCounts, describe_cells

_MARGIN = 0.01
MOST_FILES = 4
"""Of the user's links, which are features one by one."""
_PAIRS_AT_ONCE = 100
"""Their features fit the cache."""


@stored("trust shift views files")
class Calibration(NamedTuple):
    trust: float = 0.0
    shift: float = 0.0
    """It puts the best threshold at 0.5."""
    members: int = 0
    """How many other ensemble members a cell has."""
    files: int = 0
    """How many files of links came with the gold."""


@stored("counts trees lines")
class FittedClassifier(NamedTuple):
    counts: WordCounts
    trees: Boosted
    lines: SparseCounts
    """The fingerprints of the pairs that it learned from."""


class LinkClassifier(NamedTuple):
    fitted: FittedClassifier
    calibration: Calibration


def log_odds(p: Array) -> Array:
    return np.log((p + _MARGIN) / (1 - p + _MARGIN))


def probability(offsets: Array, scores: Array, calibration: Calibration) -> Array:
    return 1 / (1 + np.exp(-np.clip(offsets + calibration.trust * scores + calibration.shift, -30, 30)))


def external_members(shard: Shard, files: int) -> list[Matrices]:
    """Return the mean of the user's alignment files and, if there are several, each pair's first matrices."""
    given = shard.alignments
    members = [given.mean()] if files else []
    if files > 1:
        members += [given.matrices.take(given.start[:-1] + number) for number in range(min(files, MOST_FILES))]
    return members


def classify_links(
    shard: Shard,
    aligned: Aligned,
    members: Sequence[Matrices],
    tables: Tables,
    classifier: LinkClassifier,
    threshold: float | None,
) -> Aligned:
    """The shard is in lower case. A pair that was not aligned keeps what it has."""
    calibration = classifier.calibration
    is_aligned = aligned.status == ALIGNED
    members = [*members, *external_members(shard, calibration.files)]
    if len(members) != calibration.members:
        raise DamagedFileError("the model's classifier does not fit the model; train it again")

    def classified(pairs: Array) -> Matrices:
        member_rows = [member.take(pairs) for member in members]
        cells, features = describe_cells(shard.take(pairs), aligned.posteriors.take(pairs), member_rows, tables)
        return cells._replace(
            p=probability(log_odds(cells.p), score_cells(classifier.fitted.trees, features), calibration)
        )

    cells = stack(list(map(classified, np.array_split(np.arange(shard.pairs), shard.pairs // _PAIRS_AT_ONCE + 1))))
    return aligned._replace(
        links=either(cells.links(threshold or 0.5), is_aligned, aligned.links),
        posteriors=either(cells.where(cells.p >= _MARGIN), is_aligned, aligned.posteriors),
    )
