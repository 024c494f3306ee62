"""One direction of the HMM aligner (Vogel, Ney & Tillmann 1996), with NULL states that keep their position.

Both sentences stand between two edges, so their words count from 1. States are the positions of one sentence. They
emit the words of the other, and then its last edge.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, step
from retrain.base.compiled.intrinsics import lowest_bit
from retrain.base.compiled.vectors import (
    LANES,
    Lanes,
    lane,
    load,
    reaching,
    rows_of_lanes,
    store,
    sums_from,
    sums_up_to,
    with_lane,
    zero_lanes,
)
from retrain.models.hmm.jumps import BACK, EXPECTED, FAR_BACK, FAR_ON, FROM, KINDS, NEAR, SEEN, TO

_FIRST_BACK, _FIRST_ON = BACK + 1, NEAR - BACK
"""The shortest far jumps."""
_PAD = LANES
"""Zeros before and after a padded row, where jumps leave the sentence."""
_RISING, _FALLING = range(2)
_NEGLIGIBLE = 0.02


class Chain(NamedTuple):
    """Room for any one pair, as one direction sees it. The last index is a state, unless it says otherwise."""

    factors: Array
    """By [FROM or TO, class, kind]."""
    counts: Array
    """Of jumps, by [FROM or TO, class, SEEN or EXPECTED, kind]. Empty if none are wanted."""
    emission: Array
    """By word. It is 0 for the first state, and past the last."""
    null: Array
    """By word alone: its emission weight under NULL, times the chance of going there."""
    ratio: Array
    """By word alone: its weight given the words before it."""
    posterior: Array
    """By word."""
    outgoing: Array
    """By [state, kind]: the FROM factor, or 0 where the jump would leave the sentence."""
    departure: Array
    """The same by kind."""
    arrival: Array
    """The same by kind and the target of a near jump. For a far one it is by source, and for each single target."""
    normaliser: Array
    """By word: the chance to jump, over the total weight of the jumps."""
    weight: Array
    """The forward or backward weight of a state and its NULL twin, at the current word."""
    moving: Array
    """By word, padded: the forward weight times `normaliser`. Row 0 has the backward weight times the emission."""
    far: Array
    """Padded: the _RISING and _FALLING sums from which far jumps are read."""


def new_chain(factors: Array, longest: int, is_counting: bool) -> Chain:
    """The length includes the edges."""
    padded = rows_of_lanes(*factors.shape)
    padded[..., :KINDS] = factors
    return Chain(
        padded,
        rows_of_lanes(2 * is_counting, factors.shape[1], 2, KINDS),
        rows_of_lanes(longest, longest),
        np.zeros(longest, np.float32),
        np.ones(longest, np.float32),
        rows_of_lanes(longest, longest),
        rows_of_lanes(longest, KINDS),
        rows_of_lanes(KINDS, longest),
        rows_of_lanes(KINDS, longest),
        rows_of_lanes(longest, longest),
        rows_of_lanes(longest),
        rows_of_lanes(longest, longest + 3 * _PAD),
        rows_of_lanes(2, longest + 2 * _PAD),
    )


def counted_jumps(chain: Chain) -> Array:
    """By [FROM or TO, class, kind, SEEN or EXPECTED]."""
    return chain.counts[..., :KINDS].swapaxes(2, 3)


@inline
def _whole_vectors(states: int) -> int:
    return (states + LANES - 1) & -LANES


@step
def lay_jumps(chain: Chain, word_class: Array, state_class: Array, null: float) -> None:
    """Make the chain ready for a pair. `null` is the chance of going to NULL."""
    states, factors, departure, arrival = len(state_class), chain.factors, chain.departure, chain.arrival
    for at in range(0, states, LANES):
        for kind in range(KINDS):
            store(departure, (kind, at), 0)
            store(arrival, (kind, at), 0)
    for state, own in enumerate(state_class):
        outgoing = chain.outgoing[state]
        for at in range(0, KINDS, LANES):
            store(outgoing, at, 0)
        for kind in range(max(BACK + 1 - state, 0), min(states + BACK - state, NEAR)):
            outgoing[kind] = departure[kind, state] = arrival[kind, state + kind - BACK] = factors[FROM, own, kind]
        for kind, targets in enumerate((state - _FIRST_BACK, states - state - _FIRST_ON), FAR_BACK):
            if targets > 0:
                outgoing[kind] = departure[kind, state] = factors[FROM, own, kind]
                arrival[kind, state] = factors[FROM, own, kind] / targets
    for word in range(1, len(word_class)):
        to = factors[TO, word_class[word]]
        for at in range(0, states, LANES):
            # Past the last state there are no jumps, and the quotient must stay finite.
            even, odd = zero_lanes() + 1e-30, zero_lanes()
            for kind in range(KINDS):
                even, odd = odd, even + load(departure, (kind, at)) * to[kind]
            store(chain.normaliser, (word, at), (1 - null) / (even + odd))


@inline
def _near(band: Array, to: Array, moving: Array, at: int, way: int) -> Lanes:
    """By state s from `at` on: the sum over near kinds k of band[k, s] * to[k] * moving[s + way * k's width]."""
    # Three running sums hide the latency of an addition.
    first = second = third = zero_lanes()
    for kind in range(NEAR):
        term = load(band, (kind, at)) * to[kind] * load(moving, _PAD + at + way * (kind - BACK))
        first, second, third = second, third, first + term
    return first + second + third


@inline
def _sum_far(far: Array, moving: Array, states: int, arrival: Array, is_forward: bool) -> None:
    """Going forward, each source is weighed by its share for one target."""
    below = above = np.float32(0)
    for at in range(0, states, LANES):
        down = _whole_vectors(states) - LANES - at
        rising, falling = load(moving, _PAD + at), load(moving, _PAD + down)
        if is_forward:
            rising, falling = rising * load(arrival, (FAR_ON, at)), falling * load(arrival, (FAR_BACK, down))
        rising, falling = sums_up_to(rising) + below, sums_from(falling) + above
        store(far, (_RISING, _PAD + at), rising)
        store(far, (_FALLING, _PAD + down), falling)
        below, above = lane(rising, LANES - 1), lane(falling, 0)


@inline
def _forward(chain: Chain, word_class: Array, states: int) -> None:
    """Leave in `posterior` the forward weight of each word's being emitted by each state.

    A word's weights are scaled by the ratio of the word before, which is known in time.
    """
    weight, far, end = chain.weight, chain.far, _PAD + _whole_vectors(states)
    for at in range(0, states, LANES):
        store(weight, at, 0)
    store(far, (_FALLING, end), 0)
    weight[0] = 1
    for word in range(1, len(word_class)):
        to, leaving = chain.factors[TO, word_class[word]], chain.moving[word]
        scale, total = np.float32(1) / chain.ratio[word - 1], zero_lanes()
        store(leaving, end, 0)
        for at in range(0, states, LANES):
            store(leaving, _PAD + at, load(weight, at) * load(chain.normaliser, (word, at)))
        _sum_far(far, leaving, states, chain.arrival, True)
        for at in range(0, states, LANES):
            arriving = _near(chain.arrival, to, leaving, at, -1)
            arriving += load(far, (_FALLING, _PAD + at + _FIRST_BACK)) * to[FAR_BACK]
            arriving += load(far, (_RISING, _PAD + at - _FIRST_ON)) * to[FAR_ON]
            emitted = arriving * (load(chain.emission, (word, at)) * scale)
            after = emitted + load(weight, at) * (chain.null[word] * scale)
            store(chain.posterior, (word, at), emitted)
            store(weight, at, after)
            total += after
        chain.ratio[word] = lane(sums_from(total), 0)


@inline
def _count_jumps(chain: Chain, word: int, state: int, classes: tuple[int, int], prior: float) -> None:
    """Count the jumps out of a state, and those that the factors alone would make of the same mass.

    `classes` is by FROM and TO, and `prior` is that mass over the total weight of the jumps.
    """
    counts, far, arrival = chain.counts, chain.far, chain.arrival
    for at in range(0, KINDS, LANES):
        to, outgoing = load(chain.factors, (TO, classes[TO], at)), load(chain.outgoing, (state, at))
        onward = outgoing * load(chain.moving, (0, _PAD + state - BACK + at))
        if at > 0:
            back = far[_RISING, _PAD + state - _FIRST_BACK] * arrival[FAR_BACK, state]
            on = far[_FALLING, _PAD + state + _FIRST_ON] * arrival[FAR_ON, state]
            onward = with_lane(with_lane(onward, back, FAR_BACK - at), on, FAR_ON - at)
        seen, expected = onward * to * chain.moving[word, _PAD + state], outgoing * to * prior
        for factor, own in enumerate(classes):
            store(counts, (factor, own, SEEN, at), load(counts, (factor, own, SEEN, at)) + seen)
            store(counts, (factor, own, EXPECTED, at), load(counts, (factor, own, EXPECTED, at)) + expected)


@inline
def _backward(chain: Chain, word_class: Array, state_class: Array, null: float) -> None:
    weight, far, entering, states = chain.weight, chain.far, chain.moving[0], len(state_class)
    for at in range(0, states, LANES):
        store(weight, at, np.float32(1) / chain.ratio[len(word_class) - 1])
    store(entering, _PAD + _whole_vectors(states), 0)
    for word in range(len(word_class) - 1, 0, -1):
        to, scale = chain.factors[TO, word_class[word]], np.float32(1) / chain.ratio[word - 1]
        for at in range(0, states, LANES):
            store(chain.posterior, (word, at), load(chain.posterior, (word, at)) * load(weight, at))
            store(entering, _PAD + at, load(chain.emission, (word, at)) * scale * load(weight, at))
        _sum_far(far, entering, states, chain.arrival, False)
        for at in range(0, states, LANES):
            onward, normaliser = _near(chain.departure, to, entering, at, 1), load(chain.normaliser, (word, at))
            onward += load(far, (_RISING, _PAD + at - _FIRST_BACK)) * (
                load(chain.arrival, (FAR_BACK, at)) * to[FAR_BACK]
            )
            onward += load(far, (_FALLING, _PAD + at + _FIRST_ON)) * (load(chain.arrival, (FAR_ON, at)) * to[FAR_ON])
            store(weight, at, load(weight, at) * (chain.null[word] * scale) + onward * normaliser)
            mass = onward * load(chain.moving, (word, _PAD + at))
            likely, prior = (
                reaching(mass, _NEGLIGIBLE) if len(chain.counts) else 0,
                mass * normaliser * (1 / (1 - null)),
            )
            while likely:
                number, likely = lowest_bit(likely), likely & likely - 1
                classes = state_class[at + number], word_class[word]
                _count_jumps(chain, word, at + number, classes, lane(prior, number))


@step
def forward_backward(chain: Chain, word_class: Array, state_class: Array, null: float) -> None:
    """Set `posterior` to p(state | word), and add to the counts. The jumps must be laid."""
    _forward(chain, word_class, len(state_class))
    _backward(chain, word_class, state_class, null)


@step
def model_1(chain: Chain, words: int, states: int, null: float) -> None:
    """Set `posterior` as if every position were equally likely."""
    for word in range(1, words - 1):
        total = zero_lanes()
        for at in range(0, states, LANES):
            total += load(chain.emission, (word, at))
        scale = 1 / (lane(sums_from(total), 0) + chain.null[word] * (states - 2) / (1 - null))
        for at in range(0, states, LANES):
            store(chain.posterior, (word, at), load(chain.emission, (word, at)) * scale)
