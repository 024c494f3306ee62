"""One sentence's parse forest: checking it, weighing it, and packing several into one."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import count, groupby
from typing import NamedTuple, TypeAlias

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, ragged
from retrain.data.tokens import CLOSE, OPEN, WORD
from retrain.data.vocabulary import WRAPPERS


class Node(NamedTuple):
    label: str
    first: int
    last: int
    """It covers the words [first, last)."""

    def __str__(self) -> str:
        return f"{self.label}[{self.first},{self.last - 1}]"


Edge: TypeAlias = tuple[int, tuple[int, ...], float]
"""The head, the tails and a log weight. Nodes go by number, and a tag's edge has no tails."""


class Hypergraph(NamedTuple):
    """Each node comes after its tails, so the root is last. Edges are in the order of their heads."""

    words: Sequence[str]
    labels: Sequence[str]
    spans: Array
    """By node: first and last."""
    heads: Array
    tails: Ragged
    p: Array
    """By edge: its share of its head. A tree weighs the product of its edges' shares, so all trees sum to 1."""
    posterior: Array
    """By edge: the weight of the trees that have it."""
    score: Array
    """By edge: its log weight as it was given, before it was normalised."""

    def nodes(self) -> list[Node]:
        return list(map(Node, self.labels, *self.spans.T.tolist()))

    def tail_lists(self) -> list[list[int]]:
        values = self.tails.values.tolist()
        start = self.tails.start.tolist()
        return [values[low:high] for low, high in zip(start, start[1:], strict=False)]

    def has_wrapper(self) -> bool:
        """Return whether the root is a wrapper such as ROOT, which a new root replaces and does not stand over."""
        return self.labels[-1] in WRAPPERS and len(self.tails.at(len(self.heads) - 1)) > 0


def _bottom_up(nodes: Sequence[Node], edges: Sequence[Edge]) -> list[int]:
    """As the edges stand, if that will do. Otherwise by width, where only chains of single children need sorting."""
    rank = {edge[0]: number for number, edge in enumerate(edges)}
    if all(rank[tail] < rank[head] for head, tails, _ in edges for tail in tails):
        return sorted(rank, key=rank.__getitem__)
    chains = TopologicalSorter[int]()
    for head, tails, _ in edges:
        if len(tails) == 1:
            chains.add(head, *tails)
    try:
        rank = {node: number for number, node in enumerate(chains.static_order())}
    except CycleError as error:
        raise ValueError(f"{nodes[error.args[1][0]]} stands below itself; remove an edge of the cycle") from None
    return sorted(range(len(nodes)), key=lambda node: (nodes[node].last - nodes[node].first, rank.get(node, 0)))


def _shares(edges: Sequence[Edge]) -> list[float]:
    """Return the weights of one head's edges, normalised to sum to 1."""
    if len(edges) == 1:
        return [1.0]
    best = max([log_weight for _, _, log_weight in edges])
    weights = [math.exp(log_weight - best) for _, _, log_weight in edges]
    total = sum(weights)
    return [weight / total for weight in weights]


def weigh(words: Sequence[str], nodes: Sequence[Node], edges: Sequence[Edge], root: int) -> Hypergraph:
    """Keep what the root reaches. The edges must fit their spans. Any other fault is a ValueError with its cause."""
    incoming: list[list[Edge]] = [[] for _ in nodes]
    for edge in edges:
        incoming[edge[0]].append(edge)
    if [] in incoming:
        raise ValueError(f"{nodes[incoming.index([])]} is used, but no edge derives it; add one")
    mass = {root: 1.0}
    kept = list[tuple[int, tuple[int, ...], float, float, float]]()
    for node in reversed(_bottom_up(nodes, edges)):
        if node in mass:
            own = incoming[node][::-1]
            for (_, below, score), share in zip(own, _shares(own), strict=True):
                kept.append((node, below, share, posterior := mass[node] * share, score))
                for tail in below:
                    mass[tail] = mass.get(tail, 0.0) + posterior
    heads, tails, p, posteriors, scores = zip(*reversed(kept), strict=True)
    order = list(dict.fromkeys(heads))
    number = np.zeros(len(nodes), np.int32)
    number[order] = np.arange(len(order))
    labels = [nodes[node].label for node in order]
    spans = np.array([nodes[node][1:] for node in order], np.int32)
    return Hypergraph(
        words, labels, spans, number[list(heads)], ragged(tails).mapped(number), *map(np.array, (p, posteriors, scores))
    )


