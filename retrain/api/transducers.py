"""Tree-to-string and tree-to-tree transducers in Tiburon's notation."""

import math
import os
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from retrain.api.arguments import Words, is_tree, tree_tokens
from retrain.base.checks import check_count
from retrain.base.errors import RetrainError
from retrain.base.files.lines import Lines, name_of
from retrain.base.files.output import PathLike, check_outputs, write_lines
from retrain.core.alignments import Weighted
from retrain.core.derivations import unpack
from retrain.core.transducers import transducer
from retrain.core.transducers.application import Generator
from retrain.core.transducers.binarize import binarize
from retrain.core.transducers.tiburon import (
    TrainingPair,
    format_rule,
    read_training_pairs,
    read_transducer,
    transducer_lines,
)
from retrain.core.transducers.training import Parser, train_transducer
from retrain.core.trees import tokens_of
from retrain.corpus.opening import announce
from retrain.data.vocabulary import split_tokens
from retrain.engine.processes import available_cores
from retrain.study.graphs import derivation_graph
from retrain.study.results import to_nltk

if TYPE_CHECKING:
    import networkx as nx
    from nltk import Tree


def _pair(tree: "Tree", output: "Words | Tree", line: int = 1) -> TrainingPair:
    words = split_tokens(output) if isinstance(output, str) else output
    tokens = tree_tokens(output) if is_tree(output) else tokens_of(tuple(words))
    return TrainingPair(tuple(tree_tokens(tree)), tuple(tokens), 1.0, line)


class Transducer:
    """From `Transducer.load` or `Transducer.fromstring`. Trees and words are taken exactly as they are."""

    def __init__(self, _grammar: transducer.TransducerGrammar, _log_likelihoods: Iterable[float] = ()) -> None:
        self._grammar = _grammar
        self.log_likelihoods = list(_log_likelihoods)
        """Before each update of the training that made this transducer."""

    @classmethod
    def load(cls, path: PathLike, *, encoding: str = "utf-8") -> "Transducer":
        """Read a transducer in Tiburon's notation."""
        grammar = read_transducer(path, encoding)
        announce([f"{name_of(path)} as a transducer of {len(grammar.rules):,} rules"])
        return cls(grammar)

    @classmethod
    def fromstring(cls, text: str) -> "Transducer":
        """Parse a transducer in Tiburon's notation.

        Args:
            text: The start state, and then a rule a line.
        """
        return cls(read_transducer(Lines("grammar", [line.rstrip("\r") for line in text.split("\n")])))

    def save(self, path: PathLike) -> None:
        """Write the transducer in Tiburon's notation, as `str()` gives it."""
        check_outputs([path], [])
        write_lines(path, transducer_lines(self._grammar))

    def __str__(self) -> str:
        return "\n".join(transducer_lines(self._grammar))

    def binarize(self) -> "Transducer":
        """An equivalent transducer with at most two variables on any right side."""
        return Transducer(binarize(self._grammar))

    def train(
        self,
        pairs: PathLike | Iterable[tuple["Tree", "Words | Tree"]],
        *,
        iterations: int = 5,
        model: Literal["plain", "size"] = "plain",
        conditional: bool = False,
        strict: bool = False,
        encoding: str = "utf-8",
        jobs: int | None = None,
    ) -> "Transducer":
        """Return a copy that is trained by EM, as `retrain train` gives.

        Args:
            pairs: Tiburon's training file, or (tree, output) tuples.
            iterations: Iterations of EM.
            model: "size" adds May & Knight's factor for the size of a rule.
            conditional: Normalise by state and whole left side, and not by state and root label.
            strict: Raise an error at a pair that the grammar cannot derive.
        """
        if model not in ("plain", "size"):
            raise RetrainError(f"model must be plain or size, not {model!r}")
        if isinstance(pairs, str | os.PathLike):
            name = name_of(pairs)
            listed = read_training_pairs(pairs, encoding, self._grammar.writes_trees)
        else:
            name = "pairs"
            listed = [_pair(tree, string, line) for line, (tree, string) in enumerate(pairs, 1)]
        trained = train_transducer(
            self._grammar, listed, iterations, model == "size", conditional, jobs or available_cores(), strict, name
        )
        return Transducer(*trained)

    @cached_property
    def _generator(self) -> Generator:
        return Generator(self._grammar)

    def apply(
        self, tree: "Tree", k: int = 1, *, distinct: bool = False, force: bool = False
    ) -> list[tuple["tuple[str, ...] | Tree", float]]:
        """Return the outputs and weights of the best derivations. An output is a tuple of words, or a tree.

        Args:
            tree: An `nltk.Tree`.
            k: How many to return.
            distinct: List each output once, with the sum of its derivations.
            force: Whether to list distinct outputs though a better one may have been missed.
        """
        check_count("k", k)
        found = self._generator.best(list(tree_tokens(tree)), k, distinct, "the tree", force)
        shape = to_nltk if self._grammar.writes_trees else lambda tokens: tuple(token.text for token in tokens)
        return [(shape(each.output), math.exp(each.log_weight)) for each in found]

    def log_probability(self, tree: "Tree", string: "Words | Tree") -> float:
        """Return the natural log of a pair's total weight, or -inf.

        Args:
            tree: An `nltk.Tree`.
            string: The output: its words, or a tree.
        """
        parser = Parser(self._grammar)
        return float(parser.log_probabilities(parser.parse_one(_pair(tree, string)))[0])

    def forest(self, tree: "Tree", string: "Words | Tree") -> "nx.DiGraph":
        """Return a pair's derivation forest, as `Model.forest` gives it.

        Args:
            tree: An `nltk.Tree`.
            string: The output: its words, or a tree.
        """
        parser = Parser(self._grammar)
        pair = _pair(tree, string)
        ((_, forests, anchors),) = parser.parse_one(pair)
        weighted = Weighted(forests, anchors, forests.per_edge(parser.log_weights[forests.keys]))
        rules = [format_rule(self._grammar.rules[n]) for n in forests.keys]
        return derivation_graph(unpack(weighted, 0, pair.tree, rules.__getitem__))
