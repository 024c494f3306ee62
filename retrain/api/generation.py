"""Applying a transducer, or a model's rules, to a file of trees."""

import logging
import math
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import product

import numpy as np

from retrain.api.model import Model
from retrain.api.transducers import Transducer
from retrain.base.arrays.ragged import Ragged
from retrain.base.checks import check_count
from retrain.base.errors import RetrainError
from retrain.base.files.lines import Input, Lines, name_of, peek_filled, read_lines
from retrain.base.files.output import PathLike, check_outputs, write_lines
from retrain.core.transducers import tiburon, transducer
from retrain.core.transducers.application import Generator
from retrain.core.transducers.transducer import TransducerGrammar, TransducerRule
from retrain.core.trees import Call, Token, decode_tree, format_tree, hedge_of
from retrain.corpus.formats.brackets import Scanned
from retrain.corpus.formats.interface import TREES, FirstLines
from retrain.corpus.formats.tree_text import without_score
from retrain.corpus.opening import announce, guess_format, recognise, require_trees
from retrain.corpus.scanning import SentenceScanner
from retrain.corpus.sentences import Reading
from retrain.corpus.settings import BINARIZATIONS
from retrain.data import escapes
from retrain.data.trees import binarize_trees, map_words, primed, with_root
from retrain.data.vocabulary import BLANK, TOP, WRAPPERS, Memo, Vocabulary

logger = logging.getLogger(__name__)


def _rules_of(model: Model) -> transducer.TransducerGrammar:
    if model.kind not in ("plain", "size"):
        raise RetrainError(
            f"{model.loaded.name}: a {model.kind} model has no closed set of rules; train one with --model size"
        )
    rules = []
    for row in model.rules():
        right = tuple(Call("q", each) if isinstance(each, int) else each for each in row.rule.right)
        rules.append(TransducerRule("q", hedge_of(row.rule._left)[0], right, row.weight))
    return transducer.TransducerGrammar("q", tuple(rules))


def _scanned(given: Input, scanner: SentenceScanner) -> Iterator[Scanned]:
    opened = recognise(given, "trees", "trees", Reading())
    require_trees(opened)
    announce([opened])
    return (scanned for scanned, _ in scanner.all_best_trees(opened))


def _as_the_model_sees(given: Input, model: Model) -> Iterator[list[tuple[Token, ...]]]:
    """Yield each tree in its one form. A faulty one is empty."""
    scanner = SentenceScanner(Vocabulary(), Reading())
    vocabulary = scanner.vocabulary
    for scanned in _scanned(given, scanner):
        folded = vocabulary.table(model.loaded.model.folding)
        primed_labels = vocabulary.table(primed, [TOP, *scanner.brackets.labels])
        trees = binarize_trees(map_words(scanned.trees, folded), model.loaded.model.settings.binarize, primed_labels)
        yield from ([decode_tree(trees.at(index).tolist(), vocabulary.symbols)] for index in range(trees.rows))


def _as_the_grammar_may_see(given: Input, rules: TransducerGrammar) -> Iterator[Iterator[tuple[Token, ...]]]:
    """Yield the forms of each tree that a table of ours could have been extracted from, the tree's own form first.

    A grammar does not say which wrapper its trees had, or how they were binarised, but its symbols narrow that down.
    """
    scanner = SentenceScanner(Vocabulary(), Reading())
    vocabulary = scanner.vocabulary
    known = {token.text for rule in rules.rules for token in rule.pattern}
    wrappers = [number for number, label in enumerate(WRAPPERS) if label in known or number == BLANK]
    is_binarised = any(primed(label) in known for label in known if label)
    spelled = Memo[str, str](lambda text: text if text in known else escapes.tiburon(text))

    def forms(tree: Ragged, own_wrapper: int) -> Iterator[tuple[Token, ...]]:
        for wrapper, direction in product(dict.fromkeys([own_wrapper, *wrappers]), BINARIZATIONS):
            if direction == "none" or is_binarised:
                labels = vocabulary.table(primed, {TOP, wrapper, *scanner.brackets.labels} if is_binarised else ())
                tokens = binarize_trees(with_root(tree, wrapper), direction, labels).values.tolist()
                yield tuple(Token(kind, spelled[text]) for kind, text in decode_tree(tokens, vocabulary.symbols))

    for scanned in _scanned(given, scanner):
        for index, wrapper in enumerate(scanned.wrapper.tolist()):
            yield forms(scanned.trees.take(np.array([index])), wrapper)


def _weight(log_weight: float) -> str:
    """A long sentence's is below what a float holds."""
    return f"{math.exp(log_weight):.6g}" if abs(log_weight) < 700 else f"{Decimal(log_weight).exp():.5e}"


def _is_a_parsers_file(sample: FirstLines) -> bool:
    return without_score(sample.first).lstrip().startswith("(") or guess_format(sample).holds == TREES


def apply_grammar(
    grammar: Transducer | Model,
    trees: PathLike,
    output: PathLike,
    *,
    k: int = 1,
    distinct: bool = False,
    encoding: str = "utf-8",
    force: bool = False,
) -> None:
    """Write the best outputs of each tree, as `retrain apply` does.

    Args:
        grammar: A transducer, or a "plain" or "size" model.
        trees: A file of trees. A transducer also takes them in Tiburon's notation.
        k: How many outputs each tree gets.
        distinct: List each output once, with the sum of its derivations.
        force: Whether to list distinct outputs though a better one may have been missed.
    """
    check_count("k", k)
    check_outputs([output], [trees])
    model = grammar if isinstance(grammar, Model) else None
    rules = _rules_of(grammar) if isinstance(grammar, Model) else grammar._grammar
    head, lines = peek_filled(read_lines(trees, encoding))
    given = Lines(name_of(trees), lines)
    generator = Generator(rules)
    inputs: Iterable[Iterable[tuple[Token, ...]]]
    if model:
        inputs = _as_the_model_sees(given, model)
    elif _is_a_parsers_file(FirstLines(head)):
        inputs = _as_the_grammar_may_see(given, rules)
    else:
        inputs = ([tree] for tree in tiburon.read_trees(given))
    logger.info("outputs are ranked by the rules alone; to translate with a language model, see run --decoder")

    def answers() -> Iterator[str]:
        for number, forms in enumerate(inputs):
            name = f"{given.name}, tree {number + 1}"
            tried = (generator.best(tree, k, distinct, name, force) for tree in forms if tree)
            found = next(filter(None, tried), [])
            for log_weight, tokens, *_ in found:
                yield f"{number} ||| {format_tree(tokens) or tiburon.EMPTY_STRING} ||| {_weight(log_weight)}"
            if not found:
                logger.warning("%s: the rules give it no output", name)
                yield f"{number} |||  ||| 0"

    write_lines(output, answers())
