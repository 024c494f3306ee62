"""A compiled tokeniser. Python then looks up each distinct token once, not each occurrence."""

from collections.abc import Callable, Iterable

import numpy as np

from retrain.base.compiled import inline, kernel
from retrain.base.ragged import Array, Ragged
from retrain.base.tally import SEED, mix_all

_TAB, _NEWLINE, _BLANK, _OPEN, _CLOSE = b"\t\n ()"


def encode_lines(lines: Iterable[str], number_of: Callable[[str], int], brackets: bool = False) -> Ragged:
    """Split lines at blanks and tabs, and number the tokens.

    With `brackets`, ")" is a token of its own and "(" starts one.
    """
    text = bytearray("".join(f"{line}\n" for line in lines).encode(errors="surrogatepass"))
    tokens, distinct = _tokenise(np.frombuffer(text, np.uint8), brackets)
    spelled = distinct.tobytes().decode(errors="surrogatepass").split("\n")[:-1]
    return tokens.mapped(np.fromiter(map(number_of, spelled), np.int32, len(spelled)))


@inline
def _token_end(text: Array, start: int, brackets: bool) -> int:
    end = start + 1
    if brackets and text[start] == _CLOSE:
        return end
    while True:
        byte = text[end]
        if byte <= _CLOSE and (byte in (_BLANK, _TAB, _NEWLINE) or (brackets and byte >= _OPEN)):
            return end
        end += 1


@inline
def _same(text: Array, start: int, end: int, distinct: Array, known: int) -> bool:
    for offset in range(end - start):
        if text[start + offset] != distinct[known + offset]:
            return False
    return distinct[known + end - start] == _NEWLINE


@kernel
def _tokenise(text: Array, brackets: bool) -> tuple[Ragged, Array]:
    """Number tokens in order of first appearance. Also return the distinct tokens, one a line."""
    start, tokens = np.zeros(len(text) + 1, np.int64), np.empty(len(text), np.int32)
    distinct, offset = np.empty(2 * len(text), np.uint8), np.zeros(len(text) + 1, np.int64)
    buckets, chain = np.zeros(1 << 16, np.int32), np.empty(len(text) + 1, np.int32)
    position = lines = count = kinds = 0
    while position < len(text):
        if text[position] in (_BLANK, _TAB, _NEWLINE):
            lines += text[position] == _NEWLINE
            if text[position] == _NEWLINE:
                start[lines] = count
            position += 1
            continue
        end = _token_end(text, position, brackets)
        bucket = mix_all(SEED, text[position:end]) & (len(buckets) - 1)
        # Chains count from 1, so that 0 ends them.
        found = buckets[bucket]
        while found > 0 and not _same(text, position, end, distinct, offset[found - 1]):
            found = chain[found]
        if found == 0:
            for byte in range(end - position):
                distinct[offset[kinds] + byte] = text[position + byte]
            found = kinds = kinds + 1
            offset[kinds] = offset[kinds - 1] + end - position + 1
            distinct[offset[kinds] - 1] = _NEWLINE
            chain[kinds], buckets[bucket] = buckets[bucket], kinds
        tokens[count] = found - 1
        count += 1
        position = end
    return Ragged(start[: lines + 1].copy(), tokens[:count]), distinct[: offset[kinds]]
