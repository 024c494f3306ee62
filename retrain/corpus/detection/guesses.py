"""How each format is told from a file's first lines. `formats.py` tries these in order."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from typing import NamedTuple

from retrain.corpus.formats.brackets import is_failed_parse
from retrain.corpus.formats.conllu import WORD_LINE
from retrain.corpus.formats.egret import HEADER, LIST_HEADER
from retrain.corpus.formats.kbest import BLLIP_HEAD, STANFORD_HEAD, berkeley_lists, block_lists
from retrain.corpus.formats.moses_xml import SPAN
from retrain.corpus.formats.naacl import NAACL
from retrain.corpus.formats.numbering import LineError
from retrain.corpus.formats.plain_text import BARS, MARKUP, NUMBERED, SEGMENT
from retrain.corpus.formats.spreadsheet import rows_of
from retrain.corpus.formats.treebank import (
    BESIDE_TREES,
    NUMBER,
    SCORE_BEFORE_TREE,
    line_trees,
    spans_lines,
    split_trees,
    starts_tree,
    treebank_trees,
    without_score,
)
from retrain.corpus.lines import OVERSIZE, SAMPLE
from retrain.corpus.sentences import Reading, Sentence

LINK_ID = re.compile(r"[ \t]*([0-9]{1,12})(?:[ \t]*\|\|\||[ \t]+|$)")
LINK_SCORE = re.compile(rf"(?:\|\|\|[ \t]*|[ \t]+|^)(?:{NUMBER}|-?nan)$")
_LINKS = re.compile(r"(?:[ \t]*[0-9]+[-?p][0-9]+(?:-?[SP]|:[0-9.]+)?)+")


_LONE_BRACKET = re.compile(r"[ \t]*\(([^ \t()]+)[ \t]+([^ \t()]+)\)")
_UNSPACED = (
    (re.compile("[\u3041-\u309f\u3400-\u9fff]"), 5),
    (re.compile("[\u0e01-\u0eff\u1000-\u109f\u1780-\u17ff]"), 16),
)
"""Scripts without blanks between words, each with a number of its letters that few words exceed."""
_ATTACHED = re.compile(r"[^\W\d_]{2}(?:[,;\u060c](?= )|[.?!\u061f\u3002]$)|\w[\u0964]$")
_APART = re.compile(r" (?:[,;\u060c](?= )|[.?!\u061f\u0964\u3002]$)")
_EDGE = re.compile(r"\[[0-9]+,[0-9]+\] => .* \|\|\| ")


class FirstLines(NamedTuple):
    lines: list[str]
    expected: int | None = None
    """How many sentences the corpus has, if another file has told. It settles what short files leave open."""

    @property
    def is_whole(self) -> bool:
        """Whether these are all the lines of the file."""
        return sum(map(bool, self.lines)) < SAMPLE

    @property
    def filled(self) -> list[str]:
        return [line for line in self.lines if line and line != OVERSIZE]

    @property
    def first(self) -> str:
        return next(iter(self.filled), "")

    def mostly(self, test: Callable[[str], object], share: float = 0.5) -> bool:
        return sum(map(bool, map(test, filled := self.filled))) > share * len(filled)

    def fits(self, read: Callable[[Iterator[str], Reading], Iterator[Sentence]]) -> bool:
        """Whether a reader finds as many sentences as expected."""
        if self.expected is None or not self.is_whole:
            return False
        with suppress(LineError):
            blank = [sentence.blank for sentence in read(iter(self.lines), Reading())]
            return len(blank) >= self.expected and all(blank[self.expected :])
        return False


def is_json(sample: FirstLines) -> bool:
    if len(sample.filled) > 1 and sample.first in ("[", "{"):
        return re.match(r'\s*(\{|".*":)', sample.filled[1]) is not None
    return sample.mostly(re.compile(r'\[?\s*\{\s*"[^"]*"\s*:.*').fullmatch, 0.9)


def is_tmx(sample: FirstLines) -> bool:
    return (
        sample.first.lstrip().startswith("<")
        and re.search(r"<(tmx|xliff|tuv)[ >]", "".join(sample.filled[:50])) is not None
    )


def is_conll(sample: FirstLines) -> bool:
    rows = [line for line in sample.lines if not line.startswith("#")]
    return WORD_LINE.fullmatch(next(filter(None, rows), "")) is not None


def is_xml(sample: FirstLines) -> bool:
    parsed = [line for line in sample.filled if not is_failed_parse(line)]
    return 2 * sum(line.lstrip().startswith("<tree") or bool(SPAN.search(line)) for line in parsed) > len(parsed)


def is_bllip(sample: FirstLines) -> bool:
    lines = sample.filled
    scored = any(re.fullmatch(NUMBER, a) and starts_tree(b) for a, b in pairwise(lines[1:20]))
    return scored and BLLIP_HEAD.fullmatch(lines[0]) is not None


def is_stanford(sample: FirstLines) -> bool:
    return any(map(STANFORD_HEAD.fullmatch, sample.lines))


def _is_remark(line: str) -> bool:
    """Whether a line that starts as a tree does is text, such as the subtitles "(soft music)" or "((laughs)) yes"."""
    if lone := _LONE_BRACKET.fullmatch(line):
        return not lone[1].isupper() or lone[2].isupper()
    return not line.endswith(")") and line.count("(") == line.count(")")


def has_trees(sample: FirstLines) -> bool:
    """Whether the lines surely are trees. Text that merely starts with a bracket is spared."""
    parsed = [line for line in sample.filled if not (is_failed_parse(line) or BESIDE_TREES.fullmatch(line))]
    bracketed = list(filter(starts_tree, parsed))
    return 2 * len(bracketed) > len(parsed) and not all(map(_is_remark, bracketed))


def may_have_trees(sample: FirstLines) -> bool:
    """Where trees are called for, malformed ones count too."""
    parsed = [line for line in sample.filled if not (is_failed_parse(line) or BESIDE_TREES.fullmatch(line))]
    bracketed = sum(without_score(line).lstrip().startswith(("(", ")")) for line in parsed)
    return 2 * bracketed >= len(parsed) and (bool(parsed) or all(map(is_failed_parse, sample.filled)))


def _runs(sample: FirstLines, filled: bool) -> list[int]:
    """The lengths of the runs of filled or of blank lines. Blank ones at the end tell nothing."""
    runs = [(kind, len(list(run))) for kind, run in groupby(map(bool, sample.lines))]
    return [length for number, (kind, length) in enumerate(runs) if kind == filled and (kind or number < len(runs) - 1)]


def is_scored_list(sample: FirstLines) -> bool:
    """Blocks of scored parses, where blocks are not called for."""
    if not sample.mostly(SCORE_BEFORE_TREE.match, 0.9) or sample.fits(line_trees) or "" not in sample.lines:
        return False
    blocks = [[without_score(line) for line in run] for filled, run in groupby(sample.lines, bool) if filled]
    words = [{tuple(re.findall(r"([^ ()]+)\)", tree)) for tree in block} for block in blocks]
    return max(map(len, blocks)) > 1 and all(len(each) == 1 for each in words)


def is_egret(sample: FirstLines) -> bool:
    return bool(HEADER.fullmatch(sample.first)) and (
        sample.first.endswith(":") and sample.lines[2:4] == ["", ""] or any(map(_EDGE.search, sample.lines))
    )


def is_egret_list(sample: FirstLines) -> bool:
    return bool(HEADER.fullmatch(sample.first)) and any(map(LIST_HEADER.fullmatch, sample.lines))


def is_berkeley(sample: FirstLines) -> bool:
    """Whether a second blank line is a failed parse, and not the file's usual separator."""
    if sample.fits(block_lists) != sample.fits(berkeley_lists):
        return sample.fits(berkeley_lists)
    gaps = _runs(sample, filled=False)
    is_scored = sample.mostly(re.compile(rf"{NUMBER}\t\(").match, 0.9)
    return min(gaps, default=1) == 1 and (is_scored or 2 * sum(gap > 1 for gap in gaps) < len(gaps) and max(gaps) > 1)


