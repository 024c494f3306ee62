"""The supervised link classifier, and applying it to a model's posteriors.

log odds(link) = log odds(the model's posterior, kept off 0 and 1) + trust * the boosted trees' score + shift
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import SparseCounts
from retrain.base.files.records import stored
from retrain.core.alignments import ALIGNED, Aligned
from retrain.data.matrix import Matrices, either, stack
from retrain.data.shard import Shard
from retrain.models.components.interface import Posteriors
from retrain.models.storage import Stored, require
from retrain.models.supervised.boosted_trees import Boosted, score_cells
from retrain.models.supervised.features import FEATURES, Tables, WordCounts, describe_cells
from retrain.models.supervised.tree_features import TREE_FEATURES

_MARGIN = 0.01
_PAIRS_AT_ONCE = 100
"""Their features fit the cache."""


@stored()
class Calibration(NamedTuple):
    trust: float = 0.0
    shift: float = 0.0
    """It puts the best threshold at 0.5."""
    columns: tuple[str, ...] = ()
    """The columns of the components that are features, in order."""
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


def classify_links(
    shard: Shard,
    aligned: Aligned,
    columns: Posteriors,
    tables: Tables,
    classifier: LinkClassifier,
    threshold: float | None,
) -> Aligned:
    """The shard is in lower case. A pair that was not aligned keeps what it has."""
    calibration = classifier.calibration
    is_aligned = aligned.status == ALIGNED

    def classified(pairs: Array) -> Matrices:
        own = [columns[name].take(pairs) for name in calibration.columns]
        cells, features = describe_cells(shard.take(pairs), aligned.posteriors.take(pairs), own, tables)
        return cells._replace(
            p=probability(log_odds(cells.p), score_cells(classifier.fitted.trees, features), calibration)
        )

    cells = stack(list(map(classified, np.array_split(np.arange(shard.pairs), shard.pairs // _PAIRS_AT_ONCE + 1))))
    return aligned._replace(
        links=either(cells.links(threshold or 0.5), is_aligned, aligned.links),
        posteriors=either(cells.where(cells.p >= _MARGIN), is_aligned, aligned.posteriors),
    )


def restore_classifier(stored: Stored, known: Callable[[int], Collection[str]]) -> LinkClassifier:
    """`known` gives the model's columns for a number of files of links."""
    fitted, calibration = stored.record("classifier", FittedClassifier), stored.constants("classifier", Calibration)
    require(fitted.trees.is_sound(len(FEATURES) + len(calibration.columns) + len(TREE_FEATURES)))
    require(0 <= calibration.trust <= 1 and abs(calibration.shift) < 10)
    require(set(calibration.columns) <= set(known(calibration.files)))
    stored.require_symbols(fitted.counts.tags.keys)
    stored.require_word_pairs(fitted.counts.frequencies, fitted.counts.links)
    return LinkClassifier(fitted, calibration)
