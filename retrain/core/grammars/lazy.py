"""Grammars whose states work out their productions only when they are asked for them.

Intersection and the application of a transducer make such a state out of other ones. So a cascade expands only what
its last step reaches (May, Knight & Vogler 2010).
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import count
from typing import NamedTuple

from retrain.base import limits
from retrain.base.errors import LimitError, RetrainError
from retrain.core.grammar import TreeGrammar
from retrain.core.trees import Hedge, Term, Token, Tree, label_of
from retrain.data.tokens import CLOSE, OPEN

CHAIN: Hedge = (0,)
"""The right side of a production that only changes the state."""


class Factor(NamedTuple):
    """What a production multiplies the weight of a derivation by."""

    log_weight: float = 0.0
    rules: tuple[int, ...] = ()
    """The given rules whose weights make up `log_weight`. They are what EM counts."""
    silent: "tuple[LazyState, ...]" = ()
    """Further tails, which write nothing: a subtree that was deleted, or a way through a cycle of chains."""

    def times(self, other: "Factor") -> "Factor":
        if self is ONE or other is ONE:
            return other if self is ONE else self
        return Factor(self.log_weight + other.log_weight, self.rules + other.rules, self.silent + other.silent)


ONE = Factor()


class LazyProduction(NamedTuple):
    right: Hedge
    tails: "tuple[LazyState, ...]"
    factor: Factor = ONE
    left: Hedge = ()
    """If a transducer's rule made it: what that read. Its numbers count the tails, and then the `deleted` ones."""
    deleted: int = 0
    """How many of the first silent tails are subtrees that the rule deleted."""


class LazyState:
    __slots__ = ("_expand", "_productions", "by_root", "is_tree", "label", "number")

    def __init__(self, number: int, expand: Callable[[], Iterable[LazyProduction]], label: str | None) -> None:
        self.number = number
        self.label = label
        """The root of all its trees, if that is known."""
        self.is_tree = False
        """Whether it has just one derivation, of weight 1."""
        self.by_root: dict[str, Children] | None = None
        self._expand: Callable[[], Iterable[LazyProduction]] | None = expand
        self._productions: list[LazyProduction] | None = None

    @property
    def productions(self) -> list[LazyProduction]:
        if self._productions is None:
            expand, self._expand = self._expand, None
            if not expand:
                raise RetrainError("rules copy a subtree in a loop, without reading a node; remove one of them")
            self._productions = list(expand())
        return self._productions


class Children:
    """A trie of the lists of children that a node may have. A leaf has the empty list."""

    __slots__ = ("by_label", "ends", "next")

    def __init__(self) -> None:
        self.ends: list[Factor] = []
        self.next: dict[LazyState, Children] = {}
        self.by_label: dict[str | None, list[tuple[LazyState, Children]]] = {}
        """The same as `next`, by the `label` of the child."""

    def add(self, children: Sequence[LazyState], factor: Factor) -> None:
        for child in children:
            if child not in self.next:
                self.next[child] = Children()
                self.by_label.setdefault(child.label, []).append((child, self.next[child]))
            self = self.next[child]
        self.ends.append(factor)

    def lists(self) -> Iterator[tuple[tuple[LazyState, ...], Factor]]:
        pending: list[tuple[tuple[LazyState, ...], Children]] = [((), self)]
        for children, rest in pending:
            yield from ((children, factor) for factor in rest.ends)
            pending += (((*children, child), further) for child, further in rest.next.items())


@cache
def _numbers(count: int) -> Hedge:
    return tuple(range(count))


def node_over(label: str, children: tuple[LazyState, ...], factor: Factor = ONE) -> LazyProduction:
    return LazyProduction((Tree(label, _numbers(len(children))) if children else label,), children, factor)


class RuleBudget:
    """Counts the rules that an operation makes. It is `given` so many."""

    def __init__(self, given: int, limit: int | None = None) -> None:
        self._limit = limit or limits.GRAMMAR_RULES + limits.RULES_PER_GIVEN_RULE * given
        self._left = float(self._limit)

    def spend(self, rules: float = 1) -> None:
        self._left -= rules
        if self._left < 0:
            raise LimitError(
                f"the result would take over {self._limit:,} rules; prune the grammars, or split the input"
            )


