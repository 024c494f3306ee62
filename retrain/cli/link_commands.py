"""Commands that write links and matrices."""

from collections.abc import Callable
from typing import Any

import click

import retrain
from retrain.base import limits
from retrain.base.errors import RetrainError
from retrain.cli import options as shared
from retrain.cli.sections import command, section
from retrain.corpus.settings import LARGEST_TRAINING
from retrain.links import settings as defaults
from retrain.models.kinds import BOOTSTRAP

aligning = shared.group(
    section(
        "Outputs",
        shared.output,
        shared.output_order,
        click.option(
            "--output-tokens",
            "tokens",
            multiple=True,
            metavar="UNITS",
            help="What links count: tokens, words, offsets, hf:TOKENIZER, hf+special:TOKENIZER, spm:MODEL or "
            "file:PATH. Give it twice if the sides differ.",
        ),
        shared.flag("--with-text", help="Write the source, the target and the links between tabs, as for OpusTrainer."),
        shared.flag("--as-words", help="Write each link as its two words."),
        shared.choice(
            "--direction", among=defaults.DIRECTIONS, help="Give every word of this side one link, its best."
        ),
        shared.file("--posteriors", help="Also write every link's probability, as a matrix."),
        shared.file("--scores", help="Also write one number a pair, higher for a better translation."),
        click.option("--lexicon", metavar="PREFIX", help="Also write word translations: PREFIX.tsv, .s2t and .t2s."),
        shared.count("--lexicon-top", "Keep the likeliest translations of each word."),
        shared.set_aside,
    ),
    section(
        "Models",
        shared.file("--save-model", help="Store the trained model."),
        shared.file("--load-model", help="Align under this model, with no training."),
        shared.flag("--stream", help="With --load-model: answer each line of --bitext, or standard input, at once."),
        shared.file(
            "--start-from", help="Train with this model's counts as a prior; plain and size start from its weights."
        ),
        shared.count(
            "--sample",
            f"Train on N pairs, or for 0 on all, and align the rest as it is read.  [default: {LARGEST_TRAINING:,}]",
            least=0,
            most=10**12,
        ),
    ),
    shared.supervision,
)
_USUAL = "--bitext --example --tokenize --encoder -o --output-tokens --threshold --posteriors"
_USUAL += " --save-model --load-model --train-gold --config --jobs"
heuristic = shared.choice(
    "--heuristic", among=defaults.HEURISTICS, default="grow-diag-final-and", help="How two directions are combined."
)


def _job(options: shared.Options, names: str) -> shared.Options:
    return shared.chosen(options, f"output order {names}") | {"resources": shared.resources_of(options)}


def _encoder_to_train(options: shared.Options) -> tuple[str, ...]:
    """Beside --load-model, the option says where the model's own encoder is."""
    return () if options["load_model"] else options["encoder"]


def _align(
    job: Callable[..., "retrain.Summary"], options: shared.Options, is_realign: bool, **settings: Any
) -> "retrain.Summary":
    model = shared.load_model(options) if options["load_model"] else None
    start = shared.load_model(options, "start_from") if options["start_from"] else None
    outputs = shared.build(retrain.Outputs, options, links=options["output"], model=options["save_model"])
    if not options["stream"]:
        corpus = shared.corpus_of(options, with_links=model.kind != BOOTSTRAP if model else is_realign)
        resources = shared.resources_of(options)
        return job(corpus, outputs, model=model, start=start, sample=options["sample"], resources=resources, **settings)
    if not model or start or options["set_aside"] or options["work_dir"] or options["scheduler"]:
        raise click.UsageError("--stream needs --load-model, and takes no --start-from, --set-aside or work folder.")
    piped = {} if options["strings"] or options["bitext"] else {"bitext": "-"}
    return retrain.align_stream(
        shared.corpus_of(options | piped), outputs, model, **shared.chosen(options, "threshold jobs")
    )


@command(usual=f"--source --target --links --model {_USUAL}")
@shared.group(shared.plain_corpus, aligning, shared.training, shared.resources)
def realign(**options: Any) -> "retrain.Summary":
    """Find the best word links, by several aligners and, given parses, by syntax.

    Links are 0-based i-j, with i in the source and j in the target. Your own --links join the mix.
    """
    training = shared.training_of(options | {"encoder": _encoder_to_train(options)})
    fixed = [
        name for name in (*vars(training), "config") if name not in ("threshold", "encoder") and shared.is_given(name)
    ]
    if options["load_model"] and fixed:
        raise click.UsageError(f"--{fixed[0]} is a setting of training; --load-model takes it from the model.")
    return _align(retrain.realign_corpus, options, True, training=training)


