"""What re-structuring does to a corpus's trees."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.core.trees import decode_tree, format_tree
from retrain.data.tokens import CLOSE, is_open, symbol_of
from retrain.data.vocabulary import Vocabulary
from retrain.engine.session import Session
from retrain.restructuring.model import Restructurer

_TREES, _CHANGES, _EXAMPLES, _LONGEST_EXAMPLE = 1000, 20, 6, 12


class _Phrase(NamedTuple):
    label: str
    first: int
    end: int
    children: list["_Phrase"]


class TreeChanges(NamedTuple):
    trees: int
    """How many trees were compared."""
    commonest: list[tuple[str, str, int]]
    """A phrase over its children's labels, the same with the new brackets, and how often that change was made."""
    examples: list[tuple[int, str, str]]
    """A line, with its tree before and after."""


def _phrases(tree: Array, symbols: Sequence[str]) -> Iterator[_Phrase]:
    leaves = 0
    unclosed = [_Phrase("", 0, 0, [])]
    for token in tree.tolist():
        if is_open(token):
            unclosed.append(_Phrase(symbols[symbol_of(token)], leaves, leaves, []))
        elif token == CLOSE:
            yield (phrase := unclosed.pop()._replace(end=leaves))
            unclosed[-1].children.append(phrase)
        else:
            leaves += 1


def _regrouped(phrase: _Phrase, spans: set[tuple[int, int]]) -> str:
    """Write a phrase's children with the new tree's brackets. A child that is no longer a node gets a star."""
    children = phrase.children
    pieces = [child.label + "*" * ((child.first, child.end) not in spans) for child in children]
    for i, left in enumerate(children):
        for j, right in enumerate(children[i + 1 :], i + 1):
            if (left.first, right.end) in spans and j - i < len(children) - 1:
                pieces[i], pieces[j] = f"[{pieces[i]}", f"{pieces[j]}]"
    return " ".join(pieces)


def changes_in(before: Array, after: Array, symbols: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield each phrase of a tree whose children are grouped differently in its new tree, before and after."""
    spans = {(phrase.first, phrase.end) for phrase in _phrases(after, symbols)}
    for phrase in _phrases(before, symbols):
        old = " ".join(child.label for child in phrase.children)
        if (new := _regrouped(phrase, spans)) != old:
            yield f"{phrase.label}({old})", new


def tree_changes(session: Session, model: Restructurer) -> TreeChanges:
    """Compare the first trees of the corpus."""
    task = session.tasks()[session.filled_shards[0]]
    shard = task.shard()
    vocabulary = Vocabulary(session.vocabulary.symbols)
    symbols = vocabulary.symbols
    pairs = np.flatnonzero(shard.usable())[:_TREES]
    rows = shard.parses.start[pairs]
    heads = task.heads()
    before = shard.parses.trees.take(rows)
    after = model.apply(before, heads and heads.take(rows), vocabulary)
    counts = Counter(change for n in range(len(rows)) for change in changes_in(before.at(n), after.at(n), symbols))
    shown = np.argsort(shard.target.lengths()[pairs] > _LONGEST_EXAMPLE, kind="stable")[:_EXAMPLES].tolist()
    old, new = ([format_tree(decode_tree(trees.at(n).tolist(), symbols)) for n in shown] for trees in (before, after))
    examples = list(zip((shard.first + pairs[shown] + 1).tolist(), old, new, strict=True))
    return TreeChanges(len(rows), [(*change, count) for change, count in counts.most_common(_CHANGES)], examples)
