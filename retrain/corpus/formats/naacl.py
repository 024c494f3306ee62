"""The columns of the HLT-NAACL 2003 shared task: a sentence's number, two positions from 1, and S or P."""

import re
from collections.abc import Iterator, Mapping
from itertools import repeat

from retrain.base.errors import error_at, excerpt
from retrain.corpus.formats.interface import LINKS, Entry, FirstLines, Format, InputFile
from retrain.corpus.formats.link_lines import read_links
from retrain.corpus.formats.nbest import check_number
from retrain.data.cells import LARGEST_INDEX

_ROW = re.compile(r"\s*([0-9]{1,8})\s+([0-9]{1,9})\s+([0-9]{1,9})(?:\s+([SP]))?(?:\s+[0-9.]+)?")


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
    start, done = _first_sentence(file, found) if found else 1, 0
    for sentence, (number, links) in sorted(found.items()):
        if file.format.name != "naacl-lines":
            check_number(sentence - start, done, number, file)
        yield from repeat((0, ""), sentence - start - done)
        yield number, " ".join(links)
        done = sentence - start + 1


def _first_sentence(file: InputFile, found: Mapping[int, tuple[int, list[str]]]) -> int:
    """Return the number of the corpus's first pair. Numbers from 17 may count its lines, or start with its first."""
    least, most, notation = min(found), max(found), file.format.name
    if notation == "naacl-lines" or least <= 1:
        return min(least, 1)
    if notation == "naacl-shifted" or (file.expected is not None and most > file.expected):
        return least
    if most == file.expected:
        return 1
    cause = f"the numbers start at {least}, which may be line {least} of the corpus or its first line"
    raise error_at(file.name, found[least][0], f"{cause}; give --read-as {file.name}=naacl-lines or =naacl-shifted")


_NAACL = Format("naacl", LINKS, "NAACL columns", _fits, read_links, _split, is_by_line=False)
FORMATS = (
    _NAACL,
    _NAACL._replace(name="naacl-lines", description="NAACL columns, numbered by line", fits=None),
    _NAACL._replace(name="naacl-shifted", description="NAACL columns, numbered from their first", fits=None),
)
