"""Tree-to-string and tree-to-tree transducers, and cascades of them."""

import math
import os
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

from retrain.api.arguments import Words
from retrain.api.grammars import Grammar, Origin, first_with_derivations
from retrain.api.tree_forms import Tokens, suited_to
from retrain.api.weighted_rules import Output, Sides, WeightedRule, WeightedRules, kind_of, read_member, text_lines
from retrain.base.checks import check_choice
from retrain.base.errors import RetrainError
from retrain.base.files.lines import Input, name_of
from retrain.base.files.output import PathLike
from retrain.base.semirings import SEMIRINGS
from retrain.core.alignments import Weighted
from retrain.core.forests import Anchors, Forests
from retrain.core.grammar import TreeGrammar
from retrain.core.tiburon.notation import Notation, joined
from retrain.core.tiburon.writing import format_rule, transducer_lines
from retrain.core.transducers.binarize import binarize
from retrain.core.transducers.cascade import Member, as_writing_trees
from retrain.core.transducers.composition import compose
from retrain.core.transducers.derivations import Example
from retrain.core.transducers.pairs import PairParser, check_chart, words_of_output
from retrain.core.transducers.training import normalised
from retrain.core.transducers.transducer import TransducerGrammar, TransducerRule, identity
from retrain.core.trees import Call, Token, hedge_of, leaves_of

if TYPE_CHECKING:
    import networkx as nx
    from nltk import Tree

    from retrain.api.model import Model
    from retrain.study.pair_forest import PairForest


class Relation(WeightedRules):
    """What takes trees to outputs. `x @ it` applies it forward, and `it @ y` backward."""

    _last_decoder: "tuple[Grammar, Cascade] | None" = None

    def _forward(self, forms: Iterable[Tokens | None]) -> Grammar:
        return Grammar(first_with_derivations(map(self._chain.forward, forms)), replace(self._notation, fold=None))

    def _backward(self, forms: Iterable[Tokens]) -> Grammar:
        listed = list(forms)
        grammar = first_with_derivations(map(self._chain.backward, listed))
        is_packed = grammar.partial is not None and self._chain.members[0].writes_trees | (not self._chain.has_source)
        origin = Origin(self, listed[0], partial(self._under, listed)) if is_packed else None
        return Grammar(grammar, replace(self._notation, fold=None), (), origin)

    def _under(self, forms: list[Tokens], model: Grammar) -> Grammar:
        """A program decodes many strings under one language model, so what they share is kept."""
        if not (decoder := self._last_decoder) or decoder[0] is not model:
            decoder = self._last_decoder = model, Cascade([model, self])
        return decoder[1]._backward(forms)

    def forward(self, tree: "Tree | str | Grammar | None" = None) -> Grammar:
        """Return the grammar of the outputs of a tree, or of all the trees of a grammar.

        Args:
            tree: A cascade that starts with a grammar needs none.
        """
        if isinstance(tree, Grammar):
            return Cascade([tree, self]).forward()
        return self._forward([None] if tree is None else self._spelling.trees(tree))

    def backward(self, output: "Words | Tree | Grammar") -> Grammar:
        """Return the grammar of the trees that give an output, or that give any tree of a grammar.

        A subtree that a rule deletes may be any tree over the symbols of the left sides.

        Args:
            output: A string, a tree or a tree grammar.
        """
        if not isinstance(output, Grammar):
            return self._backward(self._spelling.outputs(output))
        if not output.has_trees:
            raise RetrainError("the trees whose outputs a context-free grammar has may form no grammar; give strings")
        both = Cascade([self, output])
        rules = replace(both._chain, members=both._chain.members[:-1])
        return Grammar(rules.backward(output._whole), replace(both._notation, fold=None))

    def __matmul__(self, other: Any) -> Any:
        return Cascade([self, other]) if isinstance(other, Relation) else self.backward(other)

    def __rmatmul__(self, other: "Tree | str | Grammar") -> Grammar:
        return self.forward(other)

    def apply(
        self, tree: "Tree | str", k: int = 1, *, distinct: bool = False, force: bool = False
    ) -> list[tuple[Output, float]]:
        """Return the outputs and weights of a tree's best derivations. An output is a tuple of words, or a tree.

        Args:
            k: How many to return.
            distinct: List each output once, with the sum of its derivations.
            force: Whether to list distinct outputs though a better one may have been missed.
        """
        return self.forward(tree).best(k, distinct=distinct, force=force)

    def log_probability(self, tree: "Tree | str", string: "Words | Tree") -> float:
        """Return the natural log of a pair's total weight, or -inf.

        Args:
            string: The output: its words, or a tree.
        """
        return self._log_weight(self._spelling.pair(tree, string))


