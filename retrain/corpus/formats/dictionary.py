"""Bilingual dictionaries, as people keep them: word lists, spreadsheets, CC-CEDICT, and retrain's own lexicons.

A dictionary does not say how it is laid out, but the corpus does. Of all the ways to split its lines and to pick two
columns, the one that finds the most words of the corpus is taken. Titles and headers then simply match nothing.
"""

import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import permutations, product
from typing import NamedTuple, TypeAlias

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.sparse_counts import SparseCounts, sum_by_key
from retrain.base.errors import RetrainError, error_at, excerpt
from retrain.base.files.lines import Input, name_of, read_lines
from retrain.corpus.formats import foreign
from retrain.corpus.formats.interface import FirstLines
from retrain.corpus.formats.spreadsheet import rows_of
from retrain.data.cells import SOURCE, TARGET
from retrain.data.vocabulary import BLANK, split_tokens

logger = logging.getLogger(__name__)

Finder: TypeAlias = Callable[[int, str], int]
"""Gives the symbol of a word on a side of the corpus, or BLANK if that side lacks it."""
_Row: TypeAlias = tuple[int, list[str]]

_JUDGED_ROWS, _MOST_COLUMNS, _LONGEST_PHRASE, _MOST_WEIGHT = 2000, 12, 5, 1e9
_COMMENT = re.compile(r"[ \t]*(#(?!\t)|//|%%)")
_FEWEST_ROWS = 5
_LAYOUTS = {
    "XML": re.compile(r"\s*<[?!/]?[A-Za-z][^<>\t]*>(?:\s*$|[^\t]*>$)"),
    "a gettext catalogue": re.compile(r"msg(id|str|ctxt)\S* \""),
    "a Toolbox file": re.compile(r"\\[a-z]{1,3} "),
    "a Lingvo DSL file": re.compile(r"\s+\[(m\d?|trn|b|p|c|ex)[] ]"),
}
"""How the lines of other layouts start."""
_CEDICT = re.compile(r"(\S+) (\S+) \[[^\]]*\] /(.*)/")
_CEDICT_NOTE = re.compile(r"CL:|(old )?variant of |see (also )?[^a-z]|surname |abbr\. ")
_REMARK = re.compile(r"\([^()]*\)|\[[^][]*\]|\{[^{}]*\}|<[^<>]*>")
_BETWEEN_SENSES = re.compile(r"[;,/|\n，；、]")
_WEIGHT_HEADING = re.compile(r"weight|score|count|freq(uency)?|prob(ability)?|p\(target\|source\)", re.IGNORECASE)
_MARK = re.compile(r"(?<=\s)[^\w\s(){}\[\],;.\"']{1,3}(?=\s)|::|[-=]>|\|\|\|")
"""Such as `::`, `|||` or a dash, between a word and its translation."""


def _word_list(lines: Sequence[str]) -> Iterator[_Row]:
    """A line without tabs is split at its blanks."""
    for number, cells in rows_of(iter(lines), "\t"):
        yield number, cells if len(cells) > 1 else split_tokens(cells[0])


def _cedict(lines: Sequence[str]) -> Iterator[_Row]:
    for number, line in enumerate(lines, 1):
        if match := _CEDICT.fullmatch(line):
            senses = [sense.removeprefix("to ") for sense in match[3].split("/") if not _CEDICT_NOTE.match(sense)]
            yield number, [f"{match[1]};{match[2]}", ";".join(senses)]


def _own_mark(lines: Sequence[str]) -> re.Pattern[str] | None:
    """Return the mark that most lines have between their two languages, if they have no tabs."""
    filled = list(filter(None, lines))[:_JUDGED_ROWS]
    marks = Counter(mark for line in filled if "\t" not in line for mark in dict.fromkeys(_MARK.findall(line)))
    for mark, count in marks.most_common(1):
        if 2 * count > len(filled):
            return re.compile(re.escape(mark) if len(mark) > 1 else rf"\s{re.escape(mark)}\s")
    return None


