"""The files that go with a Moses table: glue grammar, labels for unknown words, and lexical tables."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from retrain.align.lexicon import LOW_BITS, STRING
from retrain.base.ragged import Array, Ragged
from retrain.base.tally import Tally, tally
from retrain.corpus.vocabulary import BLANK, CLOSE, OPEN, WORD
from retrain.extract.lexicon import LexicalTables
from retrain.tables.escapes import moses

_RARE_LABEL = 0.03


class Labels(NamedTuple):
    nodes: Tally
    roots: Tally
    words: Tally
    """Keyed by `word << 32 | the label that a rule for the word alone has`."""


def count_labels(trees: Ragged, one_per_pair: Ragged, unary: bool) -> Labels:
    """Without `unary`, a word's rule stands at the top of its chain of single children."""

    def counted(keys: Array) -> Tally:
        return tally(keys.astype(np.int64), np.ones(len(keys)))

    tokens = one_per_pair.values
    word = np.flatnonzero(tokens & 3 == WORD)
    # The padding stops a chain at the root of the first tree and of the last.
    kinds, level = np.append(tokens & 3, [WORD, WORD]), np.ones(len(word), np.int64)
    while not unary and (rising := (kinds[word - level - 1] == OPEN) & (kinds[word + level + 1] == CLOSE)).any():
        level += rising
    roots = trees.values[trees.start[:-1][trees.lengths() > 0]]
    words = (tokens[word] >> 2).astype(np.int64) << 32 | tokens[word - level] >> 2
    return Labels(counted(trees.values[trees.values & 3 == OPEN] >> 2), counted(roots >> 2), counted(words))


def unknown_word_labels(labels: Labels, symbols: Sequence[str]) -> Iterator[str]:
    """The labels of the words that occur once, with their shares."""
    word = labels.words.keys >> 32
    once = np.bincount(word, labels.words.counts)[word] == 1
    counted = tally(labels.words.keys[once] & LOW_BITS, labels.words.counts[once])
    shares = {moses(symbols[label]): count / once.sum() for label, count in zip(*counted, strict=True)}
    return (f"{label} {share:g}" for label, share in sorted(shares.items()) if share >= _RARE_LABEL)


def glue_grammar(nodes: Sequence[str], roots: Sequence[str], top: str = "Q") -> Iterator[str]:
    """Rules that join the target side's labels from left to right, under a label that none of them has."""
    while top in nodes:
        top += top[0]
    joined, rest = f"[X][{top}]", "||| ||| |||"
    yield f"<s> [X] ||| <s> [{top}] ||| 1 ||| 0-0 {rest}"
    yield f"{joined} </s> [X] ||| {joined} </s> [{top}] ||| 1 ||| 0-0 1-1 {rest}"
    for label in sorted(map(moses, roots)):
        yield f"<s> [X][{label}] </s> [X] ||| <s> [X][{label}] </s> [{top}] ||| 1 ||| 0-0 1-1 2-2 {rest}"
    for label in dict.fromkeys([*sorted(map(moses, nodes)), "X"]):
        yield f"{joined} [X][{label}] [X] ||| {joined} [X][{label}] [{top}] ||| 2.718 ||| 0-0 1-1 {rest}"


def lexical_table(tables: LexicalTables, side: int, symbols: Sequence[str]) -> Iterator[str]:
    """Lines of `word given p(word | given)`, for the words of one side."""
    spelled = ["&#78;ULL" if symbol == "NULL" else moses(symbol) for symbol in symbols]
    spelled[BLANK] = "NULL"
    keys, p = tables[side]
    columns = (keys >> 32).tolist(), (keys & LOW_BITS).tolist()
    for word, given, value in zip(*(columns if side == STRING else columns[::-1]), p.tolist(), strict=True):
        yield f"{spelled[word]} {spelled[given]} {value:.7f}"
