"""Two directional aligners trained by agreement (Liang, Taskar & Klein 2006).

A link counts as the product of its posteriors in the two directions, so both learn one lexicon.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from retrain.base.compiled import kernel, step
from retrain.base.ragged import Array, Ragged, row
from retrain.base.records import stored
from retrain.base.tally import Tally, add_tallies
from retrain.corpus.cells import STRING, TREE, to_cell
from retrain.corpus.matrix import SMALLEST_WRITTEN, Matrices
from retrain.corpus.wordpairs import count_links
from retrain.models.hmm.chain import KINDS, Chain, first_jumps, forward_backward, update_jumps
from retrain.models.hmm.lexicon import Lexicon, PairCounts, compare_spellings, fill_ratios, leave_out, look_up, spread
from retrain.models.hmm.settings import HmmConstants

OTHER, EDGE, FIRST_CLASS = range(3)
CLASSES = 200
"""Of words, for jumps. EDGE is that of the start and the end of a sentence."""
_STRONGEST = 4.0
"""Of one word's log ratio, so that a shared name cannot vouch for a whole pair."""


class Bitext(NamedTuple):
    words: Ragged
    leaves: Ragged
    word_classes: Array
    leaf_classes: Array
    held_out: Array
    """By pair: the share of its own counts that its final posteriors leave out."""


@stored("links jumps")
class Aligner(NamedTuple):
    links: Tally
    """Link counts, keyed by `pack(word, leaf)`."""
    jumps: Array
    """By the side that is emitted: the jump factors, or counts of jumps before `maximise`."""


class Pass(NamedTuple):
    """What one pass over the pairs does."""

    use_jumps: bool
    """False for Model 1."""
    is_final: bool
    """Whether the pass returns posteriors and fits, and not counts."""
    constants: HmmConstants


class Passed(NamedTuple):
    cells: Matrices
    """Each pair's link counts or posteriors."""
    jump_counts: Array
    fit: Array
    """By [pair, side]: the mean log ratio of its words' chances, given the other side, to their frequencies."""


def first_aligner(links: Tally) -> Aligner:
    return Aligner(links, np.array([first_jumps(CLASSES)] * 2))


def expect(bitext: Bitext, lexicon: Lexicon, jumps: Array, settings: Pass) -> Aligner:
    cells, jump_counts, _ = align_pairs(bitext, lexicon, jumps, settings)
    return Aligner(count_links(bitext.words, bitext.leaves, cells), jump_counts)


def maximise(jumps: Array, parts: Iterable[Aligner]) -> Aligner:
    total = np.zeros((2, 2, CLASSES, KINDS, 2))

    def links() -> Iterable[Tally]:
        for part in parts:
            total[:] += part.jumps
            yield part.links

    summed = add_tallies(links())
    if not total.any():
        return Aligner(summed, jumps)
    return Aligner(summed, np.array([update_jumps(jumps[side], total[side]) for side in (STRING, TREE)]))


@step
def _fill_chain(
    chain: Chain,
    side: int,
    lexicon: Lexicon,
    counts: PairCounts,
    words: Array,
    leaves: Array,
    classes: tuple[Array, Array],
    null: float,
) -> None:
    emitted, states = (words, leaves) if side == STRING else (leaves, words)
    for state in range(len(states)):
        chain.state_class[state + 1] = classes[1 - side][state]
    for word, symbol in enumerate(emitted):
        chain.word_class[word] = classes[side][word]
        chain.null[word] = null * lexicon.null[side, symbol]
    fill_ratios(lexicon, counts, side, emitted, states, chain.emission)
    chain.emission[len(emitted), len(states) + 1] = 1
    chain.word_class[len(emitted)] = chain.state_class[0] = chain.state_class[len(states) + 1] = EDGE


@step
def _model_1(chain: Chain, null: float) -> None:
    """Turn the emissions into posteriors, with every position equally likely."""
    positions = len(chain.state_class) - 2
    for word in range(len(chain.word_class) - 1):
        total = chain.null[word] * positions / (1 - null)
        for weight in chain.emission[word]:
            total += weight
        for state in range(positions + 2):
            chain.emission[word, state] *= 1 / total


