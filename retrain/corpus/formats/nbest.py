"""N-best lists of alignments: lines of `PAIR ||| LINKS ||| PROBABILITY`."""

import math
import re
from collections.abc import Iterator
from itertools import groupby

from retrain.base.errors import error_at, excerpt
from retrain.corpus import problems
from retrain.corpus.formats.link_lines import NO_LINKS, Kind, LineParser, Record


def nbest_records(lines: Iterator[str], parser: LineParser) -> Iterator[Record]:
    name = parser.name

    def entries() -> Iterator[tuple[int, Record]]:
        for number, line in enumerate(lines, 1):
            if not line:
                continue
            fields = [field.strip() for field in line.split("|||")]
            if len(fields) != 3 or not re.fullmatch(r"[0-9]{1,8}", fields[0]):
                expected = "expected 'PAIR ||| LINKS ||| PROBABILITY', with pairs counted from 0"
                raise error_at(name, number, f"{expected}, but found {excerpt(line)}")
            record = parser.parse(number, fields[1])
            weighted = record.alignments[0]._replace(weight=entry_weight(name, fields[2], number))
            yield int(fields[0]), record._replace(alignments=[weighted])

    return group_entries(name, entries(), parser.kind, is_giza=False)


def entry_weight(name: str, text: str, line: int) -> float:
    try:
        if 0 <= (weight := float(text)) < math.inf:
            return weight
    except ValueError:
        pass
    raise error_at(name, line, f"{excerpt(text)} is not a probability; do not give logarithms")


def group_entries(name: str, entries: Iterator[tuple[int, Record]], kind: Kind, is_giza: bool) -> Iterator[Record]:
    """Gather the entries of each pair, with weights that sum to 1. A pair that is skipped has no links."""
    expected = 0
    for pair, group in groupby(entries, key=lambda entry: entry[0]):
        records = [record for _, record in group][: None if kind == "nbest" else 1]
        if pair < expected:
            raise error_at(name, records[0].line, "the pairs are out of order; sort them by number")
        for skipped in range(expected, pair):
            detail = f"pair {skipped + 1} has no record; merge all of mgiza's part files, or align the pair again"
            yield Record(records[0].line, NO_LINKS, (problems.MISSING, detail) if is_giza else None)
        expected = pair + 1
        listed = [record.alignments[0] for record in records]
        total = sum(each.weight for each in listed)
        listed = [each._replace(weight=each.weight / total if total else 1 / len(listed)) for each in listed]
        yield next((record for record in records if record.fault), records[0])._replace(alignments=listed)
