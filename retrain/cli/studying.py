"""Commands that look at corpora, links, models and tables."""

import json
from collections.abc import Callable, Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

import click

from retrain.base.errors import RetrainError
from retrain.cli import extracting
from retrain.cli import options as shared
from retrain.tables.formats import FORMATS

model = click.argument("load_model", metavar="MODEL")
_ORDERS = ("viterbi", "bootstrap", "forests", "expected", "probability", "size", "gainers", "losers")
_LISTED = 30


def _show(result: dict[str, Any], lines: Callable[[dict[str, Any]], Iterable[str]], as_json: bool) -> None:
    from retrain.base.files import write_lines

    write_lines("-", [json.dumps(result, indent=1)] if as_json else lines(result))


@click.command()
@click.argument("links", nargs=-1, required=True)
@shared.gold(required=True)
@shared.file("--trees", help="Also score node F1, on these trees.")
@shared.count("--samples", "Of the paired bootstrap.", 1000, most=10**6)
@shared.count("--seed", "Of the paired bootstrap.", 0, least=0)
@shared.group(shared.link_reading, shared.encoding, shared.as_json)
def evaluate(**options: Any) -> None:
    """Score links against gold links. Each later file is tested against the first."""
    from retrain.corpus.linkfiles import LinkFile
    from retrain.pipeline.evaluation import evaluate_files
    from retrain.study.evaluate import evaluation_lines

    gold = shared.gold_of(options)
    assert gold is not None
    files = [
        LinkFile(path, "links", options["encoding"], options["link_order"], options["one_based"])
        for path in options["links"]
    ]
    _show(
        evaluate_files(gold, files, options["trees"], options["samples"], options["seed"]),
        evaluation_lines,
        options["as_json"],
    )


@click.command()
@shared.group(shared.corpus, shared.string_trees)
@shared.flag("--plain", help="--trees is plain text.")
def check(**options: Any) -> None:
    """List every problem of a corpus, by kind and line. The exit status is 1 if there is any."""
    from retrain.base.display import visible
    from retrain.base.files import write_lines
    from retrain.corpus.problems import count_set_aside
    from retrain.corpus.reader import CorpusReader
    from retrain.corpus.vocabulary import Vocabulary

    reader = CorpusReader(shared.inputs_of(options), Vocabulary(), need_trees=not options["plain"])
    try:
        for _ in reader.shards():
            pass
        refusal = reader.refusal()
    except RetrainError as error:
        refusal = error
    for kind, group in groupby(
        sorted(reader.problems, key=lambda problem: problem.kind), key=lambda problem: problem.kind
    ):
        lines = [visible(f"  {problem.file}, line {problem.line}: {problem.detail}") for problem in group]
        write_lines("-", [f"{kind}: {len(lines):,}", *lines])
    if refusal:
        raise refusal
    found = f"{reader.pairs:,} pairs, {len(reader.problems):,} problems"
    write_lines("-", [f"{found}; {count_set_aside(reader.problems):,} pairs would be set aside"])
    click.get_current_context().exit(int(bool(reader.problems)))


@click.command()
@model
@click.argument("second", required=False, metavar="[MODEL]")
@click.option("--label", help="Rules with this root label.")
@click.option("--word", help="Rules with this word, on either side.")
@shared.count("--size", "Rules with so many expanded nodes.")
@click.option("--pattern", metavar="REGEX", help="Rules whose text has a match.")
@shared.choice(
    "--sort", among=_ORDERS, default="viterbi", help="Highest first. Gainers and losers go by the column change."
)
@shared.count("--limit", f"The most rules to list; 0 for all.  [default: {_LISTED} in a table, else all]", least=0)
@shared.choice(
    "--format", among=("table", "tsv", "json", "parquet"), help="[default: by the output's suffix, else table]"
)
@shared.output
def rules(**options: Any) -> None:
    """List a model's rules with their probabilities and counts, or two models' side by side."""
    from retrain.base.files import check_outputs
    from retrain.em.model import load_model
    from retrain.study.rules import ranking, rule_table, select, side_by_side, write_rules

    paths = [path for path in (options["load_model"], options["second"]) if path]
    check_outputs([options["output"]], paths)
    suffixes = [suffix[1:] for suffix in Path(options["output"]).suffixes if suffix in (".tsv", ".json", ".parquet")]
    format_name = options["format"] or next(iter(suffixes), "table")
    limit = _LISTED if options["limit"] is None and format_name == "table" else options["limit"] or None
    tables = [rule_table(load_model(path)) for path in paths]
    table = select(
        side_by_side(*tables) if options["second"] else tables[0],
        *(options[name] for name in ("label", "word", "size", "pattern")),
    )
    write_rules(table.take(ranking(table, options["sort"], limit)), options["output"], format_name)


