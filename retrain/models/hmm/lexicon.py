"""Word translation probabilities in both directions, from one table of link counts.

Probabilities are kept as ratios to the unigram probability u, which leaves posteriors unchanged:

    r(f | e) = (c(e, f) / u(f) + a * r(stem f | stem e)) / (c(e) + a)

Stems back off in the same way to 1, or to a bonus where the two words are spelled alike.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.compiled import inline, kernel, step
from retrain.base.packing import first_of, pack, second_of
from retrain.base.ragged import Array
from retrain.base.tally import Tally, tally
from retrain.corpus.cells import STRING, TREE
from retrain.corpus.shard import Shard
from retrain.corpus.wordpairs import by_side, null_ratios
from retrain.models.hmm.settings import HmmConstants
from retrain.models.hmm.spelling import likeness

WORDS, STEMS = range(2)


class Partners(NamedTuple):
    """Link counts, each in the row of the rarer of its two words, so that all rows are short.

    A pair of sentences then reads one run of memory per word. A hash table misses the cache once per cell,
    which measured four times slower.
    """

    start: Array
    """Row `2 * unit + side` starts here."""
    other: Array
    counts: Array


class Lexicon(NamedTuple):
    """A view is WORDS or STEMS, and a side is STRING or TREE."""

    partners: tuple[Partners, Partners]
    """By view."""
    units: tuple[Array, Array]
    """By view and symbol: the symbol itself, or the number of its stem."""
    totals: Array
    """By [view, side, unit]: c(e)."""
    rarity: Array
    """By [view, side, unit]: 1 / u."""
    null: Array
    """By [side, symbol]: r(word | NULL)."""
    backoff: float
    same_spelling: float
    alike_spelling: float
    least_likeness: float
    spellings: Array


@inline
def _row_and_other(key: int, frequency: Array) -> tuple[int, int]:
    word, leaf = first_of(key), second_of(key)
    return (2 * leaf + TREE, word) if frequency[TREE, leaf] < frequency[STRING, word] else (2 * word + STRING, leaf)


@kernel
def _partners(links: Tally, frequency: Array) -> Partners:
    start = np.zeros(frequency.size + 2, np.int64)
    for key in links.keys:
        start[_row_and_other(key, frequency)[0] + 2] += 1
    for row in range(frequency.size):
        start[row + 2] += start[row + 1]
    others, counts = np.empty(len(links.keys), np.int32), np.empty(len(links.keys), np.float32)
    for index, key in enumerate(links.keys):
        row, other = _row_and_other(key, frequency)
        others[start[row + 1]], counts[start[row + 1]] = other, links.counts[index]
        start[row + 1] += 1
    return Partners(start[:-1], others, counts)


def make_lexicon(
    links: Tally, frequencies: Tally, stems: Array, spellings: Array, constants: HmmConstants, only: Shard | None = None
) -> Lexicon:
    """`links` is keyed by `pack(word, leaf)`. With `only`, the tables hold just what that shard can look up."""

    def by_stem(counts: Array) -> Array:
        return np.array([np.bincount(stems, side, len(stems)) for side in counts])

    frequency, linked = by_side(frequencies, len(stems)), by_side(links, len(stems))
    if only is not None:
        needed = np.isin(stems, stems[only.words.values])[first_of(links.keys)]
        links = Tally(links.keys[needed], links.counts[needed])
    stem_links = tally(pack(stems[first_of(links.keys)], stems[second_of(links.keys)]), links.counts)
    tokens = np.maximum(frequency.sum(1, keepdims=True), 1)
    return Lexicon(
        (_partners(links, frequency), _partners(stem_links, by_stem(frequency))),
        (np.arange(len(stems), dtype=np.int32), stems),
        np.array([linked, by_stem(linked)], np.float32),
        (tokens / np.maximum([frequency, by_stem(frequency)], 1)).astype(np.float32),
        null_ratios(frequency, linked, constants.null_backoff, constants.least_null),
        constants.backoff,
        constants.same_spelling,
        constants.alike_spelling,
        constants.least_likeness,
        spellings,
    )


class PairCounts(NamedTuple):
    """The lexicon's counts for one sentence pair."""

    joint: Array
    """By [view, i, j]."""
    totals: Array
    """By [view, side, position]."""
    original: Array
    """By [view, side, position]: the one position of that unit whose counts are kept, and copied by `spread`."""
    scale: Array
    """Scratch space, by [view, position]."""
    prior: Array
    """By [i, j]: what stems back off to, times the weight of backing off."""


