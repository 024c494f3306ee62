"""What was learned, and applying it.

log odds(link) = log odds(the model's posterior, kept off 0 and 1) + trust * the trees' score + shift
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import Tally
from retrain.base.errors import DamagedFileError
from retrain.base.files.records import stored
from retrain.data.matrix import Matrices, either, stack
from retrain.data.shard import Shard
from retrain.em.decoder import ALIGNED, Aligned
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
    views: int = 0
    """How many other opinions a cell has."""
    files: int = 0
    """How many files of links came with the gold."""


@stored("counts trees lines")
class Lessons(NamedTuple):
    counts: WordCounts
    trees: Boosted
    lines: Tally
    """The fingerprints of the pairs that it learned from."""


class Corrector(NamedTuple):
    lessons: Lessons
    calibration: Calibration


def log_odds(p: Array) -> Array:
    return np.log((p + _MARGIN) / (1 - p + _MARGIN))


def probability(offsets: Array, scores: Array, calibration: Calibration) -> Array:
    return 1 / (1 + np.exp(-np.clip(offsets + calibration.trust * scores + calibration.shift, -30, 30)))


def users_views(shard: Shard, files: int) -> list[Matrices]:
    """The mean of the user's files and, if there are several, each pair's first matrices."""
    given = shard.alignments
    each = range(min(files, MOST_FILES) if files > 1 else 0)
    return [given.mean()] * bool(files) + [given.matrices.take(given.start[:-1] + number) for number in each]


def correct(
    shard: Shard,
    aligned: Aligned,
    views: Sequence[Matrices],
    tables: Tables,
    corrector: Corrector,
    threshold: float | None,
) -> Aligned:
    """The shard is in lower case. A pair that was not aligned keeps what it has."""
    calibration, is_aligned = corrector.calibration, aligned.status == ALIGNED
    views = [*views, *users_views(shard, calibration.files)]
    if len(views) != calibration.views:
        raise DamagedFileError("the model's corrector does not fit the model; train it again")

    def corrected(pairs: Array) -> Matrices:
        opinions = [view.take(pairs) for view in views]
        cells, features = describe_cells(shard.take(pairs), aligned.posteriors.take(pairs), opinions, tables)
        return cells._replace(
            p=probability(log_odds(cells.p), score_cells(corrector.lessons.trees, features), calibration)
        )

    cells = stack(list(map(corrected, np.array_split(np.arange(shard.pairs), shard.pairs // _PAIRS_AT_ONCE + 1))))
    return aligned._replace(
        links=either(cells.links(threshold or 0.5), is_aligned, aligned.links),
        posteriors=either(cells.where(cells.p >= _MARGIN), is_aligned, aligned.posteriors),
    )
