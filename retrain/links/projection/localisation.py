"""TMX and XLIFF: each target gets the tags of its source, and every other character stays as it is."""

from collections.abc import Iterable, Iterator

from retrain.corpus.markup.elements import read_markup
from retrain.corpus.markup.languages import Translated
from retrain.links.projection.annotations import Annotated, Tokenising
from retrain.links.projection.inline_tags import InlineTags, tags_in
from retrain.links.projection.spans import Posteriors


def with_the_rest(units: Iterable[Translated]) -> Iterator[Translated]:
    """Give what follows the last unit to that unit, so that there is one entry for each pair."""
    held = None
    for each in units:
        if held and not each.unit.line:
            each = held._replace(unit=held.unit._replace(written=held.unit.written + each.unit.written))
        elif held:
            yield held
        held = each
    yield from [held] if held and held.unit.line else ()


class _TranslationUnit(InlineTags):
    def __init__(self, translated: Translated, tokenising: Tokenising) -> None:
        unit, source, self._target = translated
        own, other = (read_markup(unit.content(each), unit.entities) for each in (source, self._target))
        super().__init__(unit.line, own, other, tokenising)
        self._written = unit.written
        self._lacks_tags = bool(self.other.tokens and tags_in(own) - tags_in(other))
        if self._lacks_tags and tags_in(other) - tags_in(own):
            self.warnings.append(
                "the target lacks tags, but has others that its source has not, so it is left as it is"
            )
            self._lacks_tags = False

    def project(self, posteriors: Posteriors) -> tuple[str, list[float]]:
        if not (self._lacks_tags and self._target):
            return self._written, []
        content, confidences = self.tagged(posteriors, is_escaped=True)
        return self._written[: self._target.begin] + content + self._written[self._target.end :], confidences


def read_unit(translated: Translated, _: str, tokenising: Tokenising) -> Annotated:
    return _TranslationUnit(translated, tokenising)
