"""Warning of options that have no effect beside the others. The API warns of those that the data makes idle."""

import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

import click

from retrain.cli.options import Options, is_given

logger = logging.getLogger(__name__)


class _Rule(NamedTuple):
    names: str
    """The options, or "* -a -b" for all but a and b."""
    is_idle: Callable[[Options], object]
    """It raises KeyError for a command that lacks the options which it asks about."""
    cause: str


def _has_links(given: Options) -> bool:
    return any(given[name] for name in ("links", "matrices", "nbest")) or bool(
        given.get("giza") or given.get("example")
    )


def _has_gold(given: Options) -> bool:
    return any(given.get(name) for name in ("gold", "train_gold")) or ("gold" in given and bool(given.get("example")))


_RULES = (
    _Rule("link_order one_based partial_links", lambda given: not _has_links(given), "no links are read"),
    _Rule("gold_order gold_one_based", lambda given: not _has_gold(given), "no gold is read"),
    _Rule("restart", lambda given: not (given["work_dir"] or given.get("out")), "there is no --work-dir"),
    _Rule("sample", lambda given: given["stream"], "a stream is answered line by line, under a loaded model"),
    _Rule("threshold", lambda given: given["direction"], "--direction gives every word one link"),
    _Rule("top heuristic", lambda given: not given["giza"], "it is for --giza"),
    _Rule(
        "samples seed", lambda given: given["samples"] and len(given["links"]) < 2, "there is no second file to test"
    ),
    _Rule("leaves", lambda given: given["samples"] and not given["trees"], "there are no --trees"),
    _Rule(
        "max_length", lambda given: given["annotations"] and (given["links"] or given["matrix"]), "nothing is aligned"
    ),
    _Rule("memory", lambda given: given["unscored"], "an unscored table is not sorted"),
    _Rule("loose", lambda given: given["kind"] == "ghkm", "it is for --extract phrases or hiero"),
    _Rule(
        "train_gold dictionary",
        lambda given: given["pairs"] and given["matrices"],
        "--matrix takes the place of training",
    ),
    _Rule("encoding format", lambda given: given["role"] in ("config", "text"), "it is for --as input or lm"),
    _Rule(
        "* -tables -format -test_set -encoding -as_json",
        lambda given: given["tables"],
        "tables are compared, and not parsers",
    ),
)


def _idle(context: click.Context, given: Options) -> Iterator[tuple[str, str]]:
    for names, is_idle, cause in _RULES:
        try:
            if not is_idle(given):
                continue
        except KeyError:
            continue
        for option in context.command.params:
            is_meant = f"-{option.name}" not in names.split() if names.startswith("*") else option.name in names.split()
            if is_meant and option.name in given and is_given(option.name):
                yield option.opts[-1] if option.opts[0][1] != "-" else option.opts[0], cause


def warn_of_unused(given: Options) -> None:
    for flag, cause in dict(_idle(click.get_current_context(), given)).items():
        logger.warning("%s was not used: %s", flag, cause)
