"""Feeding batches to the workers, and yielding what a sink makes of each, in order."""

from collections.abc import Iterable, Iterator
from copy import copy
from functools import partial
from typing import Any, TypeVar

from retrain.corpus import problems
from retrain.corpus.batches import Batch
from retrain.corpus.purpose import INSIDE
from retrain.corpus.reader import CorpusReader
from retrain.engine.processes import ProcessPool
from retrain.engine.reading import noting
from retrain.engine.runner import Runner
from retrain.engine.session import Session
from retrain.engine.workspace import Store
from retrain.models.interface import Trained
from retrain.models.jobs import scoring_model, warn_of_missing_trees
from retrain.models.languages import LanguageCheck
from retrain.models.open_vocabulary import OpenVocabularyModel
from retrain.pipeline.outputs import TokenisedFiles
from retrain.pipeline.stages import Done, Fed, ModelJob, ShardJob, Sink, align_batch, render_shard

R = TypeVar("R")


class Feeder:
    """Has a model align batches, and refuses those that it does not suit. It may be used again and again."""

    def __init__(self, model: OpenVocabularyModel, threshold: float | None = None, **judging: Any) -> None:
        """`judging` has the further settings of its `LanguageCheck`."""
        self._model, self._threshold = model, threshold
        self.languages = LanguageCheck(bool(model.model.mix.encoder), **judging)
        self._lacked_trees = False

    def at(self, threshold: float | None) -> "Feeder":
        """Return a feeder with another threshold, which shares this one's count of known words."""
        other = copy(self)
        other._threshold = threshold
        return other

    def batches(
        self,
        batches: Iterable[Batch],
        sink: Sink[R],
        runner: Runner | None = None,
        tokenised: TokenisedFiles | None = None,
        steps: Store | None = None,
        recipe: str = "",
    ) -> Iterator[Done[R]]:
        """Without a `runner`, each batch is done in this thread before the next is taken, as a stream needs."""
        job = ModelJob(self._model, self._threshold, sink, runner.processes if runner else ProcessPool(), steps, recipe)
        fed = (
            Fed(
                batch,
                number,
                tokenised.take(len(batch.columns[0])) if tokenised else ((), ()),
                not self.languages.is_done,
            )
            for number, batch in enumerate(batches)
        )
        for done in runner.imap(align_batch, job, fed) if runner else map(partial(align_batch, job), fed):
            if done.lacks_trees and not self._lacked_trees:
                self._lacked_trees = True
                warn_of_missing_trees(done.names[1], self._model.model)
            if done.known_words is not None:
                self.languages.add(done.known_words, done.names)
            if done.findings.shift:
                raise done.findings.shift
            yield done

    def corpus(
        self,
        reader: CorpusReader,
        sink: Sink[R],
        runner: Runner,
        tokenised: TokenisedFiles | None = None,
        steps: Store | None = None,
        recipe: str = "",
    ) -> Iterator[R]:
        """Align a corpus as it is read, with no copy of it. The `reader` then has its pairs and problems.

        The last batch waits for the checks of the whole corpus, so a small one that is refused gives nothing.
        """
        runner.processes.expected_calls = total = reader.expected_batches()
        tell = partial(runner.tell, "aligning the whole corpus") if total else lambda *_: None
        tell(0, total)
        waiting: list[R] = []
        with noting(reader) as note:
            for number, done in enumerate(self.batches(reader.batches(), sink, runner, tokenised, steps, recipe), 1):
                yield from waiting
                waiting = [done.value]
                note(done.findings)
                reader.problems.extend(done.problems)
                if reader.inputs.strict and (done.findings.problems or done.problems):
                    break
                tell(min(number, total), total)
            reader.accept()
            if tokenised:
                tokenised.finish()
        yield from waiting


def session_shards(session: Session, trained: Trained, sink: Sink[R]) -> Iterator[R]:
    """Feed the shards that a session has aligned."""
    scorer = scoring_model(session, trained) if sink.needs_scores else None
    symbols = session.vocabulary.symbols if sink.needs_symbols or scorer or INSIDE in session.cuts else ()
    is_escaped = bool(session.inputs.unescape)
    job = ShardJob(trained.aligned, symbols, scorer, sink, session.runner.processes, is_escaped, session.cuts)
    for first, value, mismatches in session.each("scoring pairs" if scorer else "writing", render_shard, job):
        for pair, detail, file in mismatches:
            session.set_aside(first + pair, problems.OTHER_TEXT, detail, file)
        yield value
