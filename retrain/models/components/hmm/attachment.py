"""Attachment of unaligned words: many words that the HMMs leave without a link share the partner of a neighbour.

Below, p(w ~ v) is the posterior of a link between the words w and v, and unaligned(w) is 1 minus all of w's
posteriors. A function word w such as "the" is often an ending in the language with more word forms. With v a partner
of the next word:

    p(w ~ v) += attachment_weight * unaligned(w) * p(next ~ v) * (1 - 1 / lift) * (1 - w's rate of having links)
    lift      = p(w stands unaligned before a word | that word's partner has v's ending) / the same for any ending

Japanese tokenisers split inflections off their stems. A suffix f, in hiragana or of one ideograph, follows the word
before it:

    p(f ~ v) += min(1, suffix_weight * sqrt(p(f | previous word))) * unaligned(f) * p(previous word ~ v)

The pair's own occurrence is left out of both estimates. An ideograph after a number is its counter, and gives a
fixed share of its links up to the number's. Last, a doubtful link grows beside a sure one that has the same
partner:

    p(w ~ v) += growth_weight * p(w ~ v) * p(neighbour ~ v) * (1 - w's other posteriors)
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from retrain.base.arrays.packed_keys import pack, second_of
from retrain.base.arrays.ragged import Array, Ragged, owners
from retrain.base.arrays.sparse_counts import NO_COUNTS, SparseCounts, add_columns, counts_at, sum_by_key
from retrain.base.files.records import stored
from retrain.data.cells import SOURCE, TARGET, to_cell
from retrain.data.matrix import Matrices, collect
from retrain.data.shard import Shard
from retrain.data.word_pairs import cell_positions
from retrain.models.components.hmm.forms import Letters
from retrain.models.components.hmm.settings import HmmConstants

_PRIOR_COUNT = 10.0
_LIKELY, _UNLINKED = 0.3, 0.05
_LONGEST_CHAIN = 3


@stored("occurrences linked leaning endings together fragments")
class AttachmentStatistics(NamedTuple):
    """Counts over the HMMs' posteriors, before any attachment. A word's key is `2 * symbol + side`."""

    occurrences: SparseCounts
    linked: SparseCounts
    unaligned_before: SparseCounts
    """By word: how often it stood unlinked before a linked word."""
    endings: SparseCounts
    """Links, by `pack(the other side, ending)`. The ending 0 has those of all words."""
    together: SparseCounts
    """By `pack(word, ending)`."""
    fragments: SparseCounts
    """By `pack(previous word, fragment)`."""


class _Side(NamedTuple):
    """A shard's cells as one side sees them. Positions run through all its sentences."""

    number: int
    symbols: Array
    partners: Array
    """The other side's symbols."""
    follows: Array
    """By position: whether it and the one before it are words of one sentence."""
    fragments: Array
    counters: Array
    """Their positions."""
    own: Array
    other: Array
    p: Array
    linked: Array
    """By position: the sum of p."""

    def key(self, positions: Array | slice) -> Array:
        return 2 * self.symbols[positions].astype(np.int64) + self.number

    def unaligned_before(self) -> tuple[Array, Array, Array]:
        """Each unlinked word before a likely link: its position, the link's partner, and the chance of both."""
        unlinked = 1 - self.linked[self.own - 1]
        chosen = self.follows[self.own] & (self.p > _LIKELY) & (unlinked > _UNLINKED)
        return self.own[chosen] - 1, self.other[chosen], (unlinked * self.p)[chosen]


def _pieces(rows: Ragged, follows: Array, letters: Letters) -> tuple[Array, Array]:
    """Fragments and counters. Only hiragana tells Japanese from Chinese, whose ideographs are words."""
    is_hiragana = letters.is_hiragana[rows.values]
    if not is_hiragana.any():
        return NO_COUNTS.keys, NO_COUNTS.keys
    sentence = owners(rows.start)
    is_ideograph = letters.is_ideograph[rows.values] & (np.bincount(sentence, is_hiragana) > 0)[sentence]
    is_counter = is_ideograph & np.roll(letters.is_number[rows.values], 1)
    is_suffix = is_ideograph & ~is_counter & ~np.roll(is_hiragana, 1)
    return np.flatnonzero(follows & (is_hiragana | is_suffix)), np.flatnonzero(follows & is_counter)


def _sides(shard: Shard, matrices: Matrices, letters: Letters) -> Iterator[_Side]:
    positions = cell_positions(shard.source, shard.target, matrices)
    rows = (shard.source, shard.target)
    for side in (SOURCE, TARGET):
        symbols = rows[side].values
        is_spoken = letters.is_spoken[symbols]
        follows = np.zeros(len(symbols) + 1, bool)
        follows[1:-1] = is_spoken[1:] & is_spoken[:-1]
        follows[rows[side].start] = False
        linked = np.bincount(positions[side], matrices.p, len(symbols))
        pieces = _pieces(rows[side], follows[:-1], letters)
        cells = positions[side], positions[1 - side], matrices.p
        yield _Side(side, symbols, rows[1 - side].values, follows[:-1], *pieces, *cells, linked)


