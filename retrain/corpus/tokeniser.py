"""A compiled tokeniser. Python then looks up each distinct token once, not each occurrence."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import SEED, mix_text
from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.compiled.decorators import filler, inline
from retrain.base.compiled.intrinsics import widen, word_until

_TAB, _NEWLINE, _BLANK, _OPEN, _CLOSE = b"\t\n ()"
_WORD, _BUCKETS = 8, 1 << 16


class _Table(NamedTuple):
    """A hash table of tokens. Its chains count them from 1, so that 0 ends a chain."""

    distinct: Ragged
    """Each with a newline."""
    buckets: Array
    chain: Array


def encode_lines(lines: Iterable[str], number_of: Callable[[str], int], brackets: bool = False) -> Ragged:
    """Split lines at blanks and tabs, and number the tokens.

    With `brackets`, ")" is a token of its own and "(" starts one.
    """
    text = "\n".join([*lines, ""]).encode(errors="surrogatepass")
    tokens = Ragged(np.zeros(text.count(b"\n") + 1, np.int64), np.empty(len(text), np.int32))
    distinct = Ragged(np.zeros(len(text) + 1, np.int64), np.empty(2 * len(text) + _WORD, np.uint8))
    table = _Table(distinct, np.zeros(_BUCKETS, np.int32), np.empty(len(text) + 1, np.int32))
    kinds = _tokenise(np.frombuffer(text + bytes(_WORD), np.uint8), brackets, tokens, table)
    spelled = distinct.values[: distinct.start[kinds]].tobytes().decode(errors="surrogatepass").split("\n")[:-1]
    numbers = np.fromiter(map(number_of, spelled), np.int32, kinds)
    return Ragged(tokens.start, tokens.values[: tokens.start[-1]]).mapped(numbers)


@inline
def _is_space(byte: int) -> bool:
    return (byte == _BLANK) | (byte == _TAB) | (byte == _NEWLINE)


@inline
def _token_end(text: Array, start: int, brackets: bool) -> int:
    end = start + 1
    if brackets and text[start] == _CLOSE:
        return end
    while True:
        byte = text[np.uint64(end)]
        if byte <= _CLOSE and (_is_space(byte) or (brackets and byte >= _OPEN)):
            return end
        end += 1


@inline
def _same(text: Array, start: int, end: int, distinct: Ragged, number: int) -> bool:
    known = distinct.start[number]
    known_end = distinct.start[number + 1] - 1
    is_same = known_end - known == end - start
    for offset in range(0, (end - start) * is_same, _WORD):
        is_same &= word_until(text, start + offset, end) == word_until(distinct.values, known + offset, known_end)
    return is_same


@filler
def _tokenise(text: Array, brackets: bool, tokens: Ragged, table: _Table) -> int:
    """Number tokens in order of first appearance. Return how many distinct ones there are."""
    (distinct, buckets, chain) = table
    position = 0
    lines = 0
    count = 0
    kinds = 0
    while position < len(text) - _WORD:
        byte = text[position]
        if _is_space(byte):
            lines = lines + (byte == _NEWLINE)
            position = position + 1
            if byte == _NEWLINE:
                tokens.start[lines] = count
            continue
        end = _token_end(text, position, brackets)
        bucket = mix_text(SEED, text, position, end) & (_BUCKETS - 1)
        found = widen(buckets[bucket])
        while found > 0 and not _same(text, position, end, distinct, found - 1):
            found = widen(chain[found])
        if found == 0:
            for offset in range(end - position):
                distinct.values[distinct.start[kinds] + offset] = text[position + offset]
            found = kinds = kinds + 1
            distinct.start[kinds] = distinct.start[kinds - 1] + end - position + 1
            distinct.values[distinct.start[kinds] - 1] = _NEWLINE
            chain[kinds] = buckets[bucket]
            buckets[bucket] = kinds
        tokens.values[count] = found - 1
        count = count + 1
        position = end
    return kinds