class Transducer(Relation):
    """A weighted extended top-down tree transducer. `str()` gives Tiburon's notation.

    `a @ b` is the composition, `tree @ a` is `a.forward(tree)`, and `a @ output` is `a.backward(output)`.
    """

    def __init__(
        self, _grammar: TransducerGrammar, _notation: Notation, _log_likelihoods: Iterable[float] = ()
    ) -> None:
        super().__init__(_notation, _log_likelihoods)
        self._grammar = _grammar

    @classmethod
    def _read(cls, given: Input, encoding: str, semiring: str) -> "Transducer":
        member, notation = read_member(given, encoding, semiring)
        if not isinstance(member, TransducerGrammar):
            raise RetrainError(f"{name_of(given)}: this is {kind_of(member)}, and a transducer is needed")
        return cls(member, notation)

    @classmethod
    def load(cls, path: PathLike, *, encoding: str = "utf-8", semiring: str = "real") -> "Transducer":
        """Read a transducer in Tiburon's notation, or the rules of a saved "plain" or "size" model."""
        if not _is_a_model(path):
            return cls._read(path, encoding, semiring)
        from retrain.api.model import Model

        return cls.from_model(Model.load(path), semiring=semiring)

    @classmethod
    def fromstring(cls, text: str, *, semiring: str = "real") -> "Transducer":
        """Parse a transducer in Tiburon's notation.

        Args:
            text: The start state, and then a rule a line.
        """
        return cls._read(text_lines(text), "", semiring)

    @classmethod
    def from_model(cls, model: "Model", *, semiring: str = "real") -> "Transducer":
        """Return a model's rules. Like the model, it sees words in lower case, and trees under TOP.

        Args:
            model: A "plain", "size" or "custom" model.
        """
        check_choice("semiring", semiring, SEMIRINGS)
        if model.kind not in ("plain", "size", "custom"):
            cause = f"a {model.kind} model has no closed set of rules"
            raise RetrainError(f"{model.loaded.name}: {cause}; train one with --model size")
        rules, (own, weights, _, _) = [], model.loaded.with_rules().grammar
        for row, log_weight in zip(model.rules(), weights.log_weights(own.sizes()).tolist(), strict=True):
            right = tuple(Call("q", each) if isinstance(each, int) else each for each in row.rule.right)
            rules += [TransducerRule("q", hedge_of(row.rule._left)[0], right, log_weight)] * (log_weight > -math.inf)
        return cls(TransducerGrammar("q", tuple(rules)), Notation(semiring, fold=model.loaded.model.folding))

    @classmethod
    def identity(cls, grammar: Grammar) -> "Transducer":
        """Return the transducer that writes each tree of a grammar as it is, with its weight.

        Args:
            grammar: A context-free one stands for its parse trees.
        """
        return cls(identity(grammar.trees()._whole), grammar._notation.quoting_all())

    def save(self, path: PathLike) -> None:
        """Write it in Tiburon's notation."""
        self._save(path)

    def _members(self) -> tuple[TransducerGrammar]:
        return (self._grammar,)

    def _lines(self) -> Iterator[str]:
        return transducer_lines(self._grammar, self._notation)

    def _with(self, members: Sequence[Any], log_likelihoods: Iterable[float] = ()) -> Self:
        return type(self)(members[0], self._notation, log_likelihoods)

    def __reduce__(self) -> tuple[Any, ...]:
        return Transducer, (replace(self._grammar), self._notation, self._log_likelihoods)

    def __repr__(self) -> str:
        return f"<Transducer: {kind_of(self._grammar)} of {len(self._grammar.rules):,} rules>"

    @property
    def start(self) -> str:
        """The start state."""
        return self._grammar.start

    @cached_property
    def rules(self) -> tuple[WeightedRule, ...]:
        """Its rules, in order."""
        notation, writes_trees = self._notation, self._grammar.writes_trees
        return tuple(
            WeightedRule(
                format_rule(each, notation),
                each.state,
                notation.weight(each.log_weight),
                each.tie,
                Sides((each.left,), each.right, writes_trees),
            )
            for each in self._grammar.rules
        )

    def statistics(self) -> dict[str, int | float]:
        """Return its numbers of states, rules and symbols, and of the rules that copy and that delete a subtree."""
        rules = self._grammar.rules
        counts = {"states": len(self._grammar.by_state), "rules": len(rules), "symbols": len(self._grammar.symbols)}
        return {
            **counts,
            "copying": sum(bool(r.copied) for r in rules),
            "deleting": sum(bool(r.deleted) for r in rules),
        }

    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, Transducer):
            return super().__matmul__(other)
        both: Any = Cascade([self, other])
        return Transducer(compose(*both._chain.members)[0], both._notation)

    def domain(self) -> Grammar:
        """Return the grammar of the trees that have an output. Each weighs the total of those, unless rules copy."""
        return Grammar(self._chain.domain(), replace(self._notation, fold=None))

    def yields(self) -> "Transducer":
        """Return the transducer that writes the leaves of this one's outputs."""
        rules = (replace(rule, right=leaves_of(rule.right)) for rule in self._grammar.rules)
        return self._with([TransducerGrammar(self.start, tuple(rules))])

    def normalize(self, *, conditional: bool = False) -> "Transducer":
        """Return it with the probabilities of the rules of each state and root label scaled to sum to 1.

        Args:
            conditional: Those of each state and whole left side sum to 1.
        """
        return self._with([normalised(self._grammar, conditional)])

    def binarize(self) -> "Transducer":
        """Return an equivalent transducer with at most two variables on any right side."""
        return self._with([binarize(self._grammar)])

    @cached_property
    def _pair_parser(self) -> PairParser:
        return PairParser(self._grammar, has_links=True)

    def _parsed(self, forms: Iterable[Example]) -> tuple[tuple[Sequence[Token], Sequence[Token]], Forests, Anchors]:
        """Return the first form of a pair that it derives, or else the last, with its forest."""
        for tree, output in forms:
            check_chart(pair := (tree or (), output or ()))
            forests, anchors = self._pair_parser.parse(self._pair_parser.shard_of([pair]))
            check_chart(pair, forests)
            if len(forests.edges):
                break
        return pair, forests, anchors

    def derivation_forest(self, tree: "Tree | str", string: "Words | Tree") -> "PairForest":
        """Return all the derivations of a pair. A rule links each word of its string to each of its leaves.

        Args:
            string: The output: its words, or a tree, whose brackets then count as words.
        """
        from retrain.study.pair_forest import PairForest, WeighedRule

        (tokens, output), forests, anchors = self._parsed(self._spelling.pair(tree, string))

        def weighed(number: int) -> WeighedRule:
            rule = self._grammar.rules[forests.keys[number]]
            return WeighedRule(format_rule(rule, self._notation), rule.pattern, rule.log_weight)

        weighted = Weighted(forests, anchors, forests.per_edge(self._grammar.log_weights[forests.keys]))
        return PairForest(weighted, 0, tokens, words_of_output(output), weighed)

    def forest(self, tree: "Tree | str", string: "Words | Tree") -> "nx.DiGraph":
        """Return the `PairForest.graph` of a pair.

        Args:
            string: The output: its words, or a tree.
        """
        return self.derivation_forest(tree, string).graph()


