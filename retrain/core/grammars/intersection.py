"""The product of tree grammars, in which a tree weighs the product of its weights in each."""

from collections.abc import Iterable, Iterator
from operator import attrgetter

from retrain.core.grammars.lazy import Children, Expansion, LazyProduction, LazyState, node_over


def _compatible(first: Children, second: Children) -> Iterator[tuple[LazyState, LazyState, Children, Children]]:
    for label, own in first.by_label.items():
        others = [*second.by_label.get(label, ()), *second.by_label.get(None, ())] if label else second.next.items()
        yield from ((one, other, rest, others_rest) for one, rest in own for other, others_rest in others)


class Intersection:
    """A state of the product is a bag of states. If weights do not matter, `as_sets` keeps their number finite."""

    def __init__(self, expansion: Expansion, anything: LazyState | None = None, as_sets: bool = False) -> None:
        self._expansion, self._anything, self._as_sets = expansion, anything, as_sets
        self._members: dict[LazyState, list[LazyState]] = {}

    def of(self, states: Iterable[LazyState]) -> LazyState:
        members = [each for state in states for each in self._members.get(state, [state]) if each is not self._anything]
        members = sorted(set(members) if self._as_sets else members, key=attrgetter("number"))
        if len(members) < 2:
            return members[0] if members else self._anything  # type: ignore[return-value]
        self._expansion.budget.spend(len(members) - 2)
        label = next((each.label for each in members if each.label), None)
        product = self._expansion.state((self, *members), lambda: self._expand(members), label)
        self._members[product] = members
        return product

    def _expand(self, members: list[LazyState]) -> Iterator[LazyProduction]:
        halves = members[: len(members) // 2], members[len(members) // 2 :]
        fewer, more = sorted((self._expansion.by_root(self.of(half)) for half in halves), key=len)
        for label in filter(more.__contains__, fewer):
            pending: list[tuple[tuple[LazyState, ...], Children, Children]] = [((), fewer[label], more[label])]
            for children, first, second in pending:
                yield from (node_over(label, children, one.times(other)) for one in first.ends for other in second.ends)
                for one, other, rest, others_rest in _compatible(first, second):
                    self._expansion.budget.spend(0.2)
                    pending.append(((*children, self.of((one, other))), rest, others_rest))
