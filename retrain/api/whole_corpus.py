"""Aligning a whole corpus as it is read, under a model that was trained on a sample. The corpus is never copied."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from retrain.api.outputs import Outputs, needs_text
from retrain.api.rendering import Rendering, Written
from retrain.api.writing import TokenisedFiles
from retrain.base.arrays.ragged import Array
from retrain.base.files.output import atomic, compress, write_piece
from retrain.base.files.records import stored
from retrain.corpus import problems
from retrain.corpus.reader import SHARD_PAIRS, CorpusReader
from retrain.data.shard import Shard
from retrain.engine.session import Session, Task, digest_of
from retrain.models.files import full_digest
from retrain.models.interface import AlignmentModel
from retrain.models.open_vocabulary import OpenVocabularyModel, spare_for, symbols_of
from retrain.models.results import FAILURES
from retrain.models.sources.hmm.scores import score_lines

_NEW_WORDS = 200_000
"""After so many words that the model lacks, they are forgotten, so that memory does not grow."""
_STEP = "output"


@stored("digest links posteriors scores set_aside")
class _Piece(NamedTuple):
    """One shard's part of each output, compressed as that output is. All are bytes."""

    digest: Array
    """Of all that the piece was made from."""
    links: Array
    posteriors: Array
    scores: Array
    set_aside: Array
    """In JSON: the arguments of each call of `Session.set_aside`."""


class _Work(NamedTuple):
    task: Task
    shard: Shard
    written: list[Written]
    model: OpenVocabularyModel
    new_symbols: Array
    """The shard's symbols that the model lacks. Only their spelling tells what these numbers stand for."""


def _align(session: Session, outputs: Outputs, threshold: float | None, recipe: str, work: _Work) -> _Piece:
    """`recipe` is the model's digest, or empty if no piece is to be kept."""
    task, shard, written, model, new_symbols = work
    digest = b""
    if recipe:
        made_from = recipe, digest_of(shard), session.vocabulary.decode(new_symbols), written, outputs, threshold
        digest = hashlib.sha256(repr(made_from).encode()).digest()
        if (piece := session.steps.find(task.name(_STEP), _Piece)) and piece.digest.tobytes() == digest:
            return piece
    aligned = model.applier.decode(shard, threshold).decoded.aligned
    rendering = Rendering(shard, aligned, session.vocabulary.symbols, written, outputs)
    scores = score_lines(model.prepare_scores().scores(shard)) if outputs.scores else b""
    texts = rendering.link_lines(), rendering.posterior_lines(), scores
    paths = outputs.links, outputs.posteriors, outputs.scores
    packed = [compress(text, Path(path or "").suffix) for text, path in zip(texts, paths, strict=True)]
    statuses = enumerate(aligned.status.tolist(), shard.first)
    set_aside = [(pair, *FAILURES[status], "") for pair, status in statuses if status in FAILURES]
    set_aside += [(shard.first + pair, problems.OTHER_TEXT, cause, file) for pair, cause, file in rendering.mismatches]
    piece = _Piece(*(np.frombuffer(part, np.uint8) for part in (digest, *packed, json.dumps(set_aside).encode())))
    return session.steps.save(task.name(_STEP), piece) if digest else piece


class _Feeder:
    """Reads shards and has the model meet their words, on the main thread."""

    def __init__(self, session: Session, model: AlignmentModel, outputs: Outputs) -> None:
        self._session = session
        self._model = model
        self._scores = bool(outputs.scores)
        self.reader = CorpusReader(session.inputs, session.vocabulary, session.has_trees, is_repeated=True)
        self.reader.keeps_text = needs_text(outputs)
        self.files = TokenisedFiles(outputs, session.inputs.encoding)
        self._shards = enumerate(self.reader.shards())
        self._laid_out = self._lay_out(2 * _NEW_WORDS)
        self.is_done = False

    def _lay_out(self, spare: int) -> OpenVocabularyModel:
        session = self._session
        laid_out = OpenVocabularyModel(self._model, session.vocabulary, spare, len(session.inputs.evidence))
        if self._scores:
            laid_out.prepare_scores()
        return laid_out

    def until_full(self) -> Iterator[_Work]:
        """Yield shards until there are too many new words. Call it again only when all those shards are aligned."""
        vocabulary = self._session.vocabulary
        known = len(self._model.symbols)
        self.reader.forget(known)
        self._laid_out.forget()
        for number, shard in self._shards:
            used = symbols_of(shard)
            if known + (spare := spare_for(used, vocabulary, self._model)) > self._laid_out.size:
                self._laid_out = self._lay_out(2 * spare)
            self._laid_out.meet(used)
            written = list(map(Written, self.reader.texts, self.files.take(shard.pairs)))
            task = Task(self._session.workspace, number)
            symbols = np.concatenate(used)
            yield _Work(task, shard, written, self._laid_out, symbols[symbols >= known])
            if len(vocabulary) > known + _NEW_WORDS:
                return
        self.is_done = True


def align_whole_corpus(session: Session, model: AlignmentModel, outputs: Outputs) -> None:
    """Write links, posteriors and scores for all the pairs. The session's `pairs` and `problems` are then theirs."""
    assert session.sampled is not None
    shards = int(session.sampled[-1]) // SHARD_PAIRS + 1
    feeder = _Feeder(session, model, outputs)
    session.problems = feeder.reader.problems
    recipe = "" if session.workspace.is_temporary else full_digest(model)
    align = partial(_align, session, outputs, model.threshold, recipe)
    tell = partial(session.runner.tell, "aligning the whole corpus")
    tell(done := 0, shards)
    with ExitStack() as stack:
        paths = outputs.links, outputs.posteriors, outputs.scores
        files = [stack.enter_context(atomic(path)) if path else None for path in paths]
        while not feeder.is_done:
            for piece in session.runner.here(align, feeder.until_full()):
                for arguments in json.loads(piece.set_aside.tobytes()):
                    session.set_aside(*arguments)
                for file, part in zip(files, (piece.links, piece.posteriors, piece.scores), strict=True):
                    if file:
                        write_piece(file, part.data)
                tell(min(done := done + 1, shards), shards)
        feeder.files.finish()
        if refusal := feeder.reader.refusal():
            raise refusal
    session.pairs = feeder.reader.pairs
