"""Commands that write links and matrices."""

from typing import Any

import click

from retrain.align import settings as defaults
from retrain.cli import options as shared
from retrain.em.settings import THRESHOLD, Settings

posteriors = shared.file("--posteriors", help="Also write every link's probability, as a matrix.")
heuristic = shared.choice(
    "--heuristic", among=defaults.HEURISTICS, default="grow-diag-final-and", help="How two directions are combined."
)


def _leaf_first(options: shared.Options) -> bool:
    return options["output_order"] == "leaf-string"


@click.command()
@shared.group(shared.corpus, shared.output, posteriors, shared.output_order, shared.training)
@shared.file("--save-model", help="Store the trained model.")
@shared.file("--load-model", help="Align under this model, with no training.")
@shared.group(shared.set_aside, shared.resources)
def realign(**options: Any) -> None:
    """Find better word links with a syntax model.

    Links are 0-based i-j, with i in the string and j a leaf. Without --links, the built-in aligner gives the
    bootstrap.
    """
    from retrain.em.model import load_model, save_model
    from retrain.pipeline.realign import apply_model, train_model

    settings, inputs = shared.build(Settings, options), shared.inputs_of(options)
    fixed = [name for name in vars(settings) if name != "threshold" and shared.is_given(name)]
    if options["load_model"] and fixed:
        raise click.UsageError(f"--{fixed[0]} is a setting of training; --load-model takes it from the model.")
    model = load_model(options["load_model"]) if options["load_model"] else None
    outputs = [options[name] for name in ("output", "posteriors", "save_model")]
    with shared.session_of(options, inputs, outputs, "aligned", model=model) as session:
        result = apply_model(session, model, settings.threshold) if model else train_model(session, settings)
        if options["save_model"]:
            save_model(result.model(), options["save_model"])
        if options["posteriors"]:
            result.write(options["posteriors"], True, _leaf_first(options))
        result.write(options["output"], False, _leaf_first(options))


@click.command()
@shared.group(shared.text, shared.output, posteriors, shared.output_order)
@click.option(
    "--threshold", type=shared.SHARE, default=THRESHOLD, show_default=True, help="Keep links with this posterior."
)
@shared.group(shared.set_aside, shared.resources)
def align(**options: Any) -> None:
    """Align words with two HMMs trained by agreement.

    This is the bootstrap aligner alone. It uses no syntax, so --trees may be plain text.
    """
    from retrain.pipeline import realign as job

    outputs = [options["output"], options["posteriors"]]
    with shared.session_of(options, shared.inputs_of(options), outputs, "aligned", need_trees=False) as session:
        job.align(session)
        if options["posteriors"]:
            job.write_bootstrap(session, options["posteriors"], None, _leaf_first(options))
        job.write_bootstrap(session, options["output"], options["threshold"], _leaf_first(options))


@click.command("span-align")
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
    from retrain.align.spans import Search
    from retrain.pipeline import spans

    inputs, outputs = shared.inputs_of(options), [options[name] for name in ("output", "spans", "changes")]
    if not inputs.evidence:
        raise click.UsageError("Give the links to mend with --links.")
    with shared.session_of(options, inputs, outputs, "decoded", need_trees=False) as session:
        search = Search(options["max_phrase"], options["beam"], options["distortion"])
        spans.span_align(session, search, options["output"], _leaf_first(options), options["spans"], options["changes"])


def _link_files(options: shared.Options, kind: Any, paths: tuple[str, ...]) -> list[Any]:
    from retrain.base.files import check_outputs
    from retrain.corpus.linkfiles import LinkFile

    check_outputs([options["output"]], paths)
    return [LinkFile(path, kind, options["encoding"], options["link_order"], options["one_based"]) for path in paths]


@click.command()
@click.argument("forward")
@click.argument("reverse")
@shared.group(heuristic, shared.link_reading, shared.encoding, shared.output, shared.output_order)
def symmetrize(**options: Any) -> None:
    """Combine the links of an aligner's two directions.

    Both files have the same side first. For GIZA++ files, FORWARD is the one whose plain line is the string.
    """
    from retrain.base.files import output
    from retrain.corpus.matrix import format_matrices
    from retrain.pipeline.combining import symmetrized

    forward, reverse = _link_files(options, "links", (options["forward"], options["reverse"]))
    with output(options["output"]) as file:
        for links in symmetrized(forward, reverse, options["heuristic"]):
            file.write(format_matrices(links, False, _leaf_first(options)))


@click.command()
@shared.evidence
@click.option(
    "--giza", nargs=2, metavar="FORWARD REVERSE", help="GIZA++ n-best files. FORWARD's plain line is the string."
)
@shared.count("--top", "With --giza: the alignments kept for each pair.", 10)
@heuristic
@shared.flag("--as-nbest", help="Write the weighted alignments as an n-best list, and not their matrix.")
@shared.group(shared.encoding, shared.output, shared.output_order)
def matrix(**options: Any) -> None:
    """Make a weighted matrix from link files or n-best lists."""
    from retrain.base.files import output
    from retrain.corpus.inputs import check_weights
    from retrain.corpus.matrix import format_matrices
    from retrain.pipeline.combining import combined_nbest, format_nbest, pooled

    kinds = {"links": options["links"], "matrix": options["matrices"], "nbest": options["nbest"]}
    if bool(options["giza"]) == any(kinds.values()):
        raise click.UsageError("Give either --giza, or some of --links, --matrix and --nbest.")
    if options["as_nbest"] and options["matrices"]:
        raise click.UsageError("A matrix has no n-best list; leave out --as-nbest.")
    files = [file for kind, paths in kinds.items() for file in _link_files(options, kind, paths)]
    check_weights(options["weights"], len(files))
    if files:
        batches = pooled(files, options["weights"])
    else:
        forward, reverse = _link_files(options, "nbest", options["giza"])
        batches = combined_nbest(forward, reverse, options["top"], options["heuristic"])
    with output(options["output"]) as file:
        first, leaf_first = 0, _leaf_first(options)
        for batch in batches:
            file.write(
                format_nbest(batch, first, leaf_first)
                if options["as_nbest"]
                else format_matrices(batch.mean(), True, leaf_first)
            )
            first += len(batch.start) - 1
