"""Forward-backward for one direction of the HMM aligner (Vogel, Ney & Tillmann 1996).

The states s are the positions of one sentence, and they emit the words t of the other. Both sentences stand between
two boundary tokens, so their words count from 1. Each state has a NULL twin that keeps its position (Och & Ney 2003).
With e(t, s) the emission weight, n(t) that of NULL times the probability p0 of going there, and w(t, s, s') the weight
of a jump from `jumps.py`:

    a(t, s, s') = (1 - p0) * w(t, s, s') / the sum over s'' of w(t, s, s'')
    alpha(t, s') = e(t, s') * the sum over s of alpha(t - 1, s) * a(t, s, s')  +  n(t) * alpha(t - 1, s')
    beta(t - 1, s) = the sum over s' of a(t, s, s') * e(t, s') * beta(t, s')  +  n(t) * beta(t, s)

The posterior of the link (t, s') is the first term of alpha(t, s') times beta(t, s'), over the pair's total weight.
Both alpha and beta are rescaled at each word by `ratio`, so that single precision is enough.

Near jumps have a bucket for each width, and are summed as a band of shifted vectors. All far jumps in one direction
share a bucket, so they are read from running sums. A word therefore costs O(states), and not O(states^2).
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
from retrain.models.components.hmm.jumps import BACK, BUCKETS, EXPECTED, FAR_BACK, FAR_ON, FROM, NEAR, SEEN, TO

_FIRST_BACK, _FIRST_ON = BACK + 1, NEAR - BACK
"""The shortest far jumps."""
_PAD = LANES
"""Zeros before and after a padded row, where jumps leave the sentence."""
_RISING, _FALLING = range(2)
_NEGLIGIBLE = 0.02


class Trellis(NamedTuple):
    """The arrays of forward-backward, with room for the longest pair. `bucket` is a bucket of jump widths."""

    factors: Array
    """Shape [FROM or TO, class, bucket]: the model's jump factors."""
    counts: Array
    """Shape [FROM or TO, class, SEEN or EXPECTED, bucket]: counts of jumps. It is empty if none are wanted."""
    emission: Array
    """Shape [word, state]: e(t, s), which is 0 for the first state and past the last."""
    null: Array
    """Shape [word]: n(t)."""
    ratio: Array
    """Shape [word]: the total of alpha at a word, over that at the word before."""
    posterior: Array
    """Shape [word, state]: the link posteriors. Between the two passes it holds the first term of alpha."""
    outgoing: Array
    """Shape [state, bucket]: the FROM factor of a jump, or 0 where it would leave the sentence."""
    departure: Array
    """Shape [bucket, state]: `outgoing` transposed, so that a vector holds consecutive states."""
    arrival: Array
    """Shape [bucket, state]: `departure` with each near jump at the state where it lands.
    A far jump stays at the state that it leaves, and is divided by the number of states that it can reach.
    """
    normaliser: Array
    """Shape [word, state]: (1 - p0) over the total weight of the jumps out of the state."""
    current: Array
    """Shape [state]: alpha at the current word of the forward pass, and then beta in the backward pass."""
    scaled_alpha: Array
    """Shape [word, padded state]: alpha(t - 1, s) * normaliser(t, s). The backward pass keeps e * beta in row 0."""
    far: Array
    """Shape [_RISING or _FALLING, padded state]: the running sums from which far jumps are read."""


def new_trellis(factors: Array, longest: int, is_counting: bool) -> Trellis:
    """Make room for sentences of up to `longest` tokens, the two boundaries included."""
    padded = rows_of_lanes(*factors.shape)
    padded[..., :BUCKETS] = factors
    return Trellis(
        factors=padded,
        counts=rows_of_lanes(2 if is_counting else 0, factors.shape[1], 2, BUCKETS),
        emission=rows_of_lanes(longest, longest),
        null=np.zeros(longest, np.float32),
        ratio=np.ones(longest, np.float32),
        posterior=rows_of_lanes(longest, longest),
        outgoing=rows_of_lanes(longest, BUCKETS),
        departure=rows_of_lanes(BUCKETS, longest),
        arrival=rows_of_lanes(BUCKETS, longest),
        normaliser=rows_of_lanes(longest, longest),
        current=rows_of_lanes(longest),
        scaled_alpha=rows_of_lanes(longest, longest + 3 * _PAD),
        far=rows_of_lanes(2, longest + 2 * _PAD),
    )


def counted_jumps(trellis: Trellis) -> Array:
    """By [FROM or TO, class, bucket, SEEN or EXPECTED]."""
    return trellis.counts[..., :BUCKETS].swapaxes(2, 3)


