"""Cutting TMX, XLIFF 1.2 and XLIFF 2 into their translation units with expat, so that no character is lost."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple
from xml.parsers import expat

from retrain.base import limits
from retrain.base.errors import RetrainError, error_at
from retrain.corpus.markup.elements import ENTITY, read_escaped
from retrain.corpus.markup.tags import EMPTY, START, parts_of

_ROOTS = ("tmx", "xliff")
_UNITS = ("tu", "trans-unit", "segment")
_START_TAG = re.compile(rb"""<(?:[^"'>]|"[^"]*"|'[^']*')*+>""")
"""It finds the end of a tag that expat has accepted."""
_PREDEFINED = ("amp", "lt", "gt", "apos", "quot")
_PROLOG = 20_000


class Segment(NamedTuple):
    language: str
    """Its code, or "source" or "target" if an XLIFF file gives none."""
    begin: int
    end: int
    """Where its content stands in the unit's `written`."""


class Unit(NamedTuple):
    """The units of a file join to give all of it. The last has what follows the others, and no `line`."""

    line: int
    written: str
    """From the end of the unit before it."""
    segments: list[Segment]
    """The source comes first, if the file says which that is."""
    entities: Mapping[str, str]

    def content(self, segment: Segment | None) -> str:
        return self.written[segment.begin : segment.end] if segment else ""


def is_localisation(start: str) -> bool:
    """Return whether a file that starts so is TMX or XLIFF."""
    if not start.lstrip("\ufeff \t\r\n").startswith("<"):
        return False
    root = next((part.name for part in parts_of(start[:_PROLOG]) if part.kind in (START, EMPTY)), "")
    return root.rpartition(":")[2] in _ROOTS


def code_of(language: str) -> str:
    return language.strip().lower().replace("_", "-")


class _Cutter:
    def __init__(self, name: str) -> None:
        self._name = name
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.EntityDeclHandler = self._declare
        # Without a default handler, expat would expand each entity only for us to ignore it.
        parser.DefaultHandler, parser.CharacterDataHandler = len, len
        parser.buffer_text = True
        self._buffer, self._dropped, self._cut = bytearray(), 0, 0
        """What expat has been given, from the byte `_dropped` on. The last unit ended at the byte `_cut`."""
        self._path = [""]
        self._entities: dict[str, str] = {}
        self._languages = {"source": "source", "target": "target"}
        self._found: dict[str, list[int]] = {}
        """By element, in XLIFF, or by its number in TMX: where a segment's content begins and ends."""
        self._codes: dict[str, str] = {}
        self._open = ("", 0)
        """The segment that is being read, and its depth."""
        self._line = 0
        self._units: list[Unit] = []

    def _error(self, cause: str) -> RetrainError:
        return error_at(self._name, self._parser.CurrentLineNumber, cause)

    def _declare(self, name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        if value is None or is_parameter or "<" in value:
            cause = "is external, and is never resolved" if value is None else "stands for markup"
            raise self._error(f"the entity {name} {cause}; put what it stands for in its place")
        used = [match[1] for match in ENTITY.finditer(value) if match[1][0] != "#" and match[1] not in _PREDEFINED]
        if unknown := next((each for each in used if each not in self._entities), None):
            raise self._error(f"the entity {name} uses {unknown} before that is declared; declare it first")
        if len(value) + sum(len(self._entities[each]) for each in used) > limits.ENTITY_CHARACTERS:
            raise self._error(f"the entity {name} expands to over {limits.ENTITY_CHARACTERS:,} characters; remove it")
        expanded = ENTITY.sub(lambda match: self._entities.get(match[1]) or read_escaped(match[0]).text, value)
        if len(self._entities) >= limits.ENTITIES:
            raise self._error(f"the file declares over {limits.ENTITIES:,} entities; put their text in their place")
        self._entities.setdefault(name, expanded)

    def _after_tag(self) -> int:
        match = _START_TAG.match(self._buffer, self._parser.CurrentByteIndex - self._dropped)
        assert match is not None
        return match.end() + self._dropped

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        parent, name = self._path[-1], tag.rpartition(":")[2]
        self._path.append(name)
        if self._open[1]:
            return
        if not parent and name not in _ROOTS:
            raise self._error(f"the root is <{tag}>, and not <tmx> or <xliff>; name another format")
        if name in _UNITS:
            self._line, self._found = self._parser.CurrentLineNumber, {}
        elif name == "tuv":
            self._codes[str(len(self._found))] = code_of(attributes.get("xml:lang") or attributes.get("lang", ""))
        elif name in ("xliff", "file", "header"):
            for role, names in (("source", "source-language srcLang srclang"), ("target", "target-language trgLang")):
                self._languages[role] = code_of(
                    next(filter(None, map(attributes.get, names.split())), self._languages[role])
                )
        elif (name, parent) == ("seg", "tuv") or (name in ("source", "seg-source", "target") and parent in _UNITS):
            key = str(len(self._found)) if name == "seg" else name.removeprefix("seg-")
            if name != "seg":
                self._codes[key] = code_of(attributes.get("xml:lang") or self._languages[key])
            self._found[key], self._open = [self._after_tag()] * 2, (key, len(self._path))

    def _end(self, _: str) -> None:
        key, depth = self._open
        if depth == len(self._path):
            # For an empty element, expat points behind its tag.
            self._found[key][1], self._open = max(self._parser.CurrentByteIndex, self._found[key][0]), ("", 0)
        if self._path.pop() in _UNITS and not depth:
            self._units.append(self._unit(self._parser.CurrentByteIndex))

    def _text(self, end: int) -> str:
        return self._buffer[self._cut - self._dropped : end - self._dropped].decode()

    def _unit(self, end: int) -> Unit:
        found = {
            key: Segment(self._codes[key], *(len(self._text(at)) for at in span)) for key, span in self._found.items()
        }
        keys = sorted(found, key=lambda key: (key != "source", self._codes[key] != self._languages["source"]))
        unit = Unit(self._line, self._text(end), [found[key] for key in keys], self._entities)
        self._cut, self._found = end, {}
        for content in map(unit.content, unit.segments):
            used = ENTITY.findall(content) if self._entities else ()
            if len(content) + sum(len(self._entities.get(name, "")) for name in used) > limits.LINE_CHARACTERS:
                raise self._error(f"a segment expands to over {limits.LINE_CHARACTERS:,} characters; split it")
        return unit

    def feed(self, text: str, is_last: bool = False) -> list[Unit]:
        del self._buffer[: self._cut - self._dropped]
        self._dropped, self._units = self._cut, []
        self._buffer += (data := text.encode())
        try:
            self._parser.Parse(data, is_last)
        except expat.ExpatError as error:
            cause = (
                f"this is not well-formed XML ({expat.errors.messages[error.code]}, at character {error.offset + 1})"
            )
            raise error_at(self._name, error.lineno, f"{cause}; correct it, or export the file again") from None
        rest = [Unit(0, self._text(self._dropped + len(self._buffer)), [], {})] if is_last else []
        return self._units + rest


def units_of(blocks: Iterable[str], name: str) -> Iterator[Unit]:
    """No external entity and no DTD is ever read."""
    cutter = _Cutter(name)
    for block in blocks:
        yield from cutter.feed(block)
    yield from cutter.feed("", is_last=True)
