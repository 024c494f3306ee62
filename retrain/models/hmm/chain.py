"""One direction of the HMM aligner (Vogel, Ney & Tillmann 1996), with NULL states that keep their position.

States are the positions of one sentence, between a start and an end state. They emit the words of the other
sentence, and then an end mark. The weight of a jump of some width is the product of one factor for the class
of the word that it leaves and one for the class of the word that it emits.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.compiled import inline, kernel, step
from retrain.base.ragged import Array
from retrain.base.simd import LANES, make_band_product

NEAR, BACK = 24, 11
"""Jump kind k < NEAR has the width k - BACK. Longer jumps share their weight evenly among their targets."""
FAR_BACK, FAR_ON, KINDS = NEAR, NEAR + 1, NEAR + 2
FROM, TO = range(2)
SEEN, EXPECTED = range(2)
_BACKWARDS, _ONWARDS = range(2)
_ON = NEAR - BACK
_NEGLIGIBLE = 0.02
_PRIOR_COUNT = 3.0
_band_product = make_band_product(NEAR)


class Chain(NamedTuple):
    """One sentence pair, as one direction sees it."""

    emission: Array
    """By [word, state]. The start state emits nothing."""
    null: Array
    """By word: its emission weight under NULL."""
    ratio: Array
    """By word, once the chain is used: its weight given the words before it."""
    state_class: Array
    word_class: Array
    jump: np.float32
    """The chance of not going to NULL."""


class _Trellis(NamedTuple):
    """The last index is a state, with room for whole vectors of them. NEAR states of padding may come first."""

    jump: Array
    """By kind: the FROM factor, or 0 where the jump would leave the sentence."""
    arrival: Array
    """The near jumps again, by target state, and with their sources ascending."""
    share: Array
    """For FAR_BACK and FAR_ON: the factor for each single target."""
    forward: Array
    """By word: the chance of being in the state or its NULL twin before that word."""
    normaliser: Array
    """By word: the chance to jump, over the total weight of the jumps."""
    leaving: Array
    """By word, padded: `forward` times `normaliser`."""
    entering: Array
    """Padded: the emission times the backward weight, for the current word."""
    backward: Array
    near: Array
    far: Array
    """The weights of the current word's near jumps, and of its far ones in each direction."""
    mirrored: Array
    ones: Array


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
        for kind in range(max(BACK + 1 - state, 0), min(states + BACK - state, NEAR)):
            trellis.jump[kind, state] = trellis.arrival[NEAR - 1 - kind, state + kind - BACK] = factors[kind]
        for way, targets in enumerate((state - BACK - 1, states - state - _ON)):
            if targets > 0:
                trellis.jump[NEAR + way, state] = factors[NEAR + way]
                trellis.share[way, state] = factors[NEAR + way] / targets


@inline
def _near(trellis: _Trellis, band: Array, factors: Array, values: Array) -> None:
    for state in range(0, len(trellis.near), LANES):
        _band_product(trellis.near, band, factors, values, state)


@inline
def _running_sum(total: Array, values: Array, weights: Array, descending: bool) -> None:
    """total[s] = the sum of values * weights up to s, or from s on."""
    running = np.float32(0)
    for step_number in range(len(total)):
        state = np.uint64(len(total) - 1 - step_number if descending else step_number)
        running += values[state] * weights[state]
        total[state] = running


@step
def _forward(chain: Chain, jumps: Array, trellis: _Trellis, posterior: Array) -> None:
    """Leave in `posterior` the forward weight of each word's being emitted by each state."""
    states, near, back, on = len(chain.state_class), trellis.near, trellis.far[_BACKWARDS], trellis.far[_ONWARDS]
    far_back, far_on, ones = trellis.jump[FAR_BACK], trellis.jump[FAR_ON], trellis.ones
    trellis.forward[0, 0] = 1
    for word in range(len(chain.word_class)):
        factors, normaliser = jumps[TO, chain.word_class[word]], trellis.normaliser[word]
        before, after, leaving = trellis.forward[word], trellis.forward[word + 1], trellis.leaving[word, NEAR:]
        emission, emitted, null = chain.emission[word], posterior[word], chain.null[word]
        backwards, onwards = factors[FAR_BACK], factors[FAR_ON]
        _near(trellis, trellis.jump, factors, ones)
        for state in range(states):
            normaliser[state] = chain.jump / (near[state] + far_back[state] * backwards + far_on[state] * onwards)
            leaving[state] = before[state] * normaliser[state]
        for kind in range(NEAR):
            trellis.mirrored[kind] = factors[NEAR - 1 - kind]
        _near(trellis, trellis.arrival, trellis.mirrored, trellis.leaving[word, BACK + 1 :])
        _running_sum(
            back[: max(states - BACK - 1, 0)], leaving[BACK + 1 :], trellis.share[_BACKWARDS, BACK + 1 :], True
        )
        _running_sum(on[_ON:states], leaving, trellis.share[_ONWARDS], False)
        scale = np.float32(0)
        for state in range(states):
            emitted[state] = (near[state] + back[state] * backwards + on[state] * onwards) * emission[state]
            after[state] = emitted[state] + before[state] * null
            scale += after[state]
        # Scaling the emissions themselves lets the backward pass ignore the scale.
        chain.ratio[word], scale = scale, np.float32(1) / scale
        chain.null[word] *= scale
        for state in range(states):
            after[state], emitted[state], emission[state] = (
                after[state] * scale,
                emitted[state] * scale,
                emission[state] * scale,
            )


