"""Whether a rule can apply to a test set: its words must occur in order in one sentence."""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, owners, ragged, row, starts
from retrain.base.compiled.decorators import inline, kernel, step
from retrain.base.errors import RetrainError
from retrain.base.files.lines import Input
from retrain.base.files.records import stored
from retrain.corpus.opening import announce, recognise, with_escapes_settled
from retrain.corpus.scanning import word_lists
from retrain.corpus.sentences import Reading
from retrain.data.vocabulary import Vocabulary


@stored("words containing")
class Sentences(NamedTuple):
    words: Ragged
    containing: Ragged
    """By symbol: the sentences that have it. Later symbols are in none."""


EVERYTHING = Sentences(ragged([]), ragged([]))
"""No test set: every rule is kept."""


def read_test_set(given: Input, vocabulary: Vocabulary, reading: Reading) -> Sentences:
    """Plain sentences, or the leaves of trees."""
    (opened,) = with_escapes_settled([recognise(given, "test-set", "words", reading)], writes_table=True)
    words = ragged([vocabulary.encode(sentence) for sentence in word_lists(opened)])
    if len(words.values) == 0:
        raise RetrainError(f"{opened.name}: the test set has no words")
    announce([opened], "the test set")
    symbol, sentence = np.divmod(np.unique(words.values * np.int64(words.rows) + owners(words.start)), words.rows)
    return Sentences(words, Ragged(starts(np.bincount(symbol)), sentence.astype(np.int32)))


@inline
def _occurs_in(pattern: Array, words: Array) -> bool:
    """Place each run of words as early as it fits. A variable takes at least one word."""
    position = start = 0
    while start < len(pattern):
        if pattern[start] < 0:
            position = position + 1
            start = start + 1
            continue
        length = 0
        while start + length < len(pattern) and pattern[start + length] >= 0:
            if position + length >= len(words):
                return False
            if words[position + length] == pattern[start + length]:
                length += 1
            else:
                position = position + 1
                length = 0
        position = position + length
        start = start + length
    return position <= len(words)


@step
def can_apply(test: Sentences, pattern: Array) -> bool:
    """`pattern` is the rule's input side: symbols, and a negative number for each variable."""
    rarest = -1
    fewest = len(test.words.start)
    for symbol in pattern:
        if symbol >= len(test.containing.start) - 1:
            return False
        if symbol >= 0 and len(row(test.containing, symbol)) < fewest:
            rarest = symbol
            fewest = len(row(test.containing, symbol))
    if rarest < 0:
        return True
    for sentence in row(test.containing, rarest):  # noqa: SIM110 (numba has no any() over a generator)
        if _occurs_in(pattern, row(test.words, sentence)):
            return True
    return False


@kernel
def can_each_apply(test: Sentences, patterns: Ragged) -> Array:
    applies = np.zeros(len(patterns.start) - 1, np.bool_)
    for index in range(len(applies)):
        applies[index] = can_apply(test, row(patterns, index))
    return applies
