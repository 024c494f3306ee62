"""Reading the other side of a projection, in any format that `align` reads."""

from collections.abc import Iterator

from retrain.base.errors import error_at
from retrain.base.files.lines import refusing_oversize
from retrain.base.files.output import PathLike
from retrain.corpus import problems
from retrain.corpus.formats.interface import TREES
from retrain.corpus.opening import Opened, recognise
from retrain.corpus.scanning import word_lists
from retrain.corpus.sentences import Reading


def open_translations(path: PathLike, reading: Reading) -> tuple[Opened, Iterator[str]]:
    """Also return each sentence as it was written. That of a parse is its leaves."""
    opened = recognise(path, "text", "words", reading._replace(keeps_blanks=True))
    if opened.format.holds == TREES:
        return opened, map(" ".join, word_lists(opened))
    return opened, _sentences(opened._replace(lines=refusing_oversize(opened.lines, opened.name)))


def _sentences(opened: Opened) -> Iterator[str]:
    for sentence in opened.records():
        if sentence.fault and sentence.fault[0] != problems.EMPTY:
            raise error_at(opened.name, sentence.line, ": ".join(sentence.fault))
        yield sentence.texts[0]
