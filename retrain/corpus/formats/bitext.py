"""Files with both sides of a pair on one line, perhaps among other columns."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

from retrain.base.errors import RetrainError, excerpt
from retrain.base.files.lines import OVERSIZE, UNSPLIT
from retrain.corpus.formats.interface import BITEXT, Entry, FirstLines, Format, InputFile, always
from retrain.corpus.formats.spreadsheet import rows_of, split_row, whole_rows

_DELIMITERS = {"bars": "|||", "tabs": "\t", "csv": ",", "semicolons": ";"}
BARS = re.compile(r"(?<![^ \t])\|\|\|(?![^ \t])")
_BARS_BEFORE_TREE = re.compile(r"(?<![^ \t])\|\|\|(?=[ \t]+\([^ \t]*[ \t]*\()")
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')


def _split_at_bars(line: str, has_columns: bool) -> list[str]:
    """A line of just a source and a tree may have bars among its words."""
    if line.count("|||") < 2 and "||||" not in line or len(cells := BARS.split(line)) == 1:
        return line.split("|||")
    is_pair = len(cells) > 2 and not has_columns and cells[-1].endswith(")")
    return _BARS_BEFORE_TREE.split(line) if is_pair and _BARS_BEFORE_TREE.search(line) else cells


def _split_at_tabs(line: str) -> list[str]:
    """Undo a spreadsheet's quotes only where they show themselves, since text has quotes of its own."""
    cells = line.split("\t")
    if '"' not in line:
        return cells
    quoted = [_QUOTED.fullmatch(cell) for cell in cells]
    is_all_quoted = all(match and match[1] == match[1].strip(" ") for match in quoted)
    return [
        match[1].replace('""', '"') if match and (is_all_quoted or '""' in match[1]) else cell
        for cell, match in zip(cells, quoted, strict=True)
    ]


def _cells(text: str, format_name: str, has_columns: bool = True) -> list[str]:
    if format_name == "bars":
        return _split_at_bars(text, has_columns)
    return _split_at_tabs(text) if format_name == "tabs" else split_row(text, _DELIMITERS[format_name])


def _rows(lines: Iterator[str], file: InputFile) -> Iterator[Entry]:
    return whole_rows(lines, _DELIMITERS[file.format.name])


def _read(_: int, text: str, file: InputFile) -> tuple[str, str]:
    """Without `columns`, a row must have just two cells."""
    kind = file.format.name
    if (trimmed := text.rstrip(" \t")) in ("", OVERSIZE):
        return trimmed, trimmed
    cells = _cells(text if kind == "tabs" else trimmed, kind, bool(file.columns))
    if cells == [""]:
        return "", ""
    source, target = file.columns or (0, 1)
    separator = "tab" if kind == "tabs" else _DELIMITERS[kind]
    if file.columns is None and len(cells) > 2 and (kind == "bars" or any(cells[2:])):
        cause = f"the separator {separator} occurs {len(cells) - 1} times"
        return f"{UNSPLIT}{cause}; name the two sides with --columns, as in --columns 2,3", ""
    if file.width and len(cells) > file.width:
        return (
            f"{UNSPLIT}the row has {len(cells)} cells, and not {file.width}; quote a cell with a {separator} in it",
            "",
        )
    if len(cells) == 1:
        return f"{UNSPLIT}the line has no {separator} between two sides; correct or remove it", ""
    if len(cells) <= max(source, target):
        return f"{UNSPLIT}the line has only {len(cells)} columns; correct it, or check --columns", ""
    # The blanks around bars belong to them. Those that start a cell are its own, and offsets count them.
    trim = str.strip if kind == "bars" else str.rstrip
    return trim(cells[source].replace("\n", " "), " \t"), trim(cells[target].replace("\n", " "), " \t")


def _is_tab_separated(sample: FirstLines) -> bool:
    return not sample.mostly(lambda line: "|||" in line, 0.4) and sample.mostly(lambda line: "\t" in line)


def _is_separated_by(delimiter: str, sample: FirstLines) -> bool:
    """Whether nearly all rows have one number of cells. In text, a comma is followed by a blank.

    csv.Sniffer will not do: it missed the delimiter in 6 of 300 small tables of real pairs, and this in none.
    """
    if sample.mostly(lambda line: "|||" in line, 0.4):
        return False
    sizes = Counter(len(cells) for _, cells in rows_of(iter(sample.filled), delimiter))
    is_tight = sample.mostly(re.compile(rf'{delimiter}(?! )|"{delimiter} "').search)
    return is_tight and any(size > 1 and count >= 0.7 * sizes.total() for size, count in sizes.items())


FORMATS = (
    Format("tabs", BITEXT, "two sides around a tab", _is_tab_separated, _read),
    Format("semicolons", BITEXT, "columns between semicolons", partial(_is_separated_by, ";"), _read, _rows),
    Format("csv", BITEXT, "columns between commas", partial(_is_separated_by, ","), _read, _rows),
    Format("bars", BITEXT, "two sides around |||", always, _read),
)


def _find_header(
    lines: Sequence[str], formats: Sequence[Format], wanted: set[str]
) -> tuple[Format, int, list[str]] | None:
    """Return the first format under which a line has these names, the number of that line, and all its names."""
    for format in formats:
        for number, line in enumerate(lines, 1):
            names = [cell.strip().casefold() for cell in _cells(line, format.name)]
            if wanted <= set(names):
                return format, number, names
    return None


def _width(rows: Sequence[list[str]], header: Sequence[str]) -> int | None:
    """Return how many cells a row may have: as many as the header, or as most rows have."""
    sizes = Counter(map(len, rows))
    usual = min(sizes, key=lambda size: (-sizes[size], size), default=0)
    has_more_text = any(any(row[len(header) :]) for row in rows if len(row) == usual)
    # One or two rows with text beyond the header are slips, and not the rule.
    if header and has_more_text and sizes[usual] <= 2:
        return len(header)
    return max(len(header), usual) or None


def with_columns(
    file: InputFile, sample: FirstLines, columns: Sequence[int | str], is_named: bool
) -> tuple[InputFile, int]:
    """Return the file with the places of these columns, and how many lines stand above its first pair.

    A header that has the columns' names settles the delimiter too, unless the user has named the format.
    """
    if file.format not in FORMATS:
        raise RetrainError(f"{file.name}: this is {file.format.description}, which has no columns; leave out --columns")
    names = {each: each.strip().casefold() for each in columns if isinstance(each, str)}
    formats = [file.format] if is_named else [file.format, *FORMATS[::-1]]
    found = _find_header(sample.lines, formats, set(names.values())) if names else (file.format, 0, [])
    if not found:
        cause = f"no header row has the columns {columns[0]!r} and {columns[1]!r}"
        remedy = "give --columns the names in its header, or numbers from 1"
        raise RetrainError(f"{file.name}: {cause}, and the file starts {excerpt(sample.first)}; {remedy}")
    format, skipped, header = found
    source, target = (header.index(names[each]) if isinstance(each, str) else each - 1 for each in columns)
    file = file._replace(format=format, columns=(source, target))
    rows = [_cells(text, format.name) for _, text in file.entries(iter(sample.lines[skipped:])) if text.strip()]
    return file._replace(width=_width(rows, header)), skipped
