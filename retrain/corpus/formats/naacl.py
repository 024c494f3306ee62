"""The columns of the HLT-NAACL 2003 shared task: a sentence's number, two positions from 1, and S or P."""

import logging
import re
from collections.abc import Iterator

from retrain.base.errors import error_at, excerpt
from retrain.corpus.formats.interface import LINKS, Entry, FirstLines, Format, InputFile
from retrain.corpus.formats.link_lines import read_links
from retrain.data.cells import LARGEST_INDEX

logger = logging.getLogger(__name__)

_ROW = re.compile(r"\s*([0-9]{1,8})\s+([0-9]{1,9})\s+([0-9]{1,9})(?:\s+([SP]))?(?:\s+[0-9.]+)?")
_MOST_UNLINKED = 10
"""Columns whose first number is higher are taken to start there, unless the corpus tells."""


def _fits(sample: FirstLines) -> bool:
    return sample.wanted == "links" and _ROW.fullmatch(sample.first) is not None


def _split(lines: Iterator[str], file: InputFile) -> Iterator[Entry]:
    """The rows may come in any order, so each sentence's are gathered into a line of links that count from 0."""
    found: dict[int, tuple[int, list[str]]] = {}
    for number, line in enumerate(lines, 1):
        if not line:
            continue
        match = _ROW.fullmatch(line)
        if not match or max(int(match[2]), int(match[3])) > LARGEST_INDEX:
            form = "expected 'SENTENCE POSITION POSITION [S|P]', counted from 1"
            raise error_at(file.name, number, f"{form}, but found {excerpt(line)}")
        _, links = found.setdefault(int(match[1]), (number, []))
        if int(match[2]) and int(match[3]):
            links.append(f"{int(match[2]) - 1}{'?' if match[4] == 'P' else '-'}{int(match[3]) - 1}")
    most = max(found, default=0)
    start = _first_sentence(file.name, file.format.name, min(found, default=1), most, file.expected)
    for sentence in range(start, most + 1):
        number, links = found.get(sentence, (0, []))
        yield number, " ".join(links)


def _first_sentence(name: str, notation: str, least: int, most: int, expected: int | None) -> int:
    """The number that NAACL columns give to the corpus's first pair."""
    choose = f"--read-as {name}=naacl-"
    is_shifted = least == 0 or (least > _MOST_UNLINKED if expected is None else most > expected)
    if notation != "naacl" or least == 1:
        return least if notation == "naacl-shifted" else min(least, 1)
    if is_shifted:
        logger.warning("%s: its numbers start at %d, taken for the first pair; see %slines", name, least, choose)
    else:
        logger.warning("%s: its numbers start at %d, taken for line %d; see %sshifted", name, least, least, choose)
    return least if is_shifted else 1


_NAACL = Format("naacl", LINKS, "NAACL columns", _fits, read_links, _split, is_by_line=False)
FORMATS = (
    _NAACL,
    _NAACL._replace(name="naacl-lines", description="NAACL columns, numbered by line", fits=None),
    _NAACL._replace(name="naacl-shifted", description="NAACL columns, numbered from their first", fits=None),
)
