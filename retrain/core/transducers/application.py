"""Applying a transducer to a lazy grammar, forward or backward. The result is another lazy grammar."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any, TypeAlias

from retrain.base.errors import RetrainError
from retrain.core.grammars.explicit import explicit
from retrain.core.grammars.intersection import Intersection
from retrain.core.grammars.lazy import ONE, Expansion, Factor, LazyProduction, LazyState
from retrain.core.grammars.parsing import StringParser
from retrain.core.kbest import best_first
from retrain.core.tiburon.writing import format_rule
from retrain.core.transducers.matching import Patterns, matches
from retrain.core.transducers.transducer import Alphabet, TransducerGrammar, TransducerRule
from retrain.core.trees import Term

_Uses: TypeAlias = Callable[[Any], Iterable[tuple[int, Iterable[Hashable], Factor]]]
"""Gives the rules that can write a part of the output, each with the part for each call and with a further factor."""


@dataclass(frozen=True, eq=False)
class Stage:
    """A transducer in a cascade, with what applying it needs. Threads may share one."""

    transducer: TransducerGrammar
    first_rule: int = 0
    """How many rules the earlier stages have."""

    def _patterns(self, side: Callable[[TransducerRule], Term]) -> dict[str, Patterns]:
        tries = {state: Patterns() for state in self.transducer.by_state}
        for number, rule in enumerate(self.transducer.rules):
            if rule.log_weight > -math.inf:
                tries[rule.state].add(number, side(rule))
        return tries

    @cached_property
    def _lefts(self) -> dict[str, Patterns]:
        return self._patterns(lambda rule: rule.left)

    @cached_property
    def _rights(self) -> dict[str, Patterns]:
        return self._patterns(lambda rule: rule.right[0])

    @cached_property
    def _parser(self) -> StringParser:
        return StringParser(self.transducer.right_sides)

    @cached_property
    def copies(self) -> bool:
        return any(rule.copied for rule in self.transducer.rules)

    def _factor(self, number: int, silent: tuple[LazyState, ...] = ()) -> Factor:
        return Factor(self.transducer.rules[number].log_weight, (self.first_rule + number,), silent)

    def forward(self, expansion: Expansion, inputs: LazyState, state: str | None = None) -> LazyState:
        """Return a state in which an output y weighs the sum over x of inputs(x) * transducer(x, y)."""
        state = self.transducer.start if state is None else state

        def expand() -> Iterator[LazyProduction]:
            for number, matched, read in matches(expansion, self._lefts[state], inputs):
                rule = self.transducer.rules[number]
                for bound, chosen in _with_single_trees(expansion, rule, matched) if rule.copied else [(matched, ONE)]:
                    tails = tuple(self.forward(expansion, bound[each.variable], each.state) for each in rule.calls)
                    deleted = tuple(_deleted(expansion, bound[variable]) for variable in rule.deleted)
                    factor = self._factor(number, deleted).times(read).times(chosen)
                    left = () if self.copies else rule.left_over_calls
                    yield LazyProduction(rule.over_calls, tails, factor, left, len(deleted))

        return expansion.state((self, inputs, state), expand)

    def _inputs(
        self, expansion: Expansion, uses: _Uses, whole: Hashable, more: Alphabet, weighs: bool = True
    ) -> LazyState:
        """A subtree that a rule copies must suit all its calls. One that it deletes is any tree of known symbols."""
        anything = expansion.any_tree(list(dict.fromkeys([*self.transducer.alphabet, *more])))
        intersection = Intersection(expansion, anything, as_sets=not weighs)

        def inputs_of(part: Hashable) -> LazyState:
            def expand() -> Iterator[LazyProduction]:
                for number, parts, factor in uses(part):
                    rule = self.transducer.rules[number]
                    called: list[list[LazyState]] = [[] for _ in rule.labels]
                    for call, each in zip(rule.calls, parts, strict=True):
                        called[call.variable].append(inputs_of(each))
                    tails = tuple(map(expansion.labelled, map(intersection.of, called), rule.labels))
                    yield LazyProduction(
                        rule.over_variables, tails, self._factor(number).times(factor) if weighs else ONE
                    )

            return expansion.state((intersection, "inputs", part), expand)

        return inputs_of(whole)

    def backward(self, expansion: Expansion, outputs: LazyState, more: Alphabet) -> LazyState:
        """Return a state in which a tree x weighs the sum over y of transducer(x, y) * outputs(y).

        A deleted subtree may also have the symbols in `more`.
        """

        def uses(part: tuple[str, LazyState]) -> Iterator[tuple[int, Iterable[Hashable], Factor]]:
            for number, bound, read in matches(expansion, self._rights[part[0]], part[1]):
                yield (
                    number,
                    zip((call.state for call in self.transducer.rules[number].calls), bound, strict=True),
                    read,
                )

        return self._inputs(expansion, uses, (self.transducer.start, outputs), more)

    def backward_from_words(self, expansion: Expansion, words: list[str], more: Alphabet) -> LazyState:
        parses, origins = self._parser.parse(words)

        def uses(item: int) -> Iterator[tuple[int, Iterable[Hashable], Factor]]:
            for production in parses.by_head.at(item).tolist():
                yield from ((int(origins[production]), tails, ONE) for tails in parses.whole_tails(production))

        return self._inputs(expansion, uses, parses.start, more)

    def domain(self, expansion: Expansion) -> LazyState:
        """A tree weighs the total of its outputs. If rules copy, no grammar has those weights, so its rules weigh 1."""

        def uses(state: str) -> Iterator[tuple[int, Iterable[Hashable], Factor]]:
            for number in self.transducer.by_state[state]:
                if (rule := self.transducer.rules[number]).log_weight > -math.inf:
                    yield number, [call.state for call in rule.calls], ONE

        return self._inputs(expansion, uses, self.transducer.start, [], weighs=not self.copies)


def _deleted(expansion: Expansion, state: LazyState) -> LazyState:
    """Return a state that reads the trees of another, and writes nothing."""

    def expand() -> Iterator[LazyProduction]:
        for right, tails, factor, *_ in state.productions:
            below = Factor(silent=tuple(_deleted(expansion, tail) for tail in tails))
            yield LazyProduction((), (), below.times(factor), right, len(tails))

    return expansion.state(("deleted", state), expand)


def _with_single_trees(
    expansion: Expansion, rule: TransducerRule, bound: tuple[LazyState, ...]
) -> Iterator[tuple[tuple[LazyState, ...], Factor]]:
    """The copies of a subtree must be equal, and it weighs only once. So each of its derivations is bound in turn."""

    def trees(state: LazyState) -> list[LazyProduction]:
        whole = explicit(state)
        if (derivations := whole.grammar.count_derivations()) == math.inf:
            cause = "copies a subtree that has infinitely many derivations, and no grammar can keep the copies equal"
            raise RetrainError(f"the rule {format_rule(rule)} {cause}; apply it to single trees")
        expansion.budget.spend(min(derivations, 1 << 60))
        return [
            LazyProduction(
                (),
                (expansion.tree(each.output),),
                Factor(each.log_weight, sum((whole.productions[n].factor.rules for n in each.productions()), ())),
            )
            for each in best_first(whole.grammar)
        ]

    copied = [variable for variable in rule.copied if not bound[variable].is_tree]
    choices = (expansion.state(("trees", bound[n]), partial(trees, bound[n])).productions for n in copied)
    for chosen in product(*choices):
        states, factor = list(bound), ONE
        for variable, choice in zip(copied, chosen, strict=True):
            states[variable], factor = choice.tails[0], factor.times(choice.factor)
        yield tuple(states), factor
