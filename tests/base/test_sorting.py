"""Sorting and adding up keys, against numpy and plain Python."""

from bisect import bisect_right
from collections import Counter
from random import Random

import numpy as np
import pytest

from retrain.base.arrays.byte_buffer import padded
from retrain.base.arrays.byte_order import byte_order, places_among
from retrain.base.arrays.key_order import number_distinct, stable_order
from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import ragged_text
from retrain.base.arrays.sparse_counts import add_counts, sum_by_key

RANDOM = np.random.default_rng(0)
KEYS = {
    "none": np.empty(0, np.int64),
    "equal": np.full(9, -5),
    "many equal": np.full(900, -5),
    "wide pairs": pack(RANDOM.integers(0, 2**22, 70_000), RANDOM.integers(0, 2**22, 70_000)),
    "pairs": pack(RANDOM.integers(5, 40, 3000), RANDOM.integers(0, 70, 3000)),
    "fingerprints": RANDOM.choice(RANDOM.integers(-(2**63), 2**63, 500), 3000),
    "apart only in the last bits": RANDOM.choice([-(2**63), -1, 0, 2**63 - 4], 3000) + RANDOM.integers(0, 4, 3000),
}


@pytest.mark.parametrize("keys", KEYS.values(), ids=KEYS)
def test_order_numbers_and_sums(keys):
    assert stable_order(keys).tolist() == np.argsort(keys, kind="stable").tolist()
    assert all(map(np.array_equal, number_distinct(keys), np.unique(keys, return_inverse=True)))
    summed = add_counts(sum_by_key(part, np.ones(len(part))) for part in np.array_split(keys, 5))
    assert list(zip(*summed, strict=True)) == sorted(Counter(keys.tolist()).items())


@pytest.mark.parametrize("seed", range(5))
def test_rows_of_bytes_sort_as_bytes_do(seed):
    random = Random(seed)
    stems = ["".join(random.choices("aé語", k=random.randint(0, 12))) for _ in range(20)]
    texts = [random.choice(stems) + random.choice(stems) + "\0" + random.choice(stems) + "\0" for _ in range(600)]
    rows, encoded = padded(ragged_text(texts)), [text.encode() for text in texts]
    assert [encoded[index] for index in byte_order(rows)] == sorted(encoded)
    bounds = sorted({text[: text.index(0) + 1] for text in encoded[:30]})
    places = places_among(padded(ragged_text(map(bytes.decode, bounds))), rows)
    assert places.tolist() == [bisect_right(bounds, text) for text in encoded]
