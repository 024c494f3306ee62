"""One direction of the HMM aligner (Vogel, Ney & Tillmann 1996), with NULL states that keep their position.

States are the positions of one sentence, between a start and an end state. They emit the words of the other
sentence, and then an end mark. The weight of a jump of some width is the product of one factor for the class
of the word that it leaves and one for the class of the word that it emits.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.compiled import inline, kernel, step
from retrain.base.ragged import Array
from retrain.base.simd import make_dot

NULL_PROBABILITY = 0.25
NEAR, BACK = 24, 11
"""Jump kind k < NEAR has the width k - BACK. Longer jumps share their weight evenly among their targets."""
FAR_BACK, FAR_ON, KINDS = NEAR, NEAR + 1, NEAR + 2
FROM, TO = range(2)
SEEN, EXPECTED = range(2)
_ON = NEAR - BACK
_NEGLIGIBLE = 0.02
_PRIOR_COUNT = 3.0
_dot = make_dot(NEAR)


class Chain(NamedTuple):
    """One sentence pair, as one direction sees it."""

    emission: Array
    """By [word, state]. The start state emits nothing."""
    null: Array
    """By word: its emission weight under NULL."""
    state_class: Array
    word_class: Array


class _Trellis(NamedTuple):
    jump: Array
    """By [state, kind]: the FROM factor, or 0 where the jump would leave the sentence."""
    arrival: Array
    """The near jumps again, by target state and ascending source."""
    share: Array
    """By [state, 0 or 1]: the FAR_BACK or FAR_ON factor for each single target."""
    forward: Array
    """By [word, state]: the chance of being in that state or its NULL twin before the word."""
    leaving: Array
    """By [word, state + NEAR]: `forward` times the chance to jump, over the total weight of the jumps."""
    normaliser: Array
    backward: Array
    entering: Array
    """By state + NEAR: the emission times `backward`, for the current word."""
    far: Array
    mirrored: Array


def first_jumps(classes: int) -> Array:
    """By [FROM or TO, class, kind]: a mild preference for the next word."""
    jumps = np.ones((2, classes, KINDS), np.float32)
    jumps[FROM, :, :NEAR] = 1 / (1 + np.abs(np.arange(NEAR) - BACK - 1))
    jumps[FROM, :, NEAR:] = 0.5
    return jumps


def update_jumps(jumps: Array, counts: Array) -> Array:
    """One step of iterative scaling, towards expecting each kind of jump as often as it was seen.

    `counts` is by [FROM or TO, class, kind, SEEN or EXPECTED]. A rare class stays near the mean of all.
    """
    seen, expected = counts[..., SEEN], counts[..., EXPECTED]
    overall = (seen[FROM].sum(0) + 1) / (expected[FROM].sum(0) + 1)
    mean = ((expected + 1e-3) * jumps).sum(1, keepdims=True) / (expected + 1e-3).sum(1, keepdims=True)
    updated = mean * (seen + _PRIOR_COUNT) / (expected * overall * mean / jumps + _PRIOR_COUNT)
    updated[FROM] *= overall
    return np.clip(updated, 1e-4, 1e4).astype(np.float32)


@step
def _lay_jumps(chain: Chain, jumps: Array, trellis: _Trellis) -> None:
    states = len(chain.state_class)
    for state in range(states):
        factors = jumps[FROM, chain.state_class[state]]
        for kind in range(NEAR):
            if 0 < state + kind - BACK < states:
                trellis.jump[state, kind] = factors[kind]
                trellis.arrival[state + kind - BACK, NEAR - 1 - kind] = factors[kind]
        for way, targets in enumerate((state - BACK - 1, states - state - _ON)):
            if targets > 0:
                trellis.jump[state, NEAR + way] = factors[NEAR + way]
                trellis.share[state, way] = factors[NEAR + way] / targets


@step
def _forward(chain: Chain, jumps: Array, trellis: _Trellis, posterior: Array) -> None:
    """Leave in `posterior` the forward weight of each word's being emitted by each state."""
    states, far = len(chain.state_class), trellis.far[0]
    trellis.forward[0, 0] = 1
    for word in range(len(chain.word_class)):
        factors, leaving, before = (jumps[TO, chain.word_class[word]], trellis.leaving[word], trellis.forward[word])
        for kind in range(NEAR):
            trellis.mirrored[kind] = factors[NEAR - 1 - kind]
        for state in range(states):
            jump = trellis.jump[state]
            total = _dot((jump, factors)) + jump[FAR_BACK] * factors[FAR_BACK] + jump[FAR_ON] * factors[FAR_ON]
            trellis.normaliser[word, state] = np.float32(1 - NULL_PROBABILITY) / total
            leaving[state + NEAR] = before[state] * trellis.normaliser[word, state]
        back = on = scale = 0.0
        for state in range(states - 1, -1, -1):
            if state + BACK + 1 < states:
                back += leaving[state + BACK + 1 + NEAR] * trellis.share[state + BACK + 1, 0]
            far[state] = back * factors[FAR_BACK]
        for state in range(states):
            if state >= _ON:
                on += leaving[state - _ON + NEAR] * trellis.share[state - _ON, 1]
            near = _dot((trellis.arrival[state], trellis.mirrored, leaving[state + BACK + 1 :]))
            posterior[word, state] = (near + far[state] + on * factors[FAR_ON]) * chain.emission[word, state]
            trellis.forward[word + 1, state] = posterior[word, state] + before[state] * chain.null[word]
            scale += trellis.forward[word + 1, state]
        # Scaling the emissions themselves lets the backward pass ignore the scale.
        inverse = np.float32(1 / scale)
        chain.null[word] *= inverse
        for state in range(states):
            trellis.forward[word + 1, state] *= inverse
            posterior[word, state] *= inverse
            chain.emission[word, state] *= inverse


