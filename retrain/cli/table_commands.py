"""Commands that write rule tables."""

from typing import Any

import click

import retrain
from retrain.cli import options as shared
from retrain.cli.sections import Command, command, section
from retrain.corpus.settings import BINARIZATIONS
from retrain.extract.settings import ATTACHMENTS, BUDGET, KINDS, MIN_POSTERIOR, RESTRUCTURINGS, SELECTIONS, SOURCES
from retrain.tables.formats.styles import FORMATS
from retrain.tables.settings import DECODERS, ROLES

_KIND_OF_OPTION = {
    **dict.fromkeys(("minimal", "compose", "max_size", "max_depth", "max_nodes", "max_scope", "max_height"), "ghkm"),
    **dict.fromkeys(("unary", "attach", "spmt", "keep_root", "string_trees", "restructure", "back_off"), "ghkm"),
    **dict.fromkeys(("max_rank", "max_words", "whole_words", "budget", "compose_spmt", "min_posterior"), "ghkm"),
    **dict.fromkeys(("max_symbols", "max_variables", "min_gap"), "hiero"),
}

direction = section(
    "Rules",
    shared.choice(
        "--source",
        among=SOURCES,
        help="The side to translate from. Any other value names the file of --strings."
        "  [default: trees for travatar and tiburon, else strings]",
    ),
    shared.choice("--preset", among=("moses",), help="Take Moses' limits, counting and scores."),
)
_limits = section(
    "Limits on tree rules",
    shared.flag("--minimal", help="Minimal rules only."),
    shared.count("--compose", "The most minimal rules in one rule.  [default: 3, unless another limit is given]"),
    shared.count("--max-size", "The most expanded nodes in a composed rule, preterminals aside.", least=0),
    shared.count("--max-depth", "The most such nodes on one path of a composed rule.", least=0),
    shared.count("--max-nodes", "The most labelled nodes in a composed rule."),
    shared.count("--max-scope", "The most edges of variables that touch no word in a rule's string.", least=0),
    shared.count("--max-height", "The most levels of labelled nodes.  [default: 3 for tree-to-string from a matrix]"),
    shared.count("--max-rank", "The most variables in a rule.", least=0),
    shared.count("--max-words", "The most words on either side of a rule."),
    click.option(
        "--min-posterior",
        type=shared.Number(0, 1),
        help=f"Skip fragments of a parse forest that are less likely.  [default: {MIN_POSTERIOR}]",
    ),
    shared.count("--whole-words", "Add the rule without variables of each node with up to N leaves.", least=0),
)
tree_rules = section(
    "Tree rules",
    _limits,
    shared.choice(
        "--restructure",
        among=RESTRUCTURINGS,
        help="Give the trees new nodes and labels: outward from the head, or as learned from the links."
        "  [default: learned with --decoder, else none]",
    ),
    click.option(
        "--unary/--no-unary",
        default=None,
        help="Cut at nodes that have all of their parent's words.  [default: yes, but no bare source variable]",
    ),
    shared.choice("--attach", among=ATTACHMENTS, default="top", help="Where unlinked words go."),
    click.option("--spmt/--no-spmt", default=None, help="Add the smallest rule that covers each phrase."),
    click.option("--compose-spmt/--no-compose-spmt", default=None, help="Compose those rules as minimal ones."),
    click.option(
        "--keep-root/--drop-root", default=True, help="Keep a labelled wrapper such as ROOT.  [default: keep]"
    ),
)
binarize = section(
    "Tree rules", shared.choice("--binarize", among=BINARIZATIONS, default="none", help="Binarise the trees.")
)
max_phrase = section(
    "Rules",
    shared.count("--max-phrase", "The longest phrase, initial phrase or SPMT phrase.  [default: 7; 10 for hiero]"),
)
hiero_rules = section(
    "Hierarchical rules",
    shared.count("--max-symbols", "The most words and variables on the source side.", 5),
    shared.count("--max-variables", "The most variables in a rule.", 2, least=0),
    shared.count("--min-gap", "The fewest source words in a variable.  [default: 1]"),
)
loose = section(
    "Rules",
    click.option(
        "--loose/--tight",
        default=None,
        help="Allow unlinked words at a phrase's edges.  [default: loose; tight for hiero from links]",
    ),
)