def has_no_blocks(sample: FirstLines) -> bool:
    return "" not in sample.lines and sample.expected != 1 and (not sample.is_whole or sample.fits(line_trees))


def is_treebank(sample: FirstLines) -> bool:
    """Whether the lines of a file of trees are not its sentences."""
    if spans_lines(sample.lines):
        return True
    if sample.fits(line_trees) or sample.fits(treebank_trees):
        return not sample.fits(line_trees)
    blocks = _runs(sample, filled=True)
    is_spaced = len(blocks) > 2 and blocks.count(1) >= 0.9 * len(blocks)
    crowded = sum(len(split_trees(line)) > 1 for line in sample.filled[:50])
    return is_spaced or sample.mostly(BESIDE_TREES.fullmatch, 0.02) or 5 * crowded > len(sample.filled[:50])


def is_segmented(sample: FirstLines) -> bool:
    others = [line for line in sample.filled if not (SEGMENT.fullmatch(line) or MARKUP.fullmatch(line))]
    return sum(map(bool, map(SEGMENT.fullmatch, sample.filled))) > 4 * len(others)


def _ascending(pattern: re.Pattern[str], lines: Sequence[str]) -> bool:
    matches = [match for line in lines if (match := pattern.match(line))]
    return len(matches) == len(lines) > 1 and all(int(a[1]) + 1 == int(b[1]) for a, b in pairwise(matches))


