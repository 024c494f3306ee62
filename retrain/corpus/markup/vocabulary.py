"""What the tags of HTML, DITA, XLIFF 1.2, XLIFF 2 and TMX mean for the words around them."""

import re

from retrain.corpus.markup.tags import EMPTY, RAW_TEXT, START, MarkupPart


def _names(listed: str) -> frozenset[str]:
    return frozenset(listed.split())


VOID = _names("area base br col embed hr img input link meta param source track wbr")
"""HTML's elements that have no end tag."""
_BLOCKS = _names(
    """address article aside blockquote body br caption center dd details dialog div dl dt fieldset figcaption figure
    footer form h1 h2 h3 h4 h5 h6 head header hr html legend li main menu nav ol optgroup option p pre section summary
    table tbody td tfoot th thead title tr ul entry row stentry strow sli para listitem lb"""
)
"""Those of HTML that a browser sets apart, and the usual ones of DITA, DocBook and TEI."""
_BREAK_TYPES = ("lb", "xlf:lb", "pb", "xlf:pb", "cb", "line_break")
_BREAK_CODE = re.compile(rf"(?:&lt;|<!\[CDATA\[<)/?(?:{'|'.join(sorted(_BLOCKS))})\b|>\\[nt]<", re.IGNORECASE)
_OF_A_PLACEHOLDER = frozenset(("id", "x", "ctype", "assoc", "type", "equiv-text"))
_LOOKS_LIKE_CODE = re.compile(r"&lt;[/!?]?\w.*&gt;|<!\[CDATA\[.*|\{.*\}|(?:[%$\\\[]|&amp;)\S+", re.DOTALL)
_MARKERS = {"bpt": "ept", "bx": "ex", "sc": "ec", "sm": "em"}
"""The end of each kind of paired marker, by its start."""
_ANGULAR = re.compile(r"(START|CLOSE)_(.+?)(?:_\d+)?")


def is_code(start: MarkupPart, content: str, is_localisation: bool) -> bool:
    """Return whether an element holds code and no words. `content` is its first part.

    In DITA, <ph> is a phrase. So outside XLIFF and TMX it is code only if it has their attributes, or looks like code.
    """
    if start.name in (*RAW_TEXT, "bpt", "ept", "ut"):
        return True
    if is_localisation:
        return start.name in ("ph", "it")
    if start.name == "ph":
        return not _OF_A_PLACEHOLDER.isdisjoint(start.attributes) or bool(_LOOKS_LIKE_CODE.fullmatch(content))
    return start.name == "it" and "pos" in start.attributes


def ends_words(part: MarkupPart) -> bool:
    """Return whether a tag, or an element of code, stands for a line break or the edge of a block."""
    if part.name in _BLOCKS:
        return True
    types = (part.attributes.get(name) or "" for name in ("ctype", "subtype", "type", "id"))
    is_placeholder = part.kind == EMPTY and part.name in ("x", "ph", "it", "ut", "bpt", "ept", "bx", "ex")
    return is_placeholder and (
        any(each.lower() in _BREAK_TYPES for each in types) or bool(_BREAK_CODE.search(part.written))
    )


def marker_of(part: MarkupPart) -> tuple[str, bool] | None:
    """Return what a paired marker shares with its partner, and whether it is the first of the two."""
    if part.kind != EMPTY:
        return None
    given = part.attributes
    if part.name in ("x", "ph") and (angular := _ANGULAR.fullmatch(given.get("id") or "")):
        return f"/{angular[2]}", angular[1] == "START"
    end = _MARKERS.get(part.name, part.name)
    if end not in _MARKERS.values() or (part.name == "em" and "startref" not in given):
        return None
    shared = next(filter(None, map(given.get, ("startref", "rid", "i", "id"))), "")
    return f"/{end} {shared}", part.name in _MARKERS


def identity_of(part: MarkupPart) -> str:
    """Return what tells a tag again in a translation, where its other attributes or its code may differ."""
    own = next(filter(None, map(part.attributes.get, ("id", "mid", "i", "x", "startref"))), None)
    return f"{part.name} {own}" if own and part.kind in (START, EMPTY) else part.written
