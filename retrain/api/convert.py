"""From Python objects to the lines that the readers take, so that both get the same checks."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from nltk import Tree

from retrain.base.errors import RetrainError
from retrain.base.files import PathLike
from retrain.corpus.brackets import protect
from retrain.corpus.cells import Link
from retrain.corpus.inputs import Inputs
from retrain.corpus.text import Lines, Source
from retrain.corpus.tokens import CLOSE, OPEN, WORD
from retrain.grammar.transducer import Token
from retrain.study.views import Alignment

Words: TypeAlias = str | Sequence[str]
"""A sentence: its tokens, or a line that blanks split."""
Links: TypeAlias = str | Iterable[Link] | Alignment
"""One pair's links: (i, j) tuples, or a line of i-j."""

_BLANKS = re.compile("[ \t\n]")


def tree_tokens(tree: Tree | str) -> Iterator[Token]:
    pending: list[Any] = [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, Tree):
            yield Token(OPEN, str(node.label()))
            pending += [Token(CLOSE), *reversed(node)]
        else:
            yield node if isinstance(node, Token) else Token(WORD, str(node))


def tree_line(tree: Tree | str | None) -> str:
    """None is a failed parse, and a str is bracket text."""
    if not isinstance(tree, Tree):
        return "()" if tree is None else words_line(tree)
    return " ".join({OPEN: "(", WORD: "", CLOSE: ")"}[kind] + protect(text) for kind, text in tree_tokens(tree))


def words_line(words: Words) -> str:
    if isinstance(words, str):
        return words.strip("\r\n").replace("\n", " ")
    return " ".join(_BLANKS.sub("\u00a0", word) for word in words)


def links_line(links: Links) -> str:
    if isinstance(links, str | Alignment):
        return str(links).strip()
    return " ".join(f"{i}-{j}" for i, j in links)


def source_of(name: str, items: PathLike | Iterable[Any], line: Any) -> Source:
    if isinstance(items, str | os.PathLike):
        return items
    if isinstance(items, Tree):
        raise RetrainError(f"{name}: expected a list of trees but found one tree; put it in a list")
    return Lines(name, map(line, items))


def inputs_of(
    trees: PathLike | Iterable[Any],
    strings: PathLike | Iterable[Words],
    links: PathLike | Iterable[Links] | None,
    **more: Any,
) -> Inputs:
    given = [] if links is None else [source_of("links", links, links_line)]
    return Inputs(
        trees=[source_of("trees", trees, tree_line)],
        strings=source_of("strings", strings, words_line),
        links=given,
        **more,
    )
