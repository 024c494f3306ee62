"""Finding where the two sides of a corpus are out of step, by the lengths of their sentences.

Let x and y be the standardised log lengths of a source and a target. A translation's are correlated, and their
likelihood ratio against unrelated sentences is that of a bivariate normal with some outliers:

    r(x, y) = 0.1 + 0.9 * exp(-(rho^2 (x^2 + y^2) - 2 rho x y) / (2 (1 - rho^2))) / sqrt(1 - rho^2)

A stretch is unmatched if its sum of log r is well below 0. It is shifted if the sum is well above 0 once its targets
are moved by some lines, which mere noise never is. Stretches come from Page's CUSUM test.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError

_RHO, _OUTLIERS, _FARTHEST = 0.8, 0.1, 2.0
"""The last bounds x and y, since very short lines are commoner than a normal has them."""
_UNMATCHED, _SHIFTED, _PER_DISTANCE = 8.0, 25.0, 4.0
"""In nats. A far shift needs more for the log of its distance, since some far passage has like lengths by chance."""
_SHIFTS_TRIED, _WINDOW = 3, 101
_SORTED, _REPEATED = 0.2, 0.7
"""The mean squared difference of x from the next line, and from a line further off. It is 2 in a shuffled corpus."""
FEWEST_UNRELATED, _RIGHT_PAIR = 25, 4
"""By its words, a stretch gains 1 for each pair that scores below 0, and loses the second number for any other."""
_SHARE, _MOST_UNRELATED = 1 / 160, 400
"""In a large corpus, some dozens of wrong pairs in a row are mere noise. The Hansards have several such stretches."""
_FEWEST_PAIRS = 200
"""A smaller corpus has too little besides a pair to judge it by."""
_WEAK = 0.65
"""The mean score of unrelated training pairs is about 0.85 of that of mismatched ones, and under a model of 40 pairs
that of translations is 0.5 of it.
"""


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


def _standardised(logs: Array) -> Array:
    """Lengths differ from text to text, so each is compared with those around it."""
    sums = (
        np.convolve(each, np.ones(_WINDOW))[_WINDOW // 2 :][: len(logs)]
        for each in np.nan_to_num([logs * 0 + 1, logs, logs**2])
    )
    count, total, squares = sums
    mean = total / np.maximum(count, 1)
    deviation = np.sqrt(np.maximum(squares / np.maximum(count, 1) - mean**2, 1e-4))
    return np.clip((logs - mean) / deviation, -_FARTHEST, _FARTHEST)


def _shift_in(x: Array, y: Array, stretch: slice) -> Shift | None:
    # Lengths often fit by chance for some lines after a shift has begun.
    stretch = slice(max(stretch.start - _WINDOW, 0), stretch.stop)
    size = stretch.stop - stretch.start
    sides, padded = np.array([x, y])[:, stretch], np.pad([x, y], ((0, 0), (size, size)), constant_values=np.nan)
    straight = _log_ratios(*sides)
    products = np.correlate(np.nan_to_num(padded[1]), np.nan_to_num(sides[0]))
    for start in np.argsort(-products)[:_SHIFTS_TRIED].tolist():
        there = padded[:, start : start + size]
        moved = _log_ratios(sides[0], there[1])
        lines = start - size - stretch.start
        least = _SHIFTED + _PER_DISTANCE * np.log(max(abs(lines), 1))
        for part in stretches(moved - straight, least):
            # A passage that stands twice fits its other copy too.
            if moved[part].sum() >= least and np.nanmean((sides - there)[:, part] ** 2, 1).min() > _REPEATED:
                return Shift(stretch.start + part.start, lines)
    return None


def judge_lengths(source: Array, target: Array) -> tuple[Shift | None, list[slice]]:
    """Return the first shift among pairs of these lengths, and the unmatched stretches. A length of 0 is unknown."""
    if np.count_nonzero(is_known := source * target > 0) < FEWEST_UNRELATED:
        return None, []
    logs = np.log(np.where(is_known, [source, target], np.nan))
    if np.mean(np.diff(known := logs[0, is_known]) ** 2) <= _SORTED * known.var():
        # Where the lengths are sorted or all alike, only the words can tell.
        return None, [slice(0, len(source))]
    x, y = map(_standardised, logs)
    found = [each for each in stretches(-_log_ratios(x, y), _UNMATCHED) if each.stop - each.start >= FEWEST_UNRELATED]
    return next(filter(None, (_shift_in(x, y, each) for each in found)), None), found


def _fewest_unrelated(pairs: int) -> float:
    """Return the length of the shortest stretch that a corpus of so many pairs is refused for."""
    return float(np.clip(_SHARE * pairs, FEWEST_UNRELATED, _MOST_UNRELATED))


def can_judge(pairs: int, unmatched: Mapping[int, list[Array]]) -> bool:
    """Return whether a stretch is long enough to be refused, and there is enough to judge its words by."""
    longest = max((len(rows) for found in unmatched.values() for rows in found), default=0)
    return longest >= _fewest_unrelated(pairs) and pairs >= _FEWEST_PAIRS


def unrelated(name: str, lines: Array, scores: Array, mismatched: Array, pairs: int) -> RetrainError | None:
    """Return the refusal of an unmatched stretch, if its words show no translations either.

    A weak model puts translations below 0 too, but still above the same sources with `mismatched` targets. The
    corpus has at least so many `pairs`.
    """
    for found in stretches(np.where(scores < 0, 1, -_RIGHT_PAIR), _fewest_unrelated(pairs)):
        if scores[found].mean() > _WEAK * mismatched[found].mean():
            continue
        place = f"from near line {lines[found.start]:,} to at least line {lines[found.stop - 1]:,}"
        remedy = "look for lines that one side lacks, filter the pairs by --scores, or give --force"
        return RetrainError(f"{name}: the two sides are no translations {place}; {remedy}")
    return None
