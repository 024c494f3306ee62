"""A line with tags, as its plain text and the elements over that."""

import html
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html.entities import html5
from typing import NamedTuple

from retrain.markup.escaped_tags import with_escaped_tags
from retrain.markup.tags import (
    CDATA,
    CDATA_END,
    CDATA_START,
    EMPTY,
    END,
    START,
    TEXT,
    UNFINISHED,
    MarkupPart,
    parts_of,
)
from retrain.markup.vocabulary import CODES, VOID, code_of_tag, ends_words, is_code, marker_of

ENTITY = re.compile(r"&(#\d{1,7}|#[xX][0-9a-fA-F]{1,6}|[^\W\d][-\w.:]{0,80});")
REFERENCE, BREAK = -1, -2
"""Further kinds of `Run`: an entity, and the blank that stands for a break between two words."""
_DEEPEST = 100
AS_BLANKS = {code: " " for code in range(32) if chr(code) not in "\t\n\r"}
"""Control characters, such as the soft line break of an office file, part words."""


class Run(NamedTuple):
    """A stretch of the plain text, and how the line has it."""

    begin: int
    kind: int
    written: str
    """For CDATA, without its brackets."""


@dataclass
class Element:
    """It has no `closing` if it is empty, is code, or is a tag whose partner is not in the line."""

    part: MarkupPart
    """Its opening."""
    number: int
    """Of its opening among the line's parts."""
    begin: int
    end: int
    is_block: bool = False
    closing: str = ""
    closing_number: int = 0
    children: list["Element"] = field(default_factory=list)

    @property
    def opening(self) -> str:
        return self.part.written


class Markup(NamedTuple):
    text: str
    runs: list[Run]
    elements: list[Element] = []
    """The outermost ones."""
    crossing: list[Element] = []
    """The paired markers that are not well nested among the others, as they need not be."""
    is_unfinished: bool = False

    def all_elements(self) -> list[Element]:
        return sorted([*_below(self.elements), *self.crossing], key=lambda element: element.number)

    def without(self, is_unwanted: Callable[[Element], bool]) -> "Markup":
        """Return it without some elements, whose children take their places."""

        def kept(elements: list[Element]) -> Iterator[Element]:
            for each in elements:
                children = list(kept(each.children))
                yield from children if is_unwanted(each) else [replace(each, children=children)]

        return self._replace(elements=list(kept(self.elements)), crossing=list(kept(self.crossing)))


def _below(elements: list[Element]) -> Iterator[Element]:
    pending = list(elements)
    while pending:
        yield (element := pending.pop())
        pending += element.children


def _partners(parts: Sequence[MarkupPart]) -> dict[int, int]:
    """Return the number of each end tag or closing marker, by that of its start."""
    unclosed: dict[str, list[int]] = {}
    found = {}
    for number, part in enumerate(parts):
        name, is_start = marker_of(part) or (part.name, part.kind == START)
        if is_start:
            unclosed.setdefault(name, []).append(number)
        elif (part.kind == END or name != part.name) and unclosed.get(name):
            found[unclosed[name].pop()] = number
    return found


def _with_code_joined(parts: list[MarkupPart], is_localisation: bool, data: Mapping[str, str]) -> list[MarkupPart]:
    """Make each element of code one empty tag, and tell each tag of XLIFF or TMX its code."""
    ends, joined, number = _partners(parts), [], 0
    while number < len(parts):
        part, code = parts[number], ""
        if part.kind == START and number in ends and is_code(part, parts[number + 1].written, is_localisation):
            part = part._replace(kind=EMPTY, written="".join(each.written for each in parts[number : ends[number] + 1]))
            inside = (each for each in parts[number : ends[number]] if each.kind in (TEXT, CDATA))
            code, number = "".join(text for each in inside for text, *_ in _decoded(each, {})), ends[number]
        elif part.kind == START and part.name in VOID and number not in ends:
            part = part._replace(kind=EMPTY)
        joined.append(part._replace(code=code or code_of_tag(part, data)) if part.name in CODES else part)
        number += 1
    return joined


def _decoded(part: MarkupPart, entities: Mapping[str, str]) -> Iterator[tuple[str, int, str]]:
    """Yield the runs of a part as their text, their kind and their spelling. An unknown entity stays as it is."""
    if part.kind == CDATA:
        yield (content := part.written[len(CDATA_START) : -len(CDATA_END)]), CDATA, content
        return
    if part.kind == REFERENCE:
        yield " ", REFERENCE, part.written
        return
    done = 0
    for match in ENTITY.finditer(part.written):
        name = match[1]
        # HTML has nothing for a control character.
        if text := entities.get(name) or (html.unescape(match[0]) or " " if name[0] == "#" else html5.get(f"{name};")):
            yield (before := part.written[done : match.start()]), TEXT, before
            yield text, REFERENCE, match[0]
            done = match.end()
    yield part.written[done:], TEXT, part.written[done:]


