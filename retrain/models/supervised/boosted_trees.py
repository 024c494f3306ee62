"""Boosted regression trees: fitted by LightGBM, and kept and applied as plain arrays."""

from typing import Any, NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, is_well_formed, owners
from retrain.base.compiled.decorators import filler, inline
from retrain.base.compiled.vectors import LANES, Lanes, load, rows_of_lanes, store, where_above, zero_lanes
from retrain.base.errors import RetrainError
from retrain.base.files.records import stored
from retrain.models.parameters import ClassifierParameters

_LEAF = -1
_SETTINGS = {
    "objective": "binary",
    "extra_trees": True,
    "min_sum_hessian_in_leaf": 0.1,
    "lambda_l2": 0.5,
    "feature_fraction": 0.35,
    "max_bin": 127,
    "use_missing": False,
    "is_enable_sparse": False,
    # One thread, so that the trees do not depend on the machine's cores.
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}
_BLOCK = 128


@stored("start feature value right")
class Boosted(NamedTuple):
    """Each tree's nodes in pre-order, from `start` on."""

    start: Array
    feature: Array
    """Or _LEAF."""
    value: Array
    """A leaf's score, or the threshold above which the right child is taken."""
    right: Array

    def is_sound(self, features: int) -> bool:
        nodes = np.arange(len(self.feature))
        inner = self.feature != _LEAF
        return bool(
            is_well_formed(self.start, self.feature)
            and len(self.value) == len(self.right) == len(nodes)
            and (np.diff(self.start) > 0).all()
            and ((self.feature >= _LEAF) & (self.feature < features)).all()
            and ((self.right > nodes + 1) & (self.right < self.start[1:][owners(self.start)]))[inner].all()
        )


def load_lightgbm(option: str) -> Any:
    """Import LightGBM for an option that needs it. Its wheels rely on the system's OpenMP library."""
    try:
        import lightgbm
    except OSError as error:
        remedy = "install OpenMP: `apt-get install libgomp1`, `dnf install libgomp` or `brew install libomp`"
        raise RetrainError(f"{option} needs LightGBM, which does not load ({error}); {remedy}") from None
    return lightgbm


def fit_boosted(features: Array, labels: Array, offsets: Array, parameters: ClassifierParameters) -> Boosted:
    """Trees whose scores, added to the `offsets`, are the log odds of the labels."""
    lightgbm = load_lightgbm("--train-gold")
    settings = _SETTINGS | {
        "learning_rate": parameters.learning_rate,
        "num_leaves": parameters.leaves,
        "min_data_in_leaf": parameters.min_leaf_examples,
    }
    data = lightgbm.Dataset(features, labels, init_score=offsets, params=settings)
    start = [0]
    feature = list[int]()
    value = list[Any]()
    right = list[int]()

    def add(node: dict[str, Any]) -> None:
        number = len(feature)
        feature.append(node.get("split_feature", _LEAF))
        value.append(node.get("threshold", node.get("leaf_value")))
        right.append(0)
        if "split_feature" in node:
            add(node["left_child"])
            right[number] = len(feature)
            add(node["right_child"])

    for tree in lightgbm.train(settings, data, parameters.trees).dump_model()["tree_info"]:
        add(tree["tree_structure"])
        start.append(len(feature))
    return Boosted(np.array(start), np.array(feature, np.int32), np.array(value, np.float64), np.array(right, np.int32))


def score_cells(trees: Boosted, features: Array) -> Array:
    """The features have single precision, so the thresholds can be rounded down to it."""
    nearest = trees.value.astype(np.float32)
    thresholds = np.where(nearest > trees.value, np.nextafter(nearest, np.float32(-np.inf)), nearest)
    scores = rows_of_lanes(len(features) + _BLOCK)
    block = rows_of_lanes(features.shape[1], _BLOCK)
    _score(trees, thresholds, features, block, rows_of_lanes(np.diff(trees.start).max(initial=1), _BLOCK), scores)
    return scores[: len(features)].astype(np.float64)


@inline
def _child(trees: Boosted, root: int, node: int) -> tuple[int, float]:
    """Its place in its tree, or _LEAF, and its value."""
    return _LEAF if trees.feature[node] == _LEAF else node - root, trees.value[node]


@inline
def _scores_from(child: tuple[int, float], reached: Array, at: int) -> Lanes:
    place, value = child
    return zero_lanes() + value if place == _LEAF else load(reached, (place, at))


@filler
def _score(trees: Boosted, thresholds: Array, features: Array, block: Array, reached: Array, scores: Array) -> None:
    """A block of cells takes every node of a tree from the bottom up, which needs no branch.

    `reached` has, by an inner node's place in its tree, the score of the leaf that each cell would reach from there.
    """
    for first in range(0, len(features), _BLOCK):
        for cell in range(min(len(features) - first, _BLOCK)):
            for feature in range(len(block)):
                block[feature, cell] = features[first + cell, feature]
        for tree in range(len(trees.start) - 1):
            root = trees.start[tree]
            for node in range(trees.start[tree + 1] - 1, root - 1, -1):
                feature = trees.feature[node]
                right = trees.right[node]
                threshold = thresholds[node]
                if feature != _LEAF:
                    above = _child(trees, root, right)
                    below = _child(trees, root, node + 1)
                    for at in range(0, _BLOCK, LANES):
                        children = _scores_from(above, reached, at), _scores_from(below, reached, at)
                        store(reached, (node - root, at), where_above(load(block, (feature, at)), threshold, *children))
            for at in range(0, _BLOCK, LANES):
                store(
                    scores, first + at, load(scores, first + at) + _scores_from(_child(trees, root, root), reached, at)
                )
