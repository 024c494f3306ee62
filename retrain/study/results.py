"""Rules, derivations and alignments as people and programs look at them. These classes are public."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.core.alignments import Aligned
from retrain.core.rules import ONLY_STATE
from retrain.core.trees import Token, decode_tree, format_tree
from retrain.data.cells import Link, to_link
from retrain.data.shard import Shard
from retrain.data.tokens import CLOSE, OPEN, VARIABLE, WORD, is_variable, symbol_of
from retrain.data.vocabulary import Memo, spelled
from retrain.study import pictures
from retrain.study.notation import quoted

if TYPE_CHECKING:
    from nltk import Tree


def to_nltk(tokens: Iterable[Token]) -> "Tree":
    """A variable becomes a node without children."""
    from nltk import Tree

    path: list[Any] = [[]]
    for kind, text in tokens:
        if kind == CLOSE:
            path.pop()
        else:
            path[-1].append(text if kind == WORD else Tree(text, []))
            path += path[-1][-1:] if kind == OPEN else []
    return path[0][0]


@dataclass(frozen=True)
class Rule:
    """A tree-to-string rule. Two rules are equal if their sides are."""

    _left: tuple[Token, ...]
    right: tuple[str | int, ...]
    """Words, and variables by their number from the left of the fragment."""
    links: frozenset[Link] = field(default=frozenset(), compare=False)
    """(k, l) links the k-th word of `right` to the l-th word of the fragment."""

    @property
    def fragment(self) -> "Tree":
        """The left side. A variable is a node without children."""
        return to_nltk(self._left)

    @property
    def size(self) -> int:
        """The number of expanded nodes."""
        return sum(token.kind == OPEN for token in self._left)

    def __str__(self) -> str:
        left = format_tree(Token(kind, quoted(text) if kind == WORD else text) for kind, text in self._left)
        return " ".join([left, "->", *(f"x{each}" if isinstance(each, int) else quoted(each) for each in self.right)])

    def __repr__(self) -> str:
        return f"<Rule {self}>"


def decode_rule(tokens: Array, symbols: Sequence[str], cells: Iterable[int] = ()) -> Rule:
    listed = tokens.tolist()
    middle = listed.index(ONLY_STATE)
    right = (symbol_of(token) if is_variable(token) else symbols[symbol_of(token)] for token in listed[middle + 1 :])
    return Rule(decode_tree(listed[:middle], symbols), tuple(right), frozenset(map(to_link, cells)))


@dataclass(frozen=True)
class AlignedPair:
    """One pair with its links. A pair that was set aside has no tokens and no links."""

    source: tuple[str, ...]
    """The tokens of the source."""
    target: tuple[str, ...]
    """The tokens of the target, or the leaves of its tree."""
    links: list[Link]
    """In ascending order, each (i, j) that joins `source[i]` and `target[j]`. `str()` gives them as a line of i-j."""
    posteriors: Mapping[Link, float] = field(repr=False)
    """The probability of each link, and of the other (i, j) that are not very unlikely."""
    score: float
    """How well the sides translate each other. Unrelated ones are below 0, and a pair that was set aside has -10. It is
    NaN under a model that was trained from links alone.
    """
    bootstrap: list[Link] = field(repr=False)
    """The links before re-alignment: your own if you gave any, and else those of the first HMMs."""
    _tree: tuple[Token, ...] = field(repr=False)

    @property
    def words(self) -> list[tuple[str, str]]:
        """The two tokens of each link."""
        return [(self.source[i], self.target[j]) for i, j in self.links]

    @property
    def tree(self) -> "Tree | None":
        """The tree of the target, under one TOP node. None if the target is plain text."""
        return to_nltk(self._tree) if self._tree else None

    def __str__(self) -> str:
        return " ".join(f"{i}-{j}" for i, j in self.links)

    def _repr_svg_(self) -> str:
        tree = self._tree or [Token(WORD, word) for word in self.target]
        return pictures.draw_links(tree, self.source, self.bootstrap, self.links)


def aligned_pairs(
    shard: Shard, symbols: Sequence[str], aligned: Aligned, scores: Array | None = None, only: Array | None = None
) -> Iterator[AlignedPair]:
    tokens = Memo[int, Token](lambda token: decode_tree([token], symbols)[0])
    chosen = np.arange(shard.pairs) if only is None else only
    sides = (spelled(side.take(chosen), symbols) for side in (shard.source, shard.target))
    for pair, source, target in zip(chosen.tolist(), *sides, strict=True):
        before, links, posteriors = (each.at(pair) if source else {} for each in aligned[:3])
        first, end = shard.parses.start[pair : pair + 2]
        tree = tuple(map(tokens.__getitem__, shard.parses.trees.at(first).tolist())) if first < end else ()
        score = math.nan if scores is None else float(scores[pair])
        yield AlignedPair(tuple(source), tuple(target), list(links), posteriors, score, list(before), tree)


@dataclass(frozen=True)
class Step:
    """One rule of a derivation, and the parts of its natural-log weight."""

    rule: Rule
    """The rule that is used."""
    depth: int
    """How many rules stand above it."""
    log_rule: float
    """The part from the rule's probability."""
    log_size: float
    """Under "size", the part from the rule's size. Otherwise 0."""
    log_guide: float
    """Under "guided", the part from the share of sampled alignments that use the rule here. Otherwise 0."""


@dataclass(frozen=True)
class Derivation:
    """The rules that derive a pair, in pre-order."""

    _tree: tuple[Token, ...] = field(repr=False)
    string: tuple[str, ...]
    """The tokens of the source."""
    steps: tuple[Step, ...]
    """Each use of a rule, with its weight."""
    links: frozenset[Link]
    """The links that the rules give."""

    @property
    def rules(self) -> tuple[Rule, ...]:
        """The rules of the steps."""
        return tuple(step.rule for step in self.steps)

    @property
    def log_weight(self) -> float:
        """The natural log of the weight of the whole derivation."""
        return sum(step.log_rule + step.log_size + step.log_guide for step in self.steps)

    def _repr_svg_(self) -> str:
        roots = [position for position, _ in place_rules(self.rules)]
        return pictures.draw_links(self._tree, self.string, self.links, self.links, roots)


def place_rules(rules: Sequence[Rule]) -> list[tuple[int, int]]:
    """For the rules of a derivation in pre-order: the token position of each root, and its depth among rules."""
    fragments, places = [rule._left for rule in rules], [(0, 0)]
    position = 0
    pending = [iter(fragments[0])]
    while pending:
        token = next(pending[-1], None)
        if token is None:
            pending.pop()
        elif token.kind == VARIABLE:
            pending.append(iter(fragments[len(places)]))
            places.append((position, len(pending) - 1))
        else:
            position += 1
    return places


@dataclass(frozen=True)
class Comparison:
    """`str()` lays the figures out for people."""

    figures: dict[str, Any]
    """What --json writes."""
    _lines: Callable[[dict[str, Any]], Iterable[str]] = field(repr=False)

    def __str__(self) -> str:
        return "\n".join(self._lines(self.figures))