class Cascade(Relation):
    """Transducers in a row, each of which reads what the one before it writes. Only what is needed is expanded.

    A tree grammar among them lets its trees pass, with their weights. So at the start it is a language model.

    Args:
        members: Transducers, grammars and "plain" or "size" models. All but the last must write trees.
    """

    def __init__(self, members: Iterable["WeightedRules | Model"], _log_likelihoods: Iterable[float] = ()) -> None:
        self._parts = tuple(part for each in members for part in _parts_of(each))
        if not self._parts:
            raise RetrainError("a cascade needs a transducer or a grammar")
        super().__init__(joined(each._notation for each in self._parts), _log_likelihoods)
        *earlier, last = (each._members()[0] for each in self._parts)
        self._rules: list[Any] = [*map(as_writing_trees, earlier), last]
        if None in self._rules:
            cause = f"grammar {self._rules.index(None) + 1} of the cascade writes strings"
            raise RetrainError(f"{cause}, and the next one reads trees; put it last")
        if earlier and isinstance(last, TreeGrammar) and not last.writes_trees:
            raise RetrainError("a context-free grammar has no trees to let pass; use it alone, or its parse trees")
        first = next((n for n, each in enumerate(self._rules) if isinstance(each, TransducerGrammar)), 0)
        for place in range(first):
            self._rules[place] = suited_to(self._rules[place], self._rules[first], self._parts[first]._notation.fold)

    @property
    def members(self) -> tuple[Grammar | Transducer, ...]:
        """Its grammars and transducers."""
        return self._parts

    def _members(self) -> tuple[Member, ...]:
        return tuple(self._rules)

    def _lines(self) -> Iterator[str]:
        for number, member in enumerate(self._parts):
            yield from [""] * (number > 0)
            yield from member._lines()

    def _with(self, members: Sequence[Any], log_likelihoods: Iterable[float] = ()) -> Self:
        trained = (part._with([each], log_likelihoods) for part, each in zip(self._parts, members, strict=True))
        return type(self)(trained, log_likelihoods)

    def __reduce__(self) -> tuple[Any, ...]:
        return Cascade, (self._parts, self._log_likelihoods)

    def __repr__(self) -> str:
        return f"Cascade({list(self._parts)})"


def _parts_of(member: Any) -> tuple[Grammar | Transducer, ...]:
    if isinstance(member, WeightedRules):
        return member.members if isinstance(member, Cascade) else (member,)  # type: ignore[return-value]
    if not hasattr(member, "loaded"):
        raise RetrainError(f"expected a grammar, a transducer or a model but found {type(member).__name__}")
    return (Transducer.from_model(member),)


def _is_a_model(path: PathLike) -> bool:
    return os.path.isfile(path) and zipfile.is_zipfile(path)


def load_grammar(path: PathLike, *, encoding: str = "utf-8", semiring: str = "real") -> Grammar | Transducer:
    """Read a file as what it has: a grammar, a transducer, or the rules of a "plain" or "size" model."""
    if _is_a_model(path):
        return Transducer.load(path, semiring=semiring)
    member, notation = read_member(path, encoding, semiring)
    return Grammar(member, notation) if isinstance(member, TreeGrammar) else Transducer(member, notation)
