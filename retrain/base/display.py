"""Showing users' text safely in terminals and spreadsheets."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def visible(text: str) -> str:
    """Spell out the characters that would steer a terminal, reverse the text around them, or break XML."""
    return _INVISIBLE.sub(lambda match: ascii(match[0])[1:-1], text)


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 and abs(value) != float("inf") else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else visible(value)


def table_lines(header: Sequence[str], rows: Sequence[Sequence[Any]], left: Sequence[int] = (0,)) -> Iterator[str]:
    """Columns for people. Those in `left` are aligned to the left."""
    from rich.cells import cell_len

    cells = [[_cell(value) for value in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        yield "  ".join(
            cell + pad if n in left else pad + cell for n, (cell, pad) in enumerate(zip(row, pads, strict=True))
        ).rstrip(" ")


def tsv_line(row: Sequence[Any]) -> str:
    """Text that a spreadsheet would take for a formula, or for the start of a quotation, gets an apostrophe."""
    cells = (
        re.sub(r"""^(?=[-=+@"'])""", "'", visible(value)) if isinstance(value, str) else f"{value:.10g}"
        for value in row
    )
    return "\t".join(cells)