def count_attachments(shard: Shard, matrices: Matrices, letters: Letters) -> AttachmentStatistics:
    def count(side: _Side) -> AttachmentStatistics:
        words = side.key(slice(None))
        (unaligned_before, partner, chance) = side.unaligned_before()
        endings = pack(side.number, letters.ending[side.partners[side.other]])
        fragment = side.fragments
        return AttachmentStatistics(
            sum_by_key(words, np.ones(len(words))),
            sum_by_key(words, np.minimum(side.linked, 1)),
            sum_by_key(side.key(unaligned_before), chance),
            sum_by_key(
                np.append(endings, pack(side.number, 0)), np.append(side.p * (second_of(endings) > 0), side.p.sum())
            ),
            sum_by_key(pack(side.key(unaligned_before), letters.ending[side.partners[partner]]), chance),
            sum_by_key(pack(side.key(fragment - 1), side.symbols[fragment]), np.ones(len(fragment))),
        )

    return add_columns(map(count, _sides(shard, matrices, letters)))


def _attachments(
    side: _Side, attachments: AttachmentStatistics, letters: Letters, weight: float
) -> tuple[Array, Array, Array]:
    position, partner, chance = side.unaligned_before()
    word = side.key(position)
    ending = letters.ending[side.partners[partner]]
    links = counts_at(attachments.endings, pack(side.number, np.append(ending, 0)))
    usual = counts_at(attachments.unaligned_before, word) / max(links[-1], 1)
    together = np.maximum(counts_at(attachments.together, pack(word, ending)) - chance, 0)
    with_ending = (together + _PRIOR_COUNT * usual) / (links[:-1] + _PRIOR_COUNT)
    explained = np.maximum(with_ending - usual, 0) / np.maximum(with_ending, 1e-12) * (ending > 0)
    linked = counts_at(attachments.linked, word) / np.maximum(counts_at(attachments.occurrences, word), 1)
    p = weight * chance * explained * np.maximum(1 - linked, 0)
    order = np.lexsort((-p, position))
    best = order[np.diff(position[order], prepend=-1) > 0]
    return position[best], partner[best], p[best]


def _fragments(
    side: _Side, attachments: AttachmentStatistics, constants: HmmConstants
) -> Iterator[tuple[Array, Array, Array]]:
    if len(side.fragments) + len(side.counters) == 0:
        return
    fragment = side.fragments
    share = np.zeros(len(side.symbols) + 1)
    together = counts_at(attachments.fragments, pack(side.key(fragment - 1), side.symbols[fragment]))
    cohesion = np.maximum(together - 1, 0) / (counts_at(attachments.occurrences, side.key(fragment - 1)) + 1)
    share[fragment] = np.minimum(constants.suffix_weight * np.sqrt(cohesion), 1) * np.maximum(
        1 - side.linked[fragment], 0
    )
    share[side.counters] = np.maximum(1 - side.linked[side.counters], constants.counter_weight)
    given_up = np.isin(side.own, side.counters)
    yield side.own[given_up], side.other[given_up], -constants.counter_weight * side.p[given_up]
    position = side.own
    partner = side.other
    p = side.p
    for _ in range(_LONGEST_CHAIN):
        p = p * share[position + 1]
        position = position[p > _UNLINKED] + 1
        partner = partner[p > _UNLINKED]
        p = p[p > _UNLINKED]
        yield position, partner, p


def _growth(side: _Side, weight: float) -> tuple[Array, Array, Array]:
    sure = side.p > _LIKELY
    doubtful = (side.p > _UNLINKED) & (side.p < 1 - _UNLINKED)
    beside = sum_by_key(pack(side.own[sure], side.other[sure]), side.p[sure])
    own = side.own[doubtful]
    other = side.other[doubtful]
    p = side.p[doubtful]
    before = counts_at(beside, pack(own - 1, other)) * side.follows[own]
    after = counts_at(beside, pack(own + 1, other)) * np.append(side.follows, False)[own + 1]
    return own, other, weight * p * np.maximum(before, after) * np.maximum(1 - side.linked[own] + p, 0)


def richer_side(attachments: AttachmentStatistics) -> int:
    """The one with more word forms."""
    return int(np.bincount(attachments.occurrences.keys % 2, minlength=2).argmax())


def attach_unaligned(
    shard: Shard,
    matrices: Matrices,
    attachments: AttachmentStatistics,
    richer: int,
    letters: Letters,
    constants: HmmConstants,
) -> Matrices:
    """Return the posteriors after attachment. The shard must be in lower case."""
    parts = [(owners(matrices.start), matrices.cells, matrices.p)]
    pair_of_word = owners(shard.source.start)
    for side in _sides(shard, matrices, letters):
        attached = (
            [_attachments(side, attachments, letters, constants.attachment_weight)] if side.number != richer else []
        )
        for own, other, p in (
            *attached,
            *_fragments(side, attachments, constants),
            _growth(side, constants.growth_weight),
        ):
            word, leaf = (own, other) if side.number == SOURCE else (other, own)
            pair = pair_of_word[word]
            parts.append((pair, to_cell(word - shard.source.start[pair], leaf - shard.target.start[pair]), p))
    return collect(shard.pairs, *map(np.concatenate, zip(*parts, strict=True))).compacted()


Attacher: TypeAlias = Callable[[Shard, Matrices], Matrices]


def _unchanged(_: Shard, posteriors: Matrices) -> Matrices:
    return posteriors


def attacher(attachments: AttachmentStatistics | None, letters: Letters, constants: HmmConstants) -> Attacher:
    """Return `attach_unaligned` for one model, in a form that can be sent to workers."""
    if not attachments:
        return _unchanged
    richer = richer_side(attachments)
    return partial(attach_unaligned, attachments=attachments, richer=richer, letters=letters, constants=constants)
