"""Cutting TMX, XLIFF 1.2 and XLIFF 2 with expat into the scopes of their ids, so that no character is lost."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.parsers import expat

from retrain.base import limits
from retrain.base.errors import RetrainError, error_at
from retrain.markup.elements import ENTITY, read_escaped
from retrain.markup.vocabulary import id_of_tag

_ROOTS = ("tmx", "xliff")
_SCOPES = ("tu", "trans-unit", "unit", "segment")
_SIDES = ("source", "seg-source", "target")
_START_TAG = re.compile(rb"""<(?:[^"'>]|"[^"]*"|'[^']*')*+>""")
"""It finds the end of a tag that expat has accepted."""
_ROOT = re.compile(
    r"[\s\ufeff]*+(?:(?:<\?.*?\?>|<!--.*?-->)\s*+)*+<(?:!DOCTYPE\s+)?(?:[-\w.]+:)?(?:tmx|xliff)[\s>/\[]", re.DOTALL
)
_FORBIDDEN = re.compile(
    rb"[\x01-\x08\x0b\x0c\x0e-\x1f]|&#(?:x0{0,6}(?:1?[0-9a-f]|d[89a-f][0-9a-f]{2})|0{0,6}(?:[12]?[0-9]|3[01]));",
    re.IGNORECASE,
)
"""Control characters and halves of surrogate pairs. XML forbids them, but tools write them."""
_UNFINISHED = re.compile(rb"&[#\w]{0,12}\Z")
_PREDEFINED = ("amp", "lt", "gt", "apos", "quot")


@dataclass
class Content:
    """An element that holds text."""

    name: str
    language: str
    """Its code, or "source" or "target" if an XLIFF file gives none."""
    attributes: Mapping[str, str]
    namespaces: Mapping[str, str]
    begin: int
    end: int = 0
    """In bytes of its scope's `written`."""
    ids: list[str] = field(default_factory=list)
    """Those of the tags in it."""
    comments: list[str] = field(default_factory=list)
    """The ids of the tags that start or end a comment of XLIFF 2."""
    marks: list["Content"] = field(default_factory=list)
    """Its segments, in XLIFF 1.2."""


class Scope(NamedTuple):
    """A <tu>, a <trans-unit> or a <unit>. They join to give all of a file, and the last has what follows the others."""

    written: bytes
    """From the end of the scope before it."""
    groups: list[tuple[int, str, list[Content]]]
    """The line, the name and the contents of itself, or in XLIFF 2 of each element in it."""
    source_language: str
    entities: Mapping[str, str]


def is_localisation(start: str) -> bool:
    """Return whether a file that starts so is TMX or XLIFF."""
    return _ROOT.match(start) is not None


def code_of(language: str) -> str:
    return language.strip().lower().replace("_", "-")


def allowed(xml: bytes) -> bytes:
    """Return as many bytes, with a tab for each character that XML forbids."""
    return _FORBIDDEN.sub(lambda match: b"&#%0*d;" % (len(match[0]) - 3, 9) if match[0][1:] else b"\t", xml)


class _Cutter:
    def __init__(self, name: str) -> None:
        self._name = name
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.EntityDeclHandler = self._declare
        # Without a default handler, expat would expand each entity only for us to ignore it.
        parser.DefaultHandler, parser.CharacterDataHandler = len, len
        parser.buffer_text = True
        self._buffer, self._dropped, self._cut, self._fed = bytearray(), 0, 0, 0
        """The file from the byte `_dropped` on. The last scope ended at the byte `_cut`, and expat has `_fed`."""
        self._path: list[tuple[str, Mapping[str, str], Mapping[str, str]]] = [("", {}, {})]
        """The name, the attributes and the namespaces of each open element."""
        self._entities: dict[str, str] = {}
        self._languages = {"source": "source", "target": "target"}
        self._depth = 0
        """Of the open scope."""
        self._groups: list[tuple[int, str, list[Content]]] = []
        self._open: list[tuple[int, Content]] = []
        """The content that is being read and any segment of it, with their depths."""
        self._scopes: list[Scope] = []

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

    def _begin(self, language: str, among: list[Content]) -> None:
        match = _START_TAG.match(self._buffer, self._parser.CurrentByteIndex - self._dropped)
        assert match is not None
        name, attributes, namespaces = self._path[-1]
        among.append(Content(name, code_of(language), attributes, namespaces, match.end() + self._dropped - self._cut))
        self._open.append((len(self._path), among[-1]))

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        (parent, around, namespaces), name = self._path[-1], tag.rpartition(":")[2]
        declared = {key: value for key, value in attributes.items() if key.startswith("xmlns")}
        self._path.append((name, attributes, {**namespaces, **declared} if declared else namespaces))
        level = len(self._path) - self._depth
        if not parent and name not in _ROOTS:
            raise self._error(f"the root is <{tag}>, and not <tmx> or <xliff>; name another format")
        if self._open:
            outer = self._open[0][1]
            if len(self._open) == 1 and name == "mrk" and attributes.get("mtype") == "seg":
                self._begin(outer.language, outer.marks)
            elif own := id_of_tag(name, {key.lower(): value for key, value in attributes.items()}):
                outer.ids.append(own)
                outer.comments += [own, f"/{own}"] * (name in ("mrk", "sm") and attributes.get("type") == "comment")
        elif name in ("xliff", "file", "header") and not self._depth:
            for role, names in (("source", "source-language srcLang srclang"), ("target", "target-language trgLang")):
                self._languages[role] = next(filter(None, map(attributes.get, names.split())), self._languages[role])
        elif (level == 1 and parent == "unit") or (name in _SCOPES and not self._depth):
            self._depth = self._depth or len(self._path)
            self._groups.append((self._parser.CurrentLineNumber, name, []))
        elif self._depth and (parent, name) in (("tuv", "seg"), ("originalData", "data")) and level == 2:
            self._begin(around.get("xml:lang") or around.get("lang", ""), self._groups[-1][2])
        elif self._depth and name in _SIDES and parent in ("trans-unit", "segment", "ignorable"):
            self._begin(attributes.get("xml:lang") or self._languages[name.removeprefix("seg-")], self._groups[-1][2])

    def _end(self, _: str) -> None:
        at = self._parser.CurrentByteIndex
        if self._open and self._open[-1][0] == len(self._path):
            content = self._open.pop()[1]
            # For an empty element, expat points behind its tag.
            content.end = max(at - self._cut, content.begin)
        if self._depth == len(self._path):
            self._close(at)
        self._path.pop()

    def _close(self, end: int) -> None:
        written = bytes(self._buffer[self._cut - self._dropped : end - self._dropped])
        self._scopes.append(Scope(written, self._groups, code_of(self._languages["source"]), self._entities))
        for content in (each for *_, contents in self._groups for each in contents):
            text = written[content.begin : content.end].decode()
            used = ENTITY.findall(text) if self._entities else ()
            if len(text) + sum(len(self._entities.get(name, "")) for name in used) > limits.SEGMENT_CHARACTERS:
                raise self._error(f"a segment expands to over {limits.SEGMENT_CHARACTERS:,} characters; split it")
        self._cut, self._depth, self._groups = end, 0, []

    def feed(self, text: str, is_last: bool = False) -> list[Scope]:
        del self._buffer[: self._cut - self._dropped]
        self._dropped, self._scopes = self._cut, []
        self._buffer += text.encode()
        data = bytes(self._buffer[self._fed - self._dropped :])
        if not is_last and (unfinished := _UNFINISHED.search(data, max(len(data) - 20, 0))):
            data = data[: unfinished.start()]
        self._fed += len(data)
        try:
            self._parser.Parse(allowed(data), is_last)
        except expat.ExpatError as error:
            cause = (
                f"this is not well-formed XML ({expat.errors.messages[error.code]}, at character {error.offset + 1})"
            )
            raise error_at(self._name, error.lineno, f"{cause}; correct it, or export the file again") from None
        if is_last:
            self._close(self._fed)
        return self._scopes


def scopes_of(blocks: Iterable[str], name: str) -> Iterator[Scope]:
    """No external entity and no DTD is ever read."""
    cutter = _Cutter(name)
    for block in blocks:
        yield from cutter.feed(block)
    yield from cutter.feed("", is_last=True)
