"""Each decoder's format, as templates. docs/formats.md shows a rule in every one.

A side's templates may name {source_label}, {target_label}, {label} (the side's own), and a variable's
number in the input, {n0} from 0 or {n1} from 1. A line may name the FIELDS and VALUES of `serialisation/lines.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from retrain.base.errors import RetrainError
from retrain.data import escapes
from retrain.data.escapes import Escape

FORMATS = ("moses", "travatar", "cdec", "joshua", "tiburon", "parquet", "stsg")
BY_OUTPUT, AS_TEXT, WORDS_FIRST, BY_INPUT = range(4)
"""Orders of links."""


class Shape(NamedTuple):
    """What a table holds."""

    kind: str
    input_tree: bool
    output_tree: bool
    parsers: int = 1
    unscored: bool = False
    as_moses: bool = False
    weighted: bool = False
    """Whether counts may be fractions."""
    tree_fragments: bool = False
    for_decoder: bool = False
    """Whether `retrain prepare` will spell the decoder's input."""


class Side(NamedTuple):
    variable: str
    end: str = ""
    open: str | None = None
    """None leaves out the inner nodes of a tree."""
    close: str = ""


@dataclass(frozen=True)
class Style:
    input_side: Side
    output_side: Side
    line: str
    word: Escape
    label: Escape
    root: str = ""
    """The field {root}: the rule's label, where neither side shows it."""
    fragment: Side | None = None
    """The field {fragment}: the tree once more, with its inner nodes."""
    link_order: int = BY_INPUT
    links_variables: bool = False
    """Whether links pair the variables, which then have no numbers."""
    counts_variables: bool = True
    """Whether the positions in links count variables as well as words."""
    tight: bool = False
    """Whether a node's first child follows it without a blank."""
    input_word: Escape | None = None
    """Where it differs from `word`."""
    parses_input: bool = False
    """Whether the decoder parses a string with the input sides. One that is a bare variable then makes a cycle."""
    empty_end: bytes = b""
    """An end of a line that the decoder cannot take, and that is left out."""


def parser_numbers(shape: Shape) -> range:
    """Of the parsers that get an indicator."""
    return range(1, shape.parsers + 1 if shape.parsers > 1 else 1)


def _indicators(shape: Shape, template: str) -> str:
    return "".join(template.replace("#", str(number)) for number in parser_numbers(shape))


_MOSES_TREE = Side("[{label}]", open="[{label}", close="]")


def _moses(shape: Shape) -> Style:
    side = Side("[{source_label}][{target_label}]", "" if shape.kind == "phrases" else " [{label}]")
    line = "{source} ||| {target} ||| "
    if shape.unscored:
        order = WORDS_FIRST if shape.kind == "hiero" else BY_OUTPUT
        counts = {
            "phrases": " ||| {count}" if shape.weighted else "",
            "hiero": " ||| {count} ||| ",
            "ghkm": " ||| {count} |||",
        }
        line += "{links}" + counts[shape.kind]
    else:
        order = BY_OUTPUT if shape.kind == "phrases" else AS_TEXT
        line += "{p_source} {lex_source} {p_target} {lex_target}"
        if shape.kind == "ghkm" and not shape.as_moses:
            line += " {p_root}"
        line += _indicators(shape, " {parser#:exp}")
        line += " ||| {links} ||| {target_count} {source_count} {count} ||| |||"
    if shape.tree_fragments:
        line += " {{{{Tree {fragment}}}}}"
    return Style(
        input_side=side,
        output_side=side,
        line=line,
        word=escapes.moses,
        label=escapes.moses,
        fragment=_MOSES_TREE if shape.tree_fragments else None,
        link_order=order,
        links_variables=True,
        parses_input=not (shape.input_tree or shape.unscored),
    )


def _stsg(shape: Shape) -> Style:
    line = "{source} ||| {target} |||{pairing} ||| {links} ||| {count}"
    return Style(
        _MOSES_TREE, _MOSES_TREE, line, escapes.moses, escapes.moses, link_order=BY_OUTPUT, links_variables=True
    )


