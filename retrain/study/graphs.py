"""Forests as networkx graphs, and their GraphML and DOT files."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from retrain.base.display import visible
from retrain.core.grammar import TreeGrammar
from retrain.core.parse_forest import ParseForest

if TYPE_CHECKING:
    import networkx as nx


def forest_graph(
    grammar: TreeGrammar,
    labels: Sequence[str],
    positions: Sequence[str] = (),
    partial: Collection[int] = (),
    variables: Mapping[tuple[int, int], int] | None = None,
) -> "nx.DiGraph":
    """A node of kind "item" points to the nodes of kind "rule" that derive it, and those to their tails.

    `positions` are those of the states' tree nodes. `variables` numbers the tails of each production, if they are not
    in order.
    """
    import networkx as nx

    graph = nx.DiGraph()
    # The goal, which is the first state or the last, is item0.
    names = [f"item{abs(state - grammar.start)}" for state in range(len(grammar.states))]
    for state, (text, first, last) in enumerate(grammar.states if len(grammar.heads) else ()):
        kind, node = "partial" if state in partial else "item", {"node": positions[state]} if positions else {}
        label = f"{text} {first}:{last}" + (f" at {positions[state]}" if positions and positions[state] else "")
        graph.add_node(names[state], kind=kind, label=label, start=first, end=last, **node)
    rows = zip(grammar.heads.tolist(), grammar.log_weights.tolist(), grammar.posteriors().tolist(), strict=True)
    for number, (head, log_weight, posterior) in enumerate(rows):
        graph.add_node(
            name := f"rule{number}", kind="rule", label=labels[number], log_weight=log_weight, posterior=posterior
        )
        graph.add_edge(names[head], name)
        tails = enumerate(grammar.tails.at(number).tolist())
        for variable, tail in sorted(
            (n if variables is None else variables.get((number, each), -1), each) for n, each in tails
        ):
            graph.add_edge(name, names[tail], **{"variable": variable} if variable >= 0 else {})
    return graph


def parse_graph(forest: ParseForest | None) -> "nx.DiGraph":
    import networkx as nx

    if forest is None:
        return nx.DiGraph()

    def label(edge: int) -> str:
        head, tails = forest.nodes[forest.heads[edge]], [forest.nodes[tail].label for tail in forest.tails.at(edge)]
        return f"{head.label} -> {' '.join(tails) or forest.words[head.first]}"

    return forest_graph(forest.grammar().normalised(), list(map(label, range(len(forest.heads)))))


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
    for above, below, variable in graph.edges(data="variable"):
        yield f"  {above} -> {below};" if variable is None else f'  {above} -> {below} [label="x{variable}"];'
    yield "}"
