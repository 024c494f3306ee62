"""From Python objects to the lines that the readers take, so that both get the same checks."""

import logging
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Number, Real
from typing import TYPE_CHECKING, Any, TypeAlias

from retrain.api.documents import has_space_tokens, is_one_sentence, parse_of, words_of
from retrain.base.errors import RetrainError
from retrain.base.files.lines import Input, Lines, trim_line
from retrain.base.files.output import PathLike
from retrain.core.trees import Token
from retrain.corpus.formats.brackets import bracket_text
from retrain.corpus.inputs import Corpus, LinkFile
from retrain.data.cells import Link
from retrain.data.tokens import CLOSE, OPEN, WORD
from retrain.study.results import AlignedPair

if TYPE_CHECKING:
    from nltk import Tree

logger = logging.getLogger(__name__)

Words: TypeAlias = str | Sequence[str]
"""A sentence: its tokens, or a line that blanks split."""
Links: TypeAlias = str | Iterable[Link] | AlignedPair
"""One pair's links: (i, j) tuples, or a line of i-j."""
Trees: TypeAlias = "PathLike | Iterable[Tree | str | None]"
Strings: TypeAlias = PathLike | Iterable[Words]
LinkLists: TypeAlias = PathLike | Iterable[Links]

_BLANKS = re.compile("[ \t\r\n]")


def is_tree(item: object) -> bool:
    """nltk is slow to import, and a program that has one of its trees has imported it."""
    return "nltk" in sys.modules and isinstance(item, sys.modules["nltk"].Tree)


def tree_tokens(tree: "Tree | str") -> Iterator[Token]:
    pending: list[Any] = [tree]
    while pending:
        node = pending.pop()
        if is_tree(node):
            yield Token(OPEN, str(node.label()))
            pending += [Token(CLOSE), *reversed(node)]
        else:
            yield node if isinstance(node, Token) else Token(WORD, str(node))


def is_missing(item: Any) -> bool:
    """Whether it is an empty cell, as Python, NumPy, pandas or Arrow has it."""
    is_of_pandas = "pandas" in sys.modules and (item is sys.modules["pandas"].NA or item is sys.modules["pandas"].NaT)
    return item is None or is_of_pandas or (isinstance(item, Real) and item != item)


def plain(item: Any) -> Any:
    """Return a cell of a table as Python's own None, str or list. A tree or a document stays as it is."""
    if hasattr(item, "as_py"):
        item = item.as_py()
    elif hasattr(item, "tolist") or hasattr(item, "to_list"):
        item = item.tolist() if hasattr(item, "tolist") else item.to_list()
    if isinstance(item, bytes | Mapping):
        raise RetrainError(f"expected a line or a list of tokens but found {type(item).__name__}; convert it first")
    return None if is_missing(item) else str(item) if isinstance(item, Number) else item


def tree_line(tree: "Tree | Words | None") -> str:
    """None is a failed parse, and a str is bracket text. A document of spaCy or Stanza gives its parse."""
    if parsed := parse_of(tree):
        return parsed.texts[0]
    return bracket_text(tree_tokens(tree)) if is_tree(tree) else words_line(tree)


def text_line(item: Any) -> str:
    """Return the line of an item of which only the words count. A document's parse is not wanted."""
    return tree_line(item) if is_tree(item) else words_line(item)


def words_line(words: Words | None) -> str:
    """Every item of a list stays one token, even an empty one, so that links count the items."""
    words = plain(words)
    if words is None or isinstance(words, str):
        return trim_line((words or "").strip("\r\n").replace("\n", " "))
    tokens = (word if type(word) is str else str(plain(word) or "") for word in words_of(words))
    return " ".join(_BLANKS.sub("\u00a0", token) or "\u00a0" for token in tokens)


def known_format(item: Any, as_words: bool = False) -> str | None:
    """Return the format of the line that an object becomes. A line that the user wrote is guessed at, as in a file.

    `as_words` says that only the words of a document are taken.
    """
    if is_tree(item):
        return "brackets"
    if is_one_sentence(item) or hasattr(item, "sentences"):
        return "tokens" if as_words else None
    return "tokens" if isinstance(plain(item), list | tuple) else None


def links_line(links: Links) -> str:
    if isinstance(links, str | AlignedPair):
        return str(links).strip()
    return " ".join(f"{i}-{j}" for i, j in (links if isinstance(links, Mapping) else plain(links) or ()))


def input_of(name: str, items: PathLike | Iterable[Any], line: Callable[[Any], str]) -> Input:
    if isinstance(items, str | os.PathLike):
        return items
    if is_tree(items) or is_one_sentence(items):
        raise RetrainError(f"{name}: expected a list of trees but found one tree; put it in a list")
    if hasattr(items, "columns"):
        raise RetrainError(f"{name}: expected one column but found a table; give a column of it")
    lines = []
    formats = set()
    heads = {}
    spaced = 0
    # Items are taken one by one, since a parser's documents can be large.
    for item in getattr(items, "sentences", items):
        item = item if line is links_line else plain(item)
        parsed = parse_of(item) if line is tree_line else None
        lines.append(parsed.texts[0] if parsed else line(item))
        if parsed and parsed.heads is not None:
            heads[len(lines)] = parsed.heads
        spaced += has_space_tokens(item)
        if item is not None and line is not links_line:
            formats.add(known_format(item, line is not tree_line))
    if spaced:
        cause = f"{spaced:,} documents have tokens of white space, which are left out"
        logger.info("%s: %s; links count only the other tokens", name, cause)
    return Lines(name, lines, formats.pop() if len(formats) == 1 else None, heads, are_items=True)


def corpus_of(trees: Trees, strings: Strings, links: LinkLists | None = None) -> Corpus:
    """Make a corpus whose parts are each a path, or one item for each pair.

    Args:
        trees: A path, or for each pair an `nltk.Tree`, bracket text, a spaCy or Stanza document, or None for a
            failed parse.
        strings: A path, or for each pair a list of tokens or a tokenised line.
        links: Your own links: a path, or for each pair (i, j) tuples or a line of i-j.
    """
    given = [] if links is None else [input_of("links", links, links_line)]
    return Corpus(
        trees=[input_of("trees", trees, tree_line)], strings=input_of("strings", strings, words_line), links=given
    )


def link_file(name: str, links: LinkFile | LinkLists) -> LinkFile:
    return links if isinstance(links, LinkFile) else LinkFile(input_of(name, links, links_line))
