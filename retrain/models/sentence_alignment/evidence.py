"""What the words of two sides say of which sentences go together, within a band of all the pairs of sentences.

A word f is tied to a word e of the other side by the ratio r(f | e) of the HMMs' lexicon, which includes spelling. An
encoder adds to that, by the cosine c of the two words' embeddings, each less the mean of its side:

    cosine_bonus * max(c - least_cosine, 0)^2

Each word's ratios are then divided by their mean over the band, to which `background` ratios of 1 are added. So a
comma, which has partners everywhere, says as little as an unknown word does.

Here a sentence is whatever stands between two boundaries.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, kernel, step
from retrain.base.compiled.vectors import LANES, lane, load, rows_of_lanes, sums_from, zero_lanes
from retrain.data.cells import SOURCE, TARGET
from retrain.models.components.hmm.emissions import PairCounts, fill_emissions, look_up, new_counts
from retrain.models.components.hmm.lexicon import WORDS, Lexicon
from retrain.models.sentence_alignment.boundaries import LONGEST_SENTENCE
from retrain.models.sentence_alignment.settings import CutConstants

_BLOCK = 2 * LONGEST_SENTENCE
"""So many words of the target are looked up at once."""


class PairSide(NamedTuple):
    """One side of a pair, with its boundaries."""

    words: Array
    """In their normal form."""
    vectors: Array
    """By word: its embedding, of length 1 and in whole lanes. Without an encoder the rows are empty."""
    position: Array
    characters: Array
    kind: Array
    """These three are by boundary. The first two count what comes before it."""


class Knowledge(NamedTuple):
    lexicon: Lexicon
    own_count: float
    """What each count loses, where the pair may have given that count itself."""
    is_informed: bool
    """Whether it knows more than spelling."""
    counts: PairCounts
    emissions: tuple[Array, Array]


def knowledge_of(lexicon: Lexicon, own_count: float, has_encoder: bool) -> Knowledge:
    """It has scratch space, so each thread needs its own."""
    size = _BLOCK + 2
    return Knowledge(
        lexicon,
        own_count,
        has_encoder or len(lexicon.partners[WORDS].values) > 0,
        new_counts(lexicon, size),
        (rows_of_lanes(size, size), rows_of_lanes(size, size)),
    )


class Evidence(NamedTuple):
    low: Array
    high: Array
    """Sentence a of the source meets the sentences low[a] to high[a] of the target."""
    start: Array
    ratios: Array
    """From start[a] on, for each sentence that it meets: the summed ratios of its words, and then of that one's."""


@inline
def place_of(evidence: Evidence, source: PairSide, target: PairSide, a: int, b: int) -> int:
    """Return where the ratios of two sentences that meet begin."""
    low = evidence.low[a]
    own = (b - low) * (source.position[a + 1] - source.position[a])
    return int(evidence.start[a] + own + target.position[b] - target.position[low])


@inline
def _cosine(source: PairSide, target: PairSide, i: int, j: int) -> float:
    total = zero_lanes()
    for at in range(0, source.vectors.shape[1], LANES):
        total += load(source.vectors, (i, at)) * load(target.vectors, (j, at))
    return float(lane(sums_from(total), 0))


@step
def _look_up(known: Knowledge, words: tuple[Array, Array]) -> None:
    look_up(known.lexicon, words, known.counts)
    for joint in known.counts.joint:
        for i in range(1, len(words[SOURCE]) + 1):
            for j in range(1, len(words[TARGET]) + 1):
                joint[i, j] = max(joint[i, j] - np.float32(known.own_count), np.float32(0))
    fill_emissions(known.counts, (len(words[SOURCE]), len(words[TARGET])), known.lexicon.backoff, known.emissions)


@step
def _add_sentence(
    known: Knowledge, source: PairSide, target: PairSide, a: int, found: Evidence, constants: CutConstants
) -> None:
    begin, end = source.position[a], source.position[a + 1]
    first = last = 0
    for b in range(found.low[a], found.high[a]):
        if target.position[b + 1] > last:
            first = target.position[b]
            last = min(first + _BLOCK, target.position[found.high[a]])
            _look_up(known, (source.words[begin:end], target.words[first:last]))
        of_source = found.ratios[place_of(found, source, target, a, b) :]
        of_target = of_source[end - begin :]
        for i in range(end - begin):
            for j in range(target.position[b], target.position[b + 1]):
                bonus = 0.0
                if source.vectors.shape[1]:
                    excess = max(_cosine(source, target, begin + i, j) - constants.least_cosine, 0.0)
                    bonus = constants.cosine_bonus * excess * excess
                of_source[i] += known.emissions[SOURCE][i + 1, j - first + 1] + bonus
                of_target[j - target.position[b]] += known.counts.turned[i + 1, j - first + 1] + bonus


@kernel
def gather_evidence(
    known: Knowledge, source: PairSide, target: PairSide, low: Array, high: Array, constants: CutConstants
) -> Evidence:
    start = np.zeros(len(low) + 1, np.int64)
    for a in range(len(low)):
        own = (high[a] - low[a]) * (source.position[a + 1] - source.position[a])
        start[a + 1] = start[a] + own + target.position[high[a]] - target.position[low[a]]
    found = Evidence(low, high, start, np.zeros(start[-1], np.float32))
    # By [word of either side, the sum of its ratios or their number].
    sums = np.zeros((len(source.words) + len(target.words), 2))
    for is_summed in (False, True):
        for a in range(len(low)):
            if not is_summed:
                _add_sentence(known, source, target, a, found, constants)
            at, rows = start[a], source.position[a + 1] - source.position[a]
            for b in range(low[a], high[a]):
                columns = target.position[b + 1] - target.position[b]
                for n in range(rows + columns):
                    word = source.position[a] + n if n < rows else len(source.words) + target.position[b] + n - rows
                    if is_summed:
                        found.ratios[at + n] *= (sums[word, 1] + constants.background) / (
                            sums[word, 0] + constants.background
                        )
                    else:
                        sums[word, 0] += found.ratios[at + n]
                        sums[word, 1] += columns if n < rows else rows
                at += rows + columns
    return found
