"""The parameters that follow from the corpus: how much of it each pass reads, and how much smoothing it needs.

Early passes learn the frequent words and the jumps, for which a sample of the shards is enough. Rare words are in no
sample, and need about three passes over everything. Where they are few, one pass is as good.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import SparseCounts
from retrain.engine.session import FEWEST_SHARDS
from retrain.models.components.hmm.settings import HmmConstants
from retrain.models.parameters import HmmParameters

_RARE, MANY_RARE = 20, 0.04
"""A word is rare below this count, and a corpus has many if they are this fraction of its tokens."""
_SIZES = 4.8, 6.5
"""The logarithms of the tokens in a small and in a large corpus."""
_LARGE = {"backoff": 30.0, "leave_one_out": 0.7, "stem_letters": 4}


class Schedule(NamedTuple):
    """The fraction of the shards that each pass reads."""

    model_1: tuple[float, ...]
    hmm: tuple[float, ...]
    preordered: tuple[float, ...]
    """If these never read all the shards, they learn only jumps, and the words' counts are the first pair's."""


def rare_share(counts: Array) -> float:
    return float(counts[counts < _RARE].sum() / max(counts.sum(), 1))


def resolve(parameters: HmmParameters, frequencies: SparseCounts, shards: int) -> HmmParameters:
    """Fill in the parameters that the user has left to the corpus.

    One link makes a rare word's translation ratio larger the larger the corpus is, so the back-off grows with it. Less
    of a pair's own counts then needs to be left out, and there is text enough for longer stems.
    """
    counts = frequencies.counts
    size = math.log10(max(counts.sum(), 1))
    chosen: dict[str, Any] = {
        name: round(float(np.interp(size, _SIZES, (getattr(HmmConstants(), name), large))), 2)
        for name, large in _LARGE.items()
    }
    chosen["stem_letters"] = round(chosen["stem_letters"])
    chosen["schedule"] = parameters.schedule or (
        "thorough" if shards <= FEWEST_SHARDS or rare_share(counts) > MANY_RARE else "quick"
    )
    chosen["preordered_passes"] = 2 if chosen["schedule"] == "quick" else 3
    return replace(parameters, **{name: value for name, value in chosen.items() if getattr(parameters, name) is None})


def schedule_of(parameters: HmmParameters) -> Schedule:
    """Return the schedule that resolved parameters stand for."""
    model_1 = parameters.model1_passes
    hmm = parameters.hmm_passes
    preordered = parameters.preordered_passes or 1
    if parameters.schedule == "quick":
        return Schedule((1 / 32,) * model_1, ((1 / 32,) * hmm + (1 / 8, 1))[-hmm:], (1 / 32,) * preordered)
    first = 1 if parameters.schedule == "full" else 1 / 16

    def passes(count: int) -> tuple[float, ...]:
        return (first, *[1] * (count - 1)) if count > 1 else (1,)

    return Schedule((first,) * model_1, passes(hmm), passes(preordered))