def _layouts(lines: Sequence[str]) -> Iterator[list[_Row]]:
    """Yield the rows under each way to split the lines that could apply to them."""
    if any(map(_CEDICT.fullmatch, lines[:_JUDGED_ROWS])):
        yield list(_cedict(lines))
        return
    if mark := _own_mark(lines):
        yield [(number, mark.split(line)) for number, line in enumerate(lines, 1)]
    filled = list(filter(None, lines))
    for delimiter in ";,|=":
        if 2 * sum(delimiter in line and "\t" not in line for line in filled) > len(filled):
            yield list(rows_of(iter(lines), delimiter))
    if not mark:
        yield list(_word_list(lines))


def _senses(cell: str, side: int, find: Finder) -> list[list[int]]:
    """Return the symbols of each sense in a cell that has a word of the corpus. Those of other words are BLANK."""
    cell = cell.strip()
    if not cell or cell == "NULL":
        return []
    # In a lexicon of ours, an apostrophe keeps spreadsheets from taking a word for a formula.
    for whole in (cell.replace(" ", "\u00a0"), re.sub(r"""^'(?=[-=+@"'])""", "", cell)):
        if symbol := find(side, whole):
            return [[symbol]]
    senses = (sense.split() for sense in _BETWEEN_SENSES.split(_REMARK.sub(" ", cell)))
    found = ([find(side, word) for word in words] for words in senses if len(words) <= _LONGEST_PHRASE)
    return [symbols for symbols in found if any(symbols)]


class _Table(NamedTuple):
    rows: list[_Row]
    source: int
    target: int
    fit: float
    """How many of the judged rows have words of the corpus in both columns. Parts of phrases count less."""


