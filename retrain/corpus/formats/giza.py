"""GIZA++'s A3 files, with three lines for each alignment."""

import re
from collections.abc import Iterator

from retrain.base.errors import error_at
from retrain.corpus.formats.link_lines import Kind, Record, WeightedLinks
from retrain.corpus.formats.nbest import entry_weight, group_entries
from retrain.data.cells import LARGEST_INDEX, to_cell
from retrain.data.vocabulary import split_tokens

_GIZA_HEAD = re.compile(r"# Sentence pair \(([0-9]{1,8})\).*score : (\S+)")
_GIZA_WORD = re.compile(r"([^ ]+) \(\{((?: *+[0-9]{1,4}+)*) *\}\)(?: |$)")


def giza_records(lines: Iterator[str], name: str, kind: Kind) -> Iterator[Record]:
    def entries() -> Iterator[tuple[int, Record]]:
        numbered = enumerate(lines, 1)
        count = 0
        for number, line in numbered:
            if not line:
                continue
            head = _GIZA_HEAD.fullmatch(line)
            generated = next(numbered, (0, ""))[1]
            listing = next(numbered, (0, ""))[1]
            words = _GIZA_WORD.findall(listing)
            # Under Thot's comments, a number is a weight, and the records simply follow one another.
            is_thot = line.startswith("#") and not line.startswith("# Sentence pair")
            if not (head or is_thot) or not words or words[0][0] != "NULL" or not listing.endswith("})"):
                raise error_at(name, number, "not a whole GIZA++ record; is the file cut short?")
            cells = {
                to_cell(int(i) - 1, j)
                for j, (_, positions) in enumerate(words[1 : LARGEST_INDEX + 1])
                for i in positions.split()
                if int(i) > 0
            }
            alignment = WeightedLinks(sorted(cells), None, entry_weight(name, head[2], number) if head else 1.0)
            sentences = split_tokens(generated), [word for word, _ in words[1:]]
            count += 1
            yield (int(head[1]) if head else count) - 1, Record(number, [alignment], None, sentences)

    return group_entries(name, entries(), kind, is_giza=True)
