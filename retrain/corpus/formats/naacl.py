"""The columns of the HLT-NAACL 2003 shared task: a sentence's number, two positions from 1, and S or P."""

import logging
import re
from collections.abc import Iterator

from retrain.base.errors import error_at, excerpt
from retrain.corpus.formats.link_lines import POSSIBLE, Kind, Record, weighted_links
from retrain.data.cells import LARGEST_INDEX, to_cell

logger = logging.getLogger(__name__)

NAACL = re.compile(r"\s*([0-9]{1,8})\s+([0-9]{1,9})\s+([0-9]{1,9})(?:\s+([SP]))?(?:\s+[0-9.]+)?")
_MOST_UNLINKED = 10
"""Columns whose first number is higher are taken to start there, unless the corpus tells."""


def read_columns(lines: Iterator[str], name: str, kind: Kind) -> dict[int, Record]:
    """Return the record of each sentence that the file speaks of, by the number that it has there."""
    found: dict[int, tuple[int, dict[int, float]]] = {}
    for number, line in enumerate(lines, 1):
        if not line:
            continue
        match = NAACL.fullmatch(line)
        if not match or max(int(match[2]), int(match[3])) > LARGEST_INDEX:
            form = "expected 'SENTENCE POSITION POSITION [S|P]', counted from 1"
            raise error_at(name, number, f"{form}, but found {excerpt(line)}")
        _, values = found.setdefault(int(match[1]), (number, {}))
        first = int(match[2]) - 1
        second = int(match[3]) - 1
        if min(first, second) >= 0:
            value = POSSIBLE if match[4] == "P" and kind == "gold" else 1.0
            values[to_cell(first, second)] = max(value, values.get(to_cell(first, second), 0.0))
    return {sentence: Record(number, [weighted_links(values)]) for sentence, (number, values) in found.items()}


def first_sentence(name: str, notation: str, least: int, most: int, expected: int | None) -> int:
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
