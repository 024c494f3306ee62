"""What grammars, transducers and cascades have in common."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import InitVar, dataclass
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, TypeAlias

from retrain.api.arguments import is_tree
from retrain.api.example_files import read_observations
from retrain.api.spelling import Speller
from retrain.base.checks import check_choice, check_count
from retrain.base.errors import RetrainError, error_at
from retrain.base.files.lines import Lines, name_of
from retrain.base.files.output import PathLike, check_outputs, write_lines
from retrain.base.semirings import SEMIRINGS, STARTS
from retrain.core.tiburon.notation import Notation
from retrain.core.tiburon.reading import read_rules
from retrain.core.transducers.cascade import Chain, Member
from retrain.core.transducers.derivations import Example, ExampleParser
from retrain.core.transducers.training import EmSettings, Observation, train_chain
from retrain.core.trees import Call, Hedge, Token, Variable, substituted, tokens_of
from retrain.corpus.opening import announce
from retrain.data.tokens import WORD
from retrain.engine.processes import available_cores
from retrain.study.rule import to_nltk

if TYPE_CHECKING:
    import nltk

Output: TypeAlias = "tuple[str, ...] | nltk.Tree | str"
"""The words of a string, or a tree. A tree of one node is its symbol."""


def as_output(tokens: Sequence[Token], is_a_tree: bool, notation: Notation) -> Output:
    shown = [Token(kind, text and notation.shown(text)) for kind, text in tokens]
    return to_nltk(shown) if is_a_tree else tuple(token.text for token in shown)


def _nltk_hedge(hedge: Hedge, states: Sequence[str]) -> tuple[Any, ...]:
    from nltk import Nonterminal

    variables = count()

    def named(leaf: Variable | Call | int) -> Token:
        if isinstance(leaf, int):
            return Token(WORD, Nonterminal(states[leaf]))
        name = f"x{next(variables)}:{leaf.label}" if isinstance(leaf, Variable) else f"{leaf.state}.x{leaf.variable}"
        return Token(WORD, Nonterminal(name))

    return tuple(to_nltk(tokens_of((term,))) for term in substituted(hedge, named))


class Sides(NamedTuple):
    left: Hedge
    right: Hedge
    writes_trees: bool
    tails: Sequence[str] = ()


@dataclass(frozen=True)
class WeightedRule:
    """A rule of a `Grammar` or a `Transducer`.

    A leaf that is no word is an `nltk.Nonterminal`: a state, a variable such as x0:NP, or a call such as q.x0.
    """

    text: str
    """Its line in a file, which `str()` gives too."""
    state: str
    """The state that it rewrites."""
    weight: float
    """Its probability, or its cost."""
    tie: int
    """Rules with the same number above 0 are trained to one weight."""
    _sides: InitVar[Sides]

    def __post_init__(self, sides: Sides) -> None:
        vars(self)["_sides"] = sides

    @property
    def left(self) -> Any:
        """The `nltk.Tree` or the leaf that a transducer's rule reads. A grammar's rule has None."""
        return next(iter(_nltk_hedge(vars(self)["_sides"].left, ())), None)

    @property
    def right(self) -> Any:
        """What it writes: an `nltk.Tree` or a leaf, or the tuple of a string's leaves."""
        _, hedge, writes_trees, tails = vars(self)["_sides"]
        return _nltk_hedge(hedge, tails)[0 if writes_trees else slice(None)]

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"<WeightedRule {self}>"


def read_member(given: PathLike | Lines, encoding: str, semiring: str) -> tuple[Member, Notation]:
    check_choice("semiring", semiring, SEMIRINGS)
    member, notation = read_rules(given, encoding, Notation(semiring))
    if not isinstance(given, Lines):
        announce([f"{name_of(given)} as {kind_of(member)} of {len(member.log_weights):,} rules"])
    return member, notation


def text_lines(text: str) -> Lines:
    return Lines("grammar", [line.rstrip("\r") for line in text.removeprefix("\ufeff").split("\n")])