@inline
def _whole_vectors(states: int) -> int:
    return (states + LANES - 1) & -LANES


@step
def lay_jumps(trellis: Trellis, word_class: Array, state_class: Array, null: float) -> None:
    """Fill `outgoing`, `departure`, `arrival` and `normaliser` for a pair whose tokens have these classes.

    `null` is p0, the probability of going to NULL.
    """
    states = len(state_class)
    factors = trellis.factors
    departure = trellis.departure
    arrival = trellis.arrival
    for at in range(0, states, LANES):
        for bucket in range(BUCKETS):
            store(departure, (bucket, at), 0)
            store(arrival, (bucket, at), 0)
    for state, own in enumerate(state_class):
        outgoing = trellis.outgoing[state]
        for at in range(0, BUCKETS, LANES):
            store(outgoing, at, 0)
        for bucket in range(max(BACK + 1 - state, 0), min(states + BACK - state, NEAR)):
            outgoing[bucket] = departure[bucket, state] = arrival[bucket, state + bucket - BACK] = factors[
                FROM, own, bucket
            ]
        for bucket, targets in enumerate((state - _FIRST_BACK, states - state - _FIRST_ON), FAR_BACK):
            if targets > 0:
                outgoing[bucket] = departure[bucket, state] = factors[FROM, own, bucket]
                arrival[bucket, state] = factors[FROM, own, bucket] / targets
    for word in range(1, len(word_class)):
        to = factors[TO, word_class[word]]
        for at in range(0, states, LANES):
            # Past the last state there are no jumps, and the quotient must stay finite.
            even = zero_lanes() + 1e-30
            odd = zero_lanes()
            for bucket in range(BUCKETS):
                even, odd = odd, even + load(departure, (bucket, at)) * to[bucket]
            store(trellis.normaliser, (word, at), (1 - null) / (even + odd))


@inline
def _near(band: Array, to: Array, weights: Array, at: int, way: int) -> Lanes:
    """For each state s from `at` on, sum band[k, s] * to[k] * weights[s + way * width(k)] over the near buckets k."""
    # Three running sums hide the latency of an addition.
    first = second = third = zero_lanes()
    for bucket in range(NEAR):
        term = load(band, (bucket, at)) * to[bucket] * load(weights, _PAD + at + way * (bucket - BACK))
        first, second, third = second, third, first + term
    return first + second + third


@inline
def _sum_far(far: Array, weights: Array, states: int, arrival: Array, is_forward: bool) -> None:
    """Fill `far` with the running sums of the weights, from the left and from the right.

    Going forward, each state is weighed by the part of its far jump that one target gets.
    """
    below = above = np.float32(0)
    for at in range(0, states, LANES):
        down = _whole_vectors(states) - LANES - at
        rising = load(weights, _PAD + at)
        falling = load(weights, _PAD + down)
        if is_forward:
            rising = rising * load(arrival, (FAR_ON, at))
            falling = falling * load(arrival, (FAR_BACK, down))
        rising = sums_up_to(rising) + below
        falling = sums_from(falling) + above
        store(far, (_RISING, _PAD + at), rising)
        store(far, (_FALLING, _PAD + down), falling)
        below = lane(rising, LANES - 1)
        above = lane(falling, 0)


@inline
def _forward(trellis: Trellis, word_class: Array, states: int) -> None:
    """Compute alpha, and leave its first term in `posterior`.

    Each word is scaled by the ratio of the word before, which spares a second sweep over the states.
    """
    alpha = trellis.current
    far = trellis.far
    end = _PAD + _whole_vectors(states)
    for at in range(0, states, LANES):
        store(alpha, at, 0)
    store(far, (_FALLING, end), 0)
    alpha[0] = 1
    for word in range(1, len(word_class)):
        to = trellis.factors[TO, word_class[word]]
        leaving = trellis.scaled_alpha[word]
        scale = np.float32(1) / trellis.ratio[word - 1]
        total = zero_lanes()
        store(leaving, end, 0)
        for at in range(0, states, LANES):
            store(leaving, _PAD + at, load(alpha, at) * load(trellis.normaliser, (word, at)))
        _sum_far(far, leaving, states, trellis.arrival, True)
        for at in range(0, states, LANES):
            arriving = _near(trellis.arrival, to, leaving, at, -1)
            arriving += load(far, (_FALLING, _PAD + at + _FIRST_BACK)) * to[FAR_BACK]
            arriving += load(far, (_RISING, _PAD + at - _FIRST_ON)) * to[FAR_ON]
            emitted = arriving * (load(trellis.emission, (word, at)) * scale)
            after = emitted + load(alpha, at) * (trellis.null[word] * scale)
            store(trellis.posterior, (word, at), emitted)
            store(alpha, at, after)
            total += after
        trellis.ratio[word] = lane(sums_from(total), 0)