def selection(threshold: str) -> shared.Decorator:
    return section(
        "From a matrix",
        shared.choice(
            "--select",
            among=SELECTIONS,
            help="Each source's best target, all, or a tree's expected rules.  [default: best; all for phrases]",
        ),
        shared.count("--budget", f"The most tree rules of one node.  [default: {BUDGET} with --select all]"),
        click.option(
            threshold,
            "count_threshold",
            type=shared.Number(0, 1),
            help="The least fractional count.  [default: 0.5; 0.2 for phrases; 0.1 if expected]",
        ),
        click.option(
            "--omega",
            type=shared.Number(0, 1),
            default=0.5,
            show_default=True,
            help="For --select best: the weight of the count against the lexical weight.",
        ),
    )


scoring = section(
    "Table",
    shared.choice(
        "--format", among=FORMATS, help="The format of the table.  [default: moses; parquet for a name that ends so]"
    ),
    click.option("--min-count", type=shared.Number(0), default=0.0, help="Drop rules with a lower count."),
    click.option(
        "--count-per-word", type=shared.Number(0), help="Drop rules with less than this count for each source word."
    ),
    shared.count("--top", "Keep the most frequent rules of each source side."),
    click.option("--smoothing", type=shared.Number(0), help="Add this to each side's count, against rare rules."),
    shared.file("--test-set", help="Keep the rules that fit these source sentences."),
    shared.count("--memory", "Megabytes for sorting; the rest goes to disk.", 800, least=100),
)
back_off = section(
    "Table",
    click.option(
        "--back-off/--no-back-off",
        default=None,
        help="Let rules that differ only in labels and brackets share their counts."
        "  [default: with --decoder, where it gains]",
    ),
)
decoding = section(
    "Decoder",
    shared.choice(
        "--decoder", among=DECODERS, help="Use this decoder's format and best settings, and write its configuration."
    ),
    shared.file("--lm", help="The language model for the decoder's configuration."),
)
writing = shared.group(
    shared.output,
    decoding,
    scoring,
    shared.flag("--unscored", help="One line per occurrence, in --format moses or stsg."),
    click.option("--lexicon", metavar="PREFIX", help="Also write the lexical tables PREFIX.f2e and PREFIX.e2f."),
)
_USUAL = "--trees --strings --links --matrix --example -o --decoder --format --source --top --test-set --jobs"
glue = shared.file("--glue", help="Also write Moses' glue grammar.")
common = shared.group(direction, max_phrase, selection("--threshold"), writing)
machine = shared.group(shared.set_aside, shared.resources)


def extraction_of(options: shared.Options, kind: str) -> "retrain.Extraction":
    if options.get("minimal") and options["compose"]:
        raise click.UsageError("--minimal is --compose 1; give one of them.")
    return shared.build(
        retrain.Extraction,
        options,
        kind=kind,
        binarize=options["binarize"] if shared.is_given("binarize") else None,
        moses=options["preset"] == "moses",
        weighted=options.get("from_posteriors"),
        threshold=options.get("count_threshold"),
        compose=1 if options.get("minimal") else options.get("compose"),
    )


def _extract(kind: str, options: shared.Options) -> "retrain.Summary":
    corpus = shared.corpus_of(options)
    if not corpus.evidence:
        raise click.UsageError("Give --links, --matrix or --nbest; `retrain run` finds the links itself.")
    rules = extraction_of(options, kind)
    table = shared.build(retrain.Table, options)
    return retrain.write_table(corpus, options["output"], rules, table, resources=shared.resources_of(options))


@click.group()
def extract() -> None:
    """Extract and score a rule table from links, n-best lists or matrices."""


