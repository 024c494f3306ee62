"""The options that commands share, and how they become settings. Nothing slow to import is named here."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, TypeVar

import click

import retrain
from retrain.base import limits
from retrain.base.files.output import check_outputs
from retrain.cli import console
from retrain.cli.sections import AliasedOption, section
from retrain.corpus.settings import BINARIZATIONS, LEAVES, ORDERS
from retrain.models.config import Parameters
from retrain.models.kinds import MODELS
from retrain.models.settings import MOST_VIEWS, STARTS
from retrain.pretrained.settings import KNOWN

T = TypeVar("T")
Decorator = Callable[[Any], Any]
Options = dict[str, Any]

_DEFAULTS = Parameters()
ORDER = click.Choice(ORDERS)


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


encoding = click.option(
    "--encoding", default="utf-8", show_default=True, metavar="NAME", help="The encoding of the input files."
)
output = file(
    "-o", "--output", default="-", help="Where to write; .gz, .bz2, .xz and .zst compress.  [default: standard output]"
)


def _formats(_context: click.Context, _option: click.Parameter, given: Sequence[str]) -> dict[str, str]:
    if not all("=" in each for each in given):
        raise click.BadParameter("write FILE=FORMAT, as in strings=text.")
    return {key: name for key, _, name in (each.rpartition("=") for each in given)}


def _columns(_context: click.Context, _option: click.Parameter, given: str | None) -> tuple[int | str, ...] | None:
    return tuple(int(each) if each.strip().isdecimal() else each for each in given.split(",")) if given else None


read_as = click.option(
    "--read-as",
    "formats",
    multiple=True,
    callback=_formats,
    metavar="FILE=FORMAT",
    help="Read a file, or an option's files, in this format and not in the one guessed. May be repeated.",
)
read_one_as = click.option(
    "--read-as",
    "format",
    metavar="FORMAT",
    callback=lambda _context, _option, given: given and given.rpartition("=")[2],
    help="Read FILE in this format, not the one guessed.",
)
leaves = choice(
    "--leaves", among=LEAVES, help="For CoNLL-U: count its syntactic words, or the tokens as written.  [default: words]"
)
tokenize = flag("--tokenize", help="The text is raw: cut it at ICU's word boundaries.")
force = flag("--force", help="Go on though the files seem out of step, swapped, or unsuited to the model.")
as_json = flag("--json", "as_json", help="Write JSON.")
jobs = count("--jobs", "The number of threads. The output is the same for any number.  [default: all cores]", most=4096)
output_order = click.option(
    "--output-order",
    "order",
    type=ORDER,
    default="string-leaf",
    show_default=True,
    help="Which side comes first in the links written.",
)
link_reading = group(
    click.option(
        "--link-order",
        type=ORDER,
        help="Which side comes first in the links read.  [default: string-leaf; leaf-string for NAACL columns]",
    ),
    flag("--one-based", help="The links read count from 1."),
)
evidence = section(
    "Your links",
    file("--links", multiple=True, help="Links i-j, NAACL columns or GIZA++ A3.final. May be repeated."),
    file("--matrix", "matrices", multiple=True, help="Weighted links i-j:p. May be repeated."),
    file("--nbest", multiple=True, help="An n-best list of alignments. May be repeated."),
    click.option(
        "--weight",
        "weights",
        type=float,
        multiple=True,
        help="A weight for each --links, --matrix and --nbest, in that order.",
    ),
    link_reading,
)


def _side(*names: str, help: str, multiple: bool = False) -> Decorator:
    return file(*names, cls=AliasedOption, multiple=multiple, help=help)


def corpus_with(*sides: Decorator) -> Decorator:
    """Return the options of a corpus, with these for its two sides."""
    text = section(
        "Corpus",
        *sides,
        file("--kbest", multiple=True, help="One parser's k-best lists. May be repeated."),
        file(
            "--bitext", help="Both sides in one file, as 'source ||| target', TMX or XLIFF. The target may be a tree."
        ),
        click.option(
            "--columns",
            "--languages",
            callback=_columns,
            metavar="SOURCE,TARGET",
            help="The two sides of --bitext: numbers of columns from 1, names in its header, "
            "or the language codes of TMX or XLIFF.",
        ),
        flag(
            "--example",
            help="Use the bundled Chinese-English corpus and, except in align, its links by IBM Model 2.",
        ),
        encoding,
        read_as,
        leaves,
        click.option("--unescape/--no-unescape", default=None, help="The words have Moses' escapes, such as &amp;."),
        flag("--strip-tags", help="Drop function tags: read NP-SBJ-1 as NP."),
        count(
            "--max-length", "Cut longer pairs of plain text to align them, and set others aside.", limits.DEFAULT_LENGTH
        ),
        flag("--strict", help="Stop at a pair that would be set aside."),
        force,
    )
    partial = section("Your links", flag("--partial-links", help="A file may cover only the first pairs."))
    raw = section(
        "Raw text",
        tokenize,
        click.option("--parse", metavar="PARSER", help="Parse the target's text, with spacy:MODEL or stanza:LANGUAGE."),
        file("--parses", help="Keep those parses here, as CoNLL-U.  [default for run: parses.conllu in its folder]"),
    )
    return group(text, raw, evidence, partial)


_TREES = "The target, parsed: Penn brackets, CoNLL-U, Moses XML or Egret's forests. Repeat it for several parsers."
_STRINGS = "The source, as text."
_trees = _side("--trees", "--target", "trees", multiple=True, help=_TREES)
corpus = corpus_with(_trees, _side("--strings", "--source", "strings", help=_STRINGS))
corpus_of_rules = corpus_with(_trees, _side("--strings", "strings", help=_STRINGS))
"""For the commands in which --source may also say which side is translated from."""
plain_corpus = corpus_with(
    _side("--source", "--strings", "strings", help="One side, as text."),
    _side(
        "--target",
        "--trees",
        "trees",
        multiple=True,
        help="The other side, as text or as trees in any format. Repeat it for several parsers.",
    ),
)
string_trees = section("Corpus", file("--string-trees", help="Trees over the strings, for tree-to-tree rules."))
resources = section(
    "Machine",
    jobs,
    click.option("--work-dir", metavar="DIR", help="Keep finished steps here, and resume from them."),
    flag("--restart", help="Discard the work folder's steps first."),
    click.option("--scheduler", metavar="ADDRESS", help="Run the shards on this Dask cluster."),
)
set_aside = file("--set-aside", help="List every pair that was set aside, with its reason.")
config = file("--config", help="A TOML file of the models' parameters. `retrain config` prints the defaults.")
encoder = click.option(
    "--encoder",
    multiple=True,
    metavar="MODEL",
    help=f"Mix in a pretrained encoder: {', '.join(KNOWN)}, a Hugging Face name or a folder. minilm suits most. "
    "May be given twice.",
)
models_encoder = click.option(
    "--encoder", multiple=True, metavar="MODEL", help="Where the model's encoder is now: its name, or a folder."
)
training = section(
    "Re-alignment",
    encoder,
    choice("--model", among=MODELS, default="guided", help="guided aligns best. plain and size are May & Knight's."),
    count(
        "--iterations",
        f"Iterations of EM.  [default: {_DEFAULTS.guided.iterations} for guided, "
        f"else until converged or {_DEFAULTS.may_knight.max_iterations}]",
        least=0,
    ),
    click.option(
        "--tolerance",
        type=Number(0),
        help="For plain and size: stop at this relative gain in log likelihood."
        f"  [default: {_DEFAULTS.may_knight.tolerance} without --iterations]",
    ),
    choice("--binarize", among=BINARIZATIONS, default="none", help="Binarise the trees."),
    choice("--start", among=STARTS, default="counts", help="For plain and size: the weights that EM starts from."),
    click.option(
        "--evidence",
        type=SHARE,
        help="The weight of your links beside the HMM aligner's; 1 replaces it.  [default: estimated]",
    ),
    click.option(
        "--threshold",
        type=SHARE,
        help="Keep links with this posterior: higher for precision, lower for recall."
        "  [default: by the corpus; Viterbi for plain and size]",
    ),
    count(
        "--views",
        "How many subword views join the word-level HMMs: more are better and slower.  [default: by the corpus]",
        least=0,
        most=MOST_VIEWS,
    ),
    count("--seed", "The seed from which guided samples alignments.", 0, least=0, most=2**62 - 1),
    config,
)


_gold_reading = group(
    click.option("--gold-order", type=ORDER, help="As --link-order, for the gold."),
    flag("--gold-one-based", help="The gold counts from 1."),
)
supervision_files = section(
    "Supervision",
    file("--train-gold", help="Gold links to learn from. A blank line is a pair without gold."),
    file("--dictionary", help="A bilingual dictionary, as a table of words and their translations."),
)
supervision = section("Supervision", supervision_files, _gold_reading)


def gold(required: bool) -> Decorator:
    text = "Sure links i-j and possible links i?j for the first pairs, or NAACL columns. They only score."
    return section("Gold links", file("--gold", required=required, help=text), _gold_reading)


def build(kind: type[T], options: Options, /, **more: Any) -> T:
    """A dataclass from the options that it has fields for."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in options.items() if name in names} | more)


