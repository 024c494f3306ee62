"""Inline tags, such as <b>...</b> or <x id="1"/>. Each comes out exactly once, and all are well nested."""

import html
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from retrain.base.errors import excerpt
from retrain.corpus import problems
from retrain.markup.elements import BREAK, ENTITY, REFERENCE, Element, Markup, Run, read_escaped, read_markup
from retrain.markup.tags import CDATA, CDATA_END, CDATA_START, TEXT
from retrain.projection.annotations import Annotated, Tokenising
from retrain.projection.placeholders import is_spaced_word
from retrain.projection.spans import Posteriors
from retrain.projection.tag_places import Placer, Tag, span_of
from retrain.projection.texts import Stretch, Text, text_of
from retrain.projection.twins import spelled_out, twins_of

_ADJOINING = re.compile(rf"(?<!\]){re.escape(CDATA_END + CDATA_START)}")


def _texts(own: Markup, other: Markup, tokenising: Tokenising) -> tuple[Text, Text]:
    """Where only tags part two words, as in <b>Setup</b><b>Users</b>, the translation has joined them too."""
    text, translation = text_of(own.text, tokenising.is_own_raw), text_of(other.text, tokenising.is_other_raw)
    if not (tokenising.is_free and own.elements):
        return text, translation
    edges = (at for element in own.all_elements() for at in span_of(element))
    cut = text.cut_at(at for at in edges if own.text[at : at + 1].isupper())
    if cut is text and all(run.kind != BREAK for run in own.runs):
        return text, translation
    return cut, translation.cut_at(translation.capitals_within_words(except_in=cut.tokens))


def _with_blanks(tags: Sequence[Tag], text: str) -> list[Tag]:
    """Part each placeholder for a word from the words beside it. The blank stands outside the tags around it."""
    spaced = list(tags)
    for number, tag in enumerate(tags):
        if not tag.is_word:
            continue
        first, last = (_last_there(tags, number, step) for step in (-1, 1))
        before = [each for each in tags[max(first - 1, 0) : first] if each.is_word and each.at == tag.at]
        # Two placeholders that touch in the original go on touching.
        if before[0].number + 1 != tags[first].number if before else is_spaced_word(text[max(tag.at - 1, 0) : tag.at]):
            spaced[first] = spaced[first]._replace(written=f" {spaced[first].written}")
        after = [each for each in tags[last + 1 : last + 2] if each.is_word and each.at == tag.at]
        if is_spaced_word(text[tag.at : tag.at + 1]) and not after:
            spaced[last] = spaced[last]._replace(written=f"{spaced[last].written} ")
    return spaced


def _last_there(tags: Sequence[Tag], number: int, step: int) -> int:
    """Return the outermost of the start tags just before a tag, or of the end tags just after it."""
    while 0 <= number + step < len(tags) and (other := tags[number + step]).at == tags[number].at:
        if (
            other.is_word
            or other.written.startswith("</") != (step > 0)
            or (other.number - tags[number].number) != step
        ):
            break
        number += step
    return number


def _written(markup: Markup, tags: Sequence[Tag], is_escaped: bool, left_out: Sequence[Stretch]) -> Iterator[str]:
    """Yield the translation as it was spelled, with the tags in it. CDATA is closed before a tag and opened again."""
    pending, gone = list(tags)[::-1], {at for each in left_out for at in range(*each)}

    def spelled(run: Run, begin: int, end: int | None) -> str:
        text = run.written[begin - run.begin : end and end - run.begin] if end != begin else ""
        if gone:
            text = "".join(
                each for at, each in enumerate(text, begin) if (begin if run.kind == REFERENCE else at) not in gone
            )
        if run.kind == CDATA and text:
            return f"{CDATA_START}{text}{CDATA_END}"
        return html.escape(text, quote=False) if run.kind == TEXT and not is_escaped else text

    for run, following in pairwise([*markup.runs, Run(len(markup.text), TEXT, "")]):
        done = run.begin
        while pending and pending[-1].at < following.begin and (run.kind != REFERENCE or pending[-1].at <= run.begin):
            yield spelled(run, done, done := max(pending[-1].at, done)) + pending.pop().written
        yield spelled(run, done, None)
    yield from (tag.written for tag in reversed(pending))


class InlineTags(Annotated):
    def __init__(self, line: int, own: Markup, other: Markup, tokenising: Tokenising) -> None:
        super().__init__(line, *_texts(own, other, tokenising))
        self._own, self._other, self._twins = own, other, twins_of(own, other)

    @property
    def needs_links(self) -> bool:
        return len(self._twins) < len(self._own.all_elements())

    def placed(self, posteriors: Posteriors, spelled: Mapping[int, Stretch]) -> tuple[list[Tag], list[float]]:
        """Return all the tags in their places. A placeholder that is `spelled` out takes the place of that text."""
        elements = self._own.all_elements()
        if not elements:
            return [], []
        stand_ins = {
            each.number: replace(each, begin=at.begin, end=at.end)
            for each in elements
            if (at := spelled.get(each.number))
        }
        placer = Placer(self._own, self._twins | stand_ins, (self.text, self.other), posteriors)
        return placer.tags(), [placer.confidences[each.number] for each in elements if each.closing]

    def written(self, tags: Sequence[Tag], spelled: Mapping[int, Stretch], is_escaped: bool) -> str:
        """Unless the translation `is_escaped`, its text is escaped here."""
        text = "".join(_written(self._other, _with_blanks(tags, self._other.text), is_escaped, list(spelled.values())))
        return _ADJOINING.sub("", text) if is_escaped else text

    def project(self, posteriors: Posteriors) -> tuple[object, list[float]]:
        spelled, doubtful = spelled_out(self._own, self._other, self._twins)
        if doubtful:
            self.problems.append(
                (problems.TAG_AS_TEXT, f"the translation has {excerpt(doubtful)} beside its tag; remove one")
            )
        for element in self._own.all_elements() if self._twins else ():
            if (twin := self._twins.get(element.number)) and not (twin.part.attributes or twin.part.code):
                self._twins[element.number] = replace(twin, part=element.part, closing=element.closing)
        tags, confidences = self.placed(posteriors, spelled)
        return f"{self.written(tags, spelled, is_escaped=False)}\n", confidences


def read_inline_tags(numbered: tuple[int, str], line: str, tokenising: Tokenising) -> Annotated:
    """Read the translation's entities, and its tags if all are the original's. The original's text stays text."""
    own, strangers = read_markup(numbered[1]), list[Element]()
    if any(match[0] in own.text for match in ENTITY.finditer(line)):
        other = Markup(line, [Run(0, TEXT, line)])
    else:
        other = read_markup(line)
        known = {each.number for each in twins_of(own, other).values()}
        strangers = [each for each in other.all_elements() if each.number not in known]
        other = other if known and not strangers else read_escaped(line)
    annotated = InlineTags(numbered[0], own, other, tokenising)
    if stranger := next((each.opening for each in strangers if each.opening not in own.text), None):
        detail = (
            f"the original has no {excerpt(stranger)}, so the translation's tags are escaped; remove it if it is a tag"
        )
        annotated.problems.append((problems.TAG_AS_TEXT, detail))
    if own.is_unfinished:
        annotated.warnings.append(
            "a tag or a comment is never finished, so it is read as text; close it, or write &lt;"
        )
    return annotated
