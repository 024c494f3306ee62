"""Phrase-based forced decoding: the best way to cover a given pair with phrase pairs, in any order.

The leaves are produced from left to right, with one stack of hypotheses per position. A hypothesis is the set
of words covered and the end of the last phrase. With a beam that holds them all, the search is exact.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, kernel, step

SOURCE_START, SOURCE_END, TARGET_START, TARGET_END = range(4)
"""A span pair covers the words [SOURCE_START, SOURCE_END) and the leaves [TARGET_START, TARGET_END). A leaf without
words has SOURCE_START = SOURCE_END.
"""
IMPOSSIBLE = -1e6
_END, _OPTION, _PREVIOUS, _COVERED = range(4)


class Options(NamedTuple):
    """The span pairs that one sentence pair may use, by ascending TARGET_START."""

    spans: Array
    scores: Array
    skip: Array
    """By word: the score of leaving it out, or IMPOSSIBLE."""
    leaves: int


class _Stacks(NamedTuple):
    """By [position, hypothesis], except for the last two fields."""

    score: Array
    outlook: Array
    """The score with an estimate for the words that are not covered."""
    state: Array
    """_END of the last phrase, its _OPTION, the _PREVIOUS hypothesis, and from _COVERED on a bit per word."""
    size: Array
    worst: Array


@step
def _estimate(options: Options, future: Array) -> None:
    """future[j, i]: the best share of a score that word i can still get once j leaves are produced."""
    option = len(options.scores) - 1
    for position in range(options.leaves, -1, -1):
        for word in range(len(options.skip)):
            future[position, word] = options.skip[word] if position == options.leaves else future[position + 1, word]
        while option >= 0 and options.spans[option, TARGET_START] == position:
            low = options.spans[option, SOURCE_START]
            high = options.spans[option, SOURCE_END]
            for word in range(low, high):
                share = options.scores[option] / (high - low + options.spans[option, TARGET_END] - position)
                future[position, word] = max(future[position, word], share)
            option -= 1


@inline
def _is_covered(state: Array, word: int) -> bool:
    return state[_COVERED + (word >> 6)] >> (word & 63) & 1 == 1


@inline
def _cover(state: Array, word: int) -> None:
    state[_COVERED + (word >> 6)] |= 1 << (word & 63)


@inline
def _push(stacks: _Stacks, position: int, state: Array, score: float, outlook: float) -> None:
    """Keep the better of two equal hypotheses. In a full stack, replace the worst."""
    size = stacks.size[position]
    beam = stacks.score.shape[1]
    slot = size if size < beam else stacks.worst[position]
    for other in range(size):
        same = stacks.state[position, other, _END] == state[_END]
        for part in range(_COVERED, len(state) if same else 0):
            same &= stacks.state[position, other, part] == state[part]
        if same and stacks.score[position, other] >= score:
            return
        slot = other if same else slot
    stacks.score[position, slot] = score
    stacks.outlook[position, slot] = outlook
    for part in range(len(state)):
        stacks.state[position, slot, part] = state[part]
    stacks.size[position] = max(size, slot + 1)
    for other in range(beam if stacks.size[position] == beam else 0):
        if stacks.outlook[position, other] < stacks.outlook[position, stacks.worst[position]]:
            stacks.worst[position] = other


@step
def _extend(
    options: Options,
    first: int,
    stacks: _Stacks,
    position: int,
    hypothesis: int,
    future: Array,
    distortion: float,
    new: Array,
) -> None:
    """Try the options from `first` on that start at this position."""
    state = stacks.state[position, hypothesis]
    last = -1
    uncovered = 0.0
    for option in range(first, len(options.scores)):
        span = options.spans[option]
        if span[TARGET_START] > position:
            return
        if span[TARGET_END] != last:
            last = span[TARGET_END]
            uncovered = 0.0
            for word in range(len(options.skip)):
                uncovered += future[last, word] * (not _is_covered(state, word))
        has_words = span[SOURCE_START] < span[SOURCE_END]
        free = True
        rest = uncovered
        for word in range(span[SOURCE_START], span[SOURCE_END]):
            free = free and not _is_covered(state, word)
            rest = rest - future[last, word]
        score = (
            stacks.score[position, hypothesis]
            + options.scores[option]
            - has_words * distortion * abs(span[SOURCE_START] - state[_END])
        )
        is_full = stacks.size[last] == stacks.score.shape[1]
        if not free or rest < IMPOSSIBLE / 2 or (is_full and score + rest <= stacks.outlook[last, stacks.worst[last]]):
            continue
        for part in range(_COVERED, len(state)):
            new[part] = state[part]
        for word in range(span[SOURCE_START], span[SOURCE_END]):
            _cover(new, word)
        new[_END] = span[SOURCE_END] if has_words else state[_END]
        new[_OPTION] = option
        new[_PREVIOUS] = hypothesis
        _push(stacks, last, new, score, score + rest)


@kernel
def force_decode(options: Options, beam: int, distortion: float) -> tuple[float, Array]:
    """The best derivation's score and options, or -inf and none.

    Its score is the sum of its options' and skipped words' scores, less `distortion` for each word jumped.
    """
    positions = options.leaves + 1
    width = _COVERED + len(options.skip) // 64 + 1
    stacks = _Stacks(
        np.zeros((positions, beam)),
        np.zeros((positions, beam)),
        np.zeros((positions, beam, width), np.int64),
        np.zeros(positions, np.int64),
        np.zeros(positions, np.int64),
    )
    future = np.zeros((positions, len(options.skip)))
    new = np.zeros(width, np.int64)
    first = 0
    _estimate(options, future)
    stacks.size[0] = 1
    for position in range(options.leaves):
        while first < len(options.scores) and options.spans[first, TARGET_START] < position:
            first += 1
        for hypothesis in range(stacks.size[position]):
            _extend(options, first, stacks, position, hypothesis, future, distortion, new)
    chosen = np.zeros(positions, np.int64)
    position = options.leaves
    count = 0
    if stacks.size[position] == 0:
        return -np.inf, chosen[:0]
    best = np.argmax(stacks.outlook[position, : stacks.size[position]])
    total = stacks.outlook[position, best]
    while position > 0:
        count += 1
        chosen[-count], best = stacks.state[position, best, _OPTION], stacks.state[position, best, _PREVIOUS]
        position = options.spans[chosen[-count], TARGET_START]
    return total, chosen[positions - count :]
