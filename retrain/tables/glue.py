"""Glue grammars, and the labels that Moses gives to unknown words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.arrays.sparse_counts import SparseCounts, sum_by_key
from retrain.data.escapes import moses
from retrain.data.tokens import CLOSE, OPEN, WORD, is_open, is_word, kind_of, symbol_of

TRAVATAR_GLUE = ("x0:X @ S ||| x0:X @ S ||| glue=0", "x0:X x1:S @ S ||| x0:X x1:S @ S ||| glue=1")
_RARE_LABEL = 0.03


class Labels(NamedTuple):
    nodes: SparseCounts
    roots: SparseCounts
    words: SparseCounts
    """Keyed by `pack(word, the label that a rule for the word alone has)`."""


def count_labels(trees: Ragged, one_per_pair: Ragged, unary: bool) -> Labels:
    """Without `unary`, a word's rule stands at the top of its chain of single children."""

    def counted(keys: Array) -> SparseCounts:
        return sum_by_key(keys.astype(np.int64), np.ones(len(keys)))

    tokens = one_per_pair.values
    word = np.flatnonzero(is_word(tokens))
    # The padding stops a chain at the root of the first tree and of the last.
    kinds = np.append(kind_of(tokens), [WORD, WORD])
    level = np.ones(len(word), np.int64)
    while not unary and (rising := (kinds[word - level - 1] == OPEN) & (kinds[word + level + 1] == CLOSE)).any():
        level += rising
    roots = trees.values[trees.start[:-1][trees.lengths() > 0]]
    words = pack(symbol_of(tokens[word]), symbol_of(tokens[word - level]))
    return Labels(counted(symbol_of(trees.values[is_open(trees.values)])), counted(symbol_of(roots)), counted(words))


def unknown_word_labels(labels: Labels, symbols: Sequence[str]) -> Iterator[str]:
    """The labels of the words that occur once, with their shares."""
    word = first_of(labels.words.keys)
    once = np.bincount(word, labels.words.counts)[word] == 1
    counted = sum_by_key(second_of(labels.words.keys[once]), labels.words.counts[once])
    shares = {moses(symbols[label]): count / once.sum() for label, count in zip(*counted, strict=True)}
    common = {label: share for label, share in shares.items() if share >= _RARE_LABEL}
    # Without any label, Moses has no translation for a sentence with an unknown word.
    return (f"{label} {share:g}" for label, share in sorted((common or {"X": 1.0}).items()))


def glue_grammar(nodes: Sequence[str], roots: Sequence[str], top: str = "Q") -> Iterator[str]:
    """Rules that join the output side's labels from left to right, under a label that none of them has."""
    while top in nodes:
        top += top[0]
    joined = f"[X][{top}]"
    rest = "||| ||| |||"
    yield f"<s> [X] ||| <s> [{top}] ||| 1 ||| 0-0 {rest}"
    yield f"{joined} </s> [X] ||| {joined} </s> [{top}] ||| 1 ||| 0-0 1-1 {rest}"
    for label in sorted(map(moses, roots)):
        yield f"<s> [X][{label}] </s> [X] ||| <s> [X][{label}] </s> [{top}] ||| 1 ||| 0-0 1-1 2-2 {rest}"
    for label in dict.fromkeys([*sorted(map(moses, nodes)), "X"]):
        yield f"{joined} [X][{label}] [X] ||| {joined} [X][{label}] [{top}] ||| 2.718 ||| 0-0 1-1 {rest}"
