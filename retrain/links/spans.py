"""Translation span alignment (Zhu, Xiao & Zhang 2012): refine links by forced decoding with a phrase table.

A span pair scores log p(words | leaves) + log p(leaves | words), from the counts of the other sentence pairs.
One that only this pair has pays for each of its words instead (Wuebker, Mauser & Ney 2010). An unlinked word
is a phrase pair with an empty side. A pair that shares no phrase pair with the others cannot be decoded.
"""

import math
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import SEED, mix, mix_all
from retrain.base.arrays.ragged import Array, Ragged, owners, row, starts
from retrain.base.arrays.sparse_counts import Lookup, SparseCounts, count_of, sum_by_key
from retrain.base.compiled.decorators import inline, kernel
from retrain.base.files.records import stored
from retrain.data.cells import SOURCE, TARGET, source_of, target_of, to_cell
from retrain.data.matrix import Matrices, collect, either
from retrain.links.forced_decoder import SOURCE_END, SOURCE_START, TARGET_END, TARGET_START, Options, force_decode

_BOTH = 2
_OWN_WORD = -4.0
"""The score, for each of its words, of a span pair that no other sentence pair has."""
_BARE_LINK, _DROPPED_WORD = -14.0, -12.0
"""Last resorts: one of the pair's links as a span pair, and a word without any. Short phrases alone cover
fewer than half of real pairs."""
_MOST_OPTIONS = 200_000


@stored("start spans")
class SpanPairs(NamedTuple):
    """Pair n has spans[start[n]:start[n + 1]]: rows of SOURCE_START, SOURCE_END, TARGET_START and TARGET_END."""

    start: Array
    spans: Array


class BeamSearch(NamedTuple):
    longest: int
    beam: int
    distortion: float


@stored("links derivations decoded deleted added")
class Refined(NamedTuple):
    links: Matrices
    derivations: SpanPairs
    decoded: Array
    deleted: Array
    added: Array


def gather_spans(pairs: int, pair: Array, spans: Array) -> SpanPairs:
    return SpanPairs(
        starts(np.bincount(pair, minlength=pairs)), spans[np.argsort(pair, kind="stable")].astype(np.int32)
    )


def unlinked_spans(source: Ragged, target: Ragged, links: Matrices) -> tuple[Array, Array]:
    """The pair and the span pair of each word and leaf that has no link, in pairs that have some."""
    pairs = []
    spans = []
    links = links.where(source.lengths()[owners(links.start)] > 0)
    for column, side, position in (
        (SOURCE_START, source, source_of(links.cells)),
        (TARGET_START, target, target_of(links.cells)),
    ):
        free = np.diff(links.start)[owners(side.start)] > 0
        free[side.start[owners(links.start)] + position] = False
        pairs.append(owners(side.start)[free])
        spans.append(np.zeros((len(pairs[-1]), 4), np.int32))
        spans[-1][:, column] = np.flatnonzero(free) - side.start[pairs[-1]]
        spans[-1][:, column + 1] = spans[-1][:, column] + 1
    return np.concatenate(pairs), np.concatenate(spans)


@inline
def _key(side: int, phrase: Array) -> int:
    return mix_all(mix(SEED, -1 - side), phrase)


@kernel
def _keys(source: Ragged, target: Ragged, own: SpanPairs) -> Array:
    """By [span pair, SOURCE, TARGET or _BOTH]: the fingerprints of its words, of its leaves, and of both."""
    keys = np.zeros((len(own.spans), 3), np.int64)
    for pair in range(len(own.start) - 1):
        for index in range(own.start[pair], own.start[pair + 1]):
            span = own.spans[index]
            keys[index, SOURCE] = _key(SOURCE, row(source, pair)[span[SOURCE_START] : span[SOURCE_END]])
            keys[index, TARGET] = _key(TARGET, row(target, pair)[span[TARGET_START] : span[TARGET_END]])
            keys[index, _BOTH] = mix(keys[index, SOURCE] * 3, keys[index, TARGET])
    return keys


def count_phrases(source: Ragged, target: Ragged, own: SpanPairs) -> SparseCounts:
    return sum_by_key(_keys(source, target, own).ravel(), np.ones(3 * len(own.spans)))


@inline
def _others(table: Lookup, own_keys: Array, key: int) -> float:
    count = count_of(table, key)
    for other in own_keys[: len(own_keys) if count > 0 else 0]:
        count -= other == key
    return count


@kernel
def _known_phrases(
    sentence: Array, side: int, longest: int, table: Lookup, own_keys: Array
) -> list[tuple[int, int, int, float]]:
    """The start, end, key and count of the empty phrase, and of each that other pairs have."""
    found = [(0, 0, _key(side, sentence[:0]), _others(table, own_keys, _key(side, sentence[:0])))]
    for start in range(len(sentence)):
        for end in range(start + 1, min(start + longest, len(sentence)) + 1):
            key = _key(side, sentence[start:end])
            count = _others(table, own_keys, key)
            if count > 0:
                found.append((start, end, key, count))
    return found


