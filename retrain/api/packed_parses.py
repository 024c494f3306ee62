"""Parse forests: packing parses into them, and looking at them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from retrain.base.errors import RetrainError
from retrain.base.files.lines import Input, name_of
from retrain.base.files.output import PathLike, check_outputs, write_lines
from retrain.core.parse_forest import ParseForest
from retrain.corpus.formats.egret import egret_lines
from retrain.corpus.inputs import listed, paths_of
from retrain.corpus.opening import announce, check_formats, recognise
from retrain.corpus.parses import packed_parses
from retrain.corpus.sentences import Reading
from retrain.study.graphs import parse_graph

if TYPE_CHECKING:
    import networkx as nx


def _packed(
    trees: Input | Sequence[Input], kbest: Input | Sequence[Input], reading: Reading
) -> Iterator[ParseForest | None]:
    check_formats(reading.formats, {"trees", "kbest", *map(name_of, (*listed(trees), *listed(kbest)))})
    files = [
        recognise(given, role, role, reading)
        for role, each in (("trees", trees), ("kbest", kbest))
        for given in listed(each)
    ]
    if not files:
        raise RetrainError("give the parses with --trees or --kbest")
    if empty := next((each.name for each in files if not each.sample.filled), None):
        raise RetrainError(f"{empty}: the file is empty")
    announce(files)
    return packed_parses(files, reading)


def pack_parses(
    trees: Input | Sequence[Input],
    output: PathLike,
    *,
    kbest: Input | Sequence[Input] = (),
    encoding: str = "utf-8",
    formats: Mapping[str, str] | None = None,
) -> None:
    """Pack each sentence's parses into one forest in Egret's format, as `retrain pack` does.

    Args:
        trees: Files of trees or forests, one for each parser.
        kbest: Files of k-best lists, one for each parser.
        formats: Formats in place of the guesses, by the name of a file or of its argument.
    """
    check_outputs([output], paths_of([*listed(trees), *listed(kbest)]))
    forests = enumerate(_packed(trees, kbest, Reading(encoding, formats or {})), 1)
    write_lines(output, (line for number, forest in forests for line in egret_lines(number, forest)))


def parse_forests(
    trees: Input | Sequence[Input], *, kbest: Input | Sequence[Input] = (), encoding: str = "utf-8"
) -> Iterator["nx.DiGraph"]:
    """Yield the forests of `pack_parses` as graphs, in the form of `Model.forest`. A failed parse gives an empty one.

    Args:
        trees: Files of trees or forests, one for each parser.
        kbest: Files of k-best lists, one for each parser.
    """
    return map(parse_graph, _packed(trees, kbest, Reading(encoding)))
