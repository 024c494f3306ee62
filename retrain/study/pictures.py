"""Pictures of alignments, matrices and training. Shape carries every meaning; colour only repeats it."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate

from rich.cells import cell_len

from retrain.base.display import visible
from retrain.core.trees import Token
from retrain.data.cells import Link
from retrain.data.tokens import CLOSE, OPEN, WORD
from retrain.study.shapes import Dot, Label, Picture, Polyline, Rectangle, Shape

_CHARACTER, _GAP, _LEVEL, _LINKS, _MARGIN, _CELL = 7.6, 14, 28, 120, 16, 17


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
    roots: Collection[int] = (),
    caption: Sequence[tuple[int, str]] = (),
) -> Picture:
    """The tree over the source, with kept, removed and added links. The nodes in `roots` are boxed.

    Each line of the `caption` comes with its indentation.
    """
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
    shapes: list[Shape] = []
    for position, (x, height, children) in placed.items():
        y, text = base - _LEVEL * height, tree[position].text
        # Branches at right angles stay over their own leaves, so they never cross.
        for child_x, below, _ in map(placed.__getitem__, children):
            shapes.append(
                Polyline([(x, y + 4), (x, y + 10), (child_x, y + 10), (child_x, base - _LEVEL * below - 12)], "branch")
            )
        shapes += [Rectangle(x - _width(text) / 2 - 5, y - 13, _width(text) + 10, 17)] * (position in roots)
        shapes.append(Label(x, y, text, is_small=bool(children)))
    for i, j in sorted({*before, *after}):
        if i < len(source_x) and j < len(target_x):
            status = "removed" if (i, j) not in after else "kept" if (i, j) in before else "added"
            shapes.append(Polyline([(target_x[j], base + 7), (source_x[i], base + _LINKS)], status))
    bottom = base + _LINKS + 16
    shapes += [Label(x, bottom, word) for x, word in zip(source_x, source, strict=True)]
    for number, (depth, line) in enumerate(caption):
        shapes.append(Label(_MARGIN + 12 * depth, bottom + _CELL * (number + 2), line, "start"))
        width = max(width, 12 * depth + _width(line))
    bottom += _CELL * (len(caption) + bool(caption))
    return Picture(width + 2 * _MARGIN, bottom + _MARGIN, "The tree over the string, with their links", shapes)


def draw_matrix(
    target: Sequence[str], source: Sequence[str], matrix: Mapping[Link, float], marked: Collection[Link]
) -> Picture:
    """A heat map with a row per word of the source. Darker is likelier, and the `marked` links have a ring."""
    left = max(map(_width, source), default=0) + 12
    top = 0.87 * max(map(_width, target), default=0) + 16
    xs, ys = ([start + _CELL * n for n in range(len(side) + 1)] for start, side in ((left, target), (top, source)))
    shapes: list[Shape] = [Polyline([(left, y), (xs[-1], y)], "grid") for y in ys]
    shapes += [Polyline([(x, top), (x, ys[-1])], "grid") for x in xs]
    shapes += [
        Rectangle(xs[j], ys[i], _CELL, _CELL, p, f"{i}-{j}: {p:.2f}") for (i, j), p in matrix.items() if p >= 0.01
    ]
    for i, j in sorted(marked):
        pen = "light ring" if matrix.get((i, j), 0) > 0.5 else "ring"
        shapes.append(Dot(left + _CELL * (j + 0.5), top + _CELL * (i + 0.5), pen))
    shapes += [Label(left - 5, y + 0.75 * _CELL, word, "end") for y, word in zip(ys, source, strict=False)]
    shapes += [Label(x + 0.7 * _CELL, top - 5, leaf, "start", angle=60) for x, leaf in zip(xs, target, strict=False)]
    return Picture(xs[-1] + top * 0.6, ys[-1] + 4, "The posterior of each link", shapes)


def draw_trace(values: Sequence[float], first: int, title: str, digits: int = 0, height: int = 200) -> Picture:
    """A line through the values, over their numbers of updates, which count from `first`."""
    low, high, width = min(values), max(values), 440
    points = [
        (
            50 + (width - 100) * n / max(len(values) - 1, 1),
            height - 50 - (height - 80) * ((value - low) / (high - low) if high > low else 0.5),
        )
        for n, value in enumerate(values)
    ]
    shapes: list[Shape] = [Polyline(points, "added")]
    for n, (x, y) in enumerate(points):
        shapes.append(Dot(x, y, title=f"{values[n]:,.{digits + 2}f}"))
        if n % (len(points) // 15 + 1) == 0:
            shapes.append(Label(x, height - 8, str(first + n), is_small=True))
        if n in (0, len(points) - 1):
            shapes.append(Label(x, y + (20 if values[n] == low else -12), f"{values[n]:,.{digits}f}"))
    return Picture(width, height, title, shapes)
