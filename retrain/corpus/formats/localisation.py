"""TMX and XLIFF as corpora. A pair is a unit's two segments, without their tags and code."""

import html
from collections.abc import Iterator

from retrain.corpus.formats.interface import BITEXT, Entry, Format, InputFile
from retrain.corpus.markup.elements import read_markup
from retrain.corpus.markup.languages import translations
from retrain.corpus.markup.units import is_localisation, units_of

_BETWEEN = "\0"
"""XML cannot hold it."""
_AS_BLANKS = str.maketrans("\r\n\t", "   ")


def _split(blocks: Iterator[str], file: InputFile) -> Iterator[Entry]:
    for unit, *segments in translations(units_of(blocks, file.name), file.languages, file.name):
        contents = list(map(unit.content, segments))
        if unit.entities:
            contents = [html.escape(read_markup(each, unit.entities).text) for each in contents]
        if unit.line:
            yield unit.line, _BETWEEN.join(contents)


def _plain(content: str) -> str:
    text = read_markup(content, {}).text if "<" in content or "&" in content else content
    return text.translate(_AS_BLANKS).strip(" ")


def _read(_: int, text: str, __: InputFile) -> tuple[str, str]:
    source, _between, target = text.partition(_BETWEEN)
    return _plain(source), _plain(target)


LOCALISATION = Format("tmx", BITEXT, "TMX or XLIFF", None, _read, _split, is_by_line=False, starts=is_localisation)
