"""From the trees and strings that users give to those that a grammar's rules have."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain, pairwise, product
from typing import Any

from retrain.api.arguments import is_tree, plain, tree_tokens
from retrain.api.documents import parse_of, words_of
from retrain.api.tree_forms import Tokens, binarized, depths, primed_labels, under, without_traces
from retrain.base.errors import RetrainError, excerpt
from retrain.core.grammars.treebank import EMPTY_STRING
from retrain.core.tiburon import notation
from retrain.core.tiburon.terms import QUOTED, read_tree
from retrain.core.transducers.cascade import Chain
from retrain.core.transducers.derivations import Example
from retrain.core.trees import Token
from retrain.corpus.formats.brackets import bracket_tokens
from retrain.corpus.formats.tree_text import starts_tree, without_score
from retrain.corpus.settings import BINARIZATIONS
from retrain.data.tokens import CLOSE, OPEN, WORD
from retrain.data.vocabulary import RESERVED, TOP, TRACE, WRAPPERS, split_tokens

_INPUT, _OUTPUT = 0, -1
_WORD = re.compile(rf"{QUOTED}|[^ \t]+")
_TERM = re.compile(rf"(?:{QUOTED}|[^ \t()]+)\([^)].*\)[^()]*", re.DOTALL)


def is_bracketed(text: str) -> bool:
    return without_score(text).lstrip()[:1] == "("


def looks_like_tree(text: str) -> bool:
    return starts_tree(text) or _TERM.fullmatch(text.strip()) is not None


def given_tree(tree: Any) -> tuple[Tokens, bool]:
    """Return its tokens, and whether they are in Tiburon's notation, which is taken as it stands."""
    tree = parsed.texts[0] if (parsed := parse_of(tree)) else tree
    if isinstance(tree, str) and not is_bracketed(tree):
        try:
            return read_tree(" ".join(tree.split("\n")).strip()), True
        except ValueError as error:
            raise RetrainError(str(error)) from None
    if not (isinstance(tree, str) or is_tree(tree)):
        raise RetrainError(f"expected an nltk.Tree or the text of a tree but found {type(tree).__name__}")
    tokens = list(tree_tokens(tree) if is_tree(tree) else map(Token._make, bracket_tokens(without_score(tree))))
    if (open_nodes := depths(tokens))[-1] or min(open_nodes[:-1]) <= 0:
        raise RetrainError(f"the brackets of {excerpt(tree)} do not make one tree; write ( as -LRB-, ) as -RRB-")
    # A node without children is a leaf.
    for place in [n for n, pair in enumerate(pairwise(tokens)) if (pair[0].kind, pair[1].kind) == (OPEN, CLOSE)][::-1]:
        tokens[place : place + 2] = [Token(WORD, tokens[place].text)]
    return tuple(tokens), False


def treebank_tree(tree: Any) -> Tokens:
    """Return it as a table of rules would have it."""
    tokens, is_exact = given_tree(tree)
    return tokens if is_exact else under(without_traces(tokens))


class Speller:
    """An item has one form or several. The first that the rules derive is the one that counts."""

    def __init__(self, rules: Chain, written: notation.Notation) -> None:
        self.chain, self._fold = rules, written.fold

    def knows(self, symbol: str, side: int = _OUTPUT) -> bool:
        return symbol in self.chain.members[side].symbols

    def _spelled(self, tokens: Iterable[Token], side: int, is_exact: bool = False) -> Tokens:
        """A user may write a symbol plainly, or with the quotes and escapes that it has in a file."""
        known, fold = self.chain.members[side].symbols, self._fold
        if not is_exact:
            tokens = (each if each.text in known else Token(each.kind, notation.plain(each.text)) for each in tokens)
        return (
            tuple(Token(WORD, fold(each.text)) if each.kind == WORD else each for each in tokens)
            if fold
            else (*tokens,)
        )

    @cached_property
    def _directions(self) -> Iterable[str]:
        return BINARIZATIONS if primed_labels(self.chain.members[_INPUT].symbols) else ["none"]

    def _other_forms(self, tree: Tokens, side: int) -> Iterator[Tokens]:
        """A table does not say which wrapper its trees had, or how they were binarised, but its symbols narrow that."""
        tree = tree if self.knows(RESERVED[TRACE], side) else without_traces(tree)
        known = [each for each in WRAPPERS if not each or self.knows(each, side)]
        seen, wrappers = {tree: None}, [RESERVED[TOP]] if self._fold else [None, *known]
        if tree[0].text and not self._fold:
            yield tree
        else:
            seen.clear()
        for wrapper, direction in product(wrappers, self._directions):
            form = under(tree, wrapper)
            if (form := form if direction == "none" else tuple(binarized([form], direction)[0])) not in seen:
                seen[form] = None
                yield form

    def trees(self, tree: Any, side: int = _INPUT) -> Iterator[Tokens]:
        tokens, is_exact = given_tree(tree)
        tokens = self._spelled(tokens, side, is_exact)
        return iter([tokens]) if is_exact and not self._fold else self._other_forms(tokens, side)

    def words(self, string: Any) -> Tokens:
        if is_tree(string):
            raise RetrainError("expected a string but found a tree; give its leaves")
        if not isinstance(string := plain(string), str):
            return self._spelled((Token(WORD, str(word)) for word in words_of(string)), _OUTPUT)
        found = () if (string := string.strip(" \t\r\n")) == EMPTY_STRING else _WORD.findall(string)
        words = chain.from_iterable([each] if self.knows(each) else split_tokens(each) for each in found)
        return self._spelled((Token(WORD, word) for word in words), _OUTPUT)

    def outputs(self, output: Any) -> Iterator[Tokens]:
        if self.chain.reads_strings:
            return iter([self.words(output)])
        is_words = isinstance(output, list | tuple) and not is_tree(output)
        return self.trees(" ".join(output) if is_words else output, _OUTPUT)

    def pair(self, tree: Any, output: Any) -> Iterator[Example]:
        """With a grammar at the start, the tree may be None."""
        return self.with_outputs(tree, list(self.outputs(output)))

    def with_outputs(self, tree: Any, outputs: list[Tokens]) -> Iterator[Example]:
        trees = [None] if tree is None and self.chain.has_source else self.trees(tree)
        return (Example(each, other) for each in trees for other in outputs)

    def alone(self, item: Any, is_a_tree: bool | None = None) -> Iterator[Example]:
        """Of a tree or a string of a grammar, or of an output. One symbol is tried as a tree, and then as a string."""
        if self.chain.grammars < len(self.chain.members) or is_a_tree is False:
            return self.pair(None, item)
        has_trees, is_text = self.chain.members[0].writes_trees, isinstance(item, str)
        if is_a_tree or is_tree(item) or (has_trees and is_text and looks_like_tree(item)):
            if not has_trees:
                raise RetrainError("a context-free grammar has no trees; give it strings")
            return (Example(each, None) for each in self.trees(item))
        words = self.words(item)
        return iter([Example(words, None)] * (has_trees and is_text and len(words) == 1) + [Example(None, words)])
