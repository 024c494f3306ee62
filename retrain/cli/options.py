"""The options that commands share, and how they become settings. Nothing slow to import is named here."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

import click

from retrain.base import limits
from retrain.cli import console
from retrain.em import settings as em

if TYPE_CHECKING:
    from retrain.base.files import PathLike
    from retrain.corpus.inputs import Inputs
    from retrain.em.model import TrainedModel
    from retrain.engine.session import Resources, Session
    from retrain.pipeline.evaluation import Gold

T = TypeVar("T")
Decorator = Callable[[Any], Any]
Options = dict[str, Any]

ORDER = click.Choice(["string-leaf", "leaf-string"])


class Number(click.FloatRange):
    """A range that NaN is not in."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = super().convert(value, param, ctx)
        if number - number != 0:
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


SHARE = Number(0, 1, min_open=True)


def group(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def file(*names: str, help: str, **more: Any) -> Decorator:
    return click.option(*names, metavar="FILE", help=help, **more)


def flag(*names: str, help: str) -> Decorator:
    return click.option(*names, is_flag=True, help=help)


def count(name: str, help: str, default: int | None = None, least: int = 1, most: int = 10**9) -> Decorator:
    """Help shows no bounds, which are only there to keep nonsense out."""
    return click.option(name, type=_Count(least, most), default=default, show_default=True, metavar="N", help=help)


class _Count(click.ParamType):
    name = "integer"

    def __init__(self, least: int, most: int) -> None:
        self._range = click.IntRange(least, most)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        return self._range.convert(value, param, ctx)


def choice(*names: str, among: Sequence[str], help: str, default: str | None = None) -> Decorator:
    return click.option(*names, type=click.Choice(among), default=default, show_default=True, help=help)


encoding = click.option("--encoding", default="utf-8", show_default=True, metavar="NAME", help="Of the input files.")
output = file(
    "-o", "--output", default="-", help="Where to write; .gz, .bz2, .xz and .zst compress.  [default: standard output]"
)
as_json = flag("--json", "as_json", help="Write JSON.")
jobs = count("--jobs", "Threads. The output is the same for any number.  [default: all cores]", most=4096)
output_order = click.option(
    "--output-order", type=ORDER, default="string-leaf", show_default=True, help="Of the links written."
)
link_reading = group(
    click.option(
        "--link-order", type=ORDER, help="Of the links read.  [default: string-leaf; leaf-string for NAACL columns]"
    ),
    flag("--one-based", help="The links read count from 1."),
)
evidence = group(
    file("--links", multiple=True, help="Links i-j, NAACL columns or GIZA++ A3.final. May be repeated."),
    file("--matrix", "matrices", multiple=True, help="Weighted links i-j:p. May be repeated."),
    file("--nbest", multiple=True, help="An n-best list of alignments. May be repeated."),
    click.option(
        "--weight",
        "weights",
        type=float,
        multiple=True,
        help="One for each --links, --matrix and --nbest, in that order.",
    ),
    link_reading,
)
text = group(
    file("--trees", multiple=True, help="Penn brackets, Moses XML or CoNLL-U. Repeat it for several parsers."),
    file("--kbest", multiple=True, help="One parser's k-best lists. May be repeated."),
    file("--strings", help="The other language, tokenised, a sentence a line."),
    file("--bitext", help="Lines of 'string ||| tree' or 'string ||| text', in place of the two."),
    flag("--example", help="Use the bundled Chinese-English corpus."),
    encoding,
    flag("--strip-tags", help="Read NP-SBJ-1 as NP."),
    count("--max-length", "Set longer sentences aside.", limits.DEFAULT_LENGTH),
    flag("--strict", help="Stop at a pair that would be set aside."),
)
corpus = group(text, evidence)
string_trees = file("--string-trees", help="Trees over the strings, for tree-to-tree rules.")
resources = group(
    jobs,
    click.option("--work-dir", metavar="DIR", help="Keep finished steps here, and resume from them."),
    flag("--restart", help="Discard the work folder's steps first."),
    click.option("--scheduler", metavar="ADDRESS", help="Run the shards on this Dask cluster."),
)
set_aside = file("--set-aside", help="List every pair that was set aside, with its reason.")
training = group(
    choice("--model", among=em.MODELS, default="guided", help="plain and size are May & Knight's."),
    count(
        "--iterations",
        f"Of EM.  [default: {em.GUIDED_ITERATIONS} for guided, else until converged or {em.MOST_ITERATIONS}]",
        least=0,
    ),
    click.option(
        "--tolerance",
        type=Number(0),
        help=f"Stop at this relative gain in log likelihood.  [default: {em.TOLERANCE} without --iterations]",
    ),
    choice("--binarize", among=em.BINARIZATIONS, default="none", help="Binarise the trees."),
    choice("--start", among=em.STARTS, default="counts", help="The first weights of plain and size."),
    click.option(
        "--evidence",
        type=SHARE,
        help=f"The share of your links in guided's matrix; 1 replaces the bootstrap.  [default: {em.EVIDENCE}]",
    ),
    click.option(
        "--threshold",
        type=SHARE,
        help="Keep links with this posterior: higher for precision, lower for recall."
        f"  [default: {em.THRESHOLD} for guided, else Viterbi links]",
    ),
    count("--seed", "For guided's sampled alignments.", 0, least=0, most=2**62 - 1),
)


def gold(required: bool) -> Decorator:
    return group(
        file(
            "--gold",
            required=required,
            help="Sure links i-j and possible links i?j for the first pairs, or NAACL columns.",
        ),
        click.option("--gold-order", type=ORDER, help="As --link-order, for the gold."),
        flag("--gold-one-based", help="The gold counts from 1."),
    )


def build(kind: type[T], options: Options, /, **more: Any) -> T:
    """A dataclass from the options that it has fields for."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in options.items() if name in names} | more)


def is_given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE


def inputs_of(options: Options) -> "Inputs":
    from retrain.corpus.inputs import Inputs, example_file

    if not options["example"]:
        return build(Inputs, options)
    if any(options[name] for name in ("trees", "kbest", "strings", "bitext")):
        raise click.UsageError("--example takes the place of --trees and --strings.")
    has_own = "links" not in options or any(options[name] for name in ("links", "matrices", "nbest"))
    links = {} if has_own else {"links": [example_file("links.txt")]}
    return build(Inputs, options, trees=[example_file("trees.txt")], strings=example_file("strings.txt"), **links)


def gold_of(options: Options) -> "Gold | None":
    from retrain.corpus.inputs import example_file
    from retrain.pipeline.evaluation import Gold

    source = options["gold"] or (options.get("example") and example_file("gold.txt"))
    return Gold(source, options["gold_order"], options["gold_one_based"], options["encoding"]) if source else None


@contextmanager
def resources_of(options: Options) -> Iterator["Resources"]:
    from retrain.engine.session import Resources

    with console.progress() as progress:
        yield build(Resources, options, progress=progress)


@contextmanager
def session_of(
    options: Options,
    inputs: "Inputs",
    outputs: Sequence["PathLike | None"],
    action: str,
    need_trees: bool = True,
    model: "TrainedModel | None" = None,
) -> Iterator["Session"]:
    """Check the outputs and read the corpus; afterwards, give the closing summary."""
    from retrain.base.files import check_outputs
    from retrain.corpus.vocabulary import Vocabulary
    from retrain.engine.session import open_session

    other_inputs = [options.get(name) for name in ("load_model", "gold", "test_set")]
    check_outputs([*outputs, options.get("set_aside")], [*inputs.paths(), *other_inputs])
    with (
        resources_of(options) as chosen,
        open_session(inputs, chosen, need_trees, Vocabulary(model.symbols) if model else None) as session,
    ):
        yield session
        session.summarise(action)