@click.command()
@model
@click.option("--line", type=click.IntRange(1, 10**12), required=True, metavar="N", help="The pair, from 1.")
@shared.count("-k", "How many derivations to show.", 3, most=10_000)
@shared.file("--graphml", help="Export the forest of the pair's first tree.")
@shared.file("--dot", help="Export it for Graphviz.")
@shared.corpus
def explain(**options: Any) -> None:
    """Show why one pair got its links: its best derivations, and the bootstrap's."""
    from retrain.base.files import check_outputs, write_lines
    from retrain.em.model import load_model
    from retrain.pipeline.explaining import explain_pair
    from retrain.study.explain import explanation_lines
    from retrain.study.graphs import dot_lines, graphml_lines

    inputs = shared.inputs_of(options)
    check_outputs([options["graphml"], options["dot"]], [*inputs.paths(), options["load_model"]])
    explanation = explain_pair(load_model(options["load_model"]), inputs, options["line"])
    for path, lines in ((options["graphml"], graphml_lines), (options["dot"], dot_lines)):
        if path:
            write_lines(path, lines(explanation.graph()))
    write_lines("-", explanation_lines(explanation, options["k"]))


@click.command()
@model
@shared.group(shared.corpus, shared.gold(required=False), shared.output, shared.set_aside, shared.resources)
def report(**options: Any) -> None:
    """Write an HTML report of what a model does to a corpus."""
    from retrain.em.model import load_model
    from retrain.pipeline.explaining import check_gold_length, write_report
    from retrain.pipeline.realign import apply_model

    trained, inputs, gold = (load_model(options["load_model"]), shared.inputs_of(options), shared.gold_of(options))
    if not (trained.bootstrap or inputs.evidence):
        raise click.UsageError("The report compares with the bootstrap links, and this model has none; give --links.")
    links = gold.read() if gold else None
    with shared.session_of(options, inputs, [options["output"]], "aligned", model=trained) as session:
        check_gold_length(links, session.pairs)
        write_report(apply_model(session, trained), links, options["output"])


@click.command()
@click.argument("tables", nargs=-1)
@shared.choice("--format", among=FORMATS[:-1], help="Of the tables.  [default: told from the files]")
@shared.file("--test-set", help="Also count the rules that fit these source sentences.")
@shared.group(
    shared.as_json, shared.corpus, extracting.direction, extracting.tree_rules, extracting.binarize, shared.jobs
)
def compare(**options: Any) -> None:
    """Compare rule tables, or the parsers given with --trees.

    For parsers it gives bracket agreement and, with --strings and --links, the rules of each.
    """
    from retrain.pipeline.comparing import compare_parsers, compare_tables
    from retrain.study.compare import comparison_lines

    if bool(options["tables"]) == bool(options["trees"] or options["kbest"]):
        raise click.UsageError("Give either tables, or --trees for each parser.")
    if options["tables"]:
        result = compare_tables(options["tables"], options["format"], options["test_set"], options["encoding"])
    else:
        if not (options["strings"] or options["bitext"]):
            if any(options[name] for name in ("links", "matrices", "nbest")) or not options["trees"]:
                raise click.UsageError("Give the strings with --strings.")
            # Brackets need no strings, so the first parser's leaves stand in for them.
            options["string_trees"] = options["trees"][0]
        inputs = shared.inputs_of(options)
        with shared.session_of(options, inputs, [], "compared") as session:
            result = compare_parsers(
                session, extracting.extraction_of(options, "ghkm", bool(inputs.matrices)), options["test_set"]
            )
    _show(result, comparison_lines, options["as_json"])
