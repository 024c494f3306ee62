"""Warning of options that have no effect beside the others. The API warns of those that the data makes idle."""

import logging
from collections.abc import Iterator

import click

from retrain.cli.options import Options, is_given

logger = logging.getLogger(__name__)


def _idle(command: str, given: Options) -> Iterator[tuple[str, str]]:
    """Yield the blank-separated names of options that can have no effect, and why."""
    has = given.get
    if "links" in given and not any(map(has, ("links", "matrices", "nbest", "giza", "example"))):
        yield "link_order one_based partial_links", "no links are read"
    if not (has("gold") or has("train_gold") or ("gold" in given and has("example"))):
        yield "gold_order gold_one_based", "no gold is read"
    if not (has("work_dir") or has("out")):
        yield "restart", "there is no --work-dir"
    if has("stream"):
        yield "sample", "a stream is answered line by line, under a loaded model"
    if has("direction"):
        yield "threshold", "--direction gives every word one link"
    if has("unscored"):
        yield "memory", "an unscored table is not sorted"
    if has("kind") == "ghkm":
        yield "loose", "it is for --extract phrases or hiero"
    if command == "matrix" and not has("giza"):
        yield "top heuristic", "it is for --giza"
    if (command == "apply" and not has("sample")) or (command == "train" and has("start") != "random"):
        yield "seed", "nothing is drawn at random"
    if command == "apply" and not has("distinct"):
        yield "force", "it is for --distinct"
    if command == "evaluate" and len(given["links"]) < 2:
        yield "samples seed", "there is no second file to test"
    if command == "evaluate" and not has("trees"):
        yield "leaves", "there are no --trees"
    if command == "project" and (has("links") or has("matrix")):
        yield "max_length", "nothing is aligned"
    if command == "correct" and has("matrices"):
        yield "train_gold dictionary", "--matrix takes the place of training"
    if command == "prepare" and has("role") in ("config", "text"):
        yield "encoding format", "it is for --as input or lm"
    if command == "compare" and has("tables"):
        for_parsers = given.keys() - {"tables", "format", "test_set", "encoding", "as_json"}
        yield " ".join(for_parsers), "tables are compared, and not parsers"


def warn_of_unused(given: Options) -> None:
    command = click.get_current_context().command
    causes = {name: cause for names, cause in _idle(command.name or "", given) for name in names.split()}
    for option in command.params:
        if option.name in causes and is_given(option.name):
            flag = next((each for each in option.opts if each.startswith("--")), option.opts[0])
            logger.warning("%s was not used: %s", flag, causes[option.name])
