"""All the derivations of one pair, and the questions that they answer."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.checks import check_count
from retrain.core.alignments import Weighted
from retrain.core.derivations import Use, nodes_of, unpack, uses_in, variable_nodes
from retrain.core.forests import NODE, NONE, PARTIAL, SOURCE_END, SOURCE_START, STATE
from retrain.core.grammars.sampling import samples
from retrain.core.kbest import best_first
from retrain.core.trees import Token
from retrain.data.cells import Link
from retrain.data.matrix import add_rows
from retrain.data.tokens import WORD
from retrain.study import pictures
from retrain.study.derivation import Derivation, Step
from retrain.study.graphs import forest_graph
from retrain.study.rule import to_nltk

if TYPE_CHECKING:
    import networkx as nx
    import pyarrow as pa
    from nltk import Tree


class WeighedRule(NamedTuple):
    rule: Any
    fragment: Sequence[Token]
    log_rule: float
    log_size: float = 0.0


class PairForest:
    """The weighted derivations of one tree and its string. In a notebook, it draws the posteriors of its links.

    It comes from `DerivationForests.forest`, or from `derivation_forest` of a model or a transducer.
    """

    def __init__(
        self,
        _weighted: Weighted,
        _tree: int,
        _tokens: Sequence[Token],
        _string: Sequence[str],
        _rule: Callable[[int], WeighedRule],
        _log_shares: Array | None = None,
    ) -> None:
        self._forest = unpack(_weighted, _tree, _tokens)
        self._grammar, self._tokens, self._string = self._forest.grammar, tuple(_tokens), tuple(_string)
        self._rule, self._nodes = cache(_rule), nodes_of(_tokens)
        self._log_shares = np.zeros(len(self._forest.edges)) if _log_shares is None else _log_shares[self._forest.edges]

    @property
    def tree(self) -> "Tree":
        """The tree as the rules see it."""
        return to_nltk(self._tokens)

    @property
    def string(self) -> tuple[str, ...]:
        """The words as the rules see them."""
        return self._string

    @cached_property
    def log_total(self) -> float:
        """The natural log of the summed weight of the derivations, or -inf."""
        return self._grammar.log_total()

    @cached_property
    def count(self) -> int:
        """The number of derivations that have some weight."""
        return int(self._grammar.count_derivations())

    @cached_property
    def _uses(self) -> Array:
        return self._grammar.posteriors()

    @property
    def entropy(self) -> float:
        """The entropy of the derivations' shares of the total, in nats: log Z less their expected log weight."""
        is_used = self._uses > 0
        expected = float(self._uses[is_used] @ self._grammar.log_weights[is_used])
        return max(self.log_total - expected, 0.0) if self.log_total > -math.inf else 0.0

    @property
    def posteriors(self) -> dict[Link, float]:
        """The probability of each link."""
        return add_rows(self._forest.links, self._uses, np.array([0, len(self._uses)])).at(0)

    def _position(self, item: int) -> str:
        return ".".join(map(str, self._nodes[self._forest.items[item, NODE]].position))

    def marginals(self) -> "pa.Table":
        """Return the `probability` that a derivation uses a `rule` at a `node` for the words from `start` to `end`.

        A node is named by its position, with dots between the numbers. The rows are in the order of the tree.
        """
        import pyarrow as pa

        sums, items = Counter[tuple[int, int]](), self._forest.items
        for production in np.flatnonzero((self._forest.rules != NONE) & (self._uses > 0)).tolist():
            sums[int(self._grammar.heads[production]), int(self._forest.rules[production])] += self._uses[production]
        order = sorted(sums, key=lambda key: (items[key[0], NODE], -sums[key]))
        rows = [
            (str(self._rule(rule).rule), self._position(item), *items[item, SOURCE_START:].tolist(), sums[item, rule])
            for item, rule in order
        ]
        types = {"rule": "string", "node": "string", "start": "int64", "end": "int64", "probability": "double"}
        return pa.Table.from_pylist([dict(zip(types, row, strict=True)) for row in rows], pa.schema(types.items()))

    def _item(self, use: Use) -> Array:
        return self._forest.items[self._grammar.heads[use.productions[0]]]

    def _step(self, use: Use, depth: int) -> Step:
        item, own = self._item(use), use.productions
        rule, _, log_rule, log_size = self._rule(int(self._forest.rules[own[0]]))
        links = frozenset(link for each in own for link, p in self._forest.links.at(each).items() if p >= 0.5)
        place = self._nodes[item[NODE]].position, (int(item[SOURCE_START]), int(item[SOURCE_END]))
        weights = float(self._grammar.log_weights[own].sum()), log_rule, log_size, float(self._log_shares[own].sum())
        return Step(rule, depth, *place, links, *weights)

    def _derivation(self, output: Iterable[Token]) -> Derivation:
        steps, roots, pending = list[Step](), set[int](), [(uses_in(output, self._forest.rules), 0)]
        while pending:
            use, depth = pending.pop()
            steps.append(self._step(use, depth))
            roots.add(int(self._item(use)[NODE]))
            pending += ((each, depth + 1) for each in sorted(use.below, key=lambda each: self._item(each)[NODE])[::-1])
        links = frozenset[Link]().union(*(step.links for step in steps))
        return Derivation(self._string, tuple(steps), links, self._tokens, frozenset(roots))

    def best(self, k: int = 1) -> list[Derivation]:
        """Return the best derivations, best first.

        Args:
            k: How many to return.
        """
        check_count("k", k, least=0)
        return [self._derivation(each.output) for each in islice(best_first(self._grammar), k)]

    def sample(self, count: int = 1, *, seed: int = 0) -> list[Derivation]:
        """Return derivations that are drawn in proportion to their weights.

        Args:
            count: How many to draw.
        """
        check_count("count", count, least=0)
        return [self._derivation(output) for _, output in islice(samples(self._grammar, int(seed)), count)]

    def graph(self) -> "nx.DiGraph":
        """Return it as a graph whose goal is the node "item0". Each node has a `kind` and a `label`.

        An "item" has the position of its tree `node` and a span from `start` to `end`, and points to the "rule"
        nodes that derive it. Those have a `log_weight` and a `posterior`, and point to their tails, in the order of
        each edge's `variable`. A "partial" item holds some of the variables of a rule with more than two.
        """
        grammar, (_, _, rules, _, items) = self._grammar, self._forest
        # An edge comes before those of its tails, so a partial item has its rule's variables when it is reached.
        variables, numbers = dict[int, list[int]](), dict[tuple[int, int], int]()
        for production in reversed(range(len(rules))):
            head, rule = int(grammar.heads[production]), int(rules[production])
            own = (
                variables[head]
                if rule == NONE
                else variable_nodes(self._rule(rule).fragment, items[head, NODE], self._nodes)
            )
            for tail in grammar.tails.at(production).tolist():
                if items[tail, STATE] == PARTIAL:
                    variables[tail] = own
                else:
                    numbers[production, tail] = own.index(items[tail, NODE])
        labels = ["" if rule == NONE else str(self._rule(rule).rule) for rule in rules.tolist()]
        return forest_graph(grammar, labels, list(map(self._position, range(len(items)))), variables, numbers)

    def __repr__(self) -> str:
        count = f"{self.count:,}" if self.count < 10**12 else f"10^{math.log10(self.count):.1f}"
        return f"<PairForest of {' '.join(self._string)!r}: {count} derivations, entropy {self.entropy:.2f}>"

    def _repr_svg_(self) -> str:
        leaves, best = [token.text for token in self._tokens if token.kind == WORD], self.best()
        return pictures.draw_matrix(leaves, self._string, self.posteriors, best[0].links if best else ()).svg()
