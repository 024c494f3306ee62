"""Grammars and transducers in a row. Each reads what the one before it has written.

A pair weighs the sum, over the trees between, of the product of its weights in each. A grammar of trees writes what it
reads, so it is a language model at the start of the row, and a filter anywhere else.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, takewhile
from typing import TypeAlias

from retrain.base.errors import LimitError, RetrainError
from retrain.core.grammar import TreeGrammar
from retrain.core.grammars.explicit import ExplicitGrammar, explicit
from retrain.core.grammars.intersection import Intersection
from retrain.core.grammars.lazy import Expansion, LazyState, RuleBudget
from retrain.core.grammars.parsing import StringParser
from retrain.core.grammars.treebank import parse_trees
from retrain.core.tiburon.writing import format_rule
from retrain.core.transducers.application import Stage
from retrain.core.transducers.transducer import Alphabet, TransducerGrammar, alphabet_of, identity
from retrain.core.trees import Token

Member: TypeAlias = TreeGrammar | TransducerGrammar
Tokens: TypeAlias = Sequence[Token]


def as_writing_trees(member: Member) -> Member | None:
    """One word or one call on each right side may be a tree as well as a string."""
    if member.writes_trees:
        return member
    is_either = isinstance(member, TransducerGrammar) and all(len(rule.right) == 1 for rule in member.rules)
    return replace(member, writes_trees=True) if is_either else None


@dataclass(frozen=True, eq=False)
class Chain:
    """All members but the last write trees. Threads may share one."""

    members: tuple[Member, ...]
    best_only: bool = False
    """Whether alternatives take the maximum of their weights, and not the sum."""

    @property
    def has_source(self) -> bool:
        """Whether it starts with a grammar, and so needs no input."""
        return isinstance(self.members[0], TreeGrammar)

    @cached_property
    def grammars(self) -> int:
        """How many members come before the first transducer."""
        return len(list(takewhile(lambda each: isinstance(each, TreeGrammar), self.members)))

    @property
    def reads_strings(self) -> bool:
        """Whether a given output is a string. That of grammars alone is the yield of their tree."""
        return self.grammars == len(self.members) or not self.members[-1].writes_trees

    @cached_property
    def first_rules(self) -> list[int]:
        """By member, and one more: how many rules the earlier ones have."""
        return list(accumulate((len(each.log_weights) for each in self.members), initial=0))

    @cached_property
    def _stages(self) -> dict[int, Stage]:
        return {}

    def stage(self, place: int) -> Stage:
        if place not in self._stages:
            if not isinstance(member := self.members[place], TransducerGrammar):
                if not member.writes_trees:
                    raise RetrainError("a context-free grammar has no trees; give it strings, with --outputs")
                member = identity(member)
            self._stages[place] = Stage(member, self.first_rules[place])
        return self._stages[place]

    def expansion(self, *inputs: Tokens | None) -> Expansion:
        return Expansion(RuleBudget(self.first_rules[-1] + sum(len(each or ()) for each in inputs)))

    def _through(self, expansion: Expansion, state: LazyState, places: range) -> LazyState:
        for place in places:
            state = self.stage(place).forward(expansion, state)
        return state

    def outputs(self, expansion: Expansion, tree: Tokens | None, members: int | None = None) -> LazyState:
        """Return what so many members make of a tree, or of the trees of the first."""
        places = range(members or len(self.members))
        if tree is not None:
            return self._through(expansion, expansion.tree(tree), places)
        if not isinstance(first := self.members[0], TreeGrammar):
            raise RetrainError("a transducer needs an input; give trees or outputs, or put a grammar before it")
        return self._through(expansion, expansion.grammar(first), places[1:])

    def forward(self, tree: Tokens | None = None) -> TreeGrammar:
        """Return the grammar of the outputs."""
        if tree is None and len(self.members) == 1 and isinstance(self.members[0], TreeGrammar):
            return self.members[0]
        return self.all_outputs(tree).summed(self.best_only)

    def all_outputs(self, tree: Tokens | None, output_tree: Tokens | None = None) -> ExplicitGrammar:
        """Return the derivations of the outputs, or of only this one."""
        state = self.outputs(expansion := self.expansion(tree, output_tree), tree)
        if output_tree is not None:
            state = Intersection(expansion).of([state, expansion.tree(output_tree)])
        return explicit(state, self.members[-1].writes_trees)

    def between(self, tree: Tokens, output: Tokens) -> TreeGrammar:
        """Return the grammar of one pair's derivations."""
        if not self.reads_strings:
            return self.all_outputs(tree, output).summed(self.best_only)
        outputs = self.forward(tree)
        return replace(
            StringParser(outputs).parse([each.text for each in output])[0], writes_trees=outputs.writes_trees
        )

    @cached_property
    def _decoder(self) -> StringParser | None:
        """If the only transducer is last and does not copy, each derivation of a string shows its input.

        Then the grammars are applied once, and each string is only parsed. That keeps the result packed.
        """
        if self.grammars == len(self.members):
            source = self.forward().expanded()
            return StringParser(source, None if source.writes_trees else parse_trees(source).right)
        if self.grammars < len(self.members) - 1 or (last := self.stage(self.grammars)).copies:
            return None
        expansion = self.expansion()
        inputs = (
            self.outputs(expansion, None, self.grammars)
            if self.grammars
            else expansion.any_tree(last.transducer.alphabet)
        )
        both_sides = explicit(last.forward(expansion, inputs), writes_trees=False)
        return StringParser(both_sides.summed(self.best_only, keeps_deleted=True), both_sides.left)

    def prepare_backward(self) -> None:
        """Do what all outputs share, before threads would each do it."""
        _ = self.reads_strings and self._decoder

    @cached_property
    def _written(self) -> list[Alphabet]:
        """By member: the symbols that the one before it writes."""
        stages = map(self.stage, range(len(self.members) - 1))
        return [[], *(alphabet_of(rule.right for rule in stage.transducer.rules) for stage in stages)]

    def backward(self, output: Tokens | TreeGrammar) -> TreeGrammar:
        """Return the grammar of the inputs that give an output, or any tree of a grammar."""
        if isinstance(output, TreeGrammar):
            expansion = Expansion(RuleBudget(self.first_rules[-1] + len(output.heads)))
            state, places = expansion.grammar(output), range(len(self.members))
        elif not self.reads_strings:
            state, places = (expansion := self.expansion(output)).tree(output), range(len(self.members))
        elif self._decoder:
            return self._decoder.parse([each.text for each in output])[0]
        else:
            expansion, places = self.expansion(output), range(len(self.members) - 1)
            words = [each.text for each in output]
            state = self.stage(len(places)).backward_from_words(expansion, words, self._written[-1])
        for place in reversed(places):
            state = self.stage(place).backward(expansion, state, self._written[place])
        try:
            return explicit(state).summed(self.best_only)
        except LimitError as error:
            stages = map(self.stage, range(len(self.members)))
            if not (rule := next((rule for each in stages for rule in each.transducer.rules if rule.copied), None)):
                raise
            cause = f"the rule {format_rule(rule)} copies, so the inputs may form no finite grammar"
            raise LimitError(f"{cause}, and {error}, or put a grammar of few trees first") from None

    def domain(self) -> TreeGrammar:
        """Of the only member."""
        return explicit(self.stage(0).domain(self.expansion())).summed(self.best_only)