@kernel
def _posteriors(
    side: int,
    lexicon: Lexicon,
    counts: PairCounts,
    words: Array,
    leaves: Array,
    classes: tuple[Array, Array],
    jumps: Array,
    jump_counts: Array,
    settings: Pass,
    fit: Array,
) -> Array:
    """By [position on this side, position on the other + 1]."""
    emitted, states = len(classes[side]) + 1, len(classes[1 - side]) + 2
    chain = Chain(
        np.zeros((emitted, states), np.float32),
        np.zeros(emitted, np.float32),
        np.zeros(emitted, np.float32),
        np.zeros(states, np.int32),
        np.zeros(emitted, np.int32),
        np.float32(1 - settings.constants.null),
    )
    _fill_chain(chain, side, lexicon, counts, words, leaves, classes, settings.constants.null)
    if not settings.use_jumps:
        _model_1(chain, settings.constants.null)
        return chain.emission
    posterior = forward_backward(chain, jumps[side], jump_counts[side])
    fit[side] = 0
    for word in range(emitted - 1 if settings.is_final else 0):
        fit[side] += min(max(math.log(chain.ratio[word]), -_STRONGEST), _STRONGEST) / (emitted - 1)
    return posterior


def align_pairs(bitext: Bitext, lexicon: Lexicon, jumps: Array, settings: Pass) -> Passed:
    jump_counts = np.zeros((2, 0 if settings.is_final else 2, CLASSES, KINDS, 2))
    room = int(np.sum(bitext.words.lengths() * bitext.leaves.lengths()))
    found = Matrices(np.zeros(bitext.words.rows + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    fit = np.zeros((bitext.words.rows, 2))
    _align_all(bitext, lexicon, jumps, settings, found, jump_counts, fit)
    return Passed(Matrices(found.start, found.cells[: found.start[-1]], found.p[: found.start[-1]]), jump_counts, fit)


@kernel
def _align_all(
    bitext: Bitext, lexicon: Lexicon, jumps: Array, settings: Pass, found: Matrices, jump_counts: Array, fit: Array
) -> None:
    size, place, constants = 0, np.zeros(lexicon.null.shape, np.int16), settings.constants
    for pair in range(len(found.start) - 1):
        words, leaves = row(bitext.words, pair), row(bitext.leaves, pair)
        classes = (
            bitext.word_classes[bitext.words.start[pair] :][: len(words)],
            bitext.leaf_classes[bitext.leaves.start[pair] :][: len(leaves)],
        )
        counts = PairCounts(
            np.zeros((2, len(words), len(leaves)), np.float32),
            np.zeros((2, 2, len(words) + len(leaves)), np.float32),
            np.zeros((2, 2, len(words) + len(leaves)), np.int32),
            np.zeros((2, len(words) + len(leaves)), np.float32),
            np.empty((len(words), len(leaves)), np.float32),
        )
        look_up(lexicon, (words, leaves), counts, place)
        compare_spellings(lexicon, words, leaves, counts.prior)
        held_out = bitext.held_out[pair] * settings.is_final
        for left in range(int(held_out > 0) if len(words) else -1, -1, -1):
            is_last = settings.is_final and not left
            spread(counts)
            both = [
                _posteriors(side, lexicon, counts, words, leaves, classes, jumps, jump_counts, settings, fit[pair])
                for side in range(2)
            ]
            of_words, of_leaves = both[STRING], both[TREE]
            for i in range(len(words)):
                for j in range(len(leaves)):
                    first, second = np.float64(of_words[i, j + 1]), np.float64(of_leaves[j, i + 1])
                    if max(first, second) < (2 * SMALLEST_WRITTEN if is_last else constants.smallest_counted):
                        continue
                    p = min((first + second) / 2, 1.0) if is_last else (first * second) ** constants.power
                    if left:
                        leave_out(counts, i, j, held_out * p)
                    else:
                        found.cells[size], found.p[size] = to_cell(i, j), p
                        size += 1
        found.start[pair + 1] = size
