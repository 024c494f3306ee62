"""Composing two transducers into one (Baker 1979; Maletti 2006), where that keeps every weight.

The second transducer is run over each right side of the first. Where it reaches a call, the composed rule calls a pair
of states. Where one of its left sides must look below a call, that call is replaced by each rule that it could apply.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple, TypeAlias

from retrain.base.arrays.ragged import Ragged, ragged
from retrain.base.errors import LimitError, RetrainError
from retrain.core.grammars.lazy import ONE, Factor, RuleBudget
from retrain.core.tiburon.writing import format_rule
from retrain.core.transducers.transducer import TransducerGrammar, TransducerRule
from retrain.core.trees import Call, Hedge, Term, Tree, Variable, label_of, substituted, tokens_of


class CompositionError(RetrainError):
    def __init__(self, which: str, rule: TransducerRule, cause: str) -> None:
        cause = f"the {which} transducer's rule {format_rule(rule)} {cause}"
        super().__init__(f"the two cannot be composed, since {cause}; apply them as a cascade")


class _Open(NamedTuple):
    """A call of the first transducer, on a variable of the composed rule."""

    state: str
    variable: int
    copied_by: TransducerRule | None


class _Pair(NamedTuple):
    """A state of the composition."""

    first: str
    second: str
    label: str
    """The root that the first transducer must write, if any."""
    may_insert: bool
    """The second transducer inserts before the first erases, and not after, so that no derivation is made twice."""


class _Draft(NamedTuple):
    """What is known of a composed rule. The root of its left side is variable 0."""

    labels: tuple[str, ...] = ("",)
    """By variable."""
    subtrees: Mapping[int, Any] = {}
    """Of the variables that have been replaced. Their leaves are the numbers of other variables."""
    factor: Factor = ONE


_Bound: TypeAlias = tuple[tuple[Any, str], ...]
"""For each variable of a rule: its part of the first transducer's right side, and the label that this must have."""


def _inserts(rule: TransducerRule) -> bool:
    return isinstance(rule.left, Variable) and len(rule.calls) == 1


def _agree(first: str, second: str) -> bool:
    return first == second or not (first and second)


