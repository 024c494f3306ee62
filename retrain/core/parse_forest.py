"""One sentence's parse forest: checking it, weighing it, and packing several into one."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import count, groupby, pairwise
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged
from retrain.core.grammar import Constituent, Production, TreeGrammar, columns_of
from retrain.core.trees import Hedge, Tree
from retrain.data.tokens import CLOSE, OPEN, WORD
from retrain.data.vocabulary import WRAPPERS


class ParseForest(NamedTuple):
    """Each node comes after its tails, so the root is last. Edges are in the order of their heads."""

    words: Sequence[str]
    nodes: Sequence[Constituent]
    heads: Array
    tails: Ragged
    """The edge of a tag has none."""
    scores: Array
    """By edge: its log weight as the parser gave it."""

    def _right(self, edge: int) -> Hedge:
        label, first, _ = self.nodes[self.heads[edge]]
        return (Tree(label, tuple(range(len(self.tails.at(edge)))) or (self.words[first],)),)

    def grammar(self) -> TreeGrammar:
        """Its best tree is the parser's own choice. Once it is normalised, the weights of all its trees sum to 1."""
        return TreeGrammar(self.nodes, len(self.nodes) - 1, self.heads, self.tails, self.scores, self._right)

    def posteriors(self) -> Array:
        return self.grammar().normalised().posteriors()

    def best_tree(self) -> Iterator[tuple[int, str]]:
        """Yield the kind and the text of each token. `best_first` gives the same, in five times the time."""
        best, tails = self.grammar().viterbi()[1].tolist(), self.tail_lists()
        pending = [len(self.nodes) - 1]
        while pending:
            if (node := pending.pop()) < 0:
                yield CLOSE, ""
                continue
            yield OPEN, self.nodes[node].label
            if not tails[best[node]]:
                yield WORD, self.words[self.nodes[node].first]
            pending += [-1, *reversed(tails[best[node]])]

    def tail_lists(self) -> list[list[int]]:
        values = self.tails.values.tolist()
        return [values[low:high] for low, high in pairwise(self.tails.start.tolist())]

    def relabelled(self, labels: dict[int, str]) -> "ParseForest":
        return self._replace(
            nodes=[node._replace(label=labels.get(n, node.label)) for n, node in enumerate(self.nodes)]
        )

    def has_wrapper(self) -> bool:
        """Return whether the root is a wrapper such as ROOT, which a new root replaces and does not stand over."""
        return self.nodes[-1].label in WRAPPERS and len(self.tails.at(len(self.heads) - 1)) > 0


def name_of_node(node: Constituent) -> str:
    return f"{node.label}[{node.first},{node.last - 1}]"


def _bottom_up(nodes: Sequence[Constituent], edges: Sequence[Production]) -> list[int]:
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
        raise ValueError(
            f"{name_of_node(nodes[error.args[1][0]])} stands below itself; remove an edge of the cycle"
        ) from None
    return sorted(range(len(nodes)), key=lambda node: (nodes[node].last - nodes[node].first, rank.get(node, 0)))


def parse_forest(
    words: Sequence[str], nodes: Sequence[Constituent], edges: Sequence[Production], root: int
) -> ParseForest:
    """Keep what the root reaches. The edges must fit their spans. Any other fault is a ValueError with its cause."""
    incoming: list[list[Production]] = [[] for _ in nodes]
    for edge in edges:
        incoming[edge[0]].append(edge)
    if [] in incoming:
        raise ValueError(f"{name_of_node(nodes[incoming.index([])])} is used, but no edge derives it; add one")
    reached, order = {root}, _bottom_up(nodes, edges)
    for node in filter(reached.__contains__, reversed(order)):
        reached.update(*(tails for _, tails, _ in incoming[node]))
    order = [node for node in order if node in reached]
    heads, tails, scores = columns_of([edge for node in order for edge in incoming[node]])
    number = np.zeros(len(nodes), np.int32)
    number[order] = np.arange(len(order))
    return ParseForest(words, [nodes[node] for node in order], number[heads], tails.mapped(number), scores)


def of_tree(tokens: Iterable[tuple[int, str]]) -> ParseForest:
    words = list[str]()
    nodes = list[Constituent]()
    edges = list[Production]()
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
            nodes.append(Constituent(label, first, len(words)))
    return ParseForest(words, nodes, *columns_of(edges))


def pack_forests(parses: Sequence[tuple[ParseForest, float]]) -> ParseForest:
    """Nodes with one label and span become one, so the parses' parts recombine. An edge's posteriors add up.

    A node stays apart where it would stand below itself, as in (NP (NP ...)). All the roots have one label.
    """
    numbers: dict[tuple[Constituent, int], int] = {}
    posteriors = Counter[tuple[int, tuple[int, ...]]]()
    below = defaultdict[int, set[int]](set)

    def reached(nodes: set[int]) -> set[int]:
        return nodes | reached(deeper) if (deeper := set().union(*(below[node] for node in nodes))) else nodes

    for forest, weight in parses:
        nodes = forest.nodes
        packed = list[int]()
        rows = zip(forest.heads.tolist(), forest.tail_lists(), forest.posteriors().tolist(), strict=True)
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
    return parse_forest(parses[0][0].words, [node for node, _ in numbers], merged, packed[-1])
