"""Writing any token so that each decoder reads it as one word or label, and reading it back.

Each format changes only the tokens that its reader would mistake. Characters become entities such as &#91;.
"""

import html
import re
from collections.abc import Callable, Iterable
from itertools import islice
from typing import TypeAlias

Escape: TypeAlias = Callable[[str], str]

_ENTITY = re.compile(r"&(?:amp|lt|gt|apos|quot|#[0-9]{1,4});")
_ALWAYS = r"[\x00-\x20\x7f]|&(?=(?:amp|lt|gt|apos|quot|#[0-9]{1,4});)"
"""Control characters, and text that would itself be read as an entity."""
_MOSES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "'": "&apos;", '"': "&quot;"}
_JOSHUA = {"[": "-lsb-", "]": "-rsb-", "|": "-pipe-"}


def _entities(pattern: str, named: dict[str, str] | None = None) -> Escape:
    troublesome = re.compile(f"{pattern}|{_ALWAYS}", re.DOTALL)
    names = named or {}
    return lambda token: troublesome.sub(lambda match: names.get(match[0], f"&#{ord(match[0])};"), token)


def unescape(token: str) -> str:
    def character(match: re.Match[str]) -> str:
        return chr(int(match[0][2:-1])) if match[0][1] == "#" else html.unescape(match[0])

    return _ENTITY.sub(character, token)


moses = _entities(r"""[&|<>'"\[\]]""", _MOSES)

_BARS = r"\|(?=\|\|)"
cdec_word = _entities(rf"^\[(?=.)|{_BARS}")
cdec_label = _entities(rf"[,\[\]()]|{_BARS}")
tree_word = _entities(rf"^\[(?=.)|[()]|{_BARS}")

joshua_word = _entities(r"[\[\]|]|-(?=(?:lsb|rsb|pipe)[-\[\]|])", _JOSHUA)


def unescape_joshua(token: str) -> str:
    return unescape(re.sub("-(lsb|rsb|pipe)-", lambda match: {"lsb": "[", "rsb": "]", "pipe": "|"}[match[1]], token))


bare_travatar_word = _entities(r"(?!)")
travatar_label = _entities(rf'^["@()]|^x(?=[0-9])|{_BARS}')
penn_word = _entities(r"[()]")
penn_label = _entities(rf'^["@]|[()]|^x(?=[0-9])|{_BARS}')
"""For the trees that Travatar reads, whose brackets have no escape."""


def travatar_word(token: str) -> str:
    return f'"{bare_travatar_word(token)}"'


def travatar_leaf(token: str) -> str:
    return f'"{penn_word(token)}"'


# Java ends a line at the last three of these characters.
_tiburon = _entities(r'["%\x85\u2028\u2029]|(?<=-)>')


def tiburon(token: str) -> str:
    token = _tiburon(token)
    return f'"{token}"' if token == "*e*" or re.search(r"[.:()@]", token) else token


def with_null(words: Iterable[str]) -> list[str]:
    """A vocabulary as lexical tables spell it: its first symbol is NULL, and no other may look so."""
    return ["NULL", *("&#78;ULL" if word == "NULL" else word for word in islice(words, 1, None))]
