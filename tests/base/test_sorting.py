"""Sorting and adding up keys, against numpy and plain Python."""

from collections import Counter

import numpy as np
import pytest

from retrain.base.packing import pack
from retrain.base.sorting import number_distinct, stable_order
from retrain.base.tally import add_tallies, tally

RANDOM = np.random.default_rng(0)
KEYS = {
    "none": np.empty(0, np.int64),
    "equal": np.full(9, -5),
    "pairs": pack(RANDOM.integers(5, 40, 3000), RANDOM.integers(0, 70, 3000)),
    "fingerprints": RANDOM.choice(RANDOM.integers(-(2**63), 2**63, 500), 3000),
    "apart only in the last bits": RANDOM.choice([-(2**63), -1, 0, 2**63 - 4], 3000) + RANDOM.integers(0, 4, 3000),
}


@pytest.mark.parametrize("keys", KEYS.values(), ids=KEYS)
def test_order_numbers_and_sums(keys):
    assert stable_order(keys).tolist() == np.argsort(keys, kind="stable").tolist()
    assert all(map(np.array_equal, number_distinct(keys), np.unique(keys, return_inverse=True)))
    summed = add_tallies(tally(part, np.ones(len(part))) for part in np.array_split(keys, 5))
    assert list(zip(*summed, strict=True)) == sorted(Counter(keys.tolist()).items())
