"""Word translation probabilities in both directions: for people, for Marian's shortlists and for Moses."""

from collections.abc import Iterator, Sequence
from itertools import chain, starmap
from typing import Any

import numpy as np

from retrain.base.arrays.packed_keys import first_of, second_of
from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import SparseCounts
from retrain.base.display import tsv_line
from retrain.base.files.output import PathLike, write_lines
from retrain.corpus.tokens.units import has_white_space
from retrain.data.cells import SOURCE
from retrain.data.escapes import moses, with_null
from retrain.data.vocabulary import BLANK
from retrain.extract.lexicon import LexicalTables, lexical_tables

SUFFIXES = (".tsv", ".s2t", ".t2s")
_SMALLEST = 1e-7


def _kept(given: Array, word: Array, p: Array, top: int | None) -> Array:
    """Return the entries by their given word, likeliest first. The `top` of each are real words, and never NULL."""
    order = np.lexsort((-p, given))
    order = order[word[order] != BLANK] if top else order
    rank = np.arange(len(order)) - np.searchsorted(given[order], given[order])
    return order[(rank < (top or len(order))) & (p[order] >= _SMALLEST)]


def write_word_tables(counts: SparseCounts, symbols: Sequence[str], prefix: PathLike, top: int | None) -> None:
    """`counts` is keyed by `pack(source, target)`, with BLANK for no word."""
    spelled = with_null(symbols)
    source = first_of(counts.keys)
    target = second_of(counts.keys)
    of_source, of_target = (table.counts for table in lexical_tables(counts, as_moses=False))
    forward = _kept(source, target, of_target, top)
    backward = _kept(target, source, of_source, top)

    def rows(chosen: Array, first: Array, second: Array, *numbers: Array) -> Iterator[tuple[Any, ...]]:
        words = (map(spelled.__getitem__, column[chosen].tolist()) for column in (first, second))
        return zip(*words, *(column[chosen].tolist() for column in numbers), strict=True)

    both = _kept(
        source,
        target,
        np.where(np.isin(np.arange(len(source)), np.append(forward, backward)), of_target + 1, 0),
        None,
    )
    table = rows(both, source, target, counts.counts.round(3), of_target.round(7), of_source.round(7))
    heading = "source", "target", "count", "p(target|source)", "p(source|target)"
    write_lines(f"{prefix}.tsv", map(tsv_line, chain([heading], table)))
    # Marian splits a shortlist at any white space, and stops without a word where that fails.
    is_spaced = np.array(list(map(has_white_space, spelled)))
    forward, backward = (each[~(is_spaced[source[each]] | is_spaced[target[each]])] for each in (forward, backward))
    write_lines(f"{prefix}.s2t", starmap("{} {} {:.7f}".format, rows(forward, target, source, of_target)))
    write_lines(f"{prefix}.t2s", starmap("{} {} {:.7f}".format, rows(backward, source, target, of_source)))


def moses_lexical_table(tables: LexicalTables, side: int, symbols: Sequence[str]) -> Iterator[str]:
    """Lines of `word given p(word | given)`, for the words of one side."""
    spelled = with_null(map(moses, symbols))
    keys, p = tables[side]
    columns = first_of(keys).tolist(), second_of(keys).tolist()
    for word, given, value in zip(*(columns if side == SOURCE else columns[::-1]), p.tolist(), strict=True):
        yield f"{spelled[word]} {spelled[given]} {value:.7f}"