def is_given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE


def format_of(options: Options, path: object, role: str) -> str | None:
    return options["formats"].get(str(path)) or options["formats"].get(role)


def corpus_of(options: Options, with_links: bool = True) -> "retrain.Corpus":
    others = "gold", "train-gold", options.get("gold"), options.get("train_gold")
    options = options | {"train_gold": _gold_file(options, options.get("train_gold"), "train-gold")}
    options = options | {"formats": {key: name for key, name in options["formats"].items() if key not in others}}
    if not options["example"]:
        return build(retrain.Corpus, options)
    if any(options[name] for name in ("trees", "kbest", "strings", "bitext")):
        raise click.UsageError("--example is a whole corpus; leave out your own files.")
    has_own = not with_links or any(options[name] for name in ("links", "matrices", "nbest"))
    if not has_own:
        console.logger.info("the example comes with links by IBM Model 2, which are taken as --links")
    names = ("trees", "strings") if has_own else ("trees", "strings", "links")
    return build(retrain.Corpus, options, **{name: retrain.example_file(f"{name}.txt") for name in names})


def link_file(options: Options, path: str, kind: Any = "links") -> "retrain.LinkFile":
    reading = {"order": options["link_order"], "one_based": options["one_based"], "encoding": options["encoding"]}
    return retrain.LinkFile(path, kind=kind, format=format_of(options, path, kind), **reading)


