"""How much work a corpus needs, and how much smoothing.

Early passes learn the frequent words and the jumps, for which a sample of the shards is enough. Rare words are in no
sample, and need about three passes over everything. Where they are few, one pass is as good.
"""

import math
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.sparse_counts import SparseCounts
from retrain.engine.session import FEWEST_SHARDS
from retrain.models.hmm.settings import HmmConstants

_RARE, _MANY_RARE = 20, 0.04
"""A word is rare below this count, and a corpus has many if they are this share of its text."""
_SIZES = 4.8, 6.5
"""The logarithms of the words in a small and in a large corpus."""
_LARGE = {"backoff": 30.0, "leave_one_out": 0.7, "stem_letters": 4}


class Schedule(NamedTuple):
    """The share of the shards that each pass takes."""

    model_1: tuple[float, ...]
    hmm: tuple[float, ...]
    preordered: tuple[float, ...]
    """If these never take all the shards, they learn only jumps, and the words' counts are the first pair's."""


_THOROUGH = Schedule((1 / 16, 1 / 16), (1 / 16, 1, 1, 1), (1 / 16, 1, 1))
_QUICK = Schedule((1 / 32, 1 / 32), (1 / 32, 1 / 32, 1 / 8, 1), (1 / 32, 1 / 32))


def schedule_for(frequencies: SparseCounts, shards: int) -> Schedule:
    counts = frequencies.counts
    return _THOROUGH if shards <= FEWEST_SHARDS or counts[counts < _RARE].sum() > _MANY_RARE * counts.sum() else _QUICK


def constants_for(frequencies: SparseCounts) -> HmmConstants:
    """One link makes a rare word's ratio larger the larger the corpus is, so backing off grows with it.

    Less then needs to be held out, and there is text enough for longer stems.
    """
    small = HmmConstants()
    size = math.log10(max(frequencies.counts.sum(), 1))
    backoff, leave_one_out, stem_letters = (
        round(float(np.interp(size, _SIZES, (getattr(small, name), large))), 2) for name, large in _LARGE.items()
    )
    return small._replace(backoff=backoff, leave_one_out=leave_one_out, stem_letters=round(stem_letters))
