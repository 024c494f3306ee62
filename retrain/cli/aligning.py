"""Commands that write links and matrices."""

from typing import Any

import click

import retrain
from retrain.align import settings as defaults
from retrain.base.errors import RetrainError
from retrain.cli import options as shared
from retrain.cli.sections import command
from retrain.models.hmm.settings import HmmConstants

posteriors = shared.file("--posteriors", help="Also write every link's probability, as a matrix.")
heuristic = shared.choice(
    "--heuristic", among=defaults.HEURISTICS, default="grow-diag-final-and", help="How two directions are combined."
)


def _job(options: shared.Options, names: str) -> shared.Options:
    return shared.chosen(options, f"output order {names}") | {"resources": shared.resources_of(options)}


@command()
@shared.group(shared.corpus, shared.output, posteriors, shared.output_order, shared.training, shared.teaching)
@shared.file("--save-model", help="Store the trained model.")
@shared.file("--load-model", help="Align under this model, with no training.")
@shared.group(shared.set_aside, shared.resources)
def realign(**options: Any) -> None:
    """Find better word links with a syntax model.

    Links are 0-based i-j, with i in the string and j a leaf. Without --links, the built-in aligner gives the
    bootstrap.
    """
    training, corpus = shared.build(retrain.Training, options), shared.corpus_of(options)
    fixed = [name for name in vars(training) if name != "threshold" and shared.is_given(name)]
    if options["load_model"] and fixed:
        raise click.UsageError(f"--{fixed[0]} is a setting of training; --load-model takes it from the model.")
    model = shared.load_model(options, "output posteriors save_model set_aside") if options["load_model"] else None
    retrain.realign_corpus(corpus, training=training, model=model, **_job(options, "posteriors save_model"))


@command()
@shared.group(shared.corpus, shared.output, posteriors, shared.output_order, shared.teaching)
@click.option(
    "--threshold",
    type=shared.SHARE,
    default=HmmConstants().threshold,
    show_default=True,
    help="Keep links with this posterior.",
)
@shared.group(shared.set_aside, shared.resources)
def align(**options: Any) -> None:
    """Align words with two HMMs trained by agreement.

    This is the bootstrap aligner alone. It uses no syntax, so --trees may be plain text.
    """
    retrain.align_corpus(shared.corpus_of(options, with_links=False), **_job(options, "threshold posteriors"))


@command("span-align")
@shared.group(shared.corpus, shared.output, shared.output_order)
@shared.file("--spans", help="Also write each pair's span pairs.")
@shared.file("--changes", help="Also write how many links each pair lost and gained.")
@shared.count("--max-phrase", "The longest phrase.", defaults.SPAN_PHRASE, most=20)
@shared.count("--beam", "Hypotheses per position.", defaults.SPAN_BEAM, most=10_000)
@click.option(
    "--distortion",
    type=shared.Number(0, 100),
    default=defaults.SPAN_DISTORTION,
    show_default=True,
    help="The cost of jumping one word.",
)
@shared.group(shared.set_aside, shared.resources)
def span_align(**options: Any) -> None:
    """Mend links by forced decoding with a phrase table. --trees may be plain text."""
    corpus = shared.corpus_of(options)
    if not corpus.evidence:
        raise click.UsageError("Give the links to mend with --links.")
    retrain.align_spans(corpus, **_job(options, "max_phrase beam distortion spans changes"))


@command()
@click.argument("forward")
@click.argument("reverse")
@shared.group(heuristic, shared.link_reading, shared.encoding, shared.read_as, shared.output, shared.output_order)
def symmetrize(**options: Any) -> None:
    """Combine the links of an aligner's two directions.

    Both files have the same side first. For GIZA++ files, FORWARD is the one whose plain line is the string.
    """
    forward, reverse = (shared.link_file(options, options[name]) for name in ("forward", "reverse"))
    retrain.symmetrize(forward, reverse, **shared.chosen(options, "output heuristic order"))


@command()
@shared.evidence
@click.option(
    "--giza", nargs=2, metavar="FORWARD REVERSE", help="GIZA++ n-best files. FORWARD's plain line is the string."
)
@shared.count("--top", "With --giza: the alignments kept for each pair.", 10)
@heuristic
@shared.flag("--as-nbest", help="Write the weighted alignments as an n-best list, and not their matrix.")
@shared.group(shared.encoding, shared.read_as, shared.output, shared.output_order)
def matrix(**options: Any) -> None:
    """Make a weighted matrix from link files or n-best lists."""
    kinds = {"links": options["links"], "matrix": options["matrices"], "nbest": options["nbest"]}
    if bool(options["giza"]) == any(kinds.values()):
        raise click.UsageError("Give either --giza, or some of --links, --matrix and --nbest.")
    if options["as_nbest"] and options["matrices"]:
        raise click.UsageError("A matrix has no n-best list; leave out --as-nbest.")
    if options["giza"] and options["weights"]:
        raise RetrainError("--weight weighs --links, --matrix and --nbest; leave it out with --giza")
    if options["giza"]:
        forward, reverse = (shared.link_file(options, path) for path in options["giza"])
        retrain.combine_nbest(forward, reverse, **shared.chosen(options, "output top heuristic as_nbest order"))
    else:
        files = [shared.link_file(options, path, kind) for kind, paths in kinds.items() for path in paths]
        retrain.pool_links(files, **shared.chosen(options, "output weights as_nbest order"))
