"""Choosing the source and the target among the languages of a translation unit."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from retrain.base.errors import RetrainError, error_at
from retrain.markup.scopes import code_of
from retrain.markup.units import Segment, Unit


class Translated(NamedTuple):
    unit: Unit
    source: Segment | None
    target: Segment | None


def _primary(code: str) -> str:
    return code.partition("-")[0]


def _two_of(segments: Sequence[Segment], codes: Sequence[str]) -> list[Segment | None]:
    """A segment with the very code comes before one that adds a region to it, and none serves both sides."""
    chosen: list[Segment | None] = [None, None]
    for suffix in ("", "-"):
        for side, code in enumerate(codes):
            fitting = (
                each
                for each in segments
                if (each.language.startswith(code + suffix) if suffix else each.language == code)
            )
            chosen[side] = chosen[side] or next((each for each in fitting if each not in chosen), None)
    return chosen


def translations(units: Iterable[Unit], codes: Sequence[str] | None, name: str) -> Iterator[Translated]:
    """Without `codes`, the file must have just two languages. A unit that lacks one of them keeps its place."""
    wanted = list(map(code_of, codes or ()))
    seen: dict[str, None] = {}
    has_both = False
    for unit in units:
        languages = [segment.language for segment in unit.segments]
        seen |= dict.fromkeys(languages)
        if not codes:
            # XLIFF may leave its languages unnamed, and then its segments are known by their places.
            is_unnamed = not {"source", "target"}.isdisjoint([*languages, *wanted])
            wanted = wanted if has_both else languages[:2] if len(languages) > 1 else wanted or languages
            named = {_primary(each) for each in (*wanted, *languages)} - {"source", "target"}
            if len(languages) > 2 or len(named) > 2:
                example = ",".join(wanted)
                cause = f"the file has the languages {', '.join(seen)}"
                raise error_at(name, unit.line, f"{cause}; choose two, as in --languages {example}")
            primaries = list(map(_primary, wanted))
            chosen = _two_of(unit.segments, primaries if len(set(primaries)) == len(wanted) else wanted)
            source, target = [*unit.segments, None, None][:2] if is_unnamed else chosen
        else:
            source, target = _two_of(unit.segments, wanted)
        has_both |= bool(source and target)
        yield Translated(unit, source, target)
    if not has_both:
        lacking = f"both {' and '.join(wanted)}" if codes else "a translation"
        remedy = "choose two of them with --languages" if len(seen) > 1 else "translate it first"
        raise RetrainError(
            f"{name}: no unit has {lacking}, and the file has {', '.join(seen) or 'no segments'}; {remedy}"
        )
