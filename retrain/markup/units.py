"""The pairs of TMX and XLIFF: a <tu>, a <segment>, or the marks of a <trans-unit> that have the same mid."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from retrain.markup.elements import Markup, read_markup
from retrain.markup.scopes import Content, Scope, scopes_of

_QUOTED = re.compile(r"""=\s*(?:"([^"]*)"|'([^']*)')""")


class Segment(NamedTuple):
    language: str
    content: str
    at: int | None
    """Where the content stands in its unit's `written`, if it may be replaced there."""
    namespaces: Mapping[str, str]
    complete: frozenset[str]
    """The ids of the tags that it does not need: comments, and those that its side of the unit has often enough."""


class Unit(NamedTuple):
    """One pair. The units of a file join to give all of it, in the order of their `rank`."""

    line: int
    written: str
    rank: int
    segments: list[Segment]
    """The source comes first, if the file says which that is."""
    entities: Mapping[str, str]
    data: Mapping[str, str]
    """The <originalData> that its tags refer to."""
    is_reordered: bool
    """Whether the target has the segments of its scope in another order."""

    def markup(self, segment: Segment | None) -> Markup:
        return read_markup(segment.content if segment else "", self.entities, self.data)


def _by_mid(content: Content | None) -> dict[str, Content] | None:
    """Return None if the marks cannot be told apart."""
    marks = content.marks if content else []
    found = {mark.attributes.get("mid") or str(number): mark for number, mark in enumerate(marks)}
    return found if len(found) == len(marks) else None


def _of_xliff(contents: list[Content]) -> tuple[list[list[Content]], Content | None, Content | None]:
    """Return the pairs of a <trans-unit> or a <segment>, and the whole source and target that they are of."""
    named = {each.name: each for each in contents}
    source, target = named.get("seg-source") or named.get("source"), named.get("target")
    sources, targets = _by_mid(source), _by_mid(target)
    is_empty = not target or target.begin == target.end
    if sources and targets is not None and (sources.keys() & targets.keys() or is_empty):
        return [[mark, *filter(None, [targets.get(mid)])] for mid, mark in sources.items()], source, target
    source = named.get("source") or source
    return [list(filter(None, (source, target)))], source, target


def _pairs(scope: Scope) -> tuple[list[tuple[int, list[Content]]], list[frozenset[str]]]:
    """Return each pair with its line, and the `Segment.complete` of the source and of the target."""
    pairs, ids = [], [Counter[str](), Counter[str]()]
    comments = {own for *_, contents in scope.groups for each in contents for own in each.comments}
    for line, name, contents in scope.groups:
        if name == "tu":
            pairs.append((line, sorted(contents, key=lambda each: each.language != scope.source_language)))
        elif name in ("trans-unit", "segment", "ignorable"):
            own, *sides = _of_xliff(contents)
            pairs += [(line, each) for each in own if name != "ignorable"]
            for counts, side in zip(ids, sides, strict=True):
                counts.update(side.ids if side else ())
    return pairs, [frozenset(own.keys() - (other - own).keys() | comments) for own, other in (ids, ids[::-1])]


def _code(data: str) -> str:
    """Return the text of a <data>, with a blank for each <cp>."""
    return read_markup(re.sub(r"<(\w+:)?cp\b[^>]*>", " ", data)).text


def _units(scope: Scope, done: int) -> Iterator[Unit]:
    """Each unit's text ends with its last content, but the last has the rest of the scope too."""

    def text(begin: int, end: int) -> str:
        return scope.written[begin:end].decode()

    pairs, complete = _pairs(scope)
    data = {
        each.attributes.get("id"): _code(text(each.begin, each.end))
        for _, name, contents in scope.groups
        for each in contents
        if name == "originalData"
    }
    ends = [max((each.end for each in contents), default=0) for _, contents in pairs]
    order = sorted(range(len(pairs)), key=ends.__getitem__)
    bounds = [0, *sorted(ends)[:-1], len(scope.written)]
    places = {pair: (rank, *span) for rank, (pair, span) in enumerate(zip(order, pairwise(bounds), strict=False))}
    targets = [contents[1] for _, contents in pairs if contents[1:]]
    is_reordered = any("order" in a.attributes or a.begin > b.begin for a, b in pairwise([*targets, *targets[-1:]]))
    for pair, (line, contents) in enumerate(pairs):
        rank, begin, end = places[pair]
        written = [text(each.begin, each.end) for each in contents]
        values = (
            {a or b for each in written for a, b in _QUOTED.findall(each)}
            if len(pairs) > 1 or data or complete[1]
            else set()
        )
        ids = {f"{prefix}{value}" for value in values for prefix in ("", "/", "mrk ")}
        segments = []
        for side, (each, content) in enumerate(zip(contents, written, strict=True)):
            # A segment of a <seg-source> stands in the <source> too.
            at = len(text(begin, each.begin)) if each.begin >= begin and (side or each.name != "mrk") else None
            segments.append(Segment(each.language, content, at, each.namespaces, complete[bool(side)] & ids))
        used = {value: code for value in values if (code := data.get(value))}
        yield Unit(line, text(begin, end), done + rank, segments, scope.entities, used, is_reordered)


def units_of(blocks: Iterable[str], name: str) -> Iterator[Unit]:
    """What stands between the pairs goes with the next, and what follows them all with the last of the file."""
    held: list[Unit] = []
    before, done = [], 0
    for scope in scopes_of(blocks, name):
        if not (units := list(_units(scope, done))):
            before.append(scope.written.decode())
            continue
        yield from held
        held = [_after("".join(before), each) if each.rank == done else each for each in units]
        before, done = [], done + len(units)
    for unit in held:
        yield unit._replace(written=unit.written + "".join(before)) if unit.rank == done - 1 else unit


def _after(text: str, unit: Unit) -> Unit:
    segments = [each._replace(at=each.at if each.at is None else each.at + len(text)) for each in unit.segments]
    return unit._replace(written=text + unit.written, segments=segments)
