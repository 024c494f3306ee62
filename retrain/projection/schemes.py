"""The schemes in which a tag for each token marks spans: BIO, IOB1, BIOES, BILOU and BMES, by name or by number."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple, Protocol

from retrain.projection.spans import Projector

TAG = re.compile(r"O|[BIESLUM](-.+)?")
Labelled = tuple[range, Any]


class Scheme(Protocol):
    def spans(self, tags: Sequence[Any]) -> list[Labelled]: ...

    def tags(self, spans: Sequence[Labelled], length: int) -> list[Any]:
        """The spans come in the order of their tokens."""


def _named_spans(tags: Sequence[str]) -> list[Labelled]:
    """A label keeps its hyphen."""
    spans: list[Labelled] = []
    for number, (before, tag) in enumerate(pairwise(["O", *tags])):
        if tag[0] in "IMEL" and before[0] in "BIM" and before[1:] == tag[1:]:
            spans[-1] = range(spans[-1][0].start, number + 1), tag[1:]
        elif tag != "O":
            spans.append((range(number, number + 1), tag[1:]))
    return spans


class NamedScheme(NamedTuple):
    """The letters of a span's first, inner and last token, and of a span of one token."""

    letters: str
    begins_only_after_its_like: bool = False
    """As in IOB1."""

    def spans(self, tags: Sequence[str]) -> list[Labelled]:
        return _named_spans(tags)

    def tags(self, spans: Sequence[Labelled], length: int) -> list[str]:
        tags = ["O"] * length
        first, inner, last, single = tuple(self.letters)
        for tokens, label in spans:
            letters = single if len(tokens) == 1 else first + inner * (len(tokens) - 2) + last
            if self.begins_only_after_its_like and not (
                tokens.start and tags[tokens.start - 1] != "O" and tags[tokens.start - 1][1:] == label
            ):
                letters = inner + letters[1:]
            tags[tokens.start : tokens.stop] = [letter + label for letter in letters]
        return tags


def named_scheme(sentences: Iterable[Sequence[str]]) -> NamedScheme:
    """Return the scheme of these sentences' tags."""
    letters, starts = set[str](), Counter[str]()
    for tags in sentences:
        letters.update(tag[0] for tag in tags)
        starts.update(
            tag[0] for before, tag in pairwise(["O", *tags]) if tag != "O" and (before == "O" or before[1:] != tag[1:])
        )
    if not letters.isdisjoint("LU"):
        return NamedScheme("BILU")
    if not letters.isdisjoint("MES"):
        return NamedScheme("BMES" if "M" in letters else "BIES")
    return NamedScheme("BIIB", starts["I"] > starts["B"])


class NumberedScheme(NamedTuple):
    """Tags that are numbers, as in Hugging Face's datasets, where the file does not say what they stand for."""

    outside: int
    inner: dict[int, int] | None
    """By the number of a span's first token: that of its others, if it differs. None if that is always one more."""

    def _inner(self, first: int) -> int:
        return first + first % 2 if self.inner is None else self.inner.get(first, first)

    def spans(self, tags: Sequence[int]) -> list[Labelled]:
        spans: list[Labelled] = []
        for number, tag in enumerate(tags):
            if spans and spans[-1][0].stop == number and tag == self._inner(spans[-1][1]):
                spans[-1] = range(spans[-1][0].start, number + 1), spans[-1][1]
            elif tag != self.outside:
                spans.append((range(number, number + 1), tag))
        return spans

    def tags(self, spans: Sequence[Labelled], length: int) -> list[int]:
        tags = [self.outside] * length
        for tokens, first in spans:
            tags[tokens.start : tokens.stop] = [first] + [self._inner(first)] * (len(tokens) - 1)
        return tags


def numbered_scheme(sentences: Sequence[Sequence[int]]) -> NumberedScheme:
    """Most datasets number O as 0, each B odd, and its I one more. If these do not, their own habits tell."""
    before: dict[int, Counter[int | None]] = defaultdict(Counter)
    for tags in sentences:
        for previous, tag in pairwise([None, *(key for key, _ in groupby(tags))]):
            before[tag][previous] += 1  # type: ignore[index]
    even = [(tag, own) for tag, own in before.items() if tag and tag % 2 == 0]
    if sum(own[tag - 1] for tag, own in even) >= 0.9 * sum(own.total() for _, own in even):
        return NumberedScheme(0, None)
    outside = Counter(tag for tags in sentences for tag in tags).most_common(1)[0][0] if len(sentences) > 20 else 0
    usual = {tag: own.most_common(1)[0] for tag, own in before.items() if tag != outside}
    inner = {
        first: tag
        for tag, (first, count) in usual.items()
        if first is not None and first != outside and count >= 0.9 * before[tag].total()
    }
    return NumberedScheme(outside, inner)


def project_tags(tags: Sequence[Any], scheme: Scheme, projector: Projector) -> tuple[list[Any], list[float]]:
    """Return a tag for each token of the translation, and the confidence of each span."""
    spans = scheme.spans(tags)
    placed = projector.spans([projector.own.stretch_of(tokens) for tokens, _ in spans])
    found = [(projector.other.tokens_over(each.stretch), label) for each, (_, label) in zip(placed, spans, strict=True)]
    in_order = sorted((each for each in found if each[0]), key=lambda each: each[0].start)
    return scheme.tags(in_order, len(projector.other.tokens)), [each.confidence for each in placed]