@step
def look_up(lexicon: Lexicon, sides: tuple[Array, Array], counts: PairCounts, place: Array) -> None:
    """`place` is all zeros before and after. Meanwhile it has, by [side, unit], the unit's position + 1."""
    for view in range(2):
        (start, other, values), units, joint = lexicon.partners[view], lexicon.units[view], counts.joint[view]
        for side in range(2):
            for position, symbol in enumerate(sides[side]):
                place[side, units[symbol]] = place[side, units[symbol]] or position + 1
                counts.original[view, side, position] = place[side, units[symbol]] - 1
                counts.totals[view, side, position] = lexicon.totals[view, side, units[symbol]]
        for side in range(2):
            opposite = place[1 - side]
            for position, symbol in enumerate(sides[side]):
                row = 2 * units[symbol] + side
                for entry in range(start[row], start[row + 1] * (counts.original[view, side, position] == position)):
                    found = opposite[np.uint32(other[np.uint64(entry)])]
                    if found:
                        i, j = (position, found - 1) if side == STRING else (found - 1, position)
                        joint[i, j] = values[entry]
        for side in range(2):
            for symbol in sides[side]:
                place[side, units[symbol]] = 0


@step
def compare_spellings(lexicon: Lexicon, words: Array, leaves: Array, prior: Array) -> None:
    least = lexicon.least_likeness
    for i, word in enumerate(words):
        for j, leaf in enumerate(leaves):
            excess = max(likeness(lexicon.spellings, word, leaf) - least, 0.0) / (1 - least)
            ratio = lexicon.same_spelling if word == leaf else 1 + lexicon.alike_spelling * excess**2
            prior[i, j] = lexicon.backoff * ratio


@inline
def leave_out(counts: PairCounts, i: int, j: int, own: float) -> None:
    """Take away the count of one of the pair's own links."""
    for view in range(2):
        word, leaf = counts.original[view, STRING, i], counts.original[view, TREE, j]
        counts.joint[view, word, leaf] = max(counts.joint[view, word, leaf] - own, 0)
        counts.totals[view, STRING, word] -= own
        counts.totals[view, TREE, leaf] -= own


@step
def spread(counts: PairCounts) -> None:
    """Give a repeated word the counts of its original."""
    for view in range(2):
        joint, totals, original = counts.joint[view], counts.totals[view], counts.original[view]
        for j in range(joint.shape[1]):
            totals[TREE, j] = totals[TREE, original[TREE, j]]
            for i in range(len(joint) if original[TREE, j] != j else 0):
                joint[i, j] = joint[i, original[TREE, j]]
        for i in range(len(joint)):
            totals[STRING, i] = totals[STRING, original[STRING, i]]
            for j in range(joint.shape[1] if original[STRING, i] != i else 0):
                joint[i, j] = joint[original[STRING, i], j]


@step
def fill_ratios(lexicon: Lexicon, counts: PairCounts, side: int, emitted: Array, given: Array, ratios: Array) -> None:
    """Set ratios[f, e + 1] to r(emitted[f] | given[e]), where `emitted` is of this side."""
    backoff = np.float32(lexicon.backoff)
    of_word, of_stem = counts.scale[WORDS], counts.scale[STEMS]
    for e in range(len(given)):
        of_word[e] = 1 / (max(counts.totals[WORDS, 1 - side, e], 0) + backoff)
        of_stem[e] = backoff / (max(counts.totals[STEMS, 1 - side, e], 0) + backoff)
    for f, word in enumerate(emitted):
        word_rarity, stem_rarity = (
            lexicon.rarity[WORDS, side, word],
            lexicon.rarity[STEMS, side, lexicon.units[STEMS][word]],
        )
        for e in range(len(given)):
            i, j = (f, e) if side == STRING else (e, f)
            prior = (counts.joint[STEMS, i, j] * stem_rarity + counts.prior[i, j]) * of_stem[e]
            ratios[f, e + 1] = (counts.joint[WORDS, i, j] * word_rarity + prior) * of_word[e]
