"""Projecting along the user's own links."""

import logging
from collections.abc import Iterator
from functools import partial

from retrain.base.errors import error_at
from retrain.base.files.lines import peek
from retrain.corpus.link_files import to_alignments
from retrain.data.cells import source_of, target_of
from retrain.data.matrix import Matrices
from retrain.engine.runner import Runner
from retrain.projection.annotations import Annotated
from retrain.projection.batches import EntryBatch, ProjectedBatch, Projection, project_pairs, read_pairs

logger = logging.getLogger(__name__)

_FEWEST_TO_TELL = 3


def _read(job: Projection, batch: EntryBatch) -> tuple[list[Annotated], Matrices]:
    pairs = read_pairs(job, batch)
    return pairs, to_alignments([row[2] for row in batch.rows[: len(pairs)]]).mean()


def _reach(matrices: Matrices, index: int) -> tuple[int, int]:
    """Return one past the last linked token of the source, and of the target."""
    cells = matrices.cells[matrices.start[index] : matrices.start[index + 1]]
    return int(source_of(cells).max(initial=-1)) + 1, int(target_of(cells).max(initial=-1)) + 1


def _project(job: Projection, batch: EntryBatch) -> ProjectedBatch:
    pairs, matrices = _read(job, batch)
    for index, pair in enumerate(pairs):
        sources, targets = (len(side.tokens) for side in job.sides(pair))
        if (reach := _reach(matrices, index))[0] > sources or reach[1] > targets:
            i, j = next(link for link in matrices.at(index) if link[0] >= sources or link[1] >= targets)
            cause = f"the link {i}-{j} is past the {sources} and {targets} tokens of its pair"
            remedy = "check --side, give --tokenize if the aligner had it, and count no tags"
            raise error_at(job.names[-1], batch.rows[index][2].line, f"{cause}; {remedy}")
    return project_pairs(job, batch.first, pairs, matrices)


def _as_the_links_count(job: Projection, batch: EntryBatch) -> Projection:
    """Links over ICU's tokens go past the number of words between blanks. Those over the words end just there."""
    pairs, matrices = _read(job, batch)
    tokenising = job.tokenising
    for name, side in (("is_own_raw", not job.is_from_source), ("is_other_raw", job.is_from_source)):
        sizes = [
            (_reach(matrices, index)[side], len(text.line.split()), len(text.tokens))
            for index, pair in enumerate(pairs)
            for text in [job.sides(pair)[side]]
        ]
        # A last full stop without a link would look the same, and shifts nothing.
        telling = [reach for reach, words, tokens in sizes if words - 1 <= reach and tokens > words + 1]
        if len(telling) >= _FEWEST_TO_TELL and all(reach <= words for reach, words, _ in sizes):
            tokenising = tokenising._replace(**{name: False})
    if tokenising != job.tokenising:
        cause = "no link goes past the words between the blanks of its line, though --tokenize finds more tokens"
        logger.info("%s: %s, so the links are taken to count those words", job.names[-1], cause)
    return job._replace(tokenising=tokenising)


def project_by_links(job: Projection, batches: Iterator[EntryBatch], runner: Runner) -> Iterator[ProjectedBatch]:
    """The last entry of each row is the record of its links."""
    head, batches = peek(batches, 1)
    if head and job.tokenising.is_other_raw:
        job = _as_the_links_count(job, head[0])
    return runner.here(partial(runner.processes.call, _project, job), batches)
