"""What a worker does with one batch: it reads the batch or loads its shard, aligns it, and hands it to a sink."""

from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.core.alignments import UNDERIVABLE, Aligned
from retrain.corpus import problems
from retrain.corpus.batch_reader import read_batch
from retrain.corpus.batches import Batch, Findings, ReadBatch
from retrain.corpus.formats.interface import TEXT
from retrain.corpus.problems import Problem
from retrain.corpus.purpose import INSIDE
from retrain.data.shard import Shard
from retrain.data.vocabulary import BatchSymbols
from retrain.engine.processes import ProcessPool
from retrain.engine.session import Session, Task
from retrain.models.interface import Trained
from retrain.models.jobs import scoring_model
from retrain.models.languages import count_known
from retrain.models.open_vocabulary import OpenVocabularyModel
from retrain.models.results import FAILURES
from retrain.pipeline.words import over_words

R = TypeVar("R")


class Written(NamedTuple):
    """One side of a batch as the user has it."""

    text: Sequence[str]
    """By pair: the raw line. It is empty for a parse that came without one."""
    tokenised: Sequence[str]
    """By pair: the line of the file that --output-tokens names, if it names one."""
    is_escaped: bool = False
    """Whether the tokens are those of the text with its entities decoded."""


class AlignedBatch(NamedTuple):
    shard: Shard
    symbols: Sequence[str]
    """The shard's own."""
    aligned: Aligned
    scores: Array | None
    written: Sequence[Written]
    """Both sides, if the sink needs their text."""

    def pair_scores(self) -> list[float]:
        """Return the scores, which the sink must have asked for."""
        assert self.scores is not None
        return self.scores.tolist()


class Mismatch(NamedTuple):
    """A pair whose links cannot be given over the units of the output."""

    pair: int
    """Within the batch."""
    detail: str
    file: str


class Sink(Generic[R]):
    """Turns an aligned batch into what a job wants of it. This one keeps the batch as it is."""

    needs_scores = needs_text = False
    needs_symbols = True
    counts_words: Sequence[bool] = True, True
    """By side: whether it wants the words of text that was tokenised inside, and not those tokens."""

    def render(self, batch: AlignedBatch, processes: ProcessPool) -> tuple[R, list[Mismatch]]:
        return batch, []  # type: ignore[return-value]

    def once(
        self, number: int, read: ReadBatch, written: Sequence[Written], compute: Callable[[], tuple[R, list[Any]]]
    ) -> tuple[R, list[Any]]:
        """Return the value and the faults of the batch with this number, which a sink may keep for resuming."""
        return compute()


class Done(NamedTuple, Generic[R]):
    value: R
    problems: list[Problem]
    """Those that were found after reading."""
    findings: Findings
    names: Sequence[str]
    """Of the files of the source and the target."""
    known_words: Array | None = None
    """The result of `count_known`, if it was asked for."""
    lacks_trees: bool = False
    """Whether a model with forests had to do without them."""


class ModelJob(NamedTuple):
    """What aligns batches that have yet to be read."""

    model: OpenVocabularyModel
    threshold: float | None
    sink: Sink[Any]
    processes: ProcessPool
    jobs: int


class Fed(NamedTuple):
    batch: Batch
    number: int
    tokenised: Sequence[Sequence[str]] = ((), ())
    """By side, as in `Written`."""
    counts_known: bool = False


def _inside(cuts: Sequence[str], sink: Sink[Any]) -> list[int]:
    """Return the sides whose links go back from their tokens to their words."""
    return [side for side, cut in enumerate(cuts) if cut == INSIDE and sink.counts_words[side]]


def align_batch(job: ModelJob, fed: Fed) -> Done[Any]:
    batch = fed.batch._replace(keeps_text=job.sink.needs_text)
    read = job.processes.call(read_batch, batch)
    findings = read.findings
    source, (target, entries) = batch.side("strings", "string-trees")[0], batch.side("trees", "kbest")
    is_escaped = bool(target.reading.unescape)
    texts = [read.texts[side] if side in _inside((source.cut, target.cut), job.sink) else () for side in (0, 1)]
    model = job.model.for_text() if target.format.holds == TEXT and read.findings.usable else job.model
    written = list(map(Written, read.texts, fed.tokenised, repeat(is_escaped)))

    def compute() -> tuple[Any, list[Any]]:
        found = model.predict(
            read.shard, read.symbols, job.threshold, findings.unmatched, source.name, batch.max_length, job.jobs
        )
        aligned, findings.shift = found.decoded.aligned, findings.shift or found.refusal
        shown = over_words(read.shard, read.symbols, aligned, texts, is_escaped)
        value, mismatches = job.sink.render(AlignedBatch(*shown, found.scores, written), job.processes)
        failed = np.flatnonzero(aligned.status >= UNDERIVABLE).tolist()
        faults = [(pair, *FAILURES[aligned.status[pair]], "") for pair in failed]
        return value, faults + [(pair, problems.OTHER_TEXT, detail, file) for pair, detail, file in mismatches]

    value, faults = job.sink.once(fed.number, read, written, compute)
    found = [
        Problem(
            batch.first + pair + 1,
            kind,
            file or target.name,
            batch.first + pair + 1 if file else entries[pair][0],
            detail,
        )
        for pair, kind, detail, file in faults
    ]
    known = (
        count_known(model.model, read.shard, read.symbols) if fed.counts_known and not target.reading.force else None
    )
    return Done(value, found, findings, (source.name, target.name), known, model is not job.model)


class ShardJob(NamedTuple):
    """What renders the shards that a session has aligned."""

    aligned: Callable[[Task], Aligned]
    symbols: Sequence[str]
    scorer: OpenVocabularyModel | None
    sink: Sink[Any]
    processes: ProcessPool
    is_escaped: bool
    cuts: Sequence[str]
    limit: int


def render_shard(job: ShardJob, task: Task) -> tuple[int, Any, list[Mismatch]]:
    """Also return how many pairs come before the shard."""
    shard, symbols = task.shard().with_own_symbols(job.symbols) if job.symbols else (task.shard(), BatchSymbols([]))
    aligned, scores = job.aligned(task), None
    if job.scorer:
        with job.scorer.applied_to(shard, symbols, jobs=1) as (predictor, pairs):
            scores = predictor.scores(pairs, aligned.posteriors, predictor.beads(pairs, job.limit))
    written = [
        Written(task.lines("text", side), task.lines("tokenised", side), job.is_escaped)
        for side in (0, 1) * job.sink.needs_text
    ]
    texts = [task.lines("text", side) if side in _inside(job.cuts, job.sink) else () for side in (0, 1)]
    shown = over_words(shard, symbols, aligned, texts, job.is_escaped)
    return shard.first, *job.sink.render(AlignedBatch(*shown, scores, written), job.processes)


def session_shards(session: Session, trained: Trained, sink: Sink[R]) -> Iterator[R]:
    """Feed the shards that a session has aligned."""
    scorer = scoring_model(session, trained) if sink.needs_scores else None
    symbols = session.vocabulary.symbols if sink.needs_symbols or scorer or INSIDE in session.cuts else ()
    is_escaped = bool(session.inputs.unescape)
    job = ShardJob(
        trained.aligned,
        symbols,
        scorer,
        sink,
        session.runner.processes,
        is_escaped,
        session.cuts,
        session.inputs.max_length,
    )
    for first, value, mismatches in session.each("scoring pairs" if scorer else "writing", render_shard, job):
        for pair, detail, file in mismatches:
            session.set_aside(first + pair, problems.OTHER_TEXT, detail, file)
        yield value
