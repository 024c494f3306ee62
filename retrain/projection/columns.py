"""Columns: a token on each line with a tag for each layer, and a blank line after each sentence."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from retrain.base.errors import error_at, excerpt
from retrain.data.vocabulary import split_tokens
from retrain.projection.annotations import Annotated, Tokenising
from retrain.projection.schemes import TAG, NamedScheme, named_scheme, project_tags
from retrain.projection.spans import Posteriors, Projector
from retrain.projection.texts import text_of, text_of_tokens

NO_TOKENS = "# no tokens"
"""It keeps the place of a sentence whose translation is empty."""
_DOCUMENT_START = "-DOCSTART-"
_MOST_COLUMNS = 8


class Block(NamedTuple):
    """One sentence's part of the file."""

    rows: list[tuple[int, str]]
    """The numbered lines of its tokens."""
    line: int
    before: list[str]
    """Its comments, and the blocks without tokens above it."""
    after: list[str]
    """Those blocks at the end of the file."""


def cells_of(line: str) -> list[str]:
    return [cell.strip(" ") for cell in line.split("\t")] if "\t" in line else split_tokens(line)


def _plain_rows(lines: Sequence[str]) -> list[list[str]]:
    """Return the cells of the lines that are surely no comments, or if there are none, of all."""
    filled = [line for line in lines if line and line != NO_TOKENS and not line.startswith(_DOCUMENT_START)]
    return list(map(cells_of, [line for line in filled if line[0] != "#"] or filled))


def layer_columns(lines: Sequence[str]) -> list[int]:
    """Return the columns in which nearly all of these lines have a tag. The first counts only if no other does."""
    rows = _plain_rows(lines)
    columns = range(max(map(len, rows), default=0))
    if len(columns) > max(len(rows), _MOST_COLUMNS) and not any("\t" in line for line in lines):
        # These are a few long lines of text, in which a word such as O is no tag.
        return []
    found = [n for n in columns if sum(len(row) > n and bool(TAG.fullmatch(row[n])) for row in rows) > 0.7 * len(rows)]
    return [n for n in found if n] or (found if len(columns) == 2 else [])


class ColumnReader:
    def __init__(self, head: Sequence[str], name: str) -> None:
        """`head` has the first lines, which tell the columns and their schemes. Columns of ids are skipped."""
        self._name, self._layers = name, layer_columns(head)
        if not self._layers:
            raise error_at(name, 1, "no column has tags such as B-PER and O; write a token and its tags on each line")
        rows = _plain_rows(head)
        ((self._width, _),) = Counter(map(len, rows)).most_common(1)
        before = range(self._layers[0]) or [1]
        ids = [n for n in before if all(len(row) <= n or any(map(str.isdecimal, row[n])) for row in rows)]
        self._token = next((n for n in before if n not in ids), before[-1])
        blocks = [[cells_of(line) for _, line in block.rows] for block in self.blocks(iter(head))]
        tags = ([[row[n] for row in block if self._has_tags(row)] for block in blocks] for n in self._layers)
        self._schemes = list(map(named_scheme, tags))

    def __str__(self) -> str:
        layers = " and ".join(str(n + 1) for n in self._layers)
        others = ", and leaves out the others" * (self._width > len(self._layers) + 1)
        return f"with the words in column {self._token + 1} and tags in {layers}; the output has those{others}"

    def _has_tags(self, cells: Sequence[str]) -> bool:
        return len(cells) > max(*self._layers, self._token) and all(TAG.fullmatch(cells[n]) for n in self._layers)

    def _is_token(self, line: str) -> bool:
        """A line that starts with # is a token only if it has the usual columns, with a tag in each of the layers."""
        if line.startswith("#"):
            return len(cells := cells_of(line)) == self._width and self._has_tags(cells)
        return not line.startswith(_DOCUMENT_START)

    def _kept(self, line: str) -> str:
        if not line.startswith(_DOCUMENT_START):
            return line
        return "\t".join(self._row(_DOCUMENT_START, ["O"] * len(self._layers)))

    def _row(self, token: str, tags: Sequence[str]) -> list[str]:
        return [token, *tags] if self._layers[0] else [*tags, token]

    def blocks(self, lines: Iterator[str]) -> Iterator[Block]:
        held, before = None, list[str]()
        for is_filled, run in groupby(enumerate(lines, 1), lambda numbered: bool(numbered[1])):
            numbered = list(run) if is_filled else []
            rows = [each for each in numbered if self._is_token(each[1])]
            others = [line for _, line in numbered if not self._is_token(line)] if len(rows) < len(numbered) else []
            before += [self._kept(line) for line in others if line != NO_TOKENS]
            if rows or NO_TOKENS in others:
                yield from [held] if held else ()
                held, before = Block(rows, numbered[0][0], before, []), []
            elif numbered:
                before.append("")
        yield from [held._replace(after=before)] if held else ()

    def __call__(self, block: Block, translation: str, tokenising: Tokenising) -> Annotated:
        rows = [cells_of(line) for _, line in block.rows]
        for (number, _), cells in zip(block.rows, rows, strict=True):
            if not (self._has_tags(cells) and cells[self._token]):
                wanted = (
                    f"a token in column {self._token + 1} and a tag such as B-PER or O in column {self._layers[-1] + 1}"
                )
                raise error_at(
                    self._name, number, f"expected {wanted}, but found {excerpt(' '.join(cells))}; correct it"
                )
        annotated = _TaggedColumns(
            block.line,
            text_of_tokens(cells[self._token] for cells in rows),
            text_of(translation, tokenising.is_other_raw),
        )
        annotated.layers = [
            ([cells[n] for cells in rows], scheme) for n, scheme in zip(self._layers, self._schemes, strict=True)
        ]
        annotated.around, annotated.token_first = (block.before, block.after), bool(self._layers[0])
        if rows and not annotated.other.tokens:
            annotated.warnings.append(f"the translation is empty, so the line {NO_TOKENS!r} keeps the sentence's place")
        return annotated


class _TaggedColumns(Annotated):
    layers: list[tuple[list[str], NamedScheme]]
    around: tuple[list[str], list[str]]
    """The lines that are kept before and after the sentence."""
    token_first: bool

    def project(self, posteriors: Posteriors) -> tuple[str, list[float]]:
        projector = Projector(self.text, self.other, posteriors, whole_tokens=True)
        columns, confidences = zip(
            *(project_tags(tags, scheme, projector) for tags, scheme in self.layers), strict=True
        )
        cells = (self.other.tokens, *columns) if self.token_first else (*columns, self.other.tokens)
        rows = list(map("\t".join, zip(*cells, strict=True))) or [NO_TOKENS]
        lines = [*self.around[0], *rows, "", *self.around[1]]
        return "".join(f"{line}\n" for line in lines), [each for layer in confidences for each in layer]
