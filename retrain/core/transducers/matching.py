"""Finding the rules whose pattern fits the trees of a lazy state, by walking two tries together."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from retrain.core.grammars.lazy import ONE, Children, Expansion, Factor, LazyState
from retrain.core.trees import Call, Term, Token, tokens_of
from retrain.data.tokens import CLOSE, VARIABLE, WORD

Match: TypeAlias = tuple[int, tuple[LazyState, ...], Factor]
"""A rule, the state at each of its variables, and the productions that its pattern has read."""


class Patterns:
    """A trie of trees with variables. A word is a node without children, and a call is a variable for any label."""

    __slots__ = ("any", "close", "labels", "rules")

    def __init__(self) -> None:
        self.rules: list[int] = []
        self.close: Patterns | None = None
        self.any: Patterns | None = None
        self.labels: dict[str, list[Patterns | None]] = {}
        """By label: what follows a node with it, and what follows a variable with it."""

    def _after(self, token: Token | Call) -> "Patterns":
        if isinstance(token, Call) or token == (VARIABLE, ""):
            self.any = after = self.any or Patterns()
        elif token.kind == CLOSE:
            self.close = after = self.close or Patterns()
        else:
            arcs, is_variable = self.labels.setdefault(token.text, [None, None]), token.kind == VARIABLE
            arcs[is_variable] = after = arcs[is_variable] or Patterns()
            after = after._after(Token(CLOSE)) if token.kind == WORD else after
        return after

    def add(self, rule: int, pattern: Term) -> None:
        for token in tokens_of((pattern,)):
            self = self._after(token)
        self.rules.append(rule)


def _shared(first: dict[Any, Any], second: dict[Any, Any]) -> Iterable[Any]:
    return filter(second.__contains__, first) if len(first) < len(second) else filter(first.__contains__, second)


def _next_nodes(expansion: Expansion, trie: Patterns, children: Children) -> Iterator[tuple[str, LazyState, Children]]:
    """Yield each next child with each of its labels that a pattern has here."""
    for label in _shared(trie.labels, children.by_label):
        yield from ((label, *each) for each in children.by_label[label])
    for child, rest in children.by_label.get(None, ()) if trie.labels else ():
        yield from ((label, child, rest) for label in _shared(trie.labels, expansion.by_root(child)))


def matches(expansion: Expansion, patterns: Patterns, state: LazyState) -> list[Match]:
    """Return them in the order of the rules."""
    found, root = list[Match](), Children()
    root.add([state], ONE)
    # The third field is a linked list of the children that are left at each node above.
    pending: list[tuple[Patterns, Children, Any, tuple[LazyState, ...], Factor]] = [(patterns, root, None, (), ONE)]
    while pending:
        trie, children, above, bound, factor = pending.pop()
        expansion.budget.spend(0.1)
        if children.ends and not above:
            expansion.budget.spend(0.1 * len(trie.rules))
            found += ((rule, bound, factor) for rule in trie.rules)
        elif trie.close:
            pending += ((trie.close, above[0], above[1], bound, factor.times(end)) for end in children.ends)
        if trie.any:
            pending += ((trie.any, rest, above, (*bound, child), factor) for child, rest in children.next.items())
        for label, child, rest in _next_nodes(expansion, trie, children):
            node, variable = trie.labels[label]
            if variable:
                pending.append((variable, rest, above, (*bound, expansion.labelled(child, label)), factor))
            if node and (below := expansion.by_root(child).get(label)):
                pending.append((node, below, (rest, above), bound, factor))
    found.reverse()
    return sorted(found, key=lambda match: match[0])
