"""Cutting a file of Penn brackets into one record per sentence."""

import re
from collections.abc import Iterator, Sequence

from retrain.base import limits
from retrain.base.files.lines import OVERSIZE, peek_filled
from retrain.corpus.formats.brackets import is_failed_parse
from retrain.corpus.formats.interface import TREES, Entry, FirstLines, Format, InputFile
from retrain.corpus.formats.tree_text import (
    NUMBER,
    WRAPPER,
    is_remark,
    split_trees,
    starts_tree,
    with_traces_marked,
    without_score,
)
from retrain.corpus.sentences import Sentence

BESIDE_TREES = re.compile(
    r"[ \t]*<[/?!]?[A-Za-z].*"  # SGML, as in the Chinese Treebank
    r"|[\w:]+\(.+-[0-9]+'*, .+-[0-9]+'*\)"  # Stanford's dependencies
    r"|(?:#|%%|\*x\*).*"  # comments
    rf"|(?=.*[-.]){NUMBER}"  # a score on a line of its own, which is not the 0 of a failed parse
)


def _read(line: int, text: str, _: InputFile) -> Sentence:
    return Sentence(line, (with_traces_marked(without_score(text)),))


def _line_trees(lines: Iterator[str], _: InputFile) -> Iterator[Entry]:
    """One tree a line, so a blank line is a failed parse.

    Two that touch are where `cat` joined a file without a last line end. Two with a blank between them are a
    sentence that the parser split, and stay one malformed record.
    """
    for number, line in enumerate(lines, 1):
        if ")(" in line and all(tree[0] == "(" for tree in split_trees(without_score(line))):
            yield from ((number, tree) for tree in split_trees(without_score(line)))
        else:
            yield number, line


def treebank_trees(lines: Iterator[str], _: InputFile | None = None) -> Iterator[Entry]:
    """Trees wherever they stand: over several lines, several on a line, amid blank lines and headers."""
    sample, lines = peek_filled(map(_tree_part, lines))
    for number, text in _join_lines(lines, indented=any(line.startswith((" ", "\t")) for line in sample)):
        yield from ((number, tree) for tree in split_trees(text))


def _tree_part(line: str) -> str:
    return "" if BESIDE_TREES.fullmatch(line) else without_score(line)


def _depth(line: str) -> int:
    return line.count("(") - line.count(")")


def _spans_lines(sample: Sequence[str]) -> bool:
    """Whether trees run over several lines, as opposed to some lines being malformed."""
    sample = list(map(_tree_part, sample))
    filled = [line for line in sample if line]
    if len(filled) > 2 and 2 * sum(_depth(line) != 0 for line in filled) > len(filled):
        return sum(_depth(line) < 0 for line in filled) > 0
    records = list(_join_lines(iter(sample), indented=True))
    return any(_depth(text) == 0 and text != sample[number - 1] for number, text in records)


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip(" \t"))


def _join_lines(lines: Iterator[str], indented: bool) -> Iterator[tuple[int, str]]:
    """Join each tree's lines. A tree that never closes ends where the layout shows the next to begin."""
    held: list[str] = []
    first = last = depth = size = 0
    for number, line in enumerate(lines, 1):
        if not line:
            continue
        if held:
            goes_on = _indent(line) > _indent(held[0]) or line.lstrip().startswith(")") if indented else depth > 0
            if number > last + 1:
                # Without indents, only the wrapper of the next tree tells that an open one has ended.
                goes_on &= depth > 0 and (indented or (bool(WRAPPER.match(held[0])) and not WRAPPER.match(line)))
            if not goes_on:
                yield first, " ".join(held)
                held = []
        last = number
        if not held:
            first, depth, size = number, 0, 0
        depth += _depth(line)
        size += len(line)
        held.append(line)
        if size > limits.LINE_CHARACTERS:
            held[1:] = [OVERSIZE]
    if held:
        yield first, " ".join(held)


def has_no_blocks(sample: FirstLines) -> bool:
    """Return whether a file of k-best lists has just one tree for each sentence."""
    is_one_list = sample.expected == 1 or (sample.is_whole and not sample.is_as_long_as_expected(BRACKETS))
    return "" not in sample.lines and not is_one_list


def _are_trees(texts: Sequence[str]) -> bool:
    bracketed = list(filter(starts_tree, texts))
    return 2 * len(bracketed) > len(texts) and not all(map(is_remark, bracketed))


def _has_trees(sample: FirstLines) -> bool:
    """Where trees are called for, malformed ones count too. Elsewhere, text that starts with a bracket is spared."""
    if sample.wanted == "kbest":
        return has_no_blocks(sample)
    parsed = [line for line in sample.filled if not (is_failed_parse(line) or BESIDE_TREES.fullmatch(line))]
    if sample.wanted == "trees":
        count = sum(without_score(line).lstrip().startswith(("(", ")")) for line in parsed)
        return 2 * count >= len(parsed) and (bool(parsed) or all(map(is_failed_parse, sample.filled)))
    if not any(line.lstrip().startswith("(") for line in parsed[:2]):
        return _are_trees(parsed)
    return _are_trees(parsed) or _are_trees([text for _, text in treebank_trees(iter(sample.lines))])


def _is_treebank(sample: FirstLines) -> bool:
    """Return whether the file has trees, and its lines are not its sentences."""
    if sample.wanted == "kbest" or not _has_trees(sample):
        return False
    if _spans_lines(sample.lines):
        return True
    if (is_by_line := sample.is_as_long_as_expected(BRACKETS)) or sample.is_as_long_as_expected(_TREEBANK):
        return not is_by_line
    blocks = sample.runs(filled=True)
    is_spaced = len(blocks) > 2 and blocks.count(1) >= 0.9 * len(blocks)
    crowded = sum(len(split_trees(line)) > 1 for line in sample.filled[:50])
    return is_spaced or sample.mostly(BESIDE_TREES.fullmatch, 0.02) or 5 * crowded > len(sample.filled[:50])


_TREEBANK = Format(
    "treebank", TREES, "Penn brackets in free layout", _is_treebank, _read, treebank_trees, is_by_line=False
)
BRACKETS = Format("brackets", TREES, "Penn brackets, a tree a line", _has_trees, _read, _line_trees)
FORMATS = _TREEBANK, BRACKETS
