"""Commands on Tiburon's transducers."""

from typing import Any

import click

from retrain.cli import options as shared

grammar = shared.file("--grammar", required=True, help="A tree-to-string transducer in Tiburon's format.")


@click.command()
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
    from retrain.base.files import check_outputs, write_lines
    from retrain.corpus.text import name_of
    from retrain.grammar.tiburon import read_training_pairs, read_transducer, transducer_lines
    from retrain.pipeline.transducers import train_transducer

    check_outputs([options["output"]], [options["grammar"], options["pairs"]])
    trained = train_transducer(
        read_transducer(options["grammar"], options["encoding"]),
        read_training_pairs(options["pairs"], options["encoding"]),
        size_aware=options["model"] == "size",
        name=name_of(options["pairs"]),
        **{name: options[name] for name in ("iterations", "conditional", "jobs", "strict")},
    )
    write_lines(options["output"], transducer_lines(trained.transducer))


@click.command()
@shared.group(grammar, shared.encoding, shared.output)
def binarize(grammar: str, encoding: str, output: str) -> None:
    """Binarise a transducer synchronously. Every pair keeps its probability."""
    from retrain.base.files import check_outputs, write_lines
    from retrain.grammar.binarize import binarize as transform
    from retrain.grammar.tiburon import read_transducer, transducer_lines

    check_outputs([output], [grammar])
    write_lines(output, transducer_lines(transform(read_transducer(grammar, encoding))))