class _Composer:
    def __init__(self, first: TransducerGrammar, second: TransducerGrammar) -> None:
        self._first, self._second = first, second
        self._budget = RuleBudget(len(first.rules) + len(second.rules))
        self._by_root: dict[tuple[str, str], list[int]] = {}
        self._insertions: dict[str, list[int]] = {}
        for number, rule in enumerate(second.rules):
            self._by_root.setdefault((rule.state, label_of(rule.left)), []).append(number)
            if _inserts(rule):
                self._insertions.setdefault(rule.state, []).append(number)
        self.pairs = [_Pair(first.start, second.start, "", True)]
        self._names = {self.pairs[0]: "q0"}

    def _name(self, pair: _Pair) -> str:
        if pair not in self._names:
            self._names[pair] = f"q{len(self.pairs)}"
            self.pairs.append(pair)
        return self._names[pair]

    def _with_second(self, draft: _Draft, number: int) -> _Draft:
        factor = Factor(self._second.rules[number].log_weight, (len(self._first.rules) + number,))
        return draft._replace(factor=draft.factor.times(factor))

    def _unfold(self, call: _Open, draft: _Draft) -> Iterator[tuple[TransducerRule, Any, _Draft]]:
        """Yield each rule that can take the place of a call, with its right side."""
        if call.copied_by:
            raise CompositionError("first", call.copied_by, "copies a subtree, into which the second must look")
        label, first = draft.labels[call.variable], len(draft.labels)
        for number in self._first.by_state[call.state]:
            self._budget.spend(0.1)
            if _agree(label, label_of((rule := self._first.rules[number]).left)):
                labels = [label or rule.labels[0]] if isinstance(rule.left, Variable) else rule.labels
                opened = [_Open(state, first + n, rule if n in rule.copied else None) for state, n in rule.calls]
                subtrees = {**draft.subtrees, call.variable: substituted(rule.over_variables, first.__add__)[0]}
                factor = draft.factor.times(Factor(rule.log_weight, (number,)))
                (right,) = substituted(rule.over_calls, opened.__getitem__)
                yield rule, right, _Draft((*draft.labels, *labels), subtrees, factor)

    def _match(
        self, patterns: Hedge, terms: Sequence[Any], draft: _Draft, erased: tuple[str, ...] = ()
    ) -> Iterator[tuple[_Bound, _Draft]]:
        """`erased` has the states whose rules have led to the first of the `terms` without writing anything."""
        if not patterns:
            yield (), draft
            return
        pattern, term = patterns[0], terms[0]
        if isinstance(pattern, Variable):
            if isinstance(term, _Open) or _agree(pattern.label, label_of(term)):
                rests = self._match(patterns[1:], terms[1:], draft)
                yield from ((((term, pattern.label), *bound), after) for bound, after in rests)
        elif isinstance(term, _Open):
            for rule, right, after in self._unfold(term, draft):
                if isinstance(right, _Open) and right.state in (*erased, term.state):
                    raise CompositionError("first", rule, "deletes nodes in a loop, below which the second must look")
                states = (*erased, term.state) if isinstance(right, _Open) else ()
                yield from self._match(patterns, (right, *terms[1:]), after, states)
        elif label_of(pattern) == label_of(term):
            ours, theirs = (each.children if isinstance(each, Tree) else () for each in (pattern, term))
            if len(ours) == len(theirs):
                yield from self._match((*ours, *patterns[1:]), (*theirs, *terms[1:]), draft)

    def _translate(
        self, state: str, term: Any, label: str, draft: _Draft, trail: tuple[str, ...] = (), is_root: bool = False
    ) -> Iterator[tuple[Hedge, _Draft]]:
        """Yield what the second transducer makes of a term. `trail` has the states that it has been in at that node."""
        if isinstance(term, _Open):
            pair = _Pair(term.state, state, label, not (is_root and state in self._insertions))
            yield (Call(self._name(pair), term.variable),), draft
            return
        roots = (label_of(term), "") if _agree(label, label_of(term)) else ()
        for number in sorted(number for root in roots for number in self._by_root.get((state, root), ())):
            self._budget.spend(0.1)
            if _inserts(rule := self._second.rules[number]) and is_root:
                continue
            states = (*trail, state) if isinstance(rule.left, Variable) else ()
            if any(call.state in states for call in rule.calls):
                raise CompositionError("second", rule, "inserts in a loop, within a right side of the first")
            for bound, after in self._match((rule.left,), (term,), draft):
                for variables, verb in ((rule.copied, "copies"), (rule.deleted, "deletes")):
                    if any(isinstance(each, _Open) for n in variables for each in tokens_of(bound[n][:1])):
                        raise CompositionError("second", rule, f"{verb} a subtree that the first has yet to write")
                for parts, done in self._translate_all(rule.calls, bound, self._with_second(after, number), states):
                    yield _joined(rule.over_calls, parts), done

    def _translate_all(
        self, calls: Sequence[Call], bound: _Bound, draft: _Draft, trail: tuple[str, ...]
    ) -> Iterator[tuple[tuple[Hedge, ...], _Draft]]:
        if not calls:
            yield (), draft
            return
        term, label = bound[calls[0].variable]
        for part, after in self._translate(calls[0].state, term, label, draft, trail):
            yield from (((part, *parts), done) for parts, done in self._translate_all(calls[1:], bound, after, trail))

    def _drafts(self, pair: _Pair) -> Iterator[tuple[Hedge, _Draft]]:
        for number in self._insertions.get(pair.second, ()) if pair.may_insert else ():
            if _agree(pair.label, label := label_of((rule := self._second.rules[number]).left)):
                call = Call(self._name(_Pair(pair.first, rule.calls[0].state, pair.label or label, True)), 0)
                yield _joined(rule.over_calls, [(call,)]), self._with_second(_Draft(), number)
        for _, right, draft in self._unfold(_Open(pair.first, 0, None), _Draft()):
            yield from self._translate(pair.second, right, pair.label, draft, is_root=True)

    def rules(self, pair: _Pair) -> Iterator[tuple[TransducerRule, tuple[int, ...]]]:
        for right, draft in self._drafts(pair):
            self._budget.spend()
            yield _rule(self._name(pair), right, draft), draft.factor.rules


def _joined(right: Hedge, parts: Sequence[Hedge]) -> Hedge:
    """Put each part in the place of its number. In a string it may have any length."""
    terms: list[Term] = []
    for term in right:
        if isinstance(term, int):
            terms += parts[term]
        else:
            terms.append(Tree(term.label, _joined(term.children, parts)) if isinstance(term, Tree) else term)
    return tuple(terms)


def _rule(state: str, right: Hedge, draft: _Draft) -> TransducerRule:
    numbers, places = count(), dict[int, int]()

    def subtree(variable: int) -> Term:
        if variable in draft.subtrees:
            return substituted((draft.subtrees[variable],), subtree)[0]
        places[variable] = next(numbers)
        return Variable(draft.labels[variable])

    left = subtree(0)
    right = substituted(right, lambda call: Call(call.state, places[call.variable]))
    return TransducerRule(state, left, right, draft.factor.log_weight)


def compose(first: TransducerGrammar, second: TransducerGrammar) -> tuple[TransducerGrammar, Ragged]:
    """Also return by rule the rules that it is made of, where those of the second come after those of the first."""
    composer = _Composer(first, second)
    try:
        made = [each for pair in composer.pairs for each in composer.rules(pair)]
    except RecursionError:
        raise LimitError("the rules are too large to be composed; apply them as a cascade") from None
    whole = TransducerGrammar("q0", tuple(rule for rule, _ in made), second.writes_trees)
    made = [made[number] for number in whole.right_sides.useful().tolist()]
    return whole.with_rules(rule for rule, _ in made), ragged([parts for _, parts in made])