def _gold_file(options: Options, source: Any, role: str) -> "retrain.LinkFile | None":
    if not source:
        return None
    reading = {"order": options["gold_order"], "one_based": options["gold_one_based"], "encoding": options["encoding"]}
    return retrain.LinkFile(source, format=format_of(options, source, role), **reading)


def gold_of(options: Options) -> "retrain.LinkFile | None":
    return _gold_file(options, options["gold"] or (options.get("example") and retrain.example_file("gold.txt")), "gold")


def resources_of(options: Options) -> "retrain.Resources":
    return build(retrain.Resources, options, progress=click.get_current_context().with_resource(console.progress()))


def chosen(options: Options, names: str) -> Options:
    """The options with these blank-separated names, which the API takes under the same names."""
    return {name: options[name] for name in names.split()}


def load_model(options: Options, name: str = "load_model") -> "retrain.Model":
    return retrain.Model.load(options[name], encoder=options.get("encoder") if name != "start_from" else None)


def parameters_of(options: Options) -> "retrain.Parameters | None":
    if not options["config"]:
        return None
    written = (options.get(name) for name in ("output", "posteriors", "scores", "set_aside", "save_model"))
    check_outputs(written, [options["config"]])
    return retrain.Parameters.load(options["config"])


def training_of(options: Options) -> "retrain.Training":
    return build(retrain.Training, options, parameters=parameters_of(options) or _DEFAULTS)
