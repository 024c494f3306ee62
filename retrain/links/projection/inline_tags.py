"""Inline tags, such as <b>...</b> or <x id="1"/>. Each comes out exactly once, and all are well nested."""

import html
import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field

from retrain.corpus.entities import decode_entities
from retrain.links.projection.annotations import Annotated, Text, text_of
from retrain.links.projection.spans import Links, project_layer, project_point

TAG = re.compile(r"""<(/?)([^\W\d][-\w:.]*)(?:\s(?:"[^"]*"|'[^']*'|[^<>"'])*?)?(/?)>|<!--.*?-->""")
_DEEPEST = 100


@dataclass
class _Element:
    """It has no `closing` if it is empty, or if the line never closes it."""

    opening: str
    begin: int
    end: int
    closing: str = ""
    children: list["_Element"] = field(default_factory=list)


def _parse(line: str) -> tuple[str, list[_Element]]:
    """Return the text without its tags, and the outermost elements. One that crosses another ends with that."""
    text, at = "", 0
    elements: list[_Element] = []
    unclosed: dict[str, list[_Element]] = {}
    closed_before: dict[int, int] = {}
    for tag in TAG.finditer(line):
        text, at = text + decode_entities(line[at : tag.start()]), tag.end()
        if tag[1] and unclosed.get(tag[2]):
            element = unclosed[tag[2]].pop()
            element.end, element.closing = len(text), tag[0]
            closed_before[id(element)] = len(elements)
            continue
        elements.append(_Element(tag[0], len(text), len(text)))
        if tag[2] and not (tag[1] or tag[3]):
            unclosed.setdefault(tag[2], []).append(elements[-1])
    root = _Element("", 0, 0)
    path = [(root, len(elements))]
    for number, element in enumerate(elements):
        while path[-1][1] <= number:
            path.pop()
        path[-1][0].children.append(element)
        if element.closing and len(path) < _DEEPEST:
            path.append((element, min(closed_before[id(element)], path[-1][1])))
    return text + decode_entities(line[at:]), root.children


class InlineTags(Annotated):
    def __init__(self, line: int, marked: str, is_raw: bool) -> None:
        self.line = line
        plain, self._elements = _parse(marked)
        self.text = text_of(plain, is_raw)

    def _place(self, elements: list[_Element], links: Links, within: range) -> list[tuple[range, _Element, float]]:
        """Return the elements in their new order, each with its tokens. One without any keeps its place between two."""
        spans = [self.text.tokens_over(element.begin, element.end) for element in elements]
        placed = project_layer(spans, links, within)
        taken = [tokens for tokens, _ in placed if tokens]
        result = []
        for element, span, (tokens, confidence) in zip(elements, spans, placed, strict=True):
            if span and len(span) == len(self.text.tokens) and taken in ([], [tokens]):
                tokens, confidence, taken = within, 1.0, [within]
            elif not tokens:
                token = bisect_right(self.text.ends, element.begin)
                is_after = element.begin in self.text.ends and token < len(self.text.tokens)
                point = project_point(token, links, within, is_after)
                tokens = range(point, point)
            result.append((tokens, element, confidence))
        for number, (tokens, element, confidence) in enumerate(result):
            if not tokens:
                point = next((each.start for each in taken if tokens.start in each), tokens.start)
                result[number] = range(point, point), element, confidence
        return sorted(result, key=lambda each: (each[0].start, each[0].stop))

    def project(self, other: Text, links: Links) -> tuple[str, list[float]]:
        pieces: list[str] = []
        confidences: dict[int, float] = {}
        written = 0

        def write(tag: str, character: int) -> None:
            nonlocal written
            pieces.extend((html.escape(other.line[written:character], quote=False), tag))
            written = max(written, character)

        def write_all(elements: list[_Element], within: range) -> None:
            for tokens, element, confidence in self._place(elements, links, within):
                # A tag without tokens touches the word that its original touched.
                follows = tokens.start > within.start and (
                    tokens.start == within.stop or element.begin in self.text.ends
                )
                if tokens or (within and not follows):
                    write(element.opening, other.begins[tokens.start])
                else:
                    write(element.opening, other.ends[tokens.start - 1] if within else written)
                confidences[id(element)] = confidence
                write_all(element.children, tokens)
                write(element.closing, other.ends[tokens[-1]] if tokens else written)

        write_all(self._elements, range(len(other.tokens)))
        write("", len(other.line))
        return "".join(pieces), [confidences[id(each)] for each in _in_order(self._elements) if each.closing]


def read_inline_tags(is_raw: bool, numbered: tuple[int, str]) -> Annotated:
    return InlineTags(*numbered, is_raw)


def _in_order(elements: list[_Element]) -> Iterator[_Element]:
    for element in elements:
        yield element
        yield from _in_order(element.children)
