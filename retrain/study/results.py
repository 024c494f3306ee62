"""Alignments and comparisons as people and programs look at them. These classes are public."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import InitVar, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.files.output import PathLike
from retrain.core.alignments import Aligned
from retrain.core.trees import Token, decode_tree
from retrain.data.cells import Link
from retrain.data.shard import Shard
from retrain.data.tokens import WORD
from retrain.data.vocabulary import Memo, spelled
from retrain.study import pictures
from retrain.study.rule import to_nltk

if TYPE_CHECKING:
    from nltk import Tree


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
    _tokens: InitVar[tuple[Token, ...]]

    def __post_init__(self, tokens: tuple[Token, ...]) -> None:
        # As a field, the tree's tokens would be a column of a data frame.
        vars(self)["_tree"] = tokens

    @property
    def words(self) -> list[tuple[str, str]]:
        """The two tokens of each link."""
        return [(self.source[i], self.target[j]) for i, j in self.links]

    @property
    def tree(self) -> "Tree | None":
        """The tree of the target, under one TOP node. None if the target is plain text."""
        return to_nltk(tokens) if (tokens := vars(self)["_tree"]) else None

    def __str__(self) -> str:
        return " ".join(f"{i}-{j}" for i, j in self.links)

    def _picture(self, before: Collection[Link]) -> pictures.Picture:
        tree = vars(self)["_tree"] or [Token(WORD, word) for word in self.target]
        return pictures.draw_links(tree, self.source, before, self.links)

    def _repr_svg_(self) -> str:
        return self._picture(self.bootstrap or self.links).svg()

    def draw(self, output: PathLike, *, changes: bool = False) -> None:
        """Write the tree over the source with their links, as SVG or, if the name ends in .tex or .tikz, as TikZ.

        Args:
            changes: Dash the bootstrap links that were removed, and thicken those that were added.
        """
        self._picture(self.bootstrap if changes else self.links).save(output)

    def draw_matrix(self, output: PathLike) -> None:
        """Write the posteriors as a heat map with a ring on each link, in the formats of `draw`."""
        pictures.draw_matrix(self.target, self.source, self.posteriors, self.links).save(output)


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
class Comparison:
    """`str()` lays the figures out for people."""

    figures: dict[str, Any]
    """What --json writes."""
    _lines: Callable[[dict[str, Any]], Iterable[str]] = field(repr=False)

    def __str__(self) -> str:
        return "\n".join(self._lines(self.figures))
