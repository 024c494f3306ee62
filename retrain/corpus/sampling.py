"""Choosing the pairs to train on, in a corpus that is larger than a model should be."""

import os

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError
from retrain.corpus.detection.formats import TEXT
from retrain.corpus.inputs import Corpus
from retrain.corpus.lines import Lines, read_lines
from retrain.corpus.reader import CorpusReader
from retrain.corpus.settings import LARGEST_TRAINING
from retrain.data.vocabulary import Vocabulary

_FEWEST_BYTES = 3
"""For each pair of a file, however well it is compressed. A smaller file need not be counted."""


def _obstacle(inputs: Corpus) -> str | None:
    if inputs.lessons or inputs.parse:
        return "it does not go with --train-gold or --parse"
    if not all(map(os.path.isfile, inputs.paths())):
        return "the corpus is read more than once, so give files and not pipes"
    return None


def _count_pairs(inputs: Corpus, at_least: int) -> int:
    """Return the number of pairs, or for a corpus that cannot have `at_least` so many, any smaller number."""
    first = inputs.strings or inputs.bitext or inputs.string_trees
    assert first is not None
    if (lines := sum(1 for _ in read_lines(first, inputs.encoding))) < at_least:
        return lines
    reader = CorpusReader(inputs, Vocabulary(), need_trees=False, is_repeated=True)
    strings = reader.sides.strings
    return lines if strings and strings.format.holds == TEXT else sum(1 for _ in reader.rows())


def training_sample(inputs: Corpus, size: int | None, seed: int) -> Array | None:
    """Return the ascending numbers of so many pairs, one drawn from each equal stretch, or None for all the pairs.

    A `size` of 0 stands for all, and None for LARGEST_TRAINING where nothing stands in the way of a sample.
    """
    obstacle = _obstacle(inputs)
    if size and obstacle:
        raise RetrainError(f"--sample cannot be used here: {obstacle}")
    first = inputs.strings or inputs.bitext or inputs.string_trees
    if size == 0 or obstacle or first is None:
        return None
    if size is None and (isinstance(first, Lines) or os.path.getsize(first) < _FEWEST_BYTES * LARGEST_TRAINING):
        return None
    size = size or LARGEST_TRAINING
    if (pairs := _count_pairs(inputs, size)) <= size:
        return None
    bounds = np.arange(size + 1) * pairs // size
    return bounds[:-1] + (np.random.RandomState(seed % 2**32).random_sample(size) * np.diff(bounds)).astype(np.int64)
