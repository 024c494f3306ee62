"""Commands on Tiburon's transducers."""

import os
import zipfile
from typing import Any

import retrain
from retrain.base.files.output import check_outputs
from retrain.cli import options as shared
from retrain.cli.sections import command

grammar = shared.file(
    "--grammar", required=True, help="A tree-to-string or tree-to-tree transducer in Tiburon's format."
)


@command()
@grammar
@shared.file(
    "--pairs", required=True, help="Tiburon's training file: an input and an output in turn, or a count and the two."
)
@shared.count("--iterations", "Iterations of EM.", 5, least=0)
@shared.choice("--model", among=("plain", "size"), default="plain", help="size adds May & Knight's size atoms.")
@shared.flag("--conditional", help="Normalise by state and whole left side, and not by state and root label.")
@shared.flag("--strict", help="Stop at a pair that the grammar cannot derive.")
@shared.group(shared.encoding, shared.output, shared.jobs)
def train(**options: Any) -> None:
    """Train a given transducer by EM."""
    check_outputs([options["output"]], [options["grammar"], options["pairs"]])
    transducer = retrain.Transducer.load(options["grammar"], encoding=options["encoding"])
    settings = shared.chosen(options, "pairs iterations model conditional strict encoding jobs")
    transducer.train(**settings).save(options["output"])


@command()
@shared.group(grammar, shared.encoding, shared.output)
def binarize(grammar: str, encoding: str, output: str) -> None:
    """Binarise a transducer synchronously. Every pair keeps its probability."""
    check_outputs([output], [grammar])
    retrain.Transducer.load(grammar, encoding=encoding).binarize().save(output)


@command()
@shared.file("--grammar", required=True, help="A transducer in Tiburon's format, or a saved plain or size model.")
@shared.file("--trees", default="-", help="In Tiburon's notation, or Penn brackets.  [default: standard input]")
@shared.count("-k", "How many outputs each tree gets.", 1, most=100_000)
@shared.flag("--distinct", help="Add up the derivations of equal outputs.")
@shared.flag("--force", help="With --distinct, go on though a better output may have been missed.")
@shared.group(shared.encoding, shared.output)
def apply(grammar: str, **options: Any) -> None:
    """Write the best outputs of each tree, as 'tree ||| output ||| weight'.

    There is no language model. To translate, see `retrain run --decoder`.
    """
    check_outputs([options["output"]], [grammar])
    if os.path.isfile(grammar) and zipfile.is_zipfile(grammar):
        retrain.apply_grammar(retrain.Model.load(grammar), **options)
    else:
        retrain.apply_grammar(retrain.Transducer.load(grammar, encoding=options["encoding"]), **options)
