"""Applying a transducer, or a model's rules, to a file of trees."""

import logging
import math
from collections.abc import Iterator
from decimal import Decimal

from retrain.api.model import Model
from retrain.api.transducers import Transducer
from retrain.base.checks import check_count
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, check_outputs, write_lines
from retrain.corpus.detection.formats import announce, recognise
from retrain.corpus.detection.guesses import FirstLines, is_conll
from retrain.corpus.encoder import Encoder, batches
from retrain.corpus.lines import SAMPLE, Source, Stream, name_of, peek, read_lines
from retrain.corpus.sentences import Reading
from retrain.corpus.sides import require_trees
from retrain.data.preprocessing import prepare
from retrain.data.trees import binarize_trees, map_words, with_root
from retrain.data.vocabulary import Vocabulary
from retrain.em.generator import Generator, best_outputs
from retrain.grammar import tiburon, transducer
from retrain.grammar.transducer import Call, Token, TransducerRule, decode_tree

logger = logging.getLogger(__name__)


def _rules_of(model: Model) -> transducer.TransducerGrammar:
    if model.kind not in ("plain", "size"):
        raise RetrainError(
            f"{model._name}: a {model.kind} model has no closed set of rules; train one with --model size"
        )
    rules = (
        TransducerRule(
            "q", row.rule._left, tuple(Call("q", s) if isinstance(s, int) else s for s in row.rule.right), row.weight
        )
        for row in model.rules()
    )
    return transducer.TransducerGrammar("q", tuple(rules))


def _parsed(source: Source, reading: Reading, model: Model | None) -> Iterator[tuple[Token, ...]]:
    """As the model saw its trees, or else as they stand. A faulty one is empty."""
    opened = recognise(source, "trees", "trees", reading)
    vocabulary = Vocabulary()
    require_trees(opened)
    announce([opened])
    encoder = Encoder(vocabulary, reading)
    for batch in batches(opened, reading):
        scanned = encoder.best_trees(batch, opened.name)
        trees = with_root(scanned.trees, scanned.wrapper.max())
        if model:
            folded, primed_labels, direction = prepare(
                vocabulary, encoder.scanner.labels, model._trained.settings.binarize
            )
            trees = binarize_trees(map_words(scanned.trees, folded), direction, primed_labels)
        yield from (decode_tree(trees.at(index).tolist(), vocabulary.symbols) for index in range(trees.rows))


def _weight(log_weight: float) -> str:
    """A long sentence's is below what a float holds."""
    return f"{math.exp(log_weight):.6g}" if abs(log_weight) < 700 else f"{Decimal(log_weight).exp():.5e}"


def apply_grammar(
    grammar: Transducer | Model,
    trees: PathLike,
    output: PathLike,
    *,
    k: int = 1,
    distinct: bool = False,
    encoding: str = "utf-8",
) -> None:
    """Write the best outputs of each tree, as `retrain apply` does.

    Args:
        grammar: A transducer, or a "plain" or "size" model.
        trees: A file of trees. A transducer also takes them in Tiburon's notation.
        output: The path to write, or "-" for standard output.
        k: How many outputs each tree gets.
        distinct: List each output once, with the sum of its derivations.
        encoding: The encoding of the input.
    """
    check_count("k", k)
    check_outputs([output], [trees])
    model = grammar if isinstance(grammar, Model) else None
    rules = _rules_of(grammar) if isinstance(grammar, Model) else grammar._grammar
    head, lines = peek(read_lines(trees, encoding), SAMPLE)
    source = Stream(name_of(trees), lines, "")
    generator = Generator(rules)
    is_parsed = model or FirstLines(head).first.lstrip().startswith("(") or is_conll(FirstLines(head))
    inputs = _parsed(source, Reading(), model) if is_parsed else tiburon.read_trees(source)
    logger.info("outputs are ranked by the rules alone; to translate with a language model, see run --decoder")

    def answers() -> Iterator[str]:
        for number, tree in enumerate(inputs):
            name = f"{source.name}, tree {number + 1}"
            found = best_outputs(generator, tree, k, distinct, name) if tree else []
            for log_weight, symbols in found:
                yield f"{number} ||| {tiburon.format_output(symbols, rules.writes_trees)} ||| {_weight(log_weight)}"
            if not found:
                logger.warning("%s: the rules give it no output", name)
                yield f"{number} |||  ||| 0"

    write_lines(output, answers())
