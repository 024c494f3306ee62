"""Forests as networkx graphs, and their GraphML and DOT files."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from retrain.base.arrays.ragged import Array
from retrain.base.display import visible
from retrain.data.hypergraph import Hypergraph
from retrain.derivations.forests import NONE, PARTIAL, Anchors, DerivationForests
from retrain.grammar.transducer import Token

if TYPE_CHECKING:
    import networkx as nx


def forest_graph(
    forests: DerivationForests,
    anchors: Anchors,
    tree: int,
    tokens: Sequence[Token],
    rules: Sequence[str],
    weights: Array,
    posteriors: Array,
) -> "nx.DiGraph":
    """A node of kind "item" points to the nodes of kind "rule" that derive it, and those to their tails.

    The goal is "item0". An item of kind "partial" holds the first variables of a rule with more than two.
    """
    import networkx as nx

    graph = nx.DiGraph()
    for number, (node, state, low, high) in enumerate(
        anchors.items[forests.item_start[tree] : forests.item_start[tree + 1]].tolist()
    ):
        kind = "partial" if state == PARTIAL else "item"
        label = f"{tokens[node].text} {low}:{high}"
        graph.add_node(f"item{number}", kind=kind, label=label, start=low, end=high)
    for number, edge in enumerate(range(*forests.edge_start[tree : tree + 2])):
        head, left, right, rule = forests.edges[edge].tolist()
        label = "" if rule == NONE else rules[rule]
        name = f"rule{number}"
        graph.add_node(
            name, kind="rule", label=label, log_weight=float(weights[edge]), posterior=float(posteriors[edge])
        )
        graph.add_edges_from(
            [(f"item{head}", name), *((name, f"item{tail}") for tail in (left, right) if tail != NONE)]
        )
    return graph


def parse_graph(forest: Hypergraph | None) -> "nx.DiGraph":
    """As `forest_graph`. An item's span counts leaves, and a rule is one edge of the parse forest."""
    import networkx as nx

    graph = nx.DiGraph()
    if forest is None:
        return graph
    nodes = forest.nodes()
    names = [f"item{number}" for number in reversed(range(len(forest.labels)))]
    for name, (label, first, last) in zip(names, nodes, strict=True):
        graph.add_node(name, kind="item", label=f"{label} {first}:{last}", start=first, end=last)
    for edge, (head, tails) in enumerate(zip(forest.heads.tolist(), forest.tail_lists(), strict=True)):
        right = " ".join(nodes[tail].label for tail in tails) or forest.words[nodes[head].first]
        name = f"rule{edge}"
        weights = {"log_weight": math.log(max(forest.p[edge], 1e-300)), "posterior": float(forest.posterior[edge])}
        graph.add_node(name, kind="rule", label=f"{nodes[head].label} -> {right}", **weights)
        graph.add_edges_from([(names[head], name), *((name, names[tail]) for tail in tails)])
    return graph


def graphml_lines(graph: "nx.DiGraph") -> Iterator[str]:
    import networkx as nx

    shown = graph.copy()
    nx.set_node_attributes(shown, {node: visible(label) for node, label in graph.nodes(data="label")}, "label")
    return nx.generate_graphml(shown)


def dot_lines(graph: "nx.DiGraph") -> Iterator[str]:
    yield "digraph forest {"
    for node, data in graph.nodes(data=True):
        # Graphviz reads entities even in a quoted label.
        label = visible(data["label"]).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        if data["kind"] == "rule":
            yield f'  {node} [shape=box, label="{label}\\np = {data["posterior"]:.3g}"];'
        else:
            yield f'  {node} [style={"dashed" if data["kind"] == "partial" else "solid"}, label="{label}"];'
    yield from (f"  {source} -> {target};" for source, target in graph.edges)
    yield "}"
