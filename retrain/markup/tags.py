"""Cutting a line into text and tags with Python's HTML tokeniser. The parts join to give the line again.

It reads what a browser does, and also XML's CDATA sections and instructions, and numbered tags such as <0>.
"""

import re
from collections.abc import Mapping
from html.parser import HTMLParser
from typing import Any, NamedTuple

TEXT, CDATA, START, END, EMPTY, OTHER, UNFINISHED = range(7)
"""The kinds of part. OTHER is a comment, an instruction or a declaration, and UNFINISHED a < that nothing closes."""
CDATA_START, CDATA_END = "<![CDATA[", "]]>"
RAW_TEXT = ("script", "style")

_NAMES_THAT_HTML_LACKS = re.compile(r"(</?)(?:\d(?=\d*\s*/?>)|[^\W\da-zA-Z](?=[-\w:.]*[\s/>]))")
_NAME = re.compile(r"</?([^\s/>]*)")
_MOST_RESTARTS = 8
"""Each unfinished tag costs a search to the end of the line. After so many, the rest is text."""


class MarkupPart(NamedTuple):
    kind: int
    written: str
    name: str = ""
    """Of a tag, in lower case."""
    attributes: Mapping[str, str | None] = {}
    code: str = ""
    """What a tag of XLIFF or TMX stands for in the original document, as far as the file tells."""


class _Tokeniser(HTMLParser):
    """Notes where each part starts. It is never closed, since that would search the line again for each <."""

    CDATA_CONTENT_ELEMENTS = RAW_TEXT  # type: ignore[misc]
    RCDATA_CONTENT_ELEMENTS = ()  # type: ignore[misc]

    def __init__(self, line: str) -> None:
        super().__init__()
        self.found: list[tuple[int, int, Mapping[str, str | None]]] = []
        self.feed(line)

    def _note(self, kind: int, attributes: Any = ()) -> None:
        self.found.append((self.getpos()[1], kind, dict(attributes)))

    def handle_data(self, _: str) -> None:
        self._note(TEXT)

    def handle_starttag(self, _: str, attributes: Any) -> None:
        self._note(START, attributes)

    def handle_startendtag(self, _: str, attributes: Any) -> None:
        self._note(EMPTY, attributes)

    def handle_endtag(self, _: str) -> None:
        self._note(END)

    def handle_comment(self, _: str) -> None:
        self._note(OTHER)

    def _until(self, start: int, kind: int, closing: str) -> int:
        if (end := self.rawdata.find(closing, start + 2)) < 0:
            return -1
        self._note(kind)
        return end + len(closing)

    def parse_pi(self, start: int) -> int:
        """XML ends an instruction at ?>, and HTML at the first >."""
        return self._until(start, OTHER, "?>" if start < self._last_instruction_end else ">")

    def parse_html_declaration(self, start: int) -> int:
        is_cdata = self.rawdata.startswith(CDATA_START, start)
        return self._until(start, CDATA, CDATA_END) if is_cdata else self._until(start, OTHER, ">")

    def feed(self, line: str) -> None:
        self._last_instruction_end = line.rfind("?>")
        super().feed(line)


def _as_html(line: str) -> str:
    """Return a line of the same length, in which the tokeniser sees one line, no entities, and names that it takes."""
    return _NAMES_THAT_HTML_LACKS.sub(r"\1x", line).replace("\n", " ").replace("&", "+").replace("</>", "+++")


def _part(kind: int, written: str, attributes: Mapping[str, str | None]) -> MarkupPart:
    name = _NAME.match(written) if kind in (START, END, EMPTY) else None
    if attributes and "&" in written:
        # The tokeniser has seen the line without its entities.
        attributes = next((found[2] for found in _Tokeniser(written.replace("\n", " ")).found), attributes)
    return MarkupPart(kind, written, name[1].lower() if name else "", attributes)


def parts_of(line: str) -> list[MarkupPart]:
    if "<" not in line:
        return [MarkupPart(TEXT, line)] if line else []
    parts: list[MarkupPart] = []
    masked, done = _as_html(line), 0
    for _ in range(_MOST_RESTARTS):
        tokeniser = _Tokeniser(masked[done:])
        ends = [*(done + start for start, *_ in tokeniser.found[1:]), len(line) - len(tokeniser.rawdata)]
        for (_, kind, attributes), end in zip(tokeniser.found, ends, strict=False):
            parts.append(_part(kind, line[done:end], attributes))
            done = end
        if tokeniser.cdata_elem:
            # A script that the line does not close takes the rest of it.
            start = max(number for number, part in enumerate(parts) if part.kind == START)
            return [*parts[:start], MarkupPart(OTHER, "".join(part.written for part in parts[start:]) + line[done:])]
        if done == len(line):
            return parts
        parts.append(MarkupPart(UNFINISHED if done + 1 < len(line) else TEXT, line[done]))
        done += 1
    return [*parts, MarkupPart(TEXT, line[done:])]
