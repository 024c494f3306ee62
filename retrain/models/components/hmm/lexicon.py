"""Word translation probabilities in both directions, from one table of link counts.

Probabilities are kept as ratios to the unigram probability u, which leaves posteriors unchanged:

    r(f | e) = (c(e, f) / u(f) + a * r(stem f | stem e)) / (c(e) + a)

Stems back off in the same way to 1, or to a bonus where the two words are spelled alike.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import SparseCounts, sum_by_key
from retrain.data.cells import SOURCE, TARGET
from retrain.data.word_pair_index import WordPairIndex, index_word_pairs
from retrain.data.word_pairs import by_side, null_ratios
from retrain.models.components.hmm.settings import HmmConstants

WORDS, STEMS = range(2)


class Lexicon(NamedTuple):
    """A back-off level is WORDS or STEMS, and a side is SOURCE or TARGET."""

    partners: tuple[WordPairIndex, WordPairIndex]
    """By level: the link counts."""
    totals: Array
    """By [level, side, unit]: c(e)."""
    rarity: Array
    """By [level, side, unit]: 1 / u."""
    null: Array
    """By [side, symbol]: r(word | NULL)."""
    backoff: float
    identical_bonus: float
    similar_bonus: float
    similarity_threshold: float
    letter_bigrams: Array


def _stem_keys(keys: Array, stems: Array) -> Array:
    """Both halves of each key are mapped at once, which takes the least memory."""
    return stems[np.ascontiguousarray(keys).view(np.int32)].view(np.int64)


def _by_stem(counts: Array, stems: Array) -> Array:
    summed = np.zeros_like(counts)
    for side in (SOURCE, TARGET):
        np.add.at(summed[side], stems, counts[side])
    return summed


def make_lexicon(
    links: SparseCounts,
    frequencies: SparseCounts,
    stems: Array,
    letter_bigrams: Array,
    constants: HmmConstants,
) -> Lexicon:
    """`links` is keyed by `pack(source word, target word)`."""
    frequency = by_side(frequencies, len(stems))
    linked = by_side(links, len(stems))
    null = null_ratios(frequency, linked, constants.null_backoff, constants.least_null)
    totals, rarity = np.empty((2, 2, *frequency.shape), np.float32)
    totals[WORDS] = linked
    totals[STEMS] = _by_stem(linked, stems)
    del linked
    stem_frequency = _by_stem(frequency, stems)
    of_stems = index_word_pairs(sum_by_key(_stem_keys(links.keys, stems), links.counts), stem_frequency, stems)
    of_words = index_word_pairs(links, frequency, np.arange(len(stems), dtype=np.int32))
    tokens = np.maximum(frequency.sum(1, keepdims=True), 1)
    for level, counts in ((WORDS, frequency), (STEMS, stem_frequency)):
        np.divide(tokens, np.maximum(counts, 1, out=counts), out=rarity[level])
    return Lexicon(
        (of_words, of_stems),
        totals,
        rarity,
        null,
        constants.backoff,
        constants.identical_bonus,
        constants.similar_bonus,
        constants.similarity_threshold,
        letter_bigrams,
    )