@command(usual=f"--source --target --scores --lexicon {_USUAL}")
@shared.group(shared.plain_corpus, aligning)
@click.option(
    "--threshold",
    type=shared.SHARE,
    help="Keep links with this posterior.  [default: chosen for the corpus]",
)
@shared.group(shared.encoder, shared.config, shared.resources)
def align(**options: Any) -> "retrain.Summary":
    """Align words with two HMMs trained by agreement.

    This is the first stage of realign alone, and needs no trees. Links are 0-based i-j, with i in the source and j in
    the target.
    """
    if options["load_model"] and options["config"]:
        raise click.UsageError("--config is a setting of training; --load-model takes it from the model.")
    settings = {"encoder": _encoder_to_train(options), "parameters": shared.parameters_of(options)}
    return _align(retrain.align_corpus, options, False, threshold=options["threshold"], **settings)


@command("span-align", usual="--trees --strings --links --example -o --spans --max-phrase --jobs")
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
def span_align(**options: Any) -> "retrain.Summary":
    """Refine links by forced decoding with a phrase table. --trees may be plain text."""
    corpus = shared.corpus_of(options)
    if not corpus.evidence:
        raise click.UsageError("Give the links to refine with --links.")
    return retrain.align_spans(corpus, **_job(options, "max_phrase beam distortion spans changes"))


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


class _FormatOfAnnotations(click.Choice):
    """It also takes FILE=FORMAT, as the other commands do."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if "=" in value else super().convert(value, param, ctx)


def _formats(options: shared.Options) -> dict[str, str]:
    """Return the formats of --read-as, by the name of the argument or option that gave the file."""
    roles = ("annotations", "text", "links", "matrix")
    by_key = {"": roles[0]} | {key: role for role in roles for key in (role, options[role]) if key}
    formats = {}
    for key, _, name in (each.rpartition("=") for each in options["formats"]):
        if key not in by_key:
            raise click.UsageError(f"--read-as {key}={name} names no input; give a file's name.")
        formats[by_key[key]] = name
    return formats


@command(usual="-o --encoder --load-model --links --matrix --side --tokenize --scores --languages --jobs")
@click.argument("annotations")
@click.argument("text", required=False)
@shared.file("--links", help="The links of the pairs.")
@shared.file("--matrix", help="Their posteriors, which give better spans.")
@shared.file("--load-model", help="A model that finds the links.")
@shared.encoder
@shared.choice("--side", among=defaults.DIRECTIONS, default="source", help="The side of the links that is annotated.")
@shared.group(shared.tokenize, shared.output)
@shared.file("--scores", help="Also write a line for each pair, with the confidence of each span.")
@click.option("--languages", metavar="FROM,TO", help="For TMX or XLIFF with over two languages: the codes of two.")
@click.option(
    "--fields", metavar="TEXT,SPANS", help="For JSON in a layout of your own: the text, and each list of spans."
)
@click.option(
    "--read-as",
    "formats",
    multiple=True,
    type=_FormatOfAnnotations(tuple(defaults.ANNOTATIONS)),
    help="The format of ANNOTATIONS, if not the guess. FILE=FORMAT names that of another file.",
)
@shared.count(
    "--max-length", f"Cut pairs to at most so many words.  [default: the model's, or {limits.DEFAULT_LENGTH}]"
)
@shared.group(shared.set_aside, shared.encoding, shared.force, shared.jobs)
def project(**options: Any) -> "retrain.Summary":
    """Carry annotations or tags over to a translation.

    ANNOTATIONS has one side as columns of tags, as JSON with spans, or as text with inline tags. TEXT has the other
    side, a sentence a line. The output is TEXT in the format of ANNOTATIONS. TMX and XLIFF need no TEXT: their targets
    get the tags of their sources.

    Without --links, --matrix or --load-model, it aligns the two sides itself.
    """
    if options["links"] and options["matrix"]:
        raise click.UsageError("Give at most one of --links, --matrix and --load-model.")
    kind: Any = "links" if options["links"] else "matrix"
    formats = _formats(options)
    return retrain.project(
        options["annotations"],
        options["text"],
        options["output"],
        links=options[kind] and retrain.LinkFile(options[kind], kind=kind, format=formats.get(kind)),
        model=shared.load_model(options) if options["load_model"] else None,
        encoder=_encoder_to_train(options),
        languages=options["languages"] and options["languages"].split(","),
        fields=options["fields"].split(",") if options["fields"] else (),
        format=formats.get("annotations"),
        text_format=formats.get("text"),
        **shared.chosen(options, "side tokenize scores max_length set_aside encoding force jobs"),
    )