class Expansion:
    """The lazy states of one operation. Only one thread may use it."""

    def __init__(self, budget: RuleBudget) -> None:
        self.budget = budget
        self._numbers = count()
        self._states: dict[object, LazyState] = {}

    def state(self, key: object, expand: Callable[[], Iterable[LazyProduction]], label: str | None = None) -> LazyState:
        """Return the state with this key. If it is new, `expand` will give its productions."""
        if (state := self._states.get(key)) is None:
            state = self._states[key] = LazyState(next(self._numbers), partial(self._counted, expand), label)
        return state

    def _counted(self, expand: Callable[[], Iterable[LazyProduction]]) -> Iterator[LazyProduction]:
        for production in expand():
            self.budget.spend()
            yield production

    def node(self, label: str, children: tuple[LazyState, ...] = ()) -> LazyState:
        state = self.state((label, children), lambda: [node_over(label, children)], label)
        state.is_tree = all(child.is_tree for child in children)
        return state

    def tree(self, tokens: Iterable[Token]) -> LazyState:
        path: list[tuple[str, list[LazyState]]] = [("", [])]
        for kind, text in tokens:
            if kind == OPEN:
                path.append((text, []))
            else:
                label, children = path.pop() if kind == CLOSE else (text, [])
                path[-1][1].append(self.node(label, tuple(children)))
        return path[0][1][0]

    def grammar(self, grammar: TreeGrammar, first_rule: int = 0, state: int | None = None) -> LazyState:
        """Return a state of a grammar, by default its start. Its productions are the rules from `first_rule` on."""
        state = grammar.start if state is None else state

        def expand() -> Iterator[LazyProduction]:
            for production in grammar.by_head.at(state).tolist():
                factor = Factor(float(grammar.log_weights[production]), (first_rule + production,))
                for tails in grammar.whole_tails(production):
                    below = tuple(self.grammar(grammar, first_rule, tail) for tail in tails)
                    yield LazyProduction(grammar.right(production), below, factor)

        return self.state(
            (grammar, first_rule, state), expand, grammar.root_labels[state] if grammar.writes_trees else None
        )

    def any_tree(self, alphabet: Sequence[tuple[str, int]]) -> LazyState:
        """Return a state that derives each tree once, whose nodes have these labels and numbers of children."""
        state: LazyState = self.state(object(), lambda: (node_over(label, (state,) * rank) for label, rank in alphabet))
        return state

    def labelled(self, state: LazyState, label: str) -> LazyState:
        """Return a state with those trees of another that have this root. The empty label allows any."""

        def expand() -> Iterator[LazyProduction]:
            for each in state.productions if state.label is None else ():
                if each.right == CHAIN:
                    yield each._replace(tails=(self.labelled(each.tails[0], label),))
                elif label_of(each.right[0]) == label:
                    yield each

        return state if not label or state.label == label else self.state(("labelled", state, label), expand, label)

    def _paths(self, origin: LazyState, target: LazyState) -> LazyState:
        """Return a silent state with a derivation for each way from one state to another through chains."""

        def expand() -> Iterator[LazyProduction]:
            yield from [LazyProduction((), ())] * (origin is target)
            for right, tails, factor, *_ in origin.productions:
                if right == CHAIN:
                    yield LazyProduction((), (), factor.times(Factor(silent=(self._paths(tails[0], target),))))

        return self.state(("paths", origin, target), expand)

    def _through_chains(self, state: LazyState) -> dict[LazyState, Factor]:
        reached, pending, has_one_way = {state: ONE}, [state], True
        for origin in pending:
            for right, tails, factor, *_ in origin.productions:
                if right == CHAIN and tails[0] in reached:
                    has_one_way = False
                elif right == CHAIN:
                    reached[tails[0]] = reached[origin].times(factor)
                    pending.append(tails[0])
        return reached if has_one_way else {each: Factor(silent=(self._paths(state, each),)) for each in reached}

    def _children(self, term: Term, tails: Sequence[LazyState]) -> tuple[LazyState, ...]:
        found = []
        for child in term.children if isinstance(term, Tree) else ():
            found.append(
                tails[child] if isinstance(child, int) else self.node(label_of(child), self._children(child, tails))
            )
        return tuple(found)

    def by_root(self, state: LazyState) -> dict[str, Children]:
        """Return a state's productions in normal form, which has one symbol over states and no chains."""
        if state.by_root is None:
            found: dict[str, Children] = {}
            for reached, path in self._through_chains(state).items():
                self.budget.spend(len(reached.productions) * (reached is not state))
                for right, tails, factor, *_ in reached.productions:
                    if right != CHAIN:
                        label = label_of(right[0])
                        children = found.get(label) or found.setdefault(label, Children())
                        children.add(self._children(right[0], tails), path.times(factor))
            state.by_root = found
        return state.by_root

    def in_normal_form(self, state: LazyState) -> LazyState:
        def expand() -> Iterator[LazyProduction]:
            for label, trie in self.by_root(state).items():
                for children, factor in trie.lists():
                    yield node_over(label, tuple(map(self.in_normal_form, children)), factor)

        return self.state(("normal", state), expand, state.label)
