"""BIO columns: a token on each line with a tag for each layer, and a blank line after each sentence."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from retrain.base.errors import error_at, excerpt
from retrain.data.vocabulary import split_tokens
from retrain.links.projection.annotations import Annotated, Text, text_of
from retrain.links.projection.spans import Links, project_layer

TAG = re.compile(r"O|[BIESLU](-.+)?")
_DOCUMENT_START = "-DOCSTART-"


def _spans(tags: Sequence[str]) -> list[tuple[range, str]]:
    """Read BIO, IOB1, BIOES or BILOU. The name keeps its hyphen."""
    spans: list[tuple[range, str]] = []
    for number, tag in enumerate(tags):
        before = tags[number - 1] if number else "O"
        if tag[0] in "IEL" and before[0] in "BI" and before[1:] == tag[1:]:
            spans[-1] = range(spans[-1][0].start, number + 1), tag[1:]
        elif tag != "O":
            spans.append((range(number, number + 1), tag[1:]))
    return spans


class TaggedColumns(Annotated):
    def __init__(self, line: int, tokens: Sequence[str], layers: Sequence[Sequence[str]]) -> None:
        self.line = line
        self.text = text_of(" ".join(token.replace(" ", "\u00a0") for token in tokens), is_raw=False)
        self._layers = layers

    def project(self, other: Text, links: Links) -> tuple[str, list[float]]:
        columns = [other.tokens]
        confidences = []
        for spans in map(_spans, self._layers):
            columns.append(tags := ["O"] * len(other.tokens))
            placed = project_layer([span for span, _ in spans], links, range(len(tags)))
            for (_, name), (tokens, confidence) in zip(spans, placed, strict=True):
                tags[tokens.start : tokens.stop] = [("I" if n else "B") + name for n in range(len(tokens))]
                confidences.append(confidence)
        return "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True)), confidences


def cells_of(line: str) -> list[str]:
    return [cell.strip(" ") for cell in line.split("\t")] if "\t" in line else split_tokens(line)


def is_token_line(line: str) -> bool:
    return (
        bool(line)
        and not line.startswith(_DOCUMENT_START)
        and not (line[:1] == "#" and not TAG.fullmatch(cells_of(line)[-1]))
    )


def layer_columns(lines: Sequence[str]) -> list[int]:
    """Return the columns after the first in which nearly all of these lines have a tag."""
    rows = [cells_of(line) for line in lines if is_token_line(line)]
    columns = range(1, max(map(len, rows), default=0))
    return [n for n in columns if sum(len(row) > n and bool(TAG.fullmatch(row[n])) for row in rows) > 0.7 * len(rows)]


def split_columns(lines: Iterator[str]) -> Iterator[list[tuple[int, str]]]:
    """Yield the numbered lines of each sentence's tokens."""
    for _, block in groupby(enumerate(lines, 1), lambda numbered: bool(numbered[1])):
        if rows := [numbered for numbered in block if is_token_line(numbered[1])]:
            yield rows


class ColumnReader:
    def __init__(self, head: Sequence[str], name: str) -> None:
        """`head` has the first lines, which tell the columns of tags. A first column of token numbers is skipped."""
        self._name, self._layers = name, layer_columns(head)
        if not self._layers:
            raise error_at(name, 1, "no column has tags such as B-PER and O; write a token and its tags on each line")
        firsts = (cells_of(line)[0] for line in head if is_token_line(line))
        self._token = int(self._layers[0] > 1 and all(map(str.isdecimal, firsts)))

    def __call__(self, lines: Sequence[tuple[int, str]]) -> Annotated:
        layers, rows = self._layers, [cells_of(line) for _, line in lines]
        for (number, _), cells in zip(lines, rows, strict=True):
            if len(cells) <= layers[-1] or not cells[self._token] or not all(TAG.fullmatch(cells[n]) for n in layers):
                cause = f"expected a token and its tags, but found {excerpt(' '.join(cells))}"
                raise error_at(self._name, number, f"{cause}; correct it")
        tags = [[cells[column] for cells in rows] for column in layers]
        return TaggedColumns(lines[0][0], [cells[self._token] for cells in rows], tags)
