"""What a translation has of the original's tags already: the same tag, or the text that a placeholder stands for."""

import re
from collections import defaultdict, deque
from collections.abc import Mapping

from retrain.markup.elements import Element, Markup
from retrain.markup.vocabulary import ESCAPED, likenesses
from retrain.projection.texts import Stretch

_MOST_CODES = 100
"""So many different codes of a segment are looked for in the text, which keeps the time linear."""


def twins_of(own: Markup, other: Markup) -> dict[int, Element]:
    """Return the elements of the translation by the numbers of the original's. Two ids that differ are no twins."""
    found: dict[int, Element] = {}
    ours, theirs = ([(each, likenesses(each.part)) for each in side.all_elements()] for side in (own, other))
    for level in range(3):
        taken = {each.number for each in found.values()}
        waiting: dict[tuple[str, bool, bool], deque[Element]] = defaultdict(deque)
        for element, keys in theirs:
            if keys[level] and element.number not in taken:
                waiting[keys[level], bool(element.closing), bool(level and keys[0])].append(element)
        for element, keys in ours if waiting else ():
            fitting = (waiting[keys[level], bool(element.closing), has_id] for has_id in (False, not keys[0]))
            if element.number not in found and (queue := next(filter(None, fitting), None)):
                found[element.number] = queue.popleft()
    return found


def spelled_out(own: Markup, other: Markup, twins: Mapping[int, Element]) -> tuple[dict[int, Stretch], str]:
    """Return, by number, where the translation has a missing placeholder as text, such as {0}.

    Also return a code that it has as text but that cannot be told from others, or is half of a pair.
    """
    missing: dict[str, list[Element]] = defaultdict(list)
    for element in own.all_elements():
        if element.number not in twins and element.part.name != ESCAPED and len(element.part.code.strip()) > 1:
            missing[element.part.code.strip()].append(element)
    if not missing:
        return {}, ""
    codes = sorted(missing, key=len, reverse=True)[:_MOST_CODES]
    edge = r"(?!(?<=[a-zA-Z0-9])[a-zA-Z0-9])"
    pattern = re.compile(f"{edge}(?:{'|'.join(map(re.escape, codes))}){edge}")
    ours, theirs = defaultdict[str, list[Stretch]](list), defaultdict[str, list[Stretch]](list)
    for places, text in ((ours, own.text), (theirs, other.text)):
        for match in pattern.finditer(text):
            places[match[0]].append(Stretch(*match.span()))
    found: dict[int, Stretch] = {}
    doubtful = ""
    for code in (each for each in codes if len(theirs[each]) > len(ours[each])):
        if ours[code] or len(theirs[code]) > len(missing[code]) or any(each.closing for each in missing[code]):
            doubtful = code
        else:
            found |= {each.number: place for each, place in zip(missing[code], theirs[code], strict=False)}
    return found, doubtful