def is_numbered(sample: FirstLines) -> bool:
    """One line will do, since a stream must answer its first line as it will answer the others."""
    is_counting = _ascending(NUMBERED, sample.filled) or (len(sample.filled) == 1 and NUMBERED.match(sample.first))
    return bool(is_counting) and sample.mostly(lambda line: "\t" in line)


def is_tab_separated(sample: FirstLines) -> bool:
    return not sample.mostly(lambda line: "|||" in line, 0.4) and sample.mostly(lambda line: "\t" in line)


def is_separated_by(delimiter: str, sample: FirstLines) -> bool:
    """Whether nearly all rows have one number of cells. In text, a comma is followed by a blank."""
    if sample.mostly(lambda line: "|||" in line, 0.4):
        return False
    sizes = Counter(len(cells) for _, cells in rows_of(iter(sample.filled), delimiter))
    is_tight = sample.mostly(re.compile(rf'{delimiter}(?! )|"{delimiter} "').search)
    return is_tight and any(size > 1 and count >= 0.7 * sizes.total() for size, count in sizes.items())


def is_giza(sample: FirstLines) -> bool:
    """Thot writes the same records under other comments."""
    has_record = sample.first.startswith("#") and any(line.startswith("NULL ({") for line in sample.filled[1:3])
    return has_record or sample.first.startswith("# Sentence pair")


def _is_unsegmented(sample: FirstLines) -> bool:
    """Whether most letters of a script without blanks stand in tokens that are too long to be words."""
    tokens = [token for line in sample.filled[:200] if not line.isascii() for token in line.split(" ")]
    for script, longest in _UNSPACED:
        counts = [len(script.findall(token)) for token in tokens]
        if 2 * sum(count for count in counts if count > longest) > sum(counts) > len(sample.filled[:200]):
            return True
    return False


def why_raw(sample: FirstLines) -> str | None:
    """Return what suggests that text has not been tokenised, if anything does."""
    if _is_unsegmented(sample):
        return "looks unsegmented, so whole phrases count as one word"
    lines = sample.filled[:200]
    attached, apart = (sum(len(pattern.findall(line)) for line in lines) for pattern in (_ATTACHED, _APART))
    if attached > 4 * apart and 3 * attached > len(lines) and attached > 1:
        return "looks raw, so punctuation counts as part of the words"
    return None


def is_naacl(sample: FirstLines) -> bool:
    return NAACL.fullmatch(sample.first) is not None


def has_link_ids(sample: FirstLines) -> bool:
    return sample.mostly(LINK_ID.match, 0.9) and sample.mostly(lambda line: _LINKS.search(LINK_ID.sub("", line, 1)), 0)


def has_link_scores(sample: FirstLines) -> bool:
    return sample.mostly(lambda line: LINK_SCORE.search(line) and re.search(r"\|\|\||[0-9][-?p][0-9]", line))


def doubt(sample: FirstLines) -> str | None:
    """What else the lines of a file that is read as plain text may be, and what to do then."""
    if sample.mostly(BARS.search, 0.999):
        return "every line has |||, which is read as a word; is this a --bitext?"
    if len(sample.filled) < 2:
        return None
    if _ascending(re.compile(r"([0-9]{1,12})[.):]? "), sample.filled) or sample.mostly(
        re.compile(r"[^ \t]*[0-9][^ \t]*\t").match, 0.999
    ):
        return "each line seems to start with an id, which is read as a word; if so, give --read-as {name}=numbered"
    if sample.mostly(lambda line: "\t" in line, 0.999) and len({line.count("\t") for line in sample.filled}) == 1:
        return "the lines seem to have columns, and all are read as words; keep one, or give two as a --bitext"
    if sample.mostly(_LINKS.fullmatch, 0.9):
        return "the lines look like links, and are read as words; is this the --links file?"
    if sample.mostly(re.compile(r"[ \t]*<[A-Za-z?/][^<>]*>.*>|[ \t]*<[A-Za-z?/][^<>]*>").fullmatch):
        return "the lines look like markup, which is read as words; take the text out of it"
    if sample.mostly(
        lambda line: " " in line and all(re.search(r".[|/_][A-Z.,:$]", word) for word in line.split()), 0.9
    ):
        return "the words seem to carry tags or factors, which are read as part of them; remove them"
    return None