@extract.command(cls=Command, usual=f"{_USUAL} --minimal --compose --binarize --restructure")
@shared.group(shared.corpus_of_rules, shared.string_trees, tree_rules, binarize, common, back_off, glue)
@shared.file("--unknown-labels", help="Also write Moses' labels for unknown words.")
@shared.flag("--tree-fragments", help="Add each rule's tree to a Moses table.")
@machine
def ghkm(**options: Any) -> "retrain.Summary":
    """Tree rules: minimal, composed and SPMT."""
    return _extract("ghkm", options)


@extract.command(cls=Command, usual=f"{_USUAL} --max-phrase")
@shared.group(shared.corpus_of_rules, loose, common, machine)
@shared.file("--reordering", help="Also write Moses' lexicalised reordering table.")
def phrases(**options: Any) -> "retrain.Summary":
    """Phrase pairs. --trees may be plain text."""
    return _extract("phrases", options)


@extract.command(cls=Command, usual=f"{_USUAL} --max-phrase")
@shared.group(shared.corpus_of_rules, hiero_rules, loose, common, glue, machine)
def hiero(**options: Any) -> "retrain.Summary":
    """Hierarchical rules. --trees may be plain text."""
    return _extract("hiero", options)


@command(
    usual="--trees --strings --bitext --example --tokenize --parse --encoder --out --decoder --lm --extract --links"
    " --gold --config --jobs"
)
@shared.group(shared.corpus_of_rules, shared.string_trees)
@click.option("--out", required=True, metavar="DIR", help="The folder for the results.")
@shared.group(decoding, shared.gold(required=False), shared.training, shared.supervision_files)
@section(
    "Re-alignment",
    shared.count("--sample", "Train on N pairs, and extract from all.  [default: all]", least=0, most=10**12),
)
@section(
    "Rules",
    shared.choice("--extract", "kind", among=KINDS, default="ghkm", help="The kind of rules."),
    click.option(
        "--from-posteriors/--from-links",
        default=None,
        help="What to extract from.  [default: links, unless --decoder does better otherwise]",
    ),
)
@shared.group(
    direction,
    tree_rules,
    hiero_rules,
    loose,
    max_phrase,
    selection("--count-threshold"),
    scoring,
    back_off,
    shared.resources,
)
def run(**options: Any) -> "retrain.Summary":
    """Align, re-align, extract and score in one go.

    The folder gets links, matrix, model, table, report and settings. After an interruption, the same command
    carries on.
    """
    for name, kind in _KIND_OF_OPTION.items():
        if kind != options["kind"] and shared.is_given(name):
            raise click.UsageError(f"--{name.replace('_', '-')} is for --extract {kind}.")
    rules = extraction_of(options, options["kind"])
    is_open = not shared.is_given("kind") and rules == retrain.Extraction()
    return retrain.run(
        shared.corpus_of(options),
        options["out"],
        shared.training_of(options),
        None if is_open else rules,
        shared.build(retrain.Table, options),
        gold=shared.gold_of(options),
        sample=options["sample"],
        resources=shared.resources_of(options),
    )


@command()
@click.argument("folder")
@click.argument("source", metavar="[FILE]", default="-")
@shared.choice(
    "--as",
    "role",
    among=ROLES,
    default="input",
    help="The decoder's input, text for its lm, its output as text, or the config of a moved folder.",
)
@shared.group(shared.encoding, shared.read_one_as, shared.force, shared.output)
def prepare(**options: Any) -> None:
    """Spell trees or text as the table in FOLDER does, or undo that in a decoder's output.

    FOLDER was written with --decoder, or is a table for cdec, Joshua or Tiburon. Without FILE, standard input is
    read. The configuration of a folder that was moved is pointed at the new place, and --as config does only that.
    """
    retrain.prepare(**options)


@command()
@shared.file("--trees", multiple=True, help="One parser's trees or forests. May be repeated.")
@shared.file("--kbest", multiple=True, help="One parser's k-best lists. May be repeated.")
@shared.group(shared.encoding, shared.read_as, shared.output)
def pack(**options: Any) -> None:
    """Pack each sentence's parses into one forest, in Egret's format."""
    retrain.pack_parses(**options)
