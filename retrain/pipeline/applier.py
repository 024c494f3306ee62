"""The one way in which a trained model meets pairs: those of files, of a stream, or of a program."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from retrain.base.arrays.ragged import Array
from retrain.base.checks import check_share
from retrain.base.files.output import PathLike, check_outputs
from retrain.core.alignments import Decoded
from retrain.corpus.batches import Batch
from retrain.corpus.inputs import Corpus
from retrain.corpus.purpose import Purpose
from retrain.corpus.reader import CorpusReader
from retrain.engine.processes import ProcessPool
from retrain.engine.reading import noting, open_session
from retrain.engine.runner import Runner
from retrain.engine.session import Resources, Session, Task
from retrain.models.files import model_digest
from retrain.models.interface import DECODED, Trained
from retrain.models.languages import LanguageCheck
from retrain.models.loaded import LoadedModel
from retrain.models.open_vocabulary import OpenVocabularyModel
from retrain.models.results import conclude, load_aligned
from retrain.models.syntax import SyntaxModel
from retrain.pipeline.outputs import TokenisedFiles
from retrain.pipeline.stages import Done, Fed, ModelJob, Sink, align_batch

logger = logging.getLogger(__name__)

R = TypeVar("R")


class _StoredJob(NamedTuple):
    tables: OpenVocabularyModel
    symbols: Sequence[str]
    threshold: float | None
    unmatched: Mapping[int, list[Array]]
    name: str
    limit: int
    jobs: int


def _align_stored(job: _StoredJob, task: Task) -> Decoded:
    shard, symbols = task.shard().with_own_symbols(job.symbols)
    found = job.tables.predict(
        shard, symbols, job.threshold, job.unmatched.get(task.index, []), job.name, job.limit, job.jobs
    )
    if found.refusal:
        raise found.refusal
    return found.decoded


class Applier:
    """One job's use of a model. It reads pairs as the model's own were read, and refuses those that do not suit it."""

    def __init__(
        self, loaded: LoadedModel, purpose: Purpose, given: int = 0, threshold: float | None = None, **judging: Any
    ) -> None:
        """The pairs come with `given` files of links. `judging` has further settings of the `LanguageCheck`."""
        check_share("threshold", threshold)
        self._loaded, self._model, self._threshold = loaded, loaded.model, threshold
        self.tables = loaded.tables(given, purpose.has_scores)
        self.purpose = purpose._replace(cuts=self._model.cuts)
        self.languages = LanguageCheck(bool(self._model.mix.encoder), **judging)
        self._trees: dict[str, Any] = {
            "need_trees": isinstance(self._model, SyntaxModel),
            "text_will_do": bool(self._model.mix.hmm),
        }
        self._lacked_trees = False

    def as_trained(self, corpus: Corpus) -> Corpus:
        return replace(corpus, tokenize=True) if self._model.tokenizes else corpus

    def reader(self, corpus: Corpus, **more: Any) -> CorpusReader:
        """Open a corpus that is to be aligned as it is read."""
        return CorpusReader(self.as_trained(corpus), purpose=self.purpose, **self._trees | more)

    def session(
        self, corpus: Corpus, resources: Resources | None, outputs: Sequence[PathLike | None], **more: Any
    ) -> AbstractContextManager[Session]:
        """Open a corpus that is to be aligned and then gone through again."""
        check_outputs([*outputs, resources.set_aside if resources else None], self._loaded.files())
        more |= self._trees | {"symbols": self._model.symbols, "purpose": self.purpose}
        return open_session(self.as_trained(corpus), resources, outputs, **more)

    def _warn_of_text(self, name: str) -> None:
        if not self._lacked_trees:
            used = "the first HMMs and the encoder" if self._model.mix.encoder else "the first HMMs"
            cause = f"this is plain text, so only {used} of the model are used"
            logger.warning("%s: %s; for better links, parse it or train a model on plain text", name, cause)
        self._lacked_trees = True

    def align_batches(
        self,
        batches: Iterable[Batch],
        sink: Sink[R],
        runner: Runner | None = None,
        tokenised: TokenisedFiles | None = None,
        jobs: int = 1,
    ) -> Iterator[Done[R]]:
        """Without a `runner`, each batch is done before the next is taken, and `jobs` threads build the tables."""
        processes, jobs = (runner.processes, runner.jobs) if runner else (ProcessPool(), jobs)
        job = ModelJob(self.tables, self._threshold, sink, processes, jobs)

        def feed(number: int, batch: Batch) -> Fed:
            lines = tokenised.take(len(batch.columns[0])) if tokenised else ((), ())
            return Fed(batch, number, lines, not self.languages.is_done)

        fed = (feed(*each) for each in enumerate(batches))
        for done in runner.imap(align_batch, job, fed) if runner else map(partial(align_batch, job), fed):
            if done.lacks_trees:
                self._warn_of_text(done.names[1])
            if done.known_words is not None:
                self.languages.add(done.known_words, done.names)
            if done.findings.shift:
                raise done.findings.shift
            yield done

    def align_corpus(
        self, reader: CorpusReader, sink: Sink[R], runner: Runner, tokenised: TokenisedFiles | None = None
    ) -> Iterator[R]:
        """Align a corpus as it is read, with no copy of it. The `reader` then has its pairs and problems.

        The last batch waits for the checks of the whole corpus, so a small one that is refused gives nothing.
        """
        runner.processes.expected_calls = total = reader.expected_batches()
        tell = partial(runner.tell, "aligning the whole corpus") if total else lambda *_: None
        tell(0, total)
        waiting: list[R] = []
        with noting(reader) as note:
            for number, done in enumerate(self.align_batches(reader.batches(), sink, runner, tokenised), 1):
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

    def align_session(self, session: Session) -> Trained:
        """Leave each shard's result in the work folder."""
        self.languages.add_sample(session, self._model)
        digest = None if session.workspace.is_temporary else model_digest(self._model)
        session.claim({"model": digest, "threshold": self._threshold})
        session.fold = self._model.folding
        tables = self._loaded.tables(len(session.inputs.evidence))
        if not session.has_trees and tables.for_text() is not tables:
            self._warn_of_text(session.target_file)
            tables = tables.for_text()
        facts = session.unmatched, session.source_file, session.inputs.max_length, session.runner.jobs
        session.keep(DECODED, _align_stored, _StoredJob(tables, session.vocabulary.symbols, self._threshold, *facts))
        model = tables.model
        # The total weight of forests that were sampled for new pairs is no likelihood.
        has_likelihood = isinstance(model, SyntaxModel) and model.WEIGHS_ANY_DERIVATION
        conclude(session, isinstance(model, SyntaxModel), "log likelihood" if has_likelihood else None)
        return Trained(model, lambda: model, load_aligned)
