"""Projecting along the links of a model, which may first be trained on the same pairs."""

import pickle
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path

from retrain.base.errors import RetrainError
from retrain.base.files.lines import Lines
from retrain.base.files.output import TEMPORARY, atomic
from retrain.corpus.batches import Batch, batch_of
from retrain.corpus.inputs import Corpus
from retrain.corpus.problems import EMPTY, LONG_SENTENCE, Problem, ProblemLog
from retrain.corpus.purpose import INSIDE, NUMBERED, Purpose
from retrain.corpus.sentences import Reading
from retrain.data.matrix import Matrices
from retrain.data.shard import SHARD_PAIRS
from retrain.engine.reading import open_session
from retrain.engine.runner import Runner
from retrain.engine.session import Resources
from retrain.models.jobs import train_model
from retrain.models.settings import Training
from retrain.pipeline.applier import Applier
from retrain.pipeline.stages import AlignedBatch, Sink, session_shards
from retrain.projection.annotations import Annotated
from retrain.projection.batches import (
    EntryBatch,
    ProjectedBatch,
    Projection,
    problem_of,
    project_pairs,
    read_pairs,
)

_Linked = Iterator[tuple[int, list[Annotated], Matrices]]
"""How many pairs come before a batch, its pairs, and their posteriors."""
FEWEST_PAIRS = 100
"""With 50 pairs, F1 on the sets of names is 58, and with 100 it is 70."""
_SENTENCE = 40
"""A longer pair counts once for each so many words."""
_PURPOSE = Purpose(NUMBERED, cuts=(INSIDE, INSIDE), takes_documents=True)
"""Its cuts bear only on a side that is given as text, and not as tokens."""


def _read(job: Projection, batches: Iterator[EntryBatch], runner: Runner) -> Iterator[list[Annotated]]:
    return filter(None, runner.here(partial(runner.processes.call, read_pairs, job), batches))


def _lines(job: Projection, pairs: Sequence[Annotated]) -> list[tuple[str, str]]:
    return [(" ".join(source.tokens), " ".join(target.tokens)) for source, target in map(job.sides, pairs)]


def _formats(job: Projection) -> tuple[str, str]:
    return job.in_order("tokens", "text" if job.is_cut_inside else "tokens")


def _note(
    found: Iterable[Problem], job: Projection, first: int, pairs: Sequence[Annotated], problems: ProblemLog
) -> None:
    """So many pairs come `first`. One with an empty side has no links, which is no problem."""
    for each in (each for each in found if each.kind != EMPTY):
        pair = pairs[each.pair - 1 - first]
        problem = problem_of(job, pair, each.pair, each.kind, each.detail, each.set_aside)
        if each.kind == LONG_SENTENCE and pair.needs_links:
            # Without its spans, it would read as a text that has none.
            raise RetrainError(str(problem))
        problems.extend([problem])


def _projected(job: Projection, linked: _Linked, runner: Runner) -> Iterator[ProjectedBatch]:
    return runner.here(lambda each: runner.processes.call(project_pairs, job, *each), linked)


def project_by_model(
    job: Projection,
    batches: Iterator[EntryBatch],
    applier: Applier,
    max_length: int,
    runner: Runner,
    problems: ProblemLog,
) -> Iterator[ProjectedBatch]:
    waiting: deque[tuple[int, list[Annotated]]] = deque()
    reading = Reading(unescape=False, purpose=_PURPOSE, force=job.force)

    def tokenised() -> Iterator[Batch]:
        for number, pairs in enumerate(_read(job, batches, runner)):
            batch = batch_of(
                _lines(job, pairs), _formats(job), reading, job.in_order(*job.names[:2]), number * SHARD_PAIRS
            )
            for part in batch._replace(max_length=max_length).parts():
                waiting.append((part.first, pairs[part.first - batch.first :][: len(part.columns[0])]))
                yield part

    def linked() -> _Linked:
        for done in applier.align_batches(tokenised(), Sink[AlignedBatch](), runner):
            _note(done.findings.problems, job, *waiting[0], problems)
            yield *waiting.popleft(), done.value.aligned.posteriors

    return _projected(job, linked(), runner)


def _unpickled(path: Path) -> Iterator[list[Annotated]]:
    with open(path, "rb") as file:
        while file.peek(1):
            yield pickle.load(file)


def _side(job: Projection, path: Path, side: int) -> Iterator[str]:
    return (lines[side] for pairs in _unpickled(path) for lines in _lines(job, pairs))


def project_after_training(
    job: Projection,
    batches: Iterator[EntryBatch],
    training: Training,
    max_length: int,
    runner: Runner,
    problems: ProblemLog,
) -> Iterator[ProjectedBatch]:
    """Align the pairs as `realign` does. They wait in a temporary folder, since the inputs may be pipes."""
    with tempfile.TemporaryDirectory(prefix=TEMPORARY) as folder:
        with atomic(kept := Path(folder, "pairs"), durable=False) as file:
            usable, needs_links = 0, False
            for pairs in _read(job, batches, runner):
                pickle.dump(pairs, file)
                usable += sum(-(-min(len(pair.text.tokens), len(pair.other.tokens)) // _SENTENCE) for pair in pairs)
                needs_links = needs_links or any(pair.needs_links for pair in pairs)
        if usable < FEWEST_PAIRS and needs_links and not (training.encoder or job.force):
            cause = f"there are too few pairs to learn from ({usable} of {FEWEST_PAIRS})"
            raise RetrainError(f"{job.names[0]}: {cause}; give --encoder minilm, --load-model or --links, or --force")
        names = job.in_order(*job.names[:2])
        sides = [Lines(names[side], _side(job, kept, side), _formats(job)[side]) for side in (0, 1)]
        corpus = Corpus(strings=sides[0], trees=[sides[1]], max_length=max_length, unescape=False, force=job.force)
        resources = Resources(jobs=runner.jobs, progress=runner.progress)
        with open_session(corpus, resources, need_trees=False, purpose=_PURPOSE) as session:
            trained, found = train_model(session, training), deque(session.problems)

            def linked() -> _Linked:
                waiting = chain.from_iterable(_unpickled(kept))
                for batch in session_shards(session, trained, Sink[AlignedBatch]()):
                    first, pairs = batch.shard.first, list(islice(waiting, batch.shard.pairs))
                    while found and found[0].pair <= first + len(pairs):
                        _note([found.popleft()], job, first, pairs, problems)
                    yield first, pairs, batch.aligned.posteriors

            yield from _projected(job, linked(), runner)