def _best_columns(rows: list[_Row], find: Finder) -> _Table:
    judged = [cells[:_MOST_COLUMNS] for _, cells in rows[:: len(rows) // _JUDGED_ROWS + 1]]
    width = max([2, *map(len, judged)])
    found = np.zeros((2, len(judged), width))
    for side, (row, cells) in product((SOURCE, TARGET), enumerate(judged)):
        for column, cell in enumerate(cells):
            # A column of ids or weights would match the numbers of the corpus.
            senses = _senses(cell, side, find) if _number(cell) is None else []
            found[side, row, column] = max((np.count_nonzero(each) / len(each) for each in senses), default=0)
    fits = found[SOURCE].T @ found[TARGET]
    # Two languages share names and some words, so the first two columns in their own order get the benefit of doubt.
    fits[0, 1] *= 2
    source, target = max(permutations(range(width), 2), key=lambda columns: fits[columns])
    return _Table(rows, source, target, fits[source, target] / (2 if (source, target) == (0, 1) else 1))


def _number(cell: str) -> float | None:
    """Several scores, as a phrase table has them, give their geometric mean."""
    try:
        numbers = [float(each.replace(",", ".")) for each in cell.split()] if any(map(str.isdigit, cell)) else []
    except ValueError:
        return None
    if len(numbers) > 1:
        return math.prod(numbers) ** (1 / len(numbers)) if min(numbers) >= 0 else None
    return numbers[0] if numbers else None


def _weight_column(table: _Table) -> int | None:
    """Return the last column that a header calls a weight or, without a header, a column of numbers after the words."""
    for _, cells in table.rows[:10]:
        for column in reversed(range(len(cells))):
            if column not in (table.source, table.target) and _WEIGHT_HEADING.fullmatch(cells[column].strip()):
                return column
    column = max(table.source, table.target) + 1
    first = next((cells[column] for _, cells in table.rows if cells[column:] and cells[column].strip()), "")
    return None if _number(first) is None else column


def _word_pairs(source: list[int], target: list[int]) -> Iterator[tuple[int, float]]:
    """Yield the word pairs of two senses, each with its part of the entry's weight.

    Every word of the longer sense gets one link's worth, spread over the words of the other. A phrase of which the
    corpus has only some words counts by that fraction.
    """
    part = math.prod(np.count_nonzero(sense) / len(sense) for sense in (source, target)) / min(len(source), len(target))
    return ((int(pack(i, j)), part) for i, j in product(source, target) if BLANK not in (i, j))


def _refuse_other_layouts(name: str, lines: Sequence[str]) -> None:
    """A table has an entry on each line. Split at blanks, the lines of any other layout would give false entries."""
    sample = FirstLines(list(filter(None, lines))[:_JUDGED_ROWS])
    found = next((layout for layout, start in _LAYOUTS.items() if sample.mostly(start.match, 0.3)), None)
    found = found or next((each.description for each in foreign.FORMATS if each.fits and each.fits(sample)), None)
    has_delimiter = any(sample.mostly(re.compile(re.escape(each)).search) for each in "\t;,|=")
    has_delimiter |= any(map(_CEDICT.fullmatch, sample.lines)) or bool(_own_mark(sample.lines))
    widths = Counter(len(split_tokens(line)) for line in sample.lines)
    if found or not (has_delimiter or widths.total() < _FEWEST_ROWS or 2 * max(widths[2], widths[3]) > widths.total()):
        remedy = "write each entry on a line, with a tab between the word and its translations"
        raise RetrainError(f"{name}: this {f'is {found}, and ' * bool(found)}is no table of words; {remedy}")


def _no_weight(name: str, line: int, text: str) -> RetrainError:
    return error_at(name, line, f"{excerpt(text)} is no weight from 0 to {_MOST_WEIGHT:,.0f}; correct or remove it")


def _entries(name: str, table: _Table, find: Finder) -> Iterator[tuple[int, float, list[tuple[list[int], list[int]]]]]:
    """Yield the line, the weight and the pairs of senses of each entry whose words the corpus has."""
    column = _weight_column(table)
    for line, cells in table.rows:
        cells = cells + [""] * _MOST_COLUMNS
        pairings = list(product(_senses(cells[table.source], SOURCE, find), _senses(cells[table.target], TARGET, find)))
        text = cells[column].strip() if column is not None and column < len(cells) else ""
        if pairings and not _WEIGHT_HEADING.fullmatch(text):
            if (weight := _number(text) if text else 1.0) is None:
                raise _no_weight(name, line, text)
            yield line, weight, pairings


def read_dictionary(file: Input, encoding: str, find: Finder) -> SparseCounts:
    """Return a weight for each word pair that the corpus has. Other entries are only counted."""
    name = name_of(file)
    lines = ["" if _COMMENT.match(line) else line for line in read_lines(file, encoding)]
    _refuse_other_layouts(name, lines)
    layouts = ([row for row in rows if any(cell.strip() for cell in row[1])] for rows in _layouts(lines))
    table = max((_best_columns(rows, find) for rows in layouts), key=lambda each: each.fit)
    weights: dict[int, float] = {}
    entries = list(_entries(name, table, find))
    if not entries:
        remedy = "give words of the corpus's two languages in two columns, or leave out --dictionary"
        raise RetrainError(f"{name}: none of its {len(table.rows):,} entries fits the corpus; {remedy}")
    # fast_align writes the logarithms of its probabilities.
    given = np.array([weight for _, weight, _ in entries])
    are_logs = (given <= 0).all() and given.any()
    for line, weight, pairings in entries:
        if not 0 <= (weight := math.exp(weight) if are_logs else weight) <= _MOST_WEIGHT:
            raise _no_weight(name, line, f"{weight:g}")
        for pairing in pairings:
            for key, part in _word_pairs(*pairing):
                weights[key] = max(weight * part, weights.get(key, 0.0))
    columns = f"the source in column {table.source + 1} and the target in column {table.target + 1}"
    counts = f"the corpus has the words of {len(entries):,} of its {len(table.rows):,} entries"
    logger.info("read %s as a dictionary, with %s: %s", name, columns, counts)
    return sum_by_key(np.array(list(weights), np.int64), np.array(list(weights.values())))
