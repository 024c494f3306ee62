"""Commands on tree grammars and transducers."""

from collections.abc import Sequence
from typing import Any

import click

import retrain
from retrain.base.files.output import check_outputs, write_lines
from retrain.base.semirings import FORMS, REAL, SEMIRINGS, STARTS
from retrain.cli import options as shared
from retrain.cli.sections import command


def _grammars(required: bool = True) -> shared.Decorator:
    text = "A grammar or a transducer in Tiburon's notation, or a plain or size model. Repeat it for a cascade."
    semirings = "Weights are probabilities; or costs, of which the least counts; or costs that add up as e^-cost."
    return shared.group(
        shared.file("--grammar", multiple=True, required=required, help=text),
        shared.choice("--semiring", among=SEMIRINGS, default=REAL, help=semirings),
    )


def _load(paths: Sequence[str], options: shared.Options) -> "list[retrain.Grammar | retrain.Transducer]":
    return [retrain.load_grammar(path, encoding=options["encoding"], semiring=options["semiring"]) for path in paths]


_seed = shared.count("--seed", "The seed of random choices.", 0, least=0, most=2**62 - 1)


@command()
@_grammars()
@shared.file(
    "--pairs",
    required=True,
    help="An input and an output in turn, or a count and the two. For a grammar: trees, or strings.",
)
@shared.count("--iterations", "Iterations of EM.", 5, least=0)
@shared.choice("--model", among=("plain", "size"), default="plain", help="size adds May & Knight's size atoms.")
@shared.flag("--conditional", help="Normalise by state and whole left side, and not by state and root label.")
@shared.choice("--start", among=STARTS, default=STARTS[0], help="The weights that EM starts from.")
@_seed
@shared.flag("--strict", help="Stop at a pair that the grammar cannot derive.")
@shared.file(
    "-o", "--output", multiple=True, help="Where to write: one for each --grammar.  [default: standard output]"
)
@shared.group(shared.encoding, shared.jobs)
def train(grammar: Sequence[str], output: Sequence[str], **options: Any) -> None:
    """Train a grammar, a transducer or a cascade by EM."""
    if len(output) not in (0, len(grammar)):
        raise click.UsageError("give one --output for each --grammar.")
    check_outputs(output, [*grammar, options["pairs"]])
    settings = shared.chosen(options, "pairs iterations model conditional start seed strict encoding jobs")
    trained = retrain.Cascade(_load(grammar, options)).train(**settings)
    for member, path in zip(trained.members, output, strict=False):
        member.save(path)
    if not output:
        write_lines("-", [str(trained)])


@command()
@shared.file("--grammar", required=True, help="A tree-to-string transducer in Tiburon's notation.")
@shared.group(shared.encoding, shared.output)
def binarize(grammar: str, encoding: str, output: str) -> None:
    """Binarise a transducer synchronously. Every pair keeps its probability."""
    check_outputs([output], [grammar])
    retrain.Transducer.load(grammar, encoding=encoding).binarize().save(output)


@command()
@_grammars()
@shared.file("--trees", help="Apply forward to these trees.  [default for a transducer: standard input]")
@shared.file("--outputs", help="Apply backward to these strings or trees.")
@shared.count("-k", "How many results each line gets.", 1, most=100_000)
@shared.flag("--distinct", help="Add up the derivations of equal results.")
@shared.flag("--force", help="With --distinct, go on though a better result may have been missed.")
@shared.flag("--yields", help="Write the leaves of trees.")
@shared.count("--sample", "Draw so many derivations, in the place of the best ones.", most=10**7)
@shared.group(_seed, shared.encoding, shared.output, shared.jobs)
def apply(grammar: Sequence[str], **options: Any) -> None:
    """Write the best outputs of each tree, or the best trees of each output, as 'number ||| result ||| weight'."""
    check_outputs([options["output"]], grammar)
    members = _load(grammar, options)
    if isinstance(members[0], retrain.Transducer) and not options["outputs"]:
        options["trees"] = options["trees"] or "-"
    del options["semiring"]
    retrain.apply_grammar(members, **options)


@command("grammar")
@_grammars(required=False)
@shared.file("--trees", help="One tree, to apply forward. Without --grammar: a treebank, to read a grammar off.")
@shared.file("--outputs", help="One string or tree, to apply backward.")
@shared.choice("--as", "form", among=FORMS, help="Convert the result. The grammar of a transducer is its domain.")
@shared.flag("--normalize", help="Scale the probabilities of each state's rules to sum to 1.")
@click.option(
    "--prune",
    type=shared.Number(0),
    metavar="MARGIN",
    help="Keep the derivations whose log weight is so near the best.",
)
@shared.flag("--determinize", help="Give each tree one derivation, with its total weight.")
@shared.count("--budget", "The most rules that --determinize may make.  [default: 300,000, and 10 for each given rule]")
@shared.flag("--statistics", help="Write its counts and its total weight, and not its rules.")
@shared.group(shared.encoding, shared.output)
def write_grammar(grammar: Sequence[str], **options: Any) -> None:
    """Write the grammar of a treebank, or the intersection, composition or application of several."""
    check_outputs([options["output"]], [*grammar, options["trees"]])
    if not (grammar or options["trees"]):
        raise click.UsageError("give --grammar, or a treebank as --trees.")
    reading = shared.chosen(options, "encoding semiring")
    members = _load(grammar, options) or [retrain.Grammar.from_treebank(options.pop("trees"), **reading)]
    del options["semiring"]
    retrain.write_grammar(members, **options)
