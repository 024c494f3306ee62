"""A shard's parse forests in flat arrays. Each stands in for one of the shard's trees, which is its best."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, concatenate, owners, select_rows, starts
from retrain.base.files.records import stored
from retrain.core.parse_forest import ParseForest
from retrain.data.vocabulary import BLANK, TOP

LABEL, FIRST_LEAF, LAST_LEAF = range(3)


@stored("tree forest nodes heads tails p posterior")
class ParseForests(NamedTuple):
    """Nodes and edges are numbered through all the forests, in any order. A root is a node that is no tail."""

    tree: Array
    """By forest: its place among the shard's trees."""
    forest: Array
    """By node."""
    nodes: Array
    """Rows of LABEL, and of the leaves [FIRST_LEAF, LAST_LEAF)."""
    heads: Array
    tails: Ragged
    p: Array
    posterior: Array
    """These four are by edge. `p` is its share of its head, and `posterior` the weight of the trees that have it."""

    def roots(self) -> Array:
        return np.flatnonzero(np.bincount(self.tails.values, minlength=len(self.nodes)) == 0)

    def renumbered(self, numbers: Array) -> "ParseForests":
        nodes = self.nodes.copy()
        nodes[:, LABEL] = numbers[nodes[:, LABEL]]
        return self._replace(nodes=nodes)

    def take_edges(self, edges: Array) -> "ParseForests":
        return ParseForests(*self[:3], self.heads[edges], self.tails.take(edges), self.p[edges], self.posterior[edges])

    def extended(
        self, like: Array, nodes: Array, heads: Array, tails: Ragged, p: Array, posterior: Array
    ) -> "ParseForests":
        """With more nodes, each in the forest of the node that it is `like`, and more edges."""
        return ParseForests(
            self.tree,
            np.append(self.forest, self.forest[like]),
            np.concatenate([self.nodes, nodes]).astype(np.int32),
            np.append(self.heads, heads).astype(np.int32),
            concatenate([self.tails, tails._replace(values=tails.values.astype(np.int32))]),
            np.append(self.p, p),
            np.append(self.posterior, posterior),
        )


def gather_forests(listed: Sequence[tuple[int, ParseForest]], label: Callable[[str], int]) -> ParseForests:
    """Of (tree, forest) pairs. As with trees, each root is TOP, which takes the place of a wrapper such as ROOT."""
    graphs = [forest for _, forest in listed]
    start = starts([len(each.nodes) for each in graphs]).astype(np.int32)
    nodes = np.array([(label(text), *span) for each in graphs for text, *span in each.nodes], np.int32)
    grammars = [each.grammar().normalised() for each in graphs]
    shifted = [
        each.tails._replace(values=each.tails.values + first) for each, first in zip(graphs, start, strict=False)
    ]
    forests = ParseForests(
        np.array([tree for tree, _ in listed]),
        owners(start),
        nodes,
        np.concatenate([each.heads + first for each, first in zip(graphs, start, strict=False)]),
        concatenate(shifted),
        np.exp(np.concatenate([each.log_weights for each in grammars])),
        np.concatenate([each.posteriors() for each in grammars]),
    )
    roots = start[1:] - 1
    is_wrapped = np.array([each.has_wrapper() for each in graphs])
    forests.nodes[roots[is_wrapped], LABEL] = TOP
    roots = roots[~is_wrapped]
    tops = forests.nodes[roots]
    ones = np.ones(len(roots))
    tops[:, LABEL] = TOP
    return forests.extended(
        roots, tops, len(nodes) + np.arange(len(roots)), Ragged(np.arange(len(roots) + 1), roots), ones, ones
    )


def reroot_forests(forests: ParseForests, root: int) -> ParseForests:
    """As for trees. With BLANK, a copy of each single child of TOP becomes a root, with that edge's share."""
    roots = forests.roots()
    if root != BLANK:
        nodes = forests.nodes.copy()
        nodes[roots, LABEL] = root
        return forests._replace(nodes=nodes)
    is_single = np.isin(forests.heads, roots) & (forests.tails.lengths() == 1)
    children = forests.tails.values[forests.tails.start[:-1][is_single]]
    share = forests.p[is_single]
    order = np.argsort(forests.heads, kind="stable")
    start, chosen = select_rows(starts(np.bincount(forests.heads, minlength=len(forests.nodes))), children)
    edges = order[chosen]
    copy = owners(start)
    moved = share[copy] * forests.p[edges]
    posterior = forests.posterior.copy()
    np.subtract.at(posterior, edges, moved)
    rest = forests._replace(posterior=posterior * (posterior > 1e-14)).take_edges(np.flatnonzero(~is_single))
    copies = len(forests.nodes) + copy
    whole = rest.extended(children, forests.nodes[children], copies, forests.tails.take(edges), forests.p[edges], moved)
    return whole.take_edges(np.flatnonzero(whole.posterior > 0))


def binarize_forests(forests: ParseForests, direction: str, primed_label: Array) -> ParseForests:
    """As for trees. Each round takes one tail off every long edge, and puts the others under a new node."""
    label = primed_label[forests.nodes[forests.heads, LABEL]]
    while direction != "none" and (is_long := forests.tails.lengths() > 2).any():
        long = forests.take_edges(np.flatnonzero(is_long))
        is_left = direction == "left"
        is_kept = np.zeros(len(long.tails.values), bool)
        is_kept[long.tails.start[1:] - 1 if is_left else long.tails.start[:-1]] = True
        kept = long.tails.values[is_kept]
        others = Ragged(starts(long.tails.lengths() - 1), long.tails.values[~is_kept])
        first = forests.nodes[others.values[others.start[:-1]], FIRST_LEAF]
        last = forests.nodes[others.values[others.start[1:] - 1], LAST_LEAF]
        nodes = np.column_stack([label[is_long], first, last])
        new = len(forests.nodes) + np.arange(len(kept))
        pairs = Ragged(2 * np.arange(len(kept) + 1), np.column_stack([new, kept] if is_left else [kept, new]).ravel())
        forests = forests.take_edges(np.flatnonzero(~is_long))
        forests = forests.extended(new[:0], nodes[:0], long.heads, pairs, long.p, long.posterior)
        forests = forests.extended(long.heads, nodes, new, others, np.ones(len(new)), long.posterior)
        label = np.concatenate([label[~is_long], label[is_long], label[is_long]])
    return forests
