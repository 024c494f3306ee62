"""Commands on Tiburon's transducers."""

from typing import Any

import retrain
from retrain.base.files import check_outputs
from retrain.cli import options as shared
from retrain.cli.sections import command

grammar = shared.file("--grammar", required=True, help="A tree-to-string transducer in Tiburon's format.")


@command()
@grammar
@shared.file(
    "--pairs", required=True, help="Tiburon's training file: a tree and a string in turn, or a count and the two."
)
@shared.count("--iterations", "Of EM.", 5, least=0)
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
