"""Choosing the pairs to train on, in a corpus that is larger than a model should be."""

import os

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.checks import check_count
from retrain.base.errors import RetrainError
from retrain.base.files.lines import Lines
from retrain.corpus.inputs import Corpus, can_be_read_again
from retrain.corpus.reader import count_pairs
from retrain.corpus.settings import LARGEST_TRAINING

_FEWEST_BYTES = 3
"""For each pair of a file, however well it is compressed. A smaller file need not be counted."""


def _obstacle(inputs: Corpus) -> str | None:
    if inputs.lessons or inputs.parse:
        return "it does not go with --train-gold or --parse"
    if not can_be_read_again(inputs):
        return "the corpus is read more than once, so give files and not pipes"
    return None


def training_sample(inputs: Corpus, size: int | None, seed: int) -> Array | None:
    """Return the ascending numbers of so many pairs, one drawn from each equal stretch, or None for all the pairs.

    A `size` of 0 stands for all, and None for LARGEST_TRAINING where nothing stands in the way of a sample.
    """
    check_count("sample", size, least=0, most=10**12)
    obstacle = _obstacle(inputs)
    if size and obstacle:
        raise RetrainError(f"--sample cannot be used here: {obstacle}")
    first = inputs.strings or inputs.bitext or inputs.string_trees
    if size == 0 or obstacle or first is None:
        return None
    if size is None and (isinstance(first, Lines) or os.path.getsize(first) < _FEWEST_BYTES * LARGEST_TRAINING):
        return None
    size = size or LARGEST_TRAINING
    if (pairs := count_pairs(inputs)) <= size:
        return None
    bounds = np.arange(size + 1) * pairs // size
    return bounds[:-1] + (np.random.RandomState(seed % 2**32).random_sample(size) * np.diff(bounds)).astype(np.int64)
