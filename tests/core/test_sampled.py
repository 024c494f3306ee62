"""Forests packed from sampled alignments."""

from random import Random

import numpy as np
import pytest

from retrain.core.inference import expected_links, inside_outside
from retrain.core.sampler import Sampling, sample_forests
from support import (
    random_matrix,
    random_pair,
    read_shard,
)


def test_a_sampled_forest_alone_reproduces_its_matrix():
    random = Random(3)
    trees, strings, _ = zip(*(random_pair(random, 8) for _ in range(100)), strict=True)
    matrices = [random_matrix(random, len(s), len(t.leaves()), 6) for t, s in zip(trees, strings, strict=True)]
    shard = read_shard(trees, strings, matrices)
    forests, anchors, log_share = sample_forests(shard, shard.alignments.mean(), Sampling(np.empty(0), 50, 0))
    totals, uses = inside_outside(forests, log_share)
    found = expected_links(forests, anchors, uses, np.arange(100), 100)
    assert totals == pytest.approx(0, abs=1e-9)
    for pair, matrix in enumerate(matrices):
        assert found.at(pair) == pytest.approx(matrix, abs=1 / 50)
