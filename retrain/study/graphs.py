"""Forests as networkx graphs, and their GraphML and DOT files."""

from collections.abc import Callable, Collection, Iterator
from typing import TYPE_CHECKING

from retrain.base.display import visible
from retrain.core.derivations import DerivationForest
from retrain.core.grammar import TreeGrammar
from retrain.core.parse_forest import ParseForest
from retrain.core.trees import Tree

if TYPE_CHECKING:
    import networkx as nx


def _graph(grammar: TreeGrammar, label: Callable[[int], str], partial: Collection[int] = ()) -> "nx.DiGraph":
    """A node of kind "item" points to the nodes of kind "rule" that derive it, and those to their tails."""
    import networkx as nx

    graph = nx.DiGraph()
    # The goal, which is the first state or the last, is item0.
    names = [f"item{abs(state - grammar.start)}" for state in range(len(grammar.states))]
    for state, (text, first, last) in enumerate(grammar.states if len(grammar.heads) else ()):
        kind = "partial" if state in partial else "item"
        graph.add_node(names[state], kind=kind, label=f"{text} {first}:{last}", start=first, end=last)
    rows = zip(grammar.heads.tolist(), grammar.log_weights.tolist(), grammar.posteriors().tolist(), strict=True)
    for number, (head, log_weight, posterior) in enumerate(rows):
        name = f"rule{number}"
        graph.add_node(name, kind="rule", label=label(number), log_weight=log_weight, posterior=posterior)
        graph.add_edges_from([(names[head], name), *((name, names[tail]) for tail in grammar.tails.at(number))])
    return graph


def derivation_graph(forest: DerivationForest) -> "nx.DiGraph":
    def label(production: int) -> str:
        return "".join(term.label for term in forest.grammar.right(production) if isinstance(term, Tree))

    return _graph(forest.grammar, label, forest.partial)


def parse_graph(forest: ParseForest | None) -> "nx.DiGraph":
    import networkx as nx

    if forest is None:
        return nx.DiGraph()

    def label(edge: int) -> str:
        head, tails = forest.nodes[forest.heads[edge]], [forest.nodes[tail].label for tail in forest.tails.at(edge)]
        return f"{head.label} -> {' '.join(tails) or forest.words[head.first]}"

    return _graph(forest.grammar().normalised(), label)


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
    yield from (f"  {above} -> {below};" for above, below in graph.edges)
    yield "}"