@inline
def _count_jumps(
    chain: Chain, factors: Array, trellis: _Trellis, word: int, state: int, mass: float, counts: Array
) -> None:
    """Count the jumps out of a state, and those that the factors alone would make of the same mass."""
    jump, entering = trellis.jump[state], trellis.entering[state + _ON :]
    by_source, by_target = counts[FROM, chain.state_class[state]], counts[TO, chain.word_class[word]]
    leaving = trellis.leaving[word, state + NEAR]
    prior = np.float32(mass / (1 - NULL_PROBABILITY)) * trellis.normaliser[word, state]
    for kind in range(KINDS):
        onward = jump[kind] * entering[kind] if kind < NEAR else trellis.far[kind - NEAR, state]
        seen, expected = leaving * factors[kind] * onward, prior * factors[kind] * jump[kind]
        by_source[kind, SEEN] += seen
        by_source[kind, EXPECTED] += expected
        by_target[kind, SEEN] += seen
        by_target[kind, EXPECTED] += expected


@step
def _backward(chain: Chain, jumps: Array, trellis: _Trellis, posterior: Array, counts: Array) -> None:
    states, after, entering, far = len(chain.state_class), trellis.backward, trellis.entering, trellis.far
    after[:] = 1
    for word in range(len(chain.word_class) - 1, -1, -1):
        factors = jumps[TO, chain.word_class[word]]
        back = on = 0.0
        for state in range(states):
            posterior[word, state] *= after[state]
            entering[state + NEAR] = chain.emission[word, state] * after[state]
            back += entering[state - BACK - 1 + NEAR]
            far[0, state] = back * trellis.share[state, 0]
        for state in range(states - 1, -1, -1):
            on += entering[state + _ON + NEAR]
            far[1, state] = on * trellis.share[state, 1]
            onward = _dot((trellis.jump[state], factors, entering[state + _ON :]))
            onward += far[0, state] * factors[FAR_BACK] + far[1, state] * factors[FAR_ON]
            after[state] = after[state] * chain.null[word] + onward * trellis.normaliser[word, state]
            mass = onward * trellis.leaving[word, state + NEAR]
            if len(counts) > 0 and mass > _NEGLIGIBLE:
                _count_jumps(chain, factors, trellis, word, state, mass, counts)


@kernel
def forward_backward(chain: Chain, jumps: Array, counts: Array) -> Array:
    """p(state | word) by [word, state]. `chain.null` includes NULL_PROBABILITY. The chain is used up.

    Jumps are added to `counts`, unless it is empty.
    """
    words, states = chain.emission.shape
    trellis = _Trellis(
        np.zeros((states, KINDS), np.float32),
        np.zeros((states, NEAR), np.float32),
        np.zeros((states, 2), np.float32),
        np.zeros((words + 1, states), np.float32),
        np.zeros((words, states + 2 * NEAR), np.float32),
        np.zeros((words, states), np.float32),
        np.zeros(states, np.float32),
        np.zeros(states + 2 * NEAR, np.float32),
        np.zeros((2, states), np.float32),
        np.zeros(NEAR, np.float32),
    )
    posterior = np.zeros((words, states), np.float32)
    _lay_jumps(chain, jumps, trellis)
    _forward(chain, jumps, trellis, posterior)
    _backward(chain, jumps, trellis, posterior, counts)
    return posterior
