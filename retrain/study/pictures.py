"""SVG pictures of alignments and matrices. Shape carries every meaning; colour only repeats it."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from html import escape
from itertools import accumulate

from rich.cells import cell_len

from retrain.base.display import visible
from retrain.core.trees import Token
from retrain.data.cells import Link
from retrain.data.tokens import CLOSE, OPEN, WORD

STROKES = {
    "kept": 'stroke="#777" stroke-width="1.2"',
    "removed": 'stroke="#c2410c" stroke-width="1.8" stroke-dasharray="5 4"',
    "added": 'stroke="#1d4ed8" stroke-width="3.2"',
}
_CHARACTER, _GAP, _LEVEL, _LINKS, _MARGIN, _CELL = 7.6, 14, 28, 120, 16, 17


def _svg(width: float, height: float, title: str, parts: Sequence[str]) -> str:
    size = f'width="{width:.0f}" height="{height:.0f}" viewBox="0 0 {width:.0f} {height:.0f}"'
    style = 'font-family="sans-serif" font-size="13" text-anchor="middle" fill="#111" style="background:#fff"'
    content = f"<title>{title}</title>" + "".join(parts)
    return f'<svg xmlns="http://www.w3.org/2000/svg" role="img" {size} {style}>{content}</svg>'


def _text(x: float, y: float, text: str, more: str = "") -> str:
    # Each word is an element of its own, so right-to-left text never reorders its neighbours.
    return f'<text x="{x:.0f}" y="{y:.0f}"{more}>{escape(visible(text))}</text>'


def _line(x1: float, y1: float, x2: float, y2: float, stroke: str) -> str:
    return f'<line x1="{x1:.0f}" y1="{y1:.0f}" x2="{x2:.0f}" y2="{y2:.0f}" {stroke}/>'


def _width(text: str) -> float:
    return _CHARACTER * cell_len(visible(text))


def _centres(widths: Sequence[float], total: float) -> list[float]:
    spare = (total - sum(widths)) / max(len(widths), 1)
    return [
        _MARGIN + end - (width + spare) / 2
        for width, end in zip(widths, accumulate(w + spare for w in widths), strict=True)
    ]


def _runs_right_to_left(words: Sequence[str]) -> bool:
    directions = [unicodedata.bidirectional(character) for word in words for character in word]
    return directions.count("R") + directions.count("AL") > directions.count("L")


def _place_nodes(tree: Sequence[Token], leaf_x: Sequence[float]) -> dict[int, tuple[float, int, list[int]]]:
    """By token position: the x, the height above the leaves, and the children of each node and leaf."""
    placed: dict[int, tuple[float, int, list[int]]] = {}
    path: list[tuple[int, list[int]]] = [(-1, [])]
    leaves = iter(leaf_x)
    for position, token in enumerate(tree):
        if token.kind == CLOSE:
            node, children = path.pop()
            x = (placed[children[0]][0] + placed[children[-1]][0]) / 2
            placed[node] = x, 1 + max(placed[child][1] for child in children), children
            continue
        path[-1][1].append(position)
        if token.kind == OPEN:
            path.append((position, []))
        else:
            placed[position] = next(leaves), 0, []
    return placed


def draw_links(
    tree: Sequence[Token],
    source: Sequence[str],
    before: Collection[Link],
    after: Collection[Link],
    roots: Sequence[int] = (),
) -> str:
    """The tree over the source, with kept, removed and added links. The nodes in `roots` are boxed."""
    tags = [tree[n - 1].text if n and tree[n - 1].kind == OPEN else "" for n in range(len(tree))]
    target_widths = [
        max(_width(token.text), _width(tag)) + _GAP for token, tag in zip(tree, tags, strict=True) if token.kind == WORD
    ]
    source_widths = [_width(word) + _GAP for word in source]
    width = max(sum(target_widths), sum(source_widths))
    target_x = _centres(target_widths, width)
    source_x = _centres(source_widths, width)
    if _runs_right_to_left(source):
        source_x = [width + 2 * _MARGIN - x for x in source_x]
    placed = _place_nodes(tree, target_x)
    base = _MARGIN + 8 + _LEVEL * max((height for _, height, _ in placed.values()), default=0)
    parts = []
    for position, (x, height, children) in placed.items():
        y = base - _LEVEL * height
        text = tree[position].text
        # Branches at right angles stay over their own leaves, so they never cross.
        branches = "".join(
            f"M{x:.0f} {y + 4}v6H{placed[n][0]:.0f}V{base - _LEVEL * placed[n][1] - 12}" for n in children
        )
        parts += [f'<path d="{branches}" fill="none" stroke="#999"/>'] if children else []
        if position in roots:
            box = f'x="{x - _width(text) / 2 - 5:.0f}" y="{y - 13}" width="{_width(text) + 10:.0f}" height="17"'
            parts.append(f'<rect {box} rx="3" fill="#eef2ff" stroke="#111"/>')
        parts.append(_text(x, y, text, ' font-size="11" fill="#555"' if children else ""))
    for i, j in sorted({*before, *after}):
        if i < len(source_x) and j < len(target_x):
            status = "removed" if (i, j) not in after else "kept" if (i, j) in before else "added"
            parts.append(
                _line(target_x[j], base + 7, source_x[i], base + _LINKS, f'class="{status}" {STROKES[status]}')
            )
    parts += [_text(x, base + _LINKS + 16, word) for x, word in zip(source_x, source, strict=True)]
    return _svg(width + 2 * _MARGIN, base + _LINKS + 16 + _MARGIN, "The tree over the string, with their links", parts)


def draw_matrix(
    target: Sequence[str], source: Sequence[str], matrix: Mapping[Link, float], before: Collection[Link]
) -> str:
    """A heat map with a row per word of the source. Darker is likelier, and a ring marks a bootstrap link."""
    left = max(map(_width, source), default=0) + 12
    top = 0.87 * max(map(_width, target), default=0) + 16
    right = left + _CELL * len(target)
    bottom = top + _CELL * len(source)
    parts = [_line(left, top + _CELL * i, right, top + _CELL * i, 'stroke="#e5e5e5"') for i in range(len(source) + 1)]
    parts += [
        _line(left + _CELL * j, top, left + _CELL * j, bottom, 'stroke="#e5e5e5"') for j in range(len(target) + 1)
    ]
    for (i, j), p in matrix.items():
        if p >= 0.01:
            place = f'x="{left + _CELL * j:.0f}" y="{top + _CELL * i:.0f}" width="{_CELL}" height="{_CELL}"'
            parts.append(f'<rect {place} fill-opacity="{p:.2f}"><title>{i}-{j}: {p:.2f}</title></rect>')
    for i, j in sorted(before):
        colour = "#fff" if matrix.get((i, j), 0) > 0.5 else "#c2410c"
        centre = f'cx="{left + _CELL * (j + 0.5):.0f}" cy="{top + _CELL * (i + 0.5):.0f}"'
        parts.append(f'<circle {centre} r="4" fill="none" stroke="{colour}" stroke-width="1.6"/>')
    parts += [_text(left - 5, top + _CELL * (i + 0.75), word, ' text-anchor="end"') for i, word in enumerate(source)]
    for j, leaf in enumerate(target):
        x = left + _CELL * (j + 0.7)
        y = top - 5
        parts.append(_text(x, y, leaf, f' text-anchor="start" transform="rotate(-60 {x:.0f} {y:.0f})"'))
    return _svg(right + top * 0.6, bottom + 4, "The posterior of each link", parts)


def draw_trace(values: Sequence[float], first: int) -> str:
    """A line through the values, over their numbers of updates, which count from `first`."""
    low = min(values)
    high = max(values)
    width = 440
    points = [
        (
            50 + (width - 100) * n / max(len(values) - 1, 1),
            150 - 120 * ((value - low) / (high - low) if high > low else 0.5),
        )
        for n, value in enumerate(values)
    ]
    parts = [_line(*start, *end, STROKES["added"]) for start, end in zip(points, points[1:], strict=False)]
    for n, (x, y) in enumerate(points):
        parts.append(f'<circle cx="{x:.0f}" cy="{y:.0f}" r="4"><title>{values[n]:,.2f}</title></circle>')
        if n % (len(points) // 15 + 1) == 0:
            parts.append(_text(x, 192, str(first + n), ' font-size="11" fill="#555"'))
        if n in (0, len(points) - 1):
            parts.append(_text(x, y + (20 if values[n] == low else -12), f"{values[n]:,.0f}"))
    return _svg(width, 200, "Log likelihood by iteration", parts)