class _PlainText:
    def __init__(self) -> None:
        self.pieces: list[str] = []
        self.runs: list[Run] = []
        self.length = 0

    def add(self, text: str, kind: int, written: str) -> None:
        if text:
            self.pieces.append(text.translate(AS_BLANKS))
            self.runs.append(Run(self.length, kind, written))
            self.length += len(text)

    def end_word(self) -> None:
        if self.pieces and not self.pieces[-1][-1].isspace():
            self.add(" ", BREAK, "")


def _nested(elements: Iterable[Element]) -> list[Element]:
    """Return the outermost elements. One that crosses another ends with that."""
    outermost: list[Element] = []
    path = [(outermost, sys.maxsize, sys.maxsize)]
    for element in elements:
        while path[-1][1] < element.number:
            path.pop()
        siblings, last_number, last_end = path[-1]
        siblings.append(element)
        element.end = min(element.end, last_end)
        if element.closing and len(path) < _DEEPEST:
            path.append((element.children, min(element.closing_number, last_number), element.end))
    return outermost


def _crossing_markers(partners: Mapping[int, int], parts: Sequence[MarkupPart]) -> set[int]:
    """Return the starts of paired markers without which no marker crosses another, or an element."""
    found, unclosed = set(), list[int]()
    for start, end in sorted(partners.items()):
        is_marker = parts[start].kind == EMPTY
        while unclosed and partners[unclosed[-1]] < (start if is_marker else end):
            if partners[other := unclosed.pop()] > start and parts[other].kind == EMPTY:
                found.add(other)
        if is_marker and unclosed and partners[unclosed[-1]] < end:
            found.add(start)
        else:
            unclosed.append(start)
    return found


def _flat(
    parts: Sequence[MarkupPart], partners: Mapping[int, int], entities: Mapping[str, str]
) -> tuple[_PlainText, list[Element]]:
    """Return the text, and all the elements in the order of their starts."""
    texts = [
        list(_decoded(part, entities)) if part.kind in (TEXT, CDATA, UNFINISHED, REFERENCE) else None for part in parts
    ]
    # By part: whether the next character is a word's, so that a break before it has to be spelled out.
    goes_on = [False] * (len(parts) + 1)
    for number, runs in reversed(list(enumerate(texts))):
        first = next((text for text, *_ in runs or () if text), "")
        goes_on[number] = not first[0].isspace() if first else goes_on[number + 1]
    plain, elements, by_end, is_broken = _PlainText(), [], dict[int, Element](), False
    for number, (part, runs) in enumerate(zip(parts, texts, strict=True)):
        is_block = runs is None and (by_end[number].is_block if number in by_end else ends_words(part))
        # The blank of a break waits for the next text or start tag, so that no element ends with it.
        if (runs or number in partners) and (is_broken or is_block):
            is_broken = False
            if goes_on[number]:
                plain.end_word()
        is_broken |= is_block and number not in partners
        for run in runs or ():
            plain.add(*run)
        if element := by_end.get(number):
            element.end, element.closing, element.closing_number = plain.length, part.written, number
        elif runs is None:
            elements.append(Element(part, number, plain.length, plain.length, is_block))
            if number in partners:
                by_end[partners[number]] = elements[-1]
    return plain, elements


def _of_localisation(part: MarkupPart) -> MarkupPart:
    """XLIFF 2 writes a control character as <cp>, which is text and no code."""
    name = part.name.rpartition(":")[2]
    return MarkupPart(REFERENCE, part.written) if name == "cp" else part._replace(name=name)


def read_markup(line: str, entities: Mapping[str, str] | None = None, data: Mapping[str, str] | None = None) -> Markup:
    """A segment of XLIFF or TMX comes with the `entities` that its file declares, even if there are none.

    `data` has the <originalData> of its unit.
    """
    if entities is None:
        parts = _with_code_joined(parts_of(line), False, {})
    else:
        parts = with_escaped_tags(_with_code_joined(list(map(_of_localisation, parts_of(line))), True, data or {}))
    partners = _partners(parts)
    plain, elements = _flat(parts, partners, entities or {})
    loose = _crossing_markers(partners, parts)
    outermost = _nested(each for each in elements if each.number not in loose)
    crossing = [each for each in elements if each.number in loose]
    return Markup(
        "".join(plain.pieces), plain.runs, outermost, crossing, any(part.kind == UNFINISHED for part in parts)
    )


def read_escaped(line: str) -> Markup:
    """Read a line in which entities are characters, and < is text."""
    plain = _PlainText()
    for run in _decoded(MarkupPart(TEXT, line), {}):
        plain.add(*run)
    return Markup("".join(plain.pieces), plain.runs)
