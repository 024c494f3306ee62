"""N-best lists of alignments: lines of `PAIR ||| LINKS ||| PROBABILITY`."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from retrain.base import limits
from retrain.base.errors import error_at, excerpt
from retrain.corpus.formats.interface import LINKS, Entry, FirstLines, Format, InputFile
from retrain.corpus.formats.link_lines import NO_LINKS, Record, read_links


def check_number(pair: int, done: int, line: int, file: InputFile) -> None:
    """Refuse the number, from 0, of a pair that is far past those which are `done`, before any are made up for it."""
    if pair > (done if file.expected is None else max(file.expected, done)) + limits.NUMBER_GAP:
        cause = f"this sentence's number is over {limits.NUMBER_GAP:,} past the {done:,} before it"
        raise error_at(file.name, line, f"{cause}; correct it")


def by_pair(alignments: Iterator[tuple[int, Entry]], file: InputFile) -> Iterator[Entry]:
    """Join the alignments of each pair, which counts from 0. A pair that is skipped gets its number from 1 as text."""
    expected = 0
    for pair, group in groupby(alignments, key=lambda each: each[0]):
        lines, texts = zip(*(entry for _, entry in group), strict=True)
        if pair < expected:
            raise error_at(file.name, lines[0], "the pairs are out of order; sort them by number")
        check_number(pair, expected, lines[0], file)
        yield from ((lines[0], str(skipped + 1)) for skipped in range(expected, pair))
        yield lines[0], "\n".join(texts if file.role == "nbest" else texts[:1])
        expected = pair + 1


def joined(records: Sequence[Record]) -> Record:
    """Return one record for the alignments of a pair, with weights that sum to 1."""
    listed = [record.alignments[0] for record in records]
    total = sum(each.weight for each in listed)
    listed = [each._replace(weight=each.weight / total if total else 1 / len(listed)) for each in listed]
    return next((record for record in records if record.fault), records[0])._replace(alignments=listed)


def entry_weight(name: str, text: str, line: int) -> float:
    try:
        if 0 <= (weight := float(text)) < math.inf:
            return weight
    except ValueError:
        pass
    raise error_at(name, line, f"{excerpt(text)} is not a probability; do not give logarithms")


def _is_wanted(sample: FirstLines) -> bool:
    return sample.wanted == "nbest"


def _alignments(lines: Iterator[str], name: str) -> Iterator[tuple[int, Entry]]:
    for number, line in enumerate(lines, 1):
        if (pair := re.match(r"\s*([0-9]{1,8})\s*\|\|\|", line)) and line.count("|||") == 2:
            yield int(pair[1]), (number, line)
        elif line:
            expected = "expected 'PAIR ||| LINKS ||| PROBABILITY', with pairs counted from 0"
            raise error_at(name, number, f"{expected}, but found {excerpt(line)}")


def _split(lines: Iterator[str], file: InputFile) -> Iterator[Entry]:
    return by_pair(_alignments(lines, file.name), file)


def _alignment(line: int, text: str, file: InputFile) -> Record:
    _, links, weight = text.split("|||")
    record = read_links(line, links, file)
    weighted = record.alignments[0]._replace(weight=entry_weight(file.name, weight.strip(), line))
    return record._replace(alignments=[weighted])


def _read(line: int, text: str, file: InputFile) -> Record:
    if "|||" not in text:
        return Record(line, NO_LINKS)
    return joined([_alignment(number, each, file) for number, each in enumerate(text.split("\n"), line)])


NBEST = Format("nbest", LINKS, "an n-best list", _is_wanted, _read, _split, is_by_line=False)
