"""Boosted regression trees: fitted by LightGBM, and kept and applied as plain arrays."""

from typing import Any, NamedTuple

import numpy as np

from retrain.base.compiled import kernel, step
from retrain.base.errors import RetrainError
from retrain.base.ragged import Array, is_well_formed
from retrain.base.records import stored

_LEAF = -1
_SETTINGS = {
    "objective": "binary",
    "learning_rate": 0.06,
    "num_leaves": 16,
    "min_data_in_leaf": 15,
    "min_sum_hessian_in_leaf": 1.0,
    "lambda_l2": 3.0,
    "feature_fraction": 0.35,
    "max_bin": 127,
    "use_missing": False,
    # One thread, so that the trees do not depend on the machine's cores.
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}
_TREES, _BLOCK = 120, 128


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
        nodes, inner = np.arange(len(self.feature)), self.feature != _LEAF
        return bool(
            is_well_formed(self.start, self.feature)
            and len(self.value) == len(self.right) == len(nodes)
            and (np.diff(self.start) > 0).all()
            and ((self.feature >= _LEAF) & (self.feature < features)).all()
            and ((self.right > nodes + 1) & (self.right < len(nodes)))[inner].all()
        )


def fit_boosted(features: Array, labels: Array, offsets: Array) -> Boosted:
    """Trees whose scores, added to the `offsets`, are the log odds of the labels."""
    try:
        import lightgbm
    except OSError as error:
        raise RetrainError(f"--train-gold needs LightGBM, which does not load ({error}); install OpenMP") from None
    data = lightgbm.Dataset(features, labels, init_score=offsets, params=_SETTINGS)
    start, feature, value, right = [0], list[int](), list[Any](), list[int]()

    def add(node: dict[str, Any]) -> None:
        number = len(feature)
        feature.append(node.get("split_feature", _LEAF))
        value.append(node.get("threshold", node.get("leaf_value")))
        right.append(0)
        if "split_feature" in node:
            add(node["left_child"])
            right[number] = len(feature)
            add(node["right_child"])

    for tree in lightgbm.train(_SETTINGS, data, _TREES).dump_model()["tree_info"]:
        add(tree["tree_structure"])
        start.append(len(feature))
    return Boosted(np.array(start), np.array(feature, np.int32), np.array(value, np.float64), np.array(right, np.int32))


def score_cells(trees: Boosted, features: Array) -> Array:
    """The features have single precision, so the thresholds can be rounded down to it."""
    nearest = trees.value.astype(np.float32)
    return _score(trees, np.where(nearest > trees.value, np.nextafter(nearest, np.float32(-np.inf)), nearest), features)


@kernel
def _score(trees: Boosted, thresholds: Array, features: Array) -> Array:
    """A block of cells passes every node of a tree, which takes no branches and so runs in vectors."""
    scores, block, at = (
        np.zeros(len(features)),
        np.zeros((features.shape[1], _BLOCK), np.float32),
        np.zeros(_BLOCK, np.int32),
    )
    for first in range(0, len(features), _BLOCK):
        own = scores[first : first + _BLOCK]
        for cell in range(len(own)):
            for feature in range(len(block)):
                block[feature, cell] = features[first + cell, feature]
        for tree in range(len(trees.start) - 1):
            at[:] = trees.start[tree]
            for node in range(trees.start[tree], trees.start[tree + 1]):
                if trees.feature[node] != _LEAF:
                    _descend(at, block[trees.feature[node]], thresholds[node], np.int32(node), trees.right[node])
            for cell in range(len(own)):
                own[cell] += trees.value[np.uint32(at[cell])]
    return scores


@step
def _descend(at: Array, values: Array, threshold: np.float32, node: np.int32, right: np.int32) -> None:
    for cell in range(len(at)):
        below = right if values[cell] > threshold else np.int32(node + 1)
        at[cell] = below if at[cell] == node else at[cell]
