"""What a worker does with one batch of a projection."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count, islice, zip_longest
from typing import Any, NamedTuple, TypeVar

from retrain.base.errors import RetrainError
from retrain.corpus.formats.link_lines import Record
from retrain.corpus.problems import LEFT_AS_IT_IS, LOST_SPAN, Problem
from retrain.data.matrix import Matrices
from retrain.data.shard import SHARD_PAIRS
from retrain.projection.annotations import Annotated, Tokenising
from retrain.projection.texts import Text

T = TypeVar("T")


class Projection(NamedTuple):
    """What every batch of one job has in common."""

    names: Sequence[str]
    """The files of the annotations, of the other side, and of the links if they are given."""
    read: Callable[[Any, str, Tokenising], Annotated]
    tokenising: Tokenising
    is_from_source: bool
    threshold: float | None
    """If the model has one of its own: only the links that reach it count."""
    is_cut_inside: bool
    """Whether the other side's words are raw, and are tokenised inside to be aligned."""
    force: bool

    def in_order(self, own: T, other: T) -> tuple[T, T]:
        """Return them as the source and the target of the links."""
        return (own, other) if self.is_from_source else (other, own)

    def sides(self, pair: Annotated) -> tuple[Text, Text]:
        return self.in_order(pair.text, pair.other)


class ProjectedBatch(NamedTuple):
    """One batch's part of the outputs."""

    pieces: list[Any]
    scores: bytes
    spans: int
    lost: int
    warnings: list[tuple[str, str]]
    """Each with the line or the record of the annotations that it is about."""
    problems: list[Problem]


class EntryBatch(NamedTuple):
    first: int
    """How many pairs come before these."""
    rows: list[tuple[Any, ...]]
    """By pair: the entry of each file, or None for a file that has ended."""


def batches_of(files: Sequence[Iterator[Any]], has_translations: bool) -> Iterator[EntryBatch]:
    """The `files` are those of `Projection.names`, without the second if the first `has_translations`."""
    rows = zip_longest(*files)
    for first in count(0, SHARD_PAIRS):
        if not (taken := list(islice(rows, SHARD_PAIRS))):
            return
        yield EntryBatch(first, [(row[0], row[0] and "", *row[1:]) for row in taken] if has_translations else taken)


def read_pairs(job: Projection, batch: EntryBatch) -> list[Annotated]:
    """Every file must have each pair, but blank lines may follow the last."""
    pairs = []
    for done, row in enumerate(batch.rows, batch.first):
        entry, line = row[:2]
        record: Record | None = row[2] if len(row) > 2 else None
        pair = None if entry is None else job.read(entry, line or "", job.tokenising)
        short = next((name for name, each in zip(job.names, row, strict=True) if each is None), None)
        if pair and short is None:
            pairs.append(pair)
        elif (line or "").strip() or (pair and pair.text.tokens) or (record and not record.blank):
            raise RetrainError(f"{short} is short: it has only {done:,} sentences; every file needs one for each pair")
    return pairs


def problem_of(job: Projection, pair: Annotated, number: int, kind: str, detail: str, set_aside: bool) -> Problem:
    """It is blamed on the annotations."""
    return Problem(number, kind, job.names[0], pair.line, f"{pair.place}: " * bool(pair.record) + detail, set_aside)


def project_pairs(job: Projection, first: int, pairs: Sequence[Annotated], matrices: Matrices) -> ProjectedBatch:
    """So many pairs come `first`."""
    pieces, scores, warnings, problems, spans, lost = [], [], [], [], 0, 0
    matrices = matrices.links(job.threshold) if job.threshold else matrices
    matrices = matrices if job.is_from_source else matrices.transposed()
    for index, pair in enumerate(pairs):
        piece, confidences = pair.project(matrices.at(index))
        pieces.append(piece)
        scores.append(" ".join(map("{:g}".format, confidences)) + "\n")
        warnings += [(warning, pair.place) for warning in dict.fromkeys(pair.warnings)]
        spans, lost = spans + len(confidences), lost + confidences.count(0)
        if 0 in confidences and all(kind != LEFT_AS_IT_IS for kind, _ in pair.problems):
            detail = f"{confidences.count(0)} of its {len(confidences)} spans found no place; mark them yourself"
            pair.problems.append((LOST_SPAN, detail))
        problems += [problem_of(job, pair, first + index + 1, *each, False) for each in pair.problems]
    return ProjectedBatch(pieces, "".join(scores).encode(), spans, lost, warnings, problems)
