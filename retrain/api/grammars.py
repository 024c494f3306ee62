"""Weighted regular tree grammars and context-free grammars."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from retrain.api import nltk_grammars
from retrain.api.arguments import Words
from retrain.api.example_files import open_examples, read_trees
from retrain.api.spelling import treebank_tree
from retrain.api.tree_forms import Tokens
from retrain.api.weighted_rules import (
    Output,
    Sides,
    WeightedRule,
    WeightedRules,
    as_output,
    kind_of,
    read_member,
    text_lines,
)
from retrain.base.checks import check_choice, check_count, check_number
from retrain.base.errors import RetrainError
from retrain.base.files.lines import Input, name_of
from retrain.base.files.output import PathLike
from retrain.base.semirings import SEMIRINGS
from retrain.core.grammar import TreeGrammar
from retrain.core.grammars.determinization import determinized, normal_form
from retrain.core.grammars.distinct import best_distinct
from retrain.core.grammars.explicit import explicit
from retrain.core.grammars.intersection import Intersection
from retrain.core.grammars.lazy import Expansion, RuleBudget
from retrain.core.grammars.sampling import samples
from retrain.core.grammars.treebank import parse_trees, treebank_grammar
from retrain.core.kbest import best_first
from retrain.core.tiburon.notation import Notation, joined
from retrain.core.tiburon.writing import as_written, format_production, grammar_lines
from retrain.core.transducers.derivations import Example

if TYPE_CHECKING:
    import nltk


class Origin(NamedTuple):
    """How backward application made a grammar. It answers some questions without unpacking that."""

    rules: WeightedRules
    output: Tokens
    under: Callable[["Grammar"], "Grammar"]
    """Gives its intersection with a language model."""


class Grammar(WeightedRules):
    """A weighted regular tree grammar, or a context-free grammar. `g & h` is the intersection, and `g & string` parses.

    A weight is a probability, or a cost if the `semiring` has costs. `str()` gives Tiburon's notation.
    """

    def __init__(
        self,
        _grammar: TreeGrammar,
        _notation: Notation,
        _log_likelihoods: Iterable[float] = (),
        _origin: Origin | None = None,
    ) -> None:
        super().__init__(_notation, _log_likelihoods)
        self._grammar, self._origin = _grammar, _origin

    @classmethod
    def _read(cls, given: Input, encoding: str, semiring: str) -> "Grammar":
        member, notation = read_member(given, encoding, semiring)
        if not isinstance(member, TreeGrammar):
            raise RetrainError(f"{name_of(given)}: this is {kind_of(member)}, and no grammar; read it as a Transducer")
        return cls(member, notation)

    @classmethod
    def load(cls, path: PathLike, *, encoding: str = "utf-8", semiring: str = "real") -> "Grammar":
        """Read a grammar in Tiburon's notation."""
        return cls._read(path, encoding, semiring)

    @classmethod
    def fromstring(cls, text: str, *, semiring: str = "real") -> "Grammar":
        """Parse a grammar in Tiburon's notation.

        Args:
            text: The start state, and then a rule a line.
        """
        return cls._read(text_lines(text), "", semiring)

    @classmethod
    def from_treebank(
        cls, trees: PathLike | Iterable[Any], *, encoding: str = "utf-8", semiring: str = "real"
    ) -> "Grammar":
        """Return the tree grammar with a state for each label, whose rules have their relative frequencies.

        Args:
            trees: A file of trees, or the trees.
        """
        check_choice("semiring", semiring, SEMIRINGS)
        if isinstance(trees, str | os.PathLike):
            name, read = name_of(trees), (tree for _, tree in read_trees(open_examples(trees, encoding), treebank_tree))
        else:
            name, read = "trees", (treebank_tree(tree) for tree in trees if tree is not None)
        if not len((grammar := treebank_grammar(filter(None, read))).heads):
            raise RetrainError(f"{name}: there is no tree to read a grammar off")
        return cls(grammar, Notation(semiring))

    @classmethod
    def from_nltk(cls, grammar: "nltk.CFG", *, semiring: str = "real") -> "Grammar":
        """Return a context-free grammar.

        Args:
            grammar: An `nltk.PCFG`, or an `nltk.CFG`, whose rules then have the probability 1.
        """
        check_choice("semiring", semiring, SEMIRINGS)
        return cls(nltk_grammars.from_nltk(grammar), Notation(semiring))

    def to_nltk(self) -> "nltk.CFG":
        """Return the grammar of its strings: an `nltk.CFG` if each rule has the probability 1, and else a `PCFG`."""
        return nltk_grammars.to_nltk(*self._written)

    def save(self, path: PathLike) -> None:
        """Write it in Tiburon's notation."""
        self._save(path)

    @cached_property
    def _whole(self) -> TreeGrammar:
        return self._grammar.expanded()

    @cached_property
    def _written(self) -> tuple[TreeGrammar, list[str]]:
        return as_written(self._whole)

    def _members(self) -> tuple[TreeGrammar]:
        return (self._whole,)

    def _lines(self) -> Iterator[str]:
        return grammar_lines(*self._written, self._notation)

    def _with(self, members: Sequence[Any], log_likelihoods: Iterable[float] = ()) -> Self:
        return type(self)(members[0], self._notation, log_likelihoods)

    def _of_trees(self, verb: str) -> TreeGrammar:
        if not self.has_trees:
            raise RetrainError(f"only a tree grammar can be {verb}, and this is context-free; take its parse trees")
        return self._grammar

    def __reduce__(self) -> tuple[Any, ...]:
        rights = [self._whole.right(production) for production in range(len(self._whole.heads))]
        return Grammar, (replace(self._whole, right=rights.__getitem__), self._notation, self._log_likelihoods)

    def __repr__(self) -> str:
        return f"<Grammar: {kind_of(self._grammar)} of {self._grammar.count_rules():,} rules>"

    @property
    def has_trees(self) -> bool:
        """Whether it derives trees. A context-free grammar derives strings."""
        return self._grammar.writes_trees

    @property
    def start(self) -> str:
        """The start state."""
        return self._written[1][self._written[0].start]

    @cached_property
    def rules(self) -> tuple[WeightedRule, ...]:
        """Its rules, in order."""
        (grammar, names), notation = self._written, self._notation
        return tuple(
            WeightedRule(
                format_production(grammar, names, n, notation),
                names[head],
                notation.weight(float(grammar.log_weights[n])),
                0 if grammar.ties is None else int(grammar.ties[n]),
                Sides(
                    (), grammar.right(n), grammar.writes_trees, [names[tail] for tail in grammar.tails.at(n).tolist()]
                ),
            )
            for n, head in enumerate(grammar.heads.tolist())
        )

    def statistics(self) -> dict[str, int | float]:
        """Return its numbers of states, rules, symbols and derivations. The last may be `math.inf`."""
        grammar, names = self._written
        counts = sum(map(bool, names)), len(grammar.heads), len(grammar.symbols), grammar.count_derivations()
        return dict(zip(("states", "rules", "symbols", "derivations"), counts, strict=True))

    def _log_weight_of(self, output: Tokens) -> float:
        if self._origin:
            return self._origin.rules._log_weight([Example(output, self._origin.output)])
        return self._log_weight([Example(output, None) if self.has_trees else Example(None, output)])

    def _best(self, k: int, distinct: bool, force: bool) -> list[tuple[float, Tokens]]:
        check_count("k", k)
        if distinct:
            return best_distinct(self._grammar, k, self._notation.best_only, self._log_weight_of, force)
        return [each[:2] for each in islice(best_first(self._grammar), k)]

    def _samples(self, count: int, seed: int | str) -> list[tuple[float, Tokens]]:
        return list(islice(samples(self._grammar, seed), count))

    def _shown(self, found: Iterable[tuple[float, Tokens]]) -> list[tuple[Output, float]]:
        return [(as_output(each, self.has_trees, self._notation), self._notation.weight(log)) for log, each in found]

    def best(self, k: int = 1, *, distinct: bool = False, force: bool = False) -> list[tuple[Output, float]]:
        """Return the outputs and weights of the best derivations. An output is a tree, or a tuple of words.

        Args:
            k: How many to return.
            distinct: List each output once, with the sum of its derivations.
            force: Whether to list distinct outputs though a better one may have been missed.
        """
        return self._shown(self._best(k, distinct, force))

    def sample(self, count: int = 1, *, seed: int = 0) -> list[tuple[Output, float]]:
        """Return the outputs and weights of derivations that are drawn in proportion to their weights.

        Args:
            count: How many to draw.
        """
        check_count("count", count, least=0)
        return self._shown(self._samples(count, int(seed)))

    def log_probability(self, item: "nltk.Tree | Words") -> float:
        """Return the natural log of what `weight` gives as a probability, or -inf.

        Args:
            item: A tree, or a string.
        """
        return self._log_weight(self._spelling.alone(item))

    def weight(self, item: "nltk.Tree | Words") -> float:
        """Return the total weight of the derivations of a tree, or of all the trees whose yield is a string.

        Args:
            item: A tree, or a string.
        """
        return self._notation.weight(self.log_probability(item))

    def total(self) -> float:
        """Return the total weight of all derivations. It raises `RetrainError` if that diverges."""
        return self._notation.weight(self._grammar.log_total(self._notation.best_only))

    def normalize(self) -> "Grammar":
        """Return it with the probabilities of each state's rules scaled to sum to 1."""
        return self._with([self._whole.normalised()])

    def prune(self, margin: float) -> "Grammar":
        """Return it with only the rules of the derivations that are nearly the best.

        Args:
            margin: How far the natural log of such a derivation's probability may be below the best one's.
        """
        check_number("margin", margin)
        return self._with([self._grammar.pruned(margin).expanded().pruned(margin)])

    def determinize(self, budget: int | None = None) -> "Grammar":
        """Return a grammar in which each tree has one derivation, with its total weight (May & Knight 2006).

        Args:
            budget: The most rules that it may make, after which it raises `RetrainError`.
        """
        check_count("budget", budget)
        return self._with([determinized(self._of_trees("determinised"), self._notation.best_only, budget)])

    def normal_form(self) -> "Grammar":
        """Return an equivalent tree grammar in which each right side is one symbol over states."""
        grammar = self._of_trees("put in normal form")
        return self._with([normal_form(grammar, self._notation.best_only, RuleBudget(len(grammar.heads)))])

    def yields(self) -> "Grammar":
        """Return the context-free grammar of the leaves of its trees."""
        return self._with([self._grammar.yields()]) if self.has_trees else self

    def trees(self) -> "Grammar":
        """Return the tree grammar of a context-free grammar's parse trees, whose labels are its states."""
        return self if self.has_trees else self._with([parse_trees(self._grammar)])

    def parse(self, string: Words) -> "Grammar":
        """Return the grammar of the trees whose yield is a string."""
        return self._with([self._chain.backward(self._spelling.words(string))])

    def __and__(self, other: Any) -> "Grammar":
        if not isinstance(other, Grammar):
            forms = self._spelling.alone(other)
            found = (self._chain.forward(tree) if tree else self._chain.backward(words or ()) for tree, words in forms)
            return self._with([first_with_derivations(found)])
        grammars = [each._of_trees("intersected with a grammar") for each in (self, other)]
        notation = joined([self._notation, other._notation])
        for packed, model in ((self, other), (other, self)):
            if packed._origin and packed._grammar.partial is not None and model._grammar.partial is None:
                return packed._origin.under(model)
        expansion = Expansion(RuleBudget(sum(len(each.heads) for each in grammars if each.partial is None)))
        product = Intersection(expansion).of(map(expansion.grammar, grammars))
        return Grammar(explicit(product).summed(notation.best_only), replace(notation, fold=None))

    __rand__ = __and__


def first_with_derivations(grammars: Iterable[TreeGrammar]) -> TreeGrammar:
    """Of those of an item's forms. If none has any, it is the last."""
    for grammar in grammars:
        if not grammar.is_empty():
            break
    return grammar