def _travatar(shape: Shape) -> Style:
    labelled = Side("x{n0}:{label}", " @ {label}")
    input_side = Side("x{n0}:{label}", open="{label} (", close=" )") if shape.input_tree else labelled
    output_side = Side("x{n0}") if shape.input_tree and not shape.output_tree else labelled
    line = "{source} ||| {target} ||| egfp={p_target:log} egfl={lex_target:log}"
    line += " fgep={p_source:log} fgel={lex_source:log}"
    if shape.kind == "ghkm":
        line += " rootp={p_root:log}"
    line += " p=1 w={words}" + _indicators(shape, " parser#={parser#}")
    line += " ||| {count} {source_count} {target_count} ||| {links}"
    style = Style(input_side, output_side, line, escapes.travatar_word, escapes.travatar_label, counts_variables=False)
    style = replace(style, parses_input=not shape.input_tree)
    if shape.input_tree and shape.for_decoder:
        return replace(style, input_word=escapes.travatar_leaf, label=escapes.penn_label)
    return style


def _synchronous(shape: Shape) -> Style:
    """The grammar that cdec and Joshua share. It has one label per node, so those of two trees are joined."""
    if shape.input_tree and shape.output_tree:
        label = "{source_label}={target_label}"
    else:
        label = "{source_label}" if shape.input_tree else "{target_label}"
    side = Side(f"[{label},{{n1}}]")
    line = "[{root}] ||| {source} ||| {target} ||| EgivenF={p_target:log} LexEgivenF={lex_target:log}"
    line += " FgivenE={p_source:log} LexFgivenE={lex_source:log}"
    if shape.kind == "ghkm":
        line += " RuleGivenRoot={p_root:log}"
    line += " LogCount={count:log1p}" + _indicators(shape, " Parser#={parser#}") + " ||| {links}"
    return Style(side, side, line, escapes.cdec_word, escapes.cdec_label, label, parses_input=True)


def _cdec(shape: Shape) -> Style:
    style = _synchronous(shape)
    if shape.output_tree or not shape.input_tree:
        return style
    tree = Side("[{label}]", open="({label}", close=")")
    line = style.line.removeprefix("[{root}] ||| ")
    return replace(
        style,
        input_side=tree,
        output_side=Side("[{n1}]"),
        line=line,
        word=escapes.tree_word,
        root="",
        parses_input=False,
    )


def _joshua(shape: Shape) -> Style:
    return replace(_synchronous(shape), word=escapes.joshua_word, empty_end=b" ||| ")


def _tiburon(shape: Shape) -> Style:
    if not shape.input_tree or shape.output_tree:
        raise RetrainError("--format tiburon holds tree-to-string rules only; use extract ghkm --source trees")
    input_side, line = Side("x{n0}:{label}", open="{label}(", close=")"), "q.{source} -> {target} # {p_root}"
    return Style(input_side, Side("q.x{n0}"), line, escapes.tiburon, escapes.tiburon, tight=True)


def _parquet(shape: Shape) -> Style:
    side = Side("[{label},{n1}]", open="({label}", close=")")
    return Style(side, side, "", escapes.tree_word, escapes.cdec_label)


_STYLES: dict[str, Callable[[Shape], Style]] = dict(
    zip(FORMATS, (_moses, _travatar, _cdec, _joshua, _tiburon, _parquet, _stsg), strict=True)
)


def style_of(name: str, shape: Shape) -> Style:
    if name == "stsg" and not (shape.unscored and shape.kind == "ghkm"):
        raise RetrainError("--format stsg is for extract ghkm --unscored; for a table with trees, use parquet")
    if shape.unscored and name not in ("moses", "stsg"):
        raise RetrainError("--unscored writes --format moses or stsg")
    if shape.tree_fragments and name != "moses":
        raise RetrainError("--tree-fragments is for --format moses")
    return _STYLES[name](shape)
