"""Links over the blank-separated words of a side that was tokenised inside."""

from collections.abc import Sequence

import numpy as np

from retrain.base.arrays.ragged import Ragged, owners
from retrain.core.alignments import Aligned
from retrain.corpus.entities import decode_entities
from retrain.corpus.tokeniser import encode_lines
from retrain.corpus.tokens.mapping import Overlaps, as_they_are, carried_over
from retrain.data.shard import Shard
from retrain.data.vocabulary import Vocabulary


def _words_over(
    tokens: Ragged, lines: Sequence[str], vocabulary: Vocabulary, is_escaped: bool
) -> tuple[Ragged, Overlaps]:
    """Tokenising loses only white space, so a token is in the word at which as many other characters have gone by."""
    numbers = vocabulary.numbers
    filled = (line if length else "" for line, length in zip(lines, tokens.lengths().tolist(), strict=True))
    words = encode_lines(filled, lambda word: numbers[decode_entities(word) if is_escaped else word])
    sizes = np.array([len("".join(symbol.split())) for symbol in vocabulary.symbols])
    word = np.searchsorted(np.cumsum(sizes[words.values]), np.cumsum(sizes[tokens.values]))
    return words, Overlaps(tokens.start, word - words.start[owners(tokens.start)], np.ones(len(word), np.int64))


def over_words(
    shard: Shard, symbols: Sequence[str], aligned: Aligned, texts: Sequence[Sequence[str]], is_escaped: bool
) -> tuple[Shard, Sequence[str], Aligned]:
    """`texts` has the lines of each side whose words are wanted, and nothing for another side."""
    if not any(texts):
        return shard, symbols, aligned
    vocabulary = Vocabulary(symbols)
    (source, of_source), (target, of_target) = (
        _words_over(tokens, lines, vocabulary, is_escaped) if lines else (tokens, as_they_are(tokens))
        for tokens, lines in zip((shard.source, shard.target), texts, strict=True)
    )
    before, links, posteriors = (carried_over(each, of_source, of_target) for each in aligned[:3])
    aligned = Aligned(before, links, posteriors, aligned.status)
    return shard._replace(source=source, target=target), vocabulary.symbols, aligned
