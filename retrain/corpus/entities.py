"""XML's entities, which are also Moses' escapes, and the Penn Treebank's names for brackets."""

import html
import re
from collections.abc import Sequence

_ENTITY = re.compile(r"&(?:amp|lt|gt|apos|quot|#\d{1,7}|#x[0-9a-fA-F]{1,6});")
_OF_MOSES = re.compile(r"&(?:amp|lt|gt|apos|quot|#91|#93|#124);")
_BRACKETS = {"LRB": "(", "RRB": ")", "LSB": "[", "RSB": "]", "LCB": "{", "RCB": "}"}
_BRACKET_NAME = re.compile(f"-({'|'.join(_BRACKETS)})-", re.IGNORECASE | re.ASCII)


def decode_entities(text: str) -> str:
    """A token stays one token, whatever it held."""
    return _ENTITY.sub(lambda entity: re.sub("[ \t\n]", "\u00a0", html.unescape(entity[0])) or entity[0], text)


def entity_places(text: str) -> list[int]:
    """Return where each character of the decoded text starts in this one, and last its length."""
    places, done = [], 0
    for entity in _ENTITY.finditer(text):
        places += [*range(done, entity.start()), *[entity.start()] * len(decode_entities(entity[0]))]
        done = entity.end()
    return [*places, *range(done, len(text) + 1)]


class Unescaper:
    """Decodes entities, and notes in `seen` the entity that first stood for each character."""

    def __init__(self) -> None:
        self.seen: dict[str, str] = {}

    def __call__(self, text: str) -> str:
        for entity in _ENTITY.findall(text):
            self.seen.setdefault(decode_entities(entity), entity)
        return decode_entities(text)


def first_escape(lines: Sequence[str]) -> tuple[int, str] | None:
    """The line and spelling of the first escape, if Moses' tokenizer could have written all these lines."""
    found = [(number, match[0]) for number, line in enumerate(lines, 1) if (match := _OF_MOSES.search(line))]
    if found and not any(re.search(r"""[&<>"\[\]]""", _OF_MOSES.sub("", line)) for line in lines):
        return found[0]
    return None


def plain_brackets(word: str) -> str:
    """Read -LRB- as (, and so on."""
    return _BRACKET_NAME.sub(lambda name: _BRACKETS[name[1].upper()], word)