def kind_of(member: Member) -> str:
    if hasattr(member, "rules"):
        return f"a tree-to-{'tree' if member.writes_trees else 'string'} transducer"
    return "a tree grammar" if member.writes_trees else "a context-free grammar"


class WeightedRules:
    """None of its methods changes it."""

    def __init__(self, notation: Notation, log_likelihoods: Iterable[float]) -> None:
        self._notation, self._log_likelihoods = notation, tuple(log_likelihoods)

    @property
    def log_likelihoods(self) -> list[float]:
        """The log likelihood before each update of the training that made it."""
        return list(self._log_likelihoods)

    @property
    def semiring(self) -> str:
        """What its weights are: "real" probabilities, or "tropical" or "log" costs."""
        return self._notation.semiring

    def _members(self) -> tuple[Member, ...]:
        raise NotImplementedError

    def _lines(self) -> Iterator[str]:
        raise NotImplementedError

    def _with(self, members: Sequence[Any], log_likelihoods: Iterable[float] = ()) -> Self:
        """Return one of its own kind, with these in the place of its members."""
        raise NotImplementedError

    @cached_property
    def _chain(self) -> Chain:
        return Chain(self._members(), self._notation.best_only)

    @cached_property
    def _spelling(self) -> Speller:
        return Speller(self._chain, self._notation)

    @cached_property
    def _parser(self) -> ExampleParser:
        return ExampleParser(self._chain)

    def _log_weight(self, forms: Iterable[Example]) -> float:
        return next((each for each in map(self._parser.log_weight, forms) if each > -math.inf), -math.inf)

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def _save(self, path: PathLike) -> None:
        check_outputs([path], [])
        write_lines(path, self._lines())

    def _observed(self, items: Iterable[Any]) -> Iterator[Observation]:
        rules = self._chain
        for number, item in enumerate(items, 1):
            is_pair = isinstance(item, tuple | list) and len(item) == 2 and not is_tree(item)
            try:
                if rules.grammars == len(rules.members):
                    yield Observation(self._spelling.alone(item), 1.0, number)
                elif is_pair:
                    yield Observation(self._spelling.pair(*item), 1.0, number)
                else:
                    raise RetrainError("expected (tree, output), in which the tree may be None after a grammar")
            except RetrainError as error:
                raise error_at("pairs", number, str(error)) from None

    def _observations(self, pairs: PathLike | Iterable[Any], encoding: str) -> tuple[str, list[Observation]]:
        if isinstance(pairs, str | os.PathLike):
            return name_of(pairs), read_observations(pairs, encoding, self._spelling)
        return "pairs", list(self._observed(pairs))

    def train(
        self,
        pairs: PathLike | Iterable[Any],
        *,
        iterations: int = 5,
        model: Literal["plain", "size"] = "plain",
        conditional: bool = False,
        start: Literal["normalized", "given", "random"] = "normalized",
        seed: int = 0,
        strict: bool = False,
        encoding: str = "utf-8",
        jobs: int | None = None,
    ) -> Self:
        """Return a copy that is trained by EM, as `retrain train` gives.

        Args:
            pairs: A training file, or (tree, output) tuples. A grammar takes trees or strings.
            iterations: Iterations of EM.
            model: "size" adds May & Knight's factor for the size of a rule.
            conditional: Normalise by state and whole left side, and not by state and root label.
            start: Whether EM starts from the weights once normalised, from them as they are, or from random ones.
            strict: Raise an error at a pair that the rules cannot derive.
        """
        check_choice("model", model, ("plain", "size"))
        check_choice("start", start, STARTS)
        for name, value in (("iterations", iterations), ("seed", seed)):
            check_count(name, value, least=0, most=2**62)
        check_count("jobs", jobs)
        name, observed = self._observations(pairs, encoding)
        settings = EmSettings(iterations, model == "size", conditional, start, seed, strict)
        return self._with(*train_chain(self._chain, observed, settings, jobs or available_cores(), name))
