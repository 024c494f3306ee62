"""Projecting annotations batch by batch: workers read and tokenise the pairs, align them, and place the spans."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count, islice, zip_longest
from typing import Any, NamedTuple

from retrain.base.errors import RetrainError, error_at
from retrain.corpus.batches import Batch, batch_of
from retrain.corpus.formats.link_lines import Record
from retrain.corpus.link_files import to_alignments
from retrain.corpus.problems import EMPTY, ProblemLog
from retrain.corpus.reader import SHARD_PAIRS
from retrain.data.matrix import Matrices
from retrain.engine.runner import Runner
from retrain.links.projection.annotations import Annotated, Text, text_of
from retrain.links.projection.spans import Links
from retrain.pipeline.feeders import Feeder
from retrain.pipeline.stages import AlignedBatch, Sink


class Projection(NamedTuple):
    """What every batch of one job has in common."""

    names: Sequence[str]
    """The files of the annotations, of the other side, and of the links if they are given."""
    read: Callable[[Any], Annotated]
    is_raw: bool
    is_from_source: bool
    threshold: float

    def sides(self, pair: "_Pair") -> tuple[Text, Text]:
        """Return the source and the target of the links."""
        return (pair.annotated.text, pair.other) if self.is_from_source else (pair.other, pair.annotated.text)


class ProjectedBatch(NamedTuple):
    """One batch's part of the outputs."""

    text: bytes
    scores: bytes
    pairs: int
    spans: int
    lost: int


class _Rows(NamedTuple):
    first: int
    """How many pairs come before these."""
    rows: list[tuple[Any, ...]]
    """By pair: the entry of each file, or None for a file that has ended."""


class _Pair(NamedTuple):
    annotated: Annotated
    other: Text
    record: Record | None = None


def _batches(files: Sequence[Iterator[Any]]) -> Iterator[_Rows]:
    rows = zip_longest(*files)
    for first in count(0, SHARD_PAIRS):
        if not (taken := list(islice(rows, SHARD_PAIRS))):
            return
        yield _Rows(first, taken)


def _read(job: Projection, batch: _Rows) -> list[_Pair]:
    """Every file must have each pair, but blank lines may follow the last."""
    pairs = []
    for done, row in enumerate(batch.rows, batch.first):
        entry, line, *record = row
        annotated = None if entry is None else job.read(entry)
        short = next((name for name, each in zip(job.names, row, strict=True) if each is None), None)
        if annotated and short is None:
            pairs.append(_Pair(annotated, text_of(line, job.is_raw), *record))
        elif line or (annotated and annotated.text.tokens):
            raise RetrainError(f"{short} is short: it has only {done:,} sentences; every file needs one for each pair")
    return pairs


def _project(job: Projection, pairs: Sequence[_Pair], matrices: Matrices) -> ProjectedBatch:
    texts, scores, spans, lost = [], [], 0, 0
    for index, pair in enumerate(pairs):
        posteriors = matrices.at(index)
        turned = posteriors if job.is_from_source else {(j, i): p for (i, j), p in posteriors.items()}
        projected, confidences = pair.annotated.project(pair.other, Links(turned, job.threshold))
        texts.append(f"{projected}\n")
        scores.append(" ".join(map("{:g}".format, confidences)) + "\n")
        spans, lost = spans + len(confidences), lost + confidences.count(0)
    return ProjectedBatch("".join(texts).encode(), "".join(scores).encode(), len(pairs), spans, lost)


def _project_by_given_links(job: Projection, batch: _Rows) -> ProjectedBatch:
    pairs = _read(job, batch)
    records = [pair.record for pair in pairs if pair.record]
    matrices = to_alignments(records).mean()
    for index, (pair, record) in enumerate(zip(pairs, records, strict=True)):
        sources, targets = (len(side.tokens) for side in job.sides(pair))
        for i, j in matrices.at(index):
            if i >= sources or j >= targets:
                cause = f"the link {i}-{j} is past the {sources} and {targets} tokens of its pair"
                remedy = "check --side, and give --tokenize if the aligner had it"
                raise error_at(job.names[-1], record.line, f"{cause}; {remedy}")
    return _project(job, pairs, matrices)


def project_by_links(job: Projection, files: Sequence[Iterator[Any]], runner: Runner) -> Iterator[ProjectedBatch]:
    """The last of the `files` has the records of the links."""
    return runner.here(partial(runner.processes.call, _project_by_given_links, job), _batches(files))


def project_by_model(
    job: Projection, files: Sequence[Iterator[Any]], feeder: Feeder, runner: Runner, problems: ProblemLog
) -> Iterator[ProjectedBatch]:
    """A pair with an empty side has no links, which is none of the `problems`."""
    call = runner.processes.call
    waiting: deque[list[_Pair]] = deque()

    def tokenised() -> Iterator[Batch]:
        for number, pairs in enumerate(filter(None, runner.here(partial(call, _read, job), _batches(files)))):
            waiting.append(pairs)
            lines = [(" ".join(source.tokens), " ".join(target.tokens)) for source, target in map(job.sides, pairs)]
            yield batch_of(lines, ("tokens", "tokens"), False, job.names[0], number * SHARD_PAIRS)

    def aligned() -> Iterator[tuple[list[_Pair], Matrices]]:
        for done in feeder.batches(tokenised(), Sink[AlignedBatch](), runner):
            problems.extend(each for each in done.findings.problems if each.kind != EMPTY)
            yield waiting.popleft(), done.value.aligned.posteriors

    return runner.here(lambda batch: call(_project, job, *batch), aligned())
