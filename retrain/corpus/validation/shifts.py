"""Finding where the two sides of a corpus are out of step, by the lengths of their sentences.

Let x and y be the standardised log lengths of a source and a target. A translation's are correlated, and their
likelihood ratio against unrelated sentences is that of a bivariate normal with some outliers:

    r(x, y) = 0.1 + 0.9 * exp(-(rho^2 (x^2 + y^2) - 2 rho x y) / (2 (1 - rho^2))) / sqrt(1 - rho^2)

A stretch is unmatched if its sum of log r is well below 0. It is shifted if the sum is well above 0 once its targets
are moved by some lines, which mere noise never is. Stretches come from Page's CUSUM test.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError

_RHO, _OUTLIERS, _FARTHEST = 0.8, 0.1, 2.0
"""The last bounds x and y, since very short lines are commoner than a normal has them."""
_UNMATCHED, _SHIFTED = 8.0, 25.0
"""In nats. Chance reaches the second once in e^25 tries."""
_SHIFTS_TRIED = 3
_SORTED = 0.2
"""The mean squared step of x from line to line, which is 2 in a shuffled corpus."""
FEWEST_UNRELATED, _RIGHT_PAIR = 25, 4
"""By its words, a stretch gains 1 for each pair that scores below 0, and loses the second number for any other."""


class Shift(NamedTuple):
    pair: int
    lines: int
    """How much later the targets stand than their sources."""


def stretches(gains: Array, least: float) -> list[slice]:
    """Return, in order, the stretches whose gains sum to at least so much."""
    sums = np.append(0, np.cumsum(gains))
    excess = sums - np.minimum.accumulate(sums)
    resets = np.append(np.flatnonzero(excess == 0), len(sums))
    return [
        slice(int(resets[n]), int(resets[n] + excess[resets[n] : resets[n + 1]].argmax()))
        for n in np.flatnonzero(np.maximum.reduceat(excess, resets[:-1]) >= least)
    ]


def _log_ratios(x: Array, y: Array) -> Array:
    """A NaN stands for no sentence, and says nothing."""
    exponent = (2 * _RHO * x * y - _RHO**2 * (x**2 + y**2)) / (2 - 2 * _RHO**2)
    return np.nan_to_num(np.log(_OUTLIERS + (1 - _OUTLIERS) * np.exp(exponent) / np.sqrt(1 - _RHO**2)))


def _shift_in(x: Array, y: Array, stretch: slice) -> Shift | None:
    size = stretch.stop - stretch.start
    padded = np.pad(y, size, constant_values=np.nan)
    straight = _log_ratios(x[stretch], y[stretch])
    products = np.correlate(np.nan_to_num(padded), np.nan_to_num(x[stretch]))
    for start in np.argsort(-products)[:_SHIFTS_TRIED].tolist():
        moved = _log_ratios(x[stretch], padded[start : start + size])
        for part in stretches(moved - straight, _SHIFTED):
            if moved[part].sum() >= _SHIFTED:
                return Shift(stretch.start + part.start, start - size - stretch.start)
    return None


def judge_lengths(source: Array, target: Array) -> tuple[Shift | None, list[slice]]:
    """Return the first shift among pairs of these lengths, and the unmatched stretches. A length of 0 is unknown."""
    if np.count_nonzero(is_known := source * target > 0) < FEWEST_UNRELATED:
        return None, []
    logs = np.log(np.where(is_known, [source, target], np.nan))
    if (deviations := np.nanstd(logs, 1, keepdims=True)).min() < 1e-6:
        return None, [slice(0, len(source))]
    x, y = np.clip((logs - np.nanmean(logs, 1, keepdims=True)) / deviations, -_FARTHEST, _FARTHEST)
    if np.mean(np.diff(x[is_known]) ** 2) < _SORTED:
        # In a corpus that is sorted by length, only the words can tell.
        return None, [slice(0, len(source))]
    found = [each for each in stretches(-_log_ratios(x, y), _UNMATCHED) if each.stop - each.start >= FEWEST_UNRELATED]
    return next(filter(None, (_shift_in(x, y, each) for each in found)), None), found


def unrelated(name: str, lines: Array, scores: Array) -> RetrainError | None:
    """Return the refusal of an unmatched stretch, if its words show no translations either."""
    for found in stretches(np.where(scores < 0, 1, -_RIGHT_PAIR), FEWEST_UNRELATED):
        place = f"from near line {lines[found.start]:,} to at least line {lines[found.stop - 1]:,}"
        remedy = "look for lines that one side lacks, filter the pairs by --scores, or give --force"
        return RetrainError(f"{name}: the two sides are no translations {place}; {remedy}")
    return None
