"""TMX and XLIFF as corpora. A pair is a unit's two segments, without their tags and code."""

from collections.abc import Iterator

from retrain.corpus.formats.interface import BITEXT, Entry, Format, InputFile
from retrain.markup.elements import read_markup
from retrain.markup.languages import translations
from retrain.markup.scopes import is_localisation
from retrain.markup.units import units_of

_BETWEEN, _PLAIN = "\0", "\ufffe"
"""XML cannot hold them. The second starts a pair whose markup has been read, since a worker lacks what that takes."""
_AS_BLANKS = dict.fromkeys(range(32), " ")


def _split(blocks: Iterator[str], file: InputFile) -> Iterator[Entry]:
    for unit, *segments in translations(units_of(blocks, file.name), file.languages, file.name):
        if unit.entities or unit.data:
            yield unit.line, _PLAIN + _BETWEEN.join(unit.markup(each).text for each in segments)
        else:
            yield unit.line, _BETWEEN.join(each.content if each else "" for each in segments)


def _plain(content: str) -> str:
    return read_markup(content, {}).text if "<" in content or "&" in content else content


def _read(_: int, text: str, __: InputFile) -> tuple[str, str]:
    sides = text[1:].split(_BETWEEN) if text[0] == _PLAIN else map(_plain, text.split(_BETWEEN))
    source, target = (side.translate(_AS_BLANKS).strip(" ") for side in sides)
    return source, target


LOCALISATION = Format("tmx", BITEXT, "TMX or XLIFF", None, _read, _split, is_by_line=False, starts=is_localisation)
