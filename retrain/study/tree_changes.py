"""What re-structuring does to a corpus's trees."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.core.trees import decode_tree, format_tree, phrases
from retrain.data.vocabulary import Vocabulary
from retrain.engine.session import Session
from retrain.restructuring.model import Restructurer
from retrain.study.evaluate import constituents

_TREES, _CHANGES, _EXAMPLES, _LONGEST_EXAMPLE = 1000, 20, 6, 12


class TreeChanges(NamedTuple):
    trees: int
    """How many trees were compared."""
    commonest: list[tuple[str, str, int]]
    """A phrase over its children's labels, the same with the new brackets, and how often that change was made."""
    examples: list[tuple[int, str, str]]
    """A line, with its tree before and after."""


def _regrouped(children: Sequence[tuple[str, int, int]], spans: set[tuple[int, int]]) -> str:
    """Write a phrase's children with the new tree's brackets. A child that is no longer a node gets a star."""
    pieces = [label + "*" * ((first, end) not in spans) for label, first, end in children]
    for i, (_, first, _) in enumerate(children):
        for j, (_, _, end) in enumerate(children[i + 1 :], i + 1):
            if (first, end) in spans and j - i < len(children) - 1:
                pieces[i], pieces[j] = f"[{pieces[i]}", f"{pieces[j]}]"
    return " ".join(pieces)


def changes_in(before: Array, after: Array, symbols: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield each phrase of a tree whose children are grouped differently in its new tree, before and after."""
    spans = constituents(after)
    for label, _, _, below in phrases(before.tolist()):
        children = [(symbols[child], first, end) for child, first, end, _ in below]
        old = " ".join(child[0] for child in children)
        if (new := _regrouped(children, spans)) != old:
            yield f"{symbols[label]}({old})", new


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
