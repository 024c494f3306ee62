"""The marks of subwords: U+2581 starts a word, @@ says that a word goes on, and ## that it has begun."""

import re
from collections.abc import Sequence
from itertools import groupby

WORD_START = "\u2581"
_BYTE = re.compile(r"<0x([0-9A-Fa-f]{2})>")


def _characters(pieces: Sequence[str]) -> list[str]:
    """Give each character of a run of byte pieces to the first of its bytes."""
    content = bytes(int(piece[3:5], 16) for piece in pieces)
    sizes = (
        1 if byte < 0x80 else 0 if byte < 0xC0 else 2 if byte < 0xE0 else 3 if byte < 0xF0 else 4 for byte in content
    )
    return [content[at : at + size].decode(errors="replace") for at, size in enumerate(sizes)]


def with_bytes_decoded(pieces: Sequence[str]) -> list[str]:
    """Return what each piece spells, where SentencePiece has fallen back to bytes such as <0xE2>."""
    runs = groupby(pieces, lambda piece: _BYTE.fullmatch(piece) is not None)
    return [text for are_bytes, run in runs for text in (_characters(list(run)) if are_bytes else run)]


def without_marks(pieces: Sequence[str]) -> list[str]:
    """Return what each piece spells. WORD_START stays, since it spells nothing anyway."""
    if any(piece.startswith(WORD_START) for piece in pieces):
        return with_bytes_decoded(pieces)
    if any(piece.endswith("@@") for piece in pieces):
        return [piece.removesuffix("@@") or piece for piece in pieces]
    return [piece.removeprefix("##") or piece for piece in pieces]


def join_pieces(line: str) -> str:
    """Return the words that a line of pieces spells."""
    if WORD_START in line:
        return " ".join("".join(with_bytes_decoded(line.split(" "))).replace(WORD_START, " ").split())
    if "@@ " in line:
        return re.sub(r"(?<=\S)@@( +|$)", "", line)
    return re.sub(r" +##(?=\S)", "", line)
