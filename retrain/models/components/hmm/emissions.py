"""The lexicon's part in one sentence pair: its counts, and from them the emissions of both directions.

Positions count from 1, as in `trellis.py`.
"""

from typing import Any, NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, step
from retrain.base.compiled.vectors import LANES, Lanes, load, rows_of_lanes, store
from retrain.data.cells import SOURCE, TARGET
from retrain.data.word_pair_index import find_cells, new_places
from retrain.models.components.hmm.lexicon import STEMS, WORDS, Lexicon
from retrain.models.components.hmm.orthography import has_letter_pairs, similarity


class PairCounts(NamedTuple):
    """Room for any one pair."""

    joint: Array
    """By [level, i, j]."""
    prior: Array
    """By [i, j]: what stems back off to, times the weight of backing off."""
    totals: Array
    rarity: Array
    scale: Array
    original: Array
    """These four are by [level, side, position]. A unit's counts are kept at one original position, and then copied."""
    turned: Array
    """By [i, j]: r(leaf j | word i)."""
    places: Array


def new_counts(lexicon: Lexicon, longest: int) -> PairCounts:
    """The length includes the edges."""
    return PairCounts(
        rows_of_lanes(2, longest, longest),
        rows_of_lanes(longest, longest),
        rows_of_lanes(2, 2, longest),
        rows_of_lanes(2, 2, longest),
        rows_of_lanes(2, 2, longest),
        np.zeros((2, 2, longest), np.int64),
        rows_of_lanes(longest, longest),
        new_places(lexicon.partners[WORDS]),
    )


@inline
def _fill(matrix: Array, rows: int, columns: int, value: float) -> None:
    for i in range(rows):
        for at in range(0, columns, LANES):
            store(matrix, (i, at), value)


@step
def look_up(lexicon: Lexicon, sides: tuple[Array, Array], counts: PairCounts) -> None:
    """`sides` has the pair's words and its leaves."""
    (source, target) = sides
    least = lexicon.similarity_threshold
    for level, partners in enumerate(lexicon.partners):
        for side, symbols in enumerate(sides):
            for position, symbol in enumerate(symbols, 1):
                counts.totals[level, side, position] = lexicon.totals[level, side, partners.units[symbol]]
                counts.rarity[level, side, position] = lexicon.rarity[level, side, partners.units[symbol]]
        _fill(counts.joint[level], len(source) + 1, len(target) + 2, 0.0)
        find_cells(partners, sides, counts.places, counts.original[level], counts.joint[level])
    _fill(counts.prior, len(source) + 1, len(target) + 2, lexicon.backoff)
    for i, word in enumerate(source, 1):
        is_spelled = has_letter_pairs(lexicon.letter_bigrams, word)
        for j, leaf in enumerate(target, 1):
            excess = similarity(lexicon.letter_bigrams, word, leaf) - least if is_spelled else 0.0
            if word == leaf:
                counts.prior[i, j] = lexicon.backoff * lexicon.identical_bonus
            elif excess > 0:
                counts.prior[i, j] = lexicon.backoff * (1 + lexicon.similar_bonus * (excess / (1 - least)) ** 2)


@inline
def leave_out(counts: PairCounts, i: int, j: int, own: float) -> None:
    """Take away the count of one of the pair's own links."""
    for level in range(2):
        word = counts.original[level, SOURCE, i]
        leaf = counts.original[level, TARGET, j]
        counts.joint[level, word, leaf] = max(counts.joint[level, word, leaf] - own, 0.0)
        counts.totals[level, SOURCE, word] -= own
        counts.totals[level, TARGET, leaf] -= own


@inline
def leave_out_pair(counts: PairCounts, lengths: tuple[int, int], copies: float) -> None:
    """Take away the most that these copies of the pair can have added: a whole link between any two of its words."""
    for level in range(2):
        original = counts.original[level]
        for i in range(1, lengths[SOURCE] + 1):
            joint = counts.joint[level, original[SOURCE, i]]
            for j in range(1, lengths[TARGET] + 1):
                joint[original[TARGET, j]] = max(joint[original[TARGET, j]] - copies, 0.0)
        for side, length in enumerate(lengths):
            for position in range(1, length + 1):
                counts.totals[level, side, original[side, position]] -= copies


@inline
def _spread(counts: PairCounts, lengths: tuple[int, int], backoff: float) -> None:
    """Give a repeated leaf the counts of its original, and every word the scale of its own."""
    for level in range(2):
        joint = counts.joint[level]
        original = counts.original[level]
        for j in range(1, lengths[TARGET] + 1):
            for i in range(1, lengths[SOURCE] + 1 if original[TARGET, j] != j else 0):
                joint[i, j] = joint[i, original[TARGET, j]]
        for side, length in enumerate(lengths):
            totals = counts.totals[level, side]
            scale = counts.scale[level, side]
            for at in range(0, length + 2, LANES):
                store(scale, at, 0)
            for position in range(1, length + 1):
                total = max(np.float64(totals[original[side, position]]), 0.0)
                scale[position] = (backoff if level == STEMS else 1.0) / (total + backoff)


@inline
def _ratio(joint: tuple[Lanes, Lanes], prior: Lanes, rarity: tuple[Any, Any], scale: tuple[Any, Any]) -> Lanes:
    """The equation in `lexicon.py`. The tuples are by level: the emitted word's rarity, and the given word's scale."""
    return (joint[WORDS] * rarity[WORDS] + (joint[STEMS] * rarity[STEMS] + prior) * scale[STEMS]) * scale[WORDS]


@step
def fill_emissions(counts: PairCounts, lengths: tuple[int, int], backoff: float, emission: tuple[Array, Array]) -> None:
    """Set emission[side][f, e] to r(f | e), where f is of that side. The last edges emit each other."""
    _spread(counts, lengths, backoff)
    (source, target) = lengths
    (of_source, of_target) = emission
    rarity = counts.rarity
    scale = counts.scale
    for i in range(1, source + 1):
        by_word = counts.joint[WORDS, counts.original[WORDS, SOURCE, i]]
        by_stem = counts.joint[STEMS, counts.original[STEMS, SOURCE, i]]
        source_rarity = rarity[WORDS, SOURCE, i], rarity[STEMS, SOURCE, i]
        source_scale = scale[WORDS, SOURCE, i], scale[STEMS, SOURCE, i]
        for at in range(0, target + 2, LANES):
            joint = (load(by_word, at), load(by_stem, at))
            prior = load(counts.prior, (i, at))
            target_rarity = load(rarity, (WORDS, TARGET, at)), load(rarity, (STEMS, TARGET, at))
            target_scale = load(scale, (WORDS, TARGET, at)), load(scale, (STEMS, TARGET, at))
            store(of_source, (i, at), _ratio(joint, prior, source_rarity, target_scale))
            store(counts.turned, (i, at), _ratio(joint, prior, target_rarity, source_scale))
    _fill(of_source[source + 1 :], 1, target + 2, 0.0)
    _fill(of_target, target + 2, source + 2, 0.0)
    for j in range(1, target + 1):
        for i in range(1, source + 1):
            of_target[j, i] = counts.turned[i, j]
    of_source[source + 1, target + 1] = of_target[target + 1, source + 1] = 1
