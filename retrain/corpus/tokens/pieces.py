"""The marks by which subwords show where their words begin or end."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

WORD_START, GOES_ON, HAS_BEGUN, JOINER, WORD_END, BYTE_LEVEL = "\u2581", "@@", "##", "\uffed", "</w>", "\u0120"
MARKS = (WORD_START, GOES_ON, HAS_BEGUN, JOINER, WORD_END, BYTE_LEVEL)
"""Those of SentencePiece, subword-nmt, WordPiece, OpenNMT, XLM and GPT-2, whose pieces spell bytes."""

_BYTE = re.compile(r"<0x([0-9A-Fa-f]{2})>")
_PRINTABLE = [*range(33, 127), *range(161, 173), *range(174, 256)]
_BYTES = {chr(byte): byte for byte in _PRINTABLE}
_BYTES |= {chr(256 + n): byte for n, byte in enumerate(byte for byte in range(256) if byte not in _PRINTABLE)}
"""GPT-2 writes a printable byte as itself, and numbers the others from U+0100."""
_SPECIAL = re.compile(r"</?s>|<(pad|bos|eos|cls|sep)>|\[(CLS|SEP|PAD)\]|<\|\w+\|>|<2[-\w]+>|>>[-\w]+<<|__[-\w]+__")
_LANGUAGE = re.compile(r"[a-z]{3}_[A-Z][a-z]{3}|[a-z]{2}_[A-Z]{2}")
"""The codes of NLLB and mBART, which might also be words."""


class Spelling(NamedTuple):
    texts: list[str]
    """What each piece spells. A blank is WORD_START, and a character belongs to the piece with its first byte."""
    continuing: frozenset[int] = frozenset()
    """The pieces that start within a character."""


def _decoded(pieces: Sequence[bytes]) -> Spelling:
    content, texts, at = b"".join(pieces), [], 0
    is_continued = [0x80 <= byte < 0xC0 for byte in content] + [False]
    continuing = set()
    for number, piece in enumerate(pieces):
        continuing |= {number} if piece and is_continued[at] else set()
        begin, at = at, at + len(piece)
        begin, end = (is_continued.index(False, each) for each in (begin, at))
        texts.append(content[begin:end].decode(errors="replace").replace(" ", WORD_START))
    return Spelling(texts, frozenset(continuing))


def _with_bytes_decoded(pieces: Sequence[str]) -> list[str]:
    """SentencePiece may fall back to bytes such as <0xE2>."""
    runs = groupby(pieces, lambda piece: _BYTE.fullmatch(piece) is not None)
    return [
        text
        for are_bytes, run in runs
        for text in (_decoded([bytes.fromhex(piece[3:5]) for piece in run]).texts if are_bytes else run)
    ]


def _as_bytes(piece: str) -> bytes:
    return bytes(map(_BYTES.__getitem__, piece)) if _BYTES.keys() >= set(piece) else piece.encode(errors="replace")


def spelling_of(pieces: Sequence[str], mark: str) -> Spelling:
    if mark == BYTE_LEVEL:
        return _decoded(list(map(_as_bytes, pieces)))
    if mark == JOINER:
        return Spelling(_with_bytes_decoded([each.strip(JOINER) for each in pieces]))
    if mark == HAS_BEGUN:
        return Spelling([piece.removeprefix(mark) or piece for piece in pieces])
    return Spelling(
        _with_bytes_decoded(pieces) if mark == WORD_START else [each.removesuffix(mark) or each for each in pieces]
    )


def special_ends(pieces: Sequence[str], with_languages: bool = False) -> tuple[int, int]:
    """Return how many special tokens, such as <s> or [SEP], stand at the start and at the end."""

    def count(ordered: Iterable[str]) -> int:
        is_special = (_SPECIAL.fullmatch(each) or (with_languages and _LANGUAGE.fullmatch(each)) for each in ordered)
        return next((number for number, each in enumerate(is_special) if not each), len(pieces))

    return (first := count(pieces)), min(count(reversed(pieces)), len(pieces) - first)


def _spells_bytes(line: str) -> bool:
    """A line without blanks has no mark, but other text is hardly ever UTF-8 when it is taken for bytes."""
    if line.isascii() or not _BYTES.keys() >= set(joined := line.replace(" ", "")):
        return False
    pieces = line.split()
    is_marked = 4 * sum(each[0] == BYTE_LEVEL for each in pieces) > len(pieces)
    decoded = _as_bytes(joined).decode(errors="replace")
    return "\ufffd" not in decoded and (is_marked or not decoded.isascii())


_SIGNS: dict[str, Callable[[str], object]] = {
    WORD_START: re.compile(rf"(?<!\S){WORD_START}|{_BYTE.pattern}").search,
    GOES_ON: re.compile(r"[^\s@]@@ +\S").search,
    JOINER: re.compile(f"{JOINER} | {JOINER}").search,
    WORD_END: re.compile(r"\S</w>(?!\S)").search,
    BYTE_LEVEL: _spells_bytes,
    HAS_BEGUN: re.compile(r"\S +##[^\s#]").search,
}
"""The one that text has most often by chance comes last, and so loses a tie."""


def mark_of(lines: Sequence[str], least_share: float = 0.0) -> str:
    """Return the mark that most of these lines have, or "" if none is in over this share of them."""
    counts = {mark: sum(map(bool, map(sign, lines))) for mark, sign in _SIGNS.items()}
    mark = max(counts, key=counts.__getitem__)
    return mark if counts[mark] > least_share * len(lines) else ""


def join_pieces(line: str, mark: str) -> str:
    """Return the words that a line of pieces spells, without any special tokens at its ends."""
    pieces = list(filter(None, line.replace("\t", " ").split(" ")))
    first, last = special_ends(pieces)
    line = " ".join(pieces := pieces[first : len(pieces) - last])
    if mark in (WORD_START, BYTE_LEVEL):
        return " ".join("".join(spelling_of(pieces, mark).texts).replace(WORD_START, " ").split())
    if mark == WORD_END:
        return "".join(pieces).replace(WORD_END, " ").strip(" ")
    patterns = {GOES_ON: r"(?<=\S)@@( |$)", HAS_BEGUN: r" ##(?=\S)", JOINER: f" ?{JOINER} ?"}
    return re.sub(patterns[mark], "", line) if mark else line