def best_tree(forest: Hypergraph) -> list[tuple[int, str]]:
    """Return the tree whose edges have the highest sum of scores, as (kind, text) tokens.

    That is the parser's own choice. Normalised shares would not do: a node's only edge has the share 1, however bad
    it is.
    """
    score = [-math.inf] * len(forest.labels)
    best = dict[int, list[int]]()
    for head, tails, log_p in zip(forest.heads.tolist(), forest.tail_lists(), forest.score.tolist(), strict=True):
        if (total := log_p + sum(map(score.__getitem__, tails))) > score[head]:
            score[head] = total
            best[head] = tails
    tokens = []
    pending = [len(score) - 1]
    while pending:
        if (node := pending.pop()) < 0:
            tokens.append((CLOSE, ""))
            continue
        tokens.append((OPEN, forest.labels[node]))
        if not best[node]:
            tokens.append((WORD, forest.words[forest.spans[node, 0]]))
        pending += [-1, *reversed(best[node])]
    return tokens


def of_tree(tokens: Iterable[tuple[int, str]]) -> Hypergraph:
    words = list[str]()
    nodes = list[Node]()
    edges = list[Edge]()
    path = [("", 0, list[int]())]
    for kind, text in tokens:
        if kind == OPEN:
            path.append((text, len(words), []))
        elif kind == WORD:
            words.append(text)
        else:
            label, first, children = path.pop()
            path[-1][2].append(len(nodes))
            edges.append((len(nodes), tuple(children), 0.0))
            nodes.append(Node(label, first, len(words)))
    return weigh(words, nodes, edges, len(nodes) - 1)


def pack_forests(parses: Sequence[tuple[Hypergraph, float]]) -> Hypergraph:
    """Nodes with one label and span become one, so the parses' parts recombine. An edge's posteriors add up.

    A node stays apart where it would stand below itself, as in (NP (NP ...)). All the roots have one label.
    """
    numbers: dict[tuple[Node, int], int] = {}
    posteriors = Counter[tuple[int, tuple[int, ...]]]()
    below = defaultdict[int, set[int]](set)

    def reached(nodes: set[int]) -> set[int]:
        return nodes | reached(deeper) if (deeper := set().union(*(below[node] for node in nodes))) else nodes

    for forest, weight in parses:
        nodes = forest.nodes()
        packed = list[int]()
        rows = zip(forest.heads.tolist(), forest.tail_lists(), forest.posterior.tolist(), strict=True)
        for node, group in groupby(rows, key=lambda row: row[0]):
            edges = [(tuple(packed[tail] for tail in tails), posterior) for _, tails, posterior in group]
            children = {tails[0] for tails, _ in edges if len(tails) == 1}
            barred = reached(children)
            is_root = node == len(nodes) - 1
            variant = -1 if is_root else next(n for n in count() if numbers.get((nodes[node], n)) not in barred)
            packed.append(numbers.setdefault((nodes[node], variant), len(numbers)))
            below[packed[-1]] |= children
            posteriors.update({(packed[-1], tails): weight * posterior for tails, posterior in edges})
    merged = [(*edge, math.log(max(posterior, 1e-300))) for edge, posterior in posteriors.items()]
    return weigh(parses[0][0].words, [node for node, _ in numbers], merged, packed[-1])
