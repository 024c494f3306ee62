"""A picture as a list of shapes, written as SVG or as TikZ. Units are pixels, and y grows downward."""

import re
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

from retrain.base.display import visible
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, check_outputs, write_lines


class Pen(NamedTuple):
    colour: str
    width: float = 1
    is_dashed: bool = False

    def svg(self) -> str:
        return f'stroke="#{self.colour}" stroke-width="{self.width:g}"' + ' stroke-dasharray="5 4"' * self.is_dashed

    def tikz(self) -> str:
        return f"draw={_tikz_colour(self.colour)}, line width={0.75 * self.width:g}pt" + ", dashed" * self.is_dashed


PENS = {
    "kept": Pen("777777", 1.2),
    "removed": Pen("c2410c", 1.8, True),
    "added": Pen("1d4ed8", 3.2),
    "branch": Pen("999999"),
    "grid": Pen("e5e5e5"),
    "frame": Pen("111111"),
    "ring": Pen("c2410c", 1.6),
    "light ring": Pen("ffffff", 1.6),
}
_IN_TEX = {each: f"\\{each}" for each in "#$%&_{}"} | {
    each: f"\\text{name}{{}}"
    for each, name in zip("\\^~<>|", ("backslash", "asciicircum", "asciitilde", "less", "greater", "bar"), strict=True)
}


def _tikz_colour(colour: str) -> str:
    return "{{rgb,255:red,{};green,{};blue,{}}}".format(*bytes.fromhex(colour))


def _title(text: str) -> str:
    return text and f"<title>{escape(visible(text))}</title>"


class Label(NamedTuple):
    """Each word is one of its own, so right-to-left text never reorders its neighbours."""

    x: float
    y: float
    text: str
    anchor: str = "middle"
    is_small: bool = False
    angle: int = 0

    def svg(self) -> str:
        more = (
            f' text-anchor="{self.anchor}"' * (self.anchor != "middle") + ' font-size="11" fill="#555"' * self.is_small
        )
        more += f' transform="rotate({-self.angle} {self.x:.0f} {self.y:.0f})"' * bool(self.angle)
        return f'<text x="{self.x:.0f}" y="{self.y:.0f}"{more}>{escape(visible(self.text))}</text>'

    def tikz(self) -> str:
        style = {"middle": "anchor=base", "start": "anchor=base west", "end": "anchor=base east"}[self.anchor]
        style += ", font=\\sffamily\\footnotesize, text=black!67" * self.is_small + f", rotate={self.angle}" * bool(
            self.angle
        )
        # TeX would join these marks with their neighbours, as in -- and ?`.
        text = re.sub(r"([-`',])(?=\1)|[?!](?=`)", r"\g<0>{}", visible(self.text).translate(str.maketrans(_IN_TEX)))
        return f"\\node[{style}] at ({self.x:.0f},{self.y:.0f}) {{{text}}};"


class Polyline(NamedTuple):
    points: Sequence[tuple[float, float]]
    pen: str

    def svg(self) -> str:
        points = " ".join(f"{x:.0f},{y:.0f}" for x, y in self.points)
        return f'<polyline points="{points}" class="{self.pen}" fill="none" {PENS[self.pen].svg()}/>'

    def tikz(self) -> str:
        return f"\\path[{PENS[self.pen].tikz()}] {' -- '.join(f'({x:.0f},{y:.0f})' for x, y in self.points)};"


class Rectangle(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    darkness: float | None = None
    """Without one, it is a frame."""
    title: str = ""

    def svg(self) -> str:
        style = (
            f'rx="3" fill="#eef2ff" {PENS["frame"].svg()}'
            if self.darkness is None
            else f'fill-opacity="{self.darkness:.2f}"'
        )
        place = f'x="{self.x:.0f}" y="{self.y:.0f}" width="{self.width:.0f}" height="{self.height:.0f}"'
        return f"<rect {place} {style}>{_title(self.title)}</rect>"

    def tikz(self) -> str:
        style = (
            "draw, rounded corners=2pt, fill=blue!7"
            if self.darkness is None
            else f"fill=black!{100 * self.darkness:.0f}"
        )
        return f"\\path[{style}] ({self.x:.0f},{self.y:.0f}) rectangle ++({self.width:.0f},{self.height:.0f});"


class Dot(NamedTuple):
    x: float
    y: float
    pen: str = ""
    """With one, it is a ring."""
    title: str = ""

    def svg(self) -> str:
        style = self.pen and f' fill="none" {PENS[self.pen].svg()}'
        return f'<circle cx="{self.x:.0f}" cy="{self.y:.0f}" r="4"{style}>{_title(self.title)}</circle>'

    def tikz(self) -> str:
        return f"\\path[{PENS[self.pen].tikz() if self.pen else 'fill'}] ({self.x:.0f},{self.y:.0f}) circle (3pt);"


Shape = Label | Polyline | Rectangle | Dot


class Picture(NamedTuple):
    width: float
    height: float
    title: str
    shapes: Sequence[Shape]

    def svg(self) -> str:
        size = f'width="{self.width:.0f}" height="{self.height:.0f}" viewBox="0 0 {self.width:.0f} {self.height:.0f}"'
        style = 'font-family="sans-serif" font-size="13" text-anchor="middle" fill="#111" style="background:#fff"'
        content = _title(self.title) + "".join(shape.svg() for shape in self.shapes)
        return f'<svg xmlns="http://www.w3.org/2000/svg" role="img" {size} {style}>{content}</svg>'

    def tikz(self) -> Iterator[str]:
        yield "\\begin{tikzpicture}[x=0.75pt, y=-0.75pt, inner sep=0pt, font=\\sffamily]"
        yield from (f"  {shape.tikz()}" for shape in self.shapes)
        yield "\\end{tikzpicture}"

    def save(self, path: PathLike) -> None:
        if (suffix := Path(path).suffix.lower()) not in (".svg", ".tex", ".tikz") and str(path) != "-":
            raise RetrainError(f"{path}: a figure is SVG or TikZ; end its name in .svg, .tex or .tikz")
        check_outputs([path], [])
        write_lines(path, self.tikz() if suffix in (".tex", ".tikz") else [self.svg()])