@inline
def _count_jumps(
    chain: Chain, factors: Array, trellis: _Trellis, word: int, state: int, mass: float, counts: Array
) -> None:
    """Count the jumps out of a state, and those that the factors alone would make of the same mass."""
    jump, entering = trellis.jump[:, state], trellis.entering[state + _ON :]
    by_source, by_target = counts[FROM, chain.state_class[state]], counts[TO, chain.word_class[word]]
    leaving, prior = trellis.leaving[word, state + NEAR], mass / chain.jump * trellis.normaliser[word, state]
    for kind in range(KINDS):
        onward = (
            jump[kind] * entering[kind]
            if kind < NEAR
            else trellis.far[kind - NEAR, state] * trellis.share[kind - NEAR, state]
        )
        seen, expected = leaving * factors[kind] * onward, prior * factors[kind] * jump[kind]
        by_source[kind, SEEN] += seen
        by_source[kind, EXPECTED] += expected
        by_target[kind, SEEN] += seen
        by_target[kind, EXPECTED] += expected


@step
def _backward(chain: Chain, jumps: Array, trellis: _Trellis, posterior: Array, counts: Array) -> None:
    states, after, entering = len(chain.state_class), trellis.backward, trellis.entering[NEAR:]
    near, back, on, to_back, to_on = (
        trellis.near,
        trellis.far[_BACKWARDS],
        trellis.far[_ONWARDS],
        trellis.share[_BACKWARDS],
        trellis.share[_ONWARDS],
    )
    after[:], back[:], on[:] = 1, 0, 0
    for word in range(len(chain.word_class) - 1, -1, -1):
        factors, normaliser, leaving = (
            jumps[TO, chain.word_class[word]],
            trellis.normaliser[word],
            trellis.leaving[word, NEAR:],
        )
        emission, emitted, null = chain.emission[word], posterior[word], chain.null[word]
        backwards, onwards = factors[FAR_BACK], factors[FAR_ON]
        for state in range(states):
            emitted[state], entering[state] = emitted[state] * after[state], emission[state] * after[state]
        _near(trellis, trellis.jump, factors, trellis.entering[_ON:])
        _running_sum(back[BACK + 1 : states], entering, trellis.ones, False)
        _running_sum(on[: max(states - _ON, 0)], entering[_ON:], trellis.ones, True)
        for state in range(states):
            near[state] += back[state] * to_back[state] * backwards + on[state] * to_on[state] * onwards
            after[state] = after[state] * null + near[state] * normaliser[state]
        for state in range(states if len(counts) else 0):
            if near[state] * leaving[state] > _NEGLIGIBLE:
                _count_jumps(chain, factors, trellis, word, state, near[state] * leaving[state], counts)


@kernel
def forward_backward(chain: Chain, jumps: Array, counts: Array) -> Array:
    """p(state | word) by [word, state]. `chain.null` includes the chance of going to NULL. The chain is used up.

    Jumps are added to `counts`, unless it is empty.
    """
    words, states = chain.emission.shape
    room = (states + LANES - 1) // LANES * LANES
    trellis = _Trellis(
        np.zeros((KINDS, room), np.float32),
        np.zeros((NEAR, room), np.float32),
        np.zeros((2, room), np.float32),
        np.zeros((words + 1, room), np.float32),
        np.zeros((words, room), np.float32),
        np.zeros((words, room + 2 * NEAR), np.float32),
        np.zeros(room + 2 * NEAR, np.float32),
        np.zeros(room, np.float32),
        np.zeros(room, np.float32),
        np.zeros((2, room), np.float32),
        np.zeros(NEAR, np.float32),
        np.ones(room + NEAR, np.float32),
    )
    posterior = np.zeros((words, states), np.float32)
    _lay_jumps(chain, jumps, trellis)
    _forward(chain, jumps, trellis, posterior)
    _backward(chain, jumps, trellis, posterior, counts)
    return posterior
