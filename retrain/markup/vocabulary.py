"""What the tags of HTML, DITA, XLIFF 1.2, XLIFF 2 and TMX mean for the words around them."""

import html
import re
from collections.abc import Mapping

from retrain.markup.tags import EMPTY, RAW_TEXT, MarkupPart


def _names(listed: str) -> frozenset[str]:
    return frozenset(listed.split())


VOID = _names("area base br col embed hr img input link meta param source track wbr")
"""HTML's elements that have no end tag."""
BLOCKS = _names(
    """address article aside blockquote body br caption center dd details dialog div dl dt fieldset figcaption figure
    footer form h1 h2 h3 h4 h5 h6 head header hr html legend li main menu nav ol optgroup option p pre section summary
    table tbody td tfoot th thead title tr ul entry row stentry strow sli para listitem lb"""
)
"""Those of HTML that a browser sets apart, and the usual ones of DITA, DocBook and TEI."""
ESCAPED = "escaped"
"""The name of a part whose code is a tag that stands in the text of a segment, with &lt; or in CDATA."""
_MARKERS = {"bpt": "ept", "bx": "ex", "sc": "ec", "sm": "em"}
"""The end of each kind of paired marker, by its start."""
_STANDALONE = _names(f"x ph it ut {ESCAPED}")
CODES = _STANDALONE | _names("bpt ept bx ex sc ec g pc")

_BLOCK = "|".join(sorted(BLOCKS))
_BREAK_TYPE = re.compile(
    r"(x-|xlf:)?(html-|text:)?(lb|pb|cb|tab|br|newline|(soft.?|hard.?)?(line|page).?break|p|li|td|div)(-forced|_\d+)?;?"
)
_BREAK_CODE = re.compile(
    rf"</?({_BLOCK}|\w+:(br|cr|tab|s|p|line-break))(?![-\w:])|\\(line|par|tab|cell|row|page|column|sect)\b"
    r"|^(\\[nrt]|\s|&nbsp;|\\~)+$"
)
"""In HTML and the XML of office files, in RTF, and in the strings of programs."""
_OF_A_PLACEHOLDER = frozenset(("id", "x", "ctype", "assoc", "type", "equiv-text"))
_LOOKS_LIKE_CODE = re.compile(r"&lt;[/!?]?\w.*&gt;|<!\[CDATA\[.*|\{.*\}|(?:[%$\\\[]|&amp;)\S+", re.DOTALL)
_ANGULAR = re.compile(r"(START|CLOSE)_(.+?)(?:_\d+)?")
_ONE_TAG = re.compile(r"[<\[](/?)([\w:.-]+)(?:[\s=][^<>\[\]]*)?(?<!/)[>\]]|\{\\\w.*(?<!\})|(\})", re.DOTALL)
"""The start or the end of an element of XML or BBCode, or of a group of RTF."""
_OTHER_START = re.compile(r"\{(\w+)>|\{\{#(\w+).*\}\}|\{%-?\s*(?!end)(\w+).*%\}")
_OTHER_END = re.compile(r"<(\w+)\}|\{\{/(\w+)\s*\}\}|\{%-?\s*end(\w+)\s*-?%\}")
"""The same as Phrase, Handlebars and Jinja write them."""
_OF_MEMOQ = re.compile(r'<mq:rxt(?:-req)?\s(?:[^<>]*\s)?val="([^"]*)"[^<>]*>')
_NO_WORDS = _names("fmt image x-img x-image bold italic underlined fnote enote index comment")


def _types(part: MarkupPart) -> list[str]:
    return [(part.attributes.get(name) or "").lower() for name in ("ctype", "subtype", "type", "mtype")]


def is_revision(part: MarkupPart) -> bool:
    """Return whether it marks a tracked change or a comment of Trados or memoQ."""
    return part.name == "mrk" and _types(part)[-1].startswith(("x-sdl-", "x-mq-"))


