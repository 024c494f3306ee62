"""Commands that look at corpora, links, models and tables."""

import json
from itertools import groupby
from operator import attrgetter
from typing import Any

import click

import retrain
from retrain.base.display import visible
from retrain.base.files.output import write_lines
from retrain.cli import options as shared
from retrain.cli import table_commands
from retrain.cli.sections import command
from retrain.study.settings import RULE_FORMATS, RULE_ORDERS, RULES_LISTED
from retrain.tables.formats.styles import FORMATS

model = click.argument("load_model", metavar="MODEL")


def _show(result: "retrain.Comparison", as_json: bool) -> None:
    write_lines("-", [json.dumps(result.figures, indent=1) if as_json else str(result)])


@command()
@click.argument("links", nargs=-1, required=True)
@shared.gold(required=True)
@shared.file("--trees", help="Also score node F1, on these trees.")
@shared.count("--samples", "How often the paired bootstrap resamples the sentences.", 1000, most=10**6)
@shared.count("--seed", "The seed of the paired bootstrap.", 0, least=0)
@shared.group(shared.link_reading, shared.encoding, shared.read_as, shared.leaves, shared.as_json)
def evaluate(**options: Any) -> None:
    """Score links against gold links. Each later file is tested against the first."""
    gold = shared.gold_of(options)
    files = [shared.link_file(options, path) for path in options["links"]]
    assert gold is not None
    reading = shared.chosen(options, "trees samples seed leaves")
    trees_format = shared.format_of(options, options["trees"], "trees")
    _show(retrain.compare_links(files, gold, trees_format=trees_format, **reading), options["as_json"])


@command(usual="--trees --strings --bitext --links --plain --read-as --encoding")
@shared.group(shared.corpus, shared.string_trees)
@shared.flag("--plain", help="Both sides are plain text.")
def check(**options: Any) -> None:
    """List every problem of a corpus, by kind and line. The exit status is 1 if there is any."""
    summary = retrain.check(shared.corpus_of(options), plain=options["plain"])
    kind_of = attrgetter("kind")
    for kind, group in groupby(sorted(summary.problems, key=kind_of), key=kind_of):
        lines = [visible(f"  {problem.file}, line {problem.line}: {problem.detail}") for problem in group]
        write_lines("-", [f"{kind}: {len(lines):,}", *lines])
    write_lines("-", map(visible, summary.understood))
    if summary.refusal:
        raise summary.refusal
    found = f"{summary.pairs:,} pairs, {len(summary.problems):,} problems"
    write_lines("-", [f"{found}; {summary.set_aside:,} pairs would be set aside"])
    click.get_current_context().exit(int(bool(summary.problems)))


@command()
@model
@click.argument("others", nargs=-1, metavar="[MODEL]...")
@click.option("--label", help="Rules with this root label.")
@click.option("--word", help="Rules with this word, on either side.")
@shared.count("--size", "Rules with so many expanded nodes.")
@click.option("--pattern", metavar="REGEX", help="Rules that have this text, or a match of it.")
@shared.choice(
    "--sort", among=RULE_ORDERS, default="viterbi", help="Highest first. Gainers and losers go by the column change."
)
@shared.count("--limit", f"The most rules to list; 0 for all.  [default: {RULES_LISTED} in a table, else all]", least=0)
@shared.choice(
    "--format", among=RULE_FORMATS, help="The format of the list.  [default: by the output's suffix, else table]"
)
@shared.output
def rules(**options: Any) -> None:
    """List a model's rules with their probabilities and counts, or several models' side by side."""
    first = shared.load_model(options)
    others = list(map(retrain.Model.load, options["others"]))
    first.write_rules(beside=others, **shared.chosen(options, "output label word size pattern sort limit format"))


@command(usual="--line -k --trees --strings --links --example --dot")
@model
@click.option("--line", type=click.IntRange(1, 10**12), required=True, metavar="N", help="The pair, from 1.")
@shared.count("-k", "How many derivations to show.", 3, most=10_000)
@shared.file("--graphml", help="Export the forest of the pair's first tree.")
@shared.file("--dot", help="Export it for Graphviz.")
@click.option("--figures", metavar="DIR", help="Draw the pair, its matrix and its best derivation, as SVG and as TikZ.")
@shared.group(shared.corpus, shared.models_encoder)
def explain(**options: Any) -> None:
    """Show why one pair got its links: its best derivations, and the bootstrap's."""
    corpus = shared.corpus_of(options)
    model = shared.load_model(options)
    write_lines("-", [model.explain(corpus, **shared.chosen(options, "line k graphml dot figures"))])


@command(usual="--trees --strings --links --example --gold -o")
@model
@shared.group(shared.corpus, shared.gold(required=False), shared.output, shared.set_aside, shared.resources)
@shared.models_encoder
def report(**options: Any) -> "retrain.Summary":
    """Write an HTML report of what a model does to a corpus."""
    model = shared.load_model(options)
    corpus = shared.corpus_of(options)
    return model.write_report(
        corpus, options["output"], gold=shared.gold_of(options), resources=shared.resources_of(options)
    )


@command(usual="--test-set --json --trees --strings --links")
@click.argument("tables", nargs=-1)
@shared.choice("--format", among=FORMATS[:-1], help="The format of the tables.  [default: told from the files]")
@shared.file("--test-set", help="Also count the rules that fit these source sentences.")
@shared.group(
    shared.as_json,
    shared.corpus_of_rules,
    table_commands.direction,
    table_commands.tree_rules,
    table_commands.binarize,
    shared.jobs,
)
def compare(**options: Any) -> None:
    """Compare rule tables, or the parsers given with --trees.

    For parsers it gives bracket agreement and, with --strings and --links, the rules of each.
    """
    if bool(options["tables"]) == bool(options["trees"] or options["kbest"]):
        raise click.UsageError("Give either tables, or --trees for each parser.")
    if options["tables"]:
        result = retrain.compare_tables(options["tables"], **shared.chosen(options, "format test_set encoding"))
    else:
        if not (options["strings"] or options["bitext"]):
            if any(options[name] for name in ("links", "matrices", "nbest")) or not options["trees"]:
                raise click.UsageError("Give the strings with --strings.")
            # Brackets need no strings, so the first parser's leaves stand in for them.
            options["string_trees"] = options["trees"][0]
        source = options["source"] or ("trees" if options["format"] in ("travatar", "tiburon") else None)
        corpus = shared.corpus_of(options)
        rules = table_commands.extraction_of(options | {"source": source}, "ghkm")
        result = retrain.compare_parsers(
            corpus, rules, test_set=options["test_set"], resources=shared.resources_of(options)
        )
    _show(result, options["as_json"])


@command()
@click.argument("trees", metavar="FILE")
@shared.group(shared.leaves, shared.tokenize, shared.encoding, shared.read_one_as, shared.output)
def leaves(**options: Any) -> None:
    """Print the leaves of a file's trees, a sentence a line: the tokens that links count."""
    retrain.write_leaves(**options)


@command(usual="--trees --strings --bitext --example --matrix --pairs -o")
@shared.group(shared.corpus, shared.supervision, shared.output)
@shared.count("--pairs", "How many pairs the page has.", 100)
@shared.resources
def correct(**options: Any) -> "retrain.Summary":
    """Write a page on which to correct the links most worth checking, as gold for --train-gold.

    It shows the posteriors of --matrix, or aligns the corpus first.
    """
    corpus = shared.corpus_of(options)
    resources = shared.resources_of(options)
    return retrain.write_correction_page(corpus, options["output"], pairs=options["pairs"], resources=resources)
