"""Tags that stand in the text of a segment, as in `&lt;b&gt;` or in CDATA. OmegaT writes its own so."""

import html
import re
from collections.abc import Iterator

from retrain.markup.tags import CDATA, CDATA_END, CDATA_START, EMPTY, TEXT, MarkupPart
from retrain.markup.vocabulary import BLOCKS, ESCAPED, VOID

_LESS, _GREATER = "(?:&lt;|&#0*60;|&#x0*3[cC];)", "(?:&gt;|&#0*62;|&#x0*3[eE];|>)"
_NAME = r"(?P<end>/?)(?P<name>[A-Za-z0-9][-\w:.]{0,60})"
_TAGS = {
    TEXT: re.compile(rf"{_LESS}{_NAME}(?P<rest>(?:\s(?:(?!{_LESS}|{_GREATER}).){{0,2000}}+|/)?){_GREATER}", re.DOTALL),
    CDATA: re.compile(rf"<{_NAME}(?P<rest>(?:\s[^<>]{{0,2000}}+|/)?)>"),
}
_ATTRIBUTES = re.compile(r"\s+[-\w:]+\s*=")


def _content(part: MarkupPart) -> str:
    return part.written[len(CDATA_START) : -len(CDATA_END)] if part.kind == CDATA else part.written


def _is_tag(match: re.Match[str], closed: set[str]) -> bool:
    """<Enter> and <file name> are text, and so is x <y and z> 0."""
    name, rest = match["name"].lower(), match["rest"].rstrip()
    is_known = name in closed or (match["name"] in VOID | BLOCKS - {"title", "address", "option", "row", "source"})
    return bool(match["end"] or _ATTRIBUTES.match(rest) or rest == "/" or (is_known and not rest))


def _split(part: MarkupPart, matches: list[re.Match[str]]) -> Iterator[MarkupPart]:
    content, done = _content(part), 0
    spelled = (CDATA_START + "{}" + CDATA_END if part.kind == CDATA else "{}").format
    for match in matches:
        yield from [MarkupPart(part.kind, spelled(content[done : match.start()]))] * (done < match.start())
        yield MarkupPart(
            EMPTY, spelled(match[0]), ESCAPED, {}, match[0] if part.kind == CDATA else html.unescape(match[0])
        )
        done = match.end()
    yield from [MarkupPart(part.kind, spelled(content[done:]))] * (done < len(content))


def with_escaped_tags(parts: list[MarkupPart]) -> list[MarkupPart]:
    """Make each such tag a part, whose code it is."""
    found = [list(_TAGS[part.kind].finditer(_content(part))) if part.kind in _TAGS else [] for part in parts]
    closed = {match["name"].lower() for matches in found for match in matches if match["end"]}
    tags = ([match for match in matches if _is_tag(match, closed)] for matches in found)
    return [each for part, own in zip(parts, tags, strict=True) for each in (_split(part, own) if own else [part])]