def is_code(start: MarkupPart, content: str, is_localisation: bool) -> bool:
    """Return whether an element holds no words: code, or deleted text. `content` is its first part.

    In DITA, <ph> is a phrase. So outside XLIFF and TMX it is code only if it has their attributes, or looks like code.
    """
    if start.name in (*RAW_TEXT, "bpt", "ept", "ut"):
        return True
    if is_revision(start):
        return _types(start)[-1].endswith("deleted") or start.attributes.get("mq:tctype") == "del"
    if is_localisation:
        return start.name in ("ph", "it")
    if start.name == "ph":
        return not _OF_A_PLACEHOLDER.isdisjoint(start.attributes) or bool(_LOOKS_LIKE_CODE.fullmatch(content))
    return start.name == "it" and "pos" in start.attributes


def code_of_tag(part: MarkupPart, data: Mapping[str, str]) -> str:
    """Return what a tag without content stands for. `data` is its unit's <originalData>, by id."""
    given = part.attributes
    original = data.get(given.get("dataref") or given.get("datarefstart") or "")
    return original or next(filter(None, map(given.get, ("equiv-text", "equiv", "disp"))), "")


def ends_words(part: MarkupPart) -> bool:
    """Return whether a tag, or an element of code, stands for a line break, a tab or the edge of a block."""
    if part.name not in CODES:
        return part.name in BLOCKS
    own_id = (part.attributes.get("id") or "").lower()
    is_typed = any(map(_BREAK_TYPE.fullmatch, _types(part))) or own_id.startswith("line_break")
    return is_typed or any(map(_BREAK_CODE.search, (part.code.lower(), part.attributes.get("equiv") or "")))


def _marker_by_code(part: MarkupPart) -> tuple[str, bool] | None:
    code = part.code.strip()
    code = html.unescape(wrapped[1]) if (wrapped := _OF_MEMOQ.fullmatch(code)) else code
    for pattern in (_OTHER_START, _OTHER_END):
        if other := pattern.fullmatch(code):
            return f"/{{{other[other.lastindex or 0]}", pattern is _OTHER_START
    if not (tag := _ONE_TAG.fullmatch(code)) or (tag[2] or "").lower() in VOID:
        return None
    return f"/<{(tag[2] or '').lower()}", not (tag[1] or tag[3])


def marker_of(part: MarkupPart) -> tuple[str, bool] | None:
    """Return what a paired marker shares with its partner, and whether it is the first of the two."""
    if part.kind != EMPTY:
        return None
    given = part.attributes
    if part.name in ("x", "ph") and (angular := _ANGULAR.fullmatch(given.get("id") or "")):
        return f"/{angular[2]}", angular[1] == "START"
    if part.name in _STANDALONE:
        return _marker_by_code(part)
    end = _MARKERS.get(part.name, part.name)
    if end not in _MARKERS.values() or (part.name == "em" and "startref" not in given):
        return None
    shared = next(filter(None, map(given.get, ("startref", "rid", "i", "id"))), "")
    return f"/{end} {shared}", part.name in _MARKERS


def stands_for_a_word(part: MarkupPart) -> bool:
    """Return whether a tag that has no partner is a placeholder for a value, such as a name or a number."""
    is_placeholder = part.kind == EMPTY and part.name in ("x", "ph") and _NO_WORDS.isdisjoint(_types(part))
    return is_placeholder and not (ends_words(part) or (marker_of(part) and part.code[:1] != "["))


def id_of_tag(name: str, attributes: Mapping[str, str | None]) -> str:
    """Return what is the same in a code and in its twin in the translation, if it has that.

    TMX has `x` for that, and its `i` only pairs the tags of one segment. XLIFF may write one code as an element or as
    two markers, so the name does not count.
    """
    own = next(filter(None, map(attributes.get, ("startref", "id", "mid", "x"))), "")
    is_end = name in _MARKERS.values() or attributes.get("pos") in ("close", "end")
    return own and f"{'/' * is_end}{'mrk ' * ('mid' in attributes)}{own}"


def likenesses(part: MarkupPart) -> tuple[str, str, str]:
    """Return three ways to tell a tag again in a translation, from the surest on. One that is empty tells nothing."""
    exact = f"{part.name} {part.code}" if part.code else part.written
    kind = _marker_by_code(part) if part.code else _types(part)
    return id_of_tag(part.name, part.attributes), exact, f"{part.name} {kind}" if part.name and kind else ""
