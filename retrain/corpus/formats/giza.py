"""GIZA++'s A3 files, with three lines for each alignment."""

import re
from collections.abc import Iterator

from retrain.base.errors import error_at
from retrain.corpus import problems
from retrain.corpus.formats.interface import LINKS, Entry, FirstLines, Format, InputFile
from retrain.corpus.formats.link_lines import NO_LINKS, Record, WeightedLinks
from retrain.corpus.formats.nbest import by_pair, entry_weight, joined
from retrain.data.cells import LARGEST_INDEX, to_cell
from retrain.data.vocabulary import split_tokens

_HEAD = re.compile(r"# Sentence pair \(([0-9]{1,8})\).*score : (\S+)")
_WORD = re.compile(r"([^ ]+) \(\{((?: *+[0-9]{1,4}+)*) *\}\)(?: |$)")


def _fits(sample: FirstLines) -> bool:
    """Thot writes the same records under other comments."""
    has_record = sample.first.startswith("#") and any(line.startswith("NULL ({") for line in sample.filled[1:3])
    return has_record or sample.first.startswith("# Sentence pair")


def _alignments(lines: Iterator[str], name: str) -> Iterator[tuple[int, Entry]]:
    numbered = enumerate(lines, 1)
    for count, (number, line) in enumerate(entry for entry in numbered if entry[1]):
        head = _HEAD.fullmatch(line)
        generated, listing = (next(numbered, (0, ""))[1] for _ in range(2))
        # Under Thot's comments, a number is a weight, and the records simply follow one another.
        is_thot = line.startswith("#") and not line.startswith("# Sentence pair")
        first = _WORD.search(listing)
        if not ((head or is_thot) and first and first[1] == "NULL" and listing.endswith("})")):
            raise error_at(name, number, "not a whole GIZA++ record; is the file cut short?")
        yield int(head[1]) - 1 if head else count, (number, f"{line}\n{generated}\n{listing}")


def _split(lines: Iterator[str], file: InputFile) -> Iterator[Entry]:
    return by_pair(_alignments(lines, file.name), file)


def _alignment(line: int, comment: str, generated: str, listing: str, name: str) -> Record:
    words = _WORD.findall(listing)[1:]
    cells = {
        to_cell(int(i) - 1, j)
        for j, (_, positions) in enumerate(words[:LARGEST_INDEX])
        for i in positions.split()
        if int(i) > 0
    }
    weight = entry_weight(name, head[2], line) if (head := _HEAD.fullmatch(comment)) else 1.0
    sentences = split_tokens(generated), [word for word, _ in words]
    return Record(line, [WeightedLinks(sorted(cells), None, weight)], None, sentences)


def _read(line: int, text: str, file: InputFile) -> Record:
    if "\n" not in text:
        detail = f"pair {text} has no record; merge all of mgiza's part files, or align the pair again"
        return Record(line, NO_LINKS, (problems.MISSING, detail) if text else None)
    lines = text.split("\n")
    return joined(
        [_alignment(line + n, lines[n], lines[n + 1], lines[n + 2], file.name) for n in range(0, len(lines), 3)]
    )


GIZA = Format("giza", LINKS, "GIZA++ records", _fits, _read, _split, is_by_line=False)