@inline
def _count_jumps(trellis: Trellis, word: int, state: int, classes: tuple[int, int], prior: float) -> None:
    """Count the jumps out of a state, and those that the factors alone would make of the same mass.

    `classes` is by FROM and TO, and `prior` is that mass over the total weight of the jumps.
    """
    counts = trellis.counts
    far = trellis.far
    arrival = trellis.arrival
    for at in range(0, BUCKETS, LANES):
        to = load(trellis.factors, (TO, classes[TO], at))
        outgoing = load(trellis.outgoing, (state, at))
        onward = outgoing * load(trellis.scaled_alpha, (0, _PAD + state - BACK + at))
        if at > 0:
            back = far[_RISING, _PAD + state - _FIRST_BACK] * arrival[FAR_BACK, state]
            on = far[_FALLING, _PAD + state + _FIRST_ON] * arrival[FAR_ON, state]
            onward = with_lane(with_lane(onward, back, FAR_BACK - at), on, FAR_ON - at)
        seen = onward * to * trellis.scaled_alpha[word, _PAD + state]
        expected = outgoing * to * prior
        for factor, own in enumerate(classes):
            store(counts, (factor, own, SEEN, at), load(counts, (factor, own, SEEN, at)) + seen)
            store(counts, (factor, own, EXPECTED, at), load(counts, (factor, own, EXPECTED, at)) + expected)


@inline
def _backward(trellis: Trellis, word_class: Array, state_class: Array, null: float) -> None:
    """Compute beta and multiply it into `posterior`. Count the likely jumps, if the trellis has room for counts."""
    beta = trellis.current
    far = trellis.far
    entering = trellis.scaled_alpha[0]
    states = len(state_class)
    for at in range(0, states, LANES):
        store(beta, at, np.float32(1) / trellis.ratio[len(word_class) - 1])
    store(entering, _PAD + _whole_vectors(states), 0)
    for word in range(len(word_class) - 1, 0, -1):
        to = trellis.factors[TO, word_class[word]]
        scale = np.float32(1) / trellis.ratio[word - 1]
        for at in range(0, states, LANES):
            store(trellis.posterior, (word, at), load(trellis.posterior, (word, at)) * load(beta, at))
            store(entering, _PAD + at, load(trellis.emission, (word, at)) * scale * load(beta, at))
        _sum_far(far, entering, states, trellis.arrival, False)
        for at in range(0, states, LANES):
            onward = _near(trellis.departure, to, entering, at, 1)
            normaliser = load(trellis.normaliser, (word, at))
            onward += load(far, (_RISING, _PAD + at - _FIRST_BACK)) * (
                load(trellis.arrival, (FAR_BACK, at)) * to[FAR_BACK]
            )
            onward += load(far, (_FALLING, _PAD + at + _FIRST_ON)) * (load(trellis.arrival, (FAR_ON, at)) * to[FAR_ON])
            store(beta, at, load(beta, at) * (trellis.null[word] * scale) + onward * normaliser)
            mass = onward * load(trellis.scaled_alpha, (word, _PAD + at))
            likely = reaching(mass, _NEGLIGIBLE) if len(trellis.counts) else 0
            prior = mass * normaliser * (1 / (1 - null))
            while likely:
                number = lowest_bit(likely)
                likely = likely & likely - 1
                classes = state_class[at + number], word_class[word]
                _count_jumps(trellis, word, at + number, classes, lane(prior, number))


@step
def forward_backward(trellis: Trellis, word_class: Array, state_class: Array, null: float) -> None:
    """Set `posterior` to p(state | word), and add to the counts. The jumps must be laid."""
    _forward(trellis, word_class, len(state_class))
    _backward(trellis, word_class, state_class, null)


@step
def model_1(trellis: Trellis, words: int, states: int, null: float) -> None:
    """Set `posterior` as if every position were equally likely."""
    for word in range(1, words - 1):
        total = zero_lanes()
        for at in range(0, states, LANES):
            total += load(trellis.emission, (word, at))
        scale = 1 / (lane(sums_from(total), 0) + trellis.null[word] * (states - 2) / (1 - null))
        for at in range(0, states, LANES):
            store(trellis.posterior, (word, at), load(trellis.emission, (word, at)) * scale)