@kernel
def _sorted_options(found: list[tuple[int, int, int, int, float]], source: int, target: int, longest: int) -> Options:
    """A counting sort by the span of the leaves."""
    start = np.zeros(target * longest + 2, np.int64)
    skip = np.full(source, _DROPPED_WORD)
    for source_start, _, target_start, target_end, score in found:
        if target_start < target_end:
            start[target_start * longest + target_end - target_start] += 1
        else:
            skip[source_start] = max(skip[source_start], score)
    start = np.cumsum(start)
    spans = np.zeros((start[-1], 4), np.int32)
    scores = np.zeros(start[-1])
    for source_start, source_end, target_start, target_end, score in found:
        if target_start < target_end:
            at = start[target_start * longest + target_end - target_start - 1]
            spans[at, SOURCE_START] = source_start
            spans[at, SOURCE_END] = source_end
            spans[at, TARGET_START] = target_start
            spans[at, TARGET_END] = target_end
            scores[at] = score
            start[target_start * longest + target_end - target_start - 1] += 1
    return Options(spans, scores, skip, target)


@kernel
def _list_options(
    words: Array, leaves: Array, cells: Array, own: Array, own_keys: Array, table: Lookup, longest: int
) -> tuple[Options, bool]:
    """Also return whether other pairs have any of the pair's phrase pairs."""
    keys = own_keys.T.copy()
    is_known = False
    found = [(0, 0, leaf, leaf + 1, _DROPPED_WORD) for leaf in range(len(leaves))]
    for cell in cells:
        found.append((source_of(cell), source_of(cell) + 1, target_of(cell), target_of(cell) + 1, _BARE_LINK))
    sources = _known_phrases(words, SOURCE, longest, table, keys[SOURCE])
    for target_start, target_end, target, target_count in _known_phrases(leaves, TARGET, longest, table, keys[TARGET]):
        for source_start, source_end, source, source_count in sources:
            count = _others(table, keys[_BOTH], mix(source * 3, target))
            if count > 0:
                found.append(
                    (
                        source_start,
                        source_end,
                        target_start,
                        target_end,
                        math.log(count**2 / ((source_count + 1) * (target_count + 1))),
                    )
                )
                is_known |= source_start < source_end and target_start < target_end
    for index, span in enumerate(own):
        if _others(table, keys[_BOTH], keys[_BOTH, index]) <= 0:
            length = max(span[SOURCE_END] - span[SOURCE_START], 1) + max(span[TARGET_END] - span[TARGET_START], 1)
            found.append(
                (span[SOURCE_START], span[SOURCE_END], span[TARGET_START], span[TARGET_END], _OWN_WORD * length)
            )
    return _sorted_options(found, len(words), len(leaves), longest), is_known


def refine_links(source: Ragged, target: Ragged, links: Matrices, derivations: SpanPairs, decoded: Array) -> Refined:
    """Delete the links that leave a span pair (section 3), and add those of one-to-one pairs."""
    pair = owners(derivations.start)
    spans = derivations.spans
    checked = links.where(decoded[owners(links.start)])
    covering = []
    for column, side, position in (
        (SOURCE_START, source, source_of(checked.cells)),
        (TARGET_START, target, target_of(checked.cells)),
    ):
        edges = np.zeros(len(side.values) + 1, np.int64)
        number = np.arange(1, len(pair) + 1)
        edges[side.start[pair] + spans[:, column]] += number
        edges[side.start[pair] + spans[:, column + 1]] -= number
        covering.append(np.cumsum(edges)[side.start[owners(checked.start)] + position])
    kept = checked.where(covering[0] == covering[1])
    single = (spans[:, SOURCE_END] - spans[:, SOURCE_START] == 1) & (spans[:, TARGET_END] - spans[:, TARGET_START] == 1)
    rows = np.append(owners(kept.start), pair[single])
    cells = np.append(kept.cells, to_cell(spans[single, SOURCE_START], spans[single, TARGET_START]))
    refined = collect(links.rows, rows, cells, np.ones(len(cells)))
    deleted, added = (np.diff(more.start) - np.diff(kept.start) for more in (checked, refined))
    return Refined(either(refined, decoded, links), derivations, decoded, deleted, added)


def align_spans(
    source: Ragged, target: Ragged, links: Matrices, own: SpanPairs, table: Lookup, search: BeamSearch
) -> Refined:
    """`own` holds the span pairs that the links gave to the table. A pair that cannot be decoded keeps its links."""
    keys = _keys(source, target, own)
    decoded = np.zeros(source.rows, bool)
    chosen = [own.spans[:0]] * source.rows
    for pair in np.flatnonzero(source.lengths()).tolist():
        mine = slice(own.start[pair], own.start[pair + 1])
        cells = links.cells[links.start[pair] : links.start[pair + 1]]
        sides = source.at(pair), target.at(pair)
        options, is_known = _list_options(*sides, cells, own.spans[mine], keys[mine], table, search.longest)
        if is_known and len(options.scores) <= _MOST_OPTIONS:
            score, used = force_decode(options, search.beam, search.distortion)
            spans = options.spans[used]
            decoded[pair], chosen[pair] = score > -math.inf, spans[spans[:, SOURCE_START] < spans[:, SOURCE_END]]
    derivations = SpanPairs(starts([len(spans) for spans in chosen]), np.concatenate(chosen))
    return refine_links(source, target, links, derivations, decoded)
