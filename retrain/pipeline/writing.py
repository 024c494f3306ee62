"""The sinks that write files: links, posteriors and scores line by line, and the lexicon."""

import hashlib
import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import Array, ragged
from retrain.base.arrays.sparse_counts import SparseCounts, add_counts, sum_by_key
from retrain.base.files.output import Buffer, atomic, compress, output, write_piece
from retrain.base.files.records import stored
from retrain.core.alignments import Aligned
from retrain.corpus.batches import ReadBatch
from retrain.corpus.tokens.units import OutputUnits
from retrain.data.shard import one_each
from retrain.data.vocabulary import Vocabulary
from retrain.engine.processes import ProcessPool
from retrain.engine.session import Session, Task, digest_of
from retrain.engine.workspace import Store
from retrain.extract.lexicon import count_lexicon
from retrain.models.files import model_digest, save_model
from retrain.models.interface import AlignmentModel, Trained
from retrain.pipeline.outputs import Outputs, TokenisedFiles, counts_tokens, loaded_units, needs_text
from retrain.pipeline.rendering import Rendering
from retrain.pipeline.stages import AlignedBatch, Mismatch, Sink, Written, session_shards
from retrain.tables.lexical_tables import write_word_tables

_OUTPUT = "output"
Piece: TypeAlias = list[Buffer]
"""One batch's part of the links, the posteriors and the scores."""


def read_tokenised_files(session: Session, outputs: Outputs) -> None:
    """Give each task its lines of those files. This comes before training, so that a wrong file is refused early."""
    files = TokenisedFiles(outputs, session.inputs.encoding)
    for task in session.tasks() if needs_text(outputs) else ():
        for side, lines in enumerate(files.take(len(task.lines("text", 0)))):
            task.save_lines("tokenised", side, lines)
    files.finish()


@stored("digest links posteriors scores set_aside")
class _KeptPiece(NamedTuple):
    """All are bytes."""

    digest: Array
    links: Array
    posteriors: Array
    scores: Array
    faults: Array
    """In JSON."""


def _lines(batch: AlignedBatch, outputs: Outputs, units: Sequence[OutputUnits]) -> tuple[Piece, list[Mismatch]]:
    rendering = Rendering(batch, outputs, units)
    scores = b"" if batch.scores is None else ("{:.3f}\n" * len(batch.scores)).format(*batch.scores.tolist()).encode()
    return [rendering.link_lines(), rendering.posterior_lines(), scores], rendering.mismatches


class LineWriter(Sink[Piece]):
    """The workers also compress each piece, since such pieces can simply be joined. Those of a stream are too small."""

    def __init__(self, outputs: Outputs, is_stream: bool = False) -> None:
        self.needs_scores, self.needs_text = bool(outputs.scores), needs_text(outputs)
        self.needs_symbols = self.needs_text or outputs.as_words
        self.counts_words = counts_tokens(outputs)
        self._outputs, self._units, self._is_stream = outputs, loaded_units(outputs), is_stream
        self._kept: tuple[Store, str] | None = None
        self._paths = outputs.links, outputs.posteriors, outputs.scores

    def render(self, batch: AlignedBatch, processes: ProcessPool) -> tuple[Piece, list[Mismatch]]:
        # Links by number are written by compiled code, and any others by plain Python.
        piece, mismatches = (processes if self.needs_symbols else ProcessPool()).call(
            _lines, batch, self._outputs, self._units
        )
        suffixes = ("" if self._is_stream else Path(path or "").suffix for path in self._paths)
        return list(map(compress, piece, suffixes)), mismatches

    def keep_in(self, session: Session, model: AlignmentModel) -> None:
        """Have each piece kept in the session's work folder, so that a run can be resumed."""
        session.follow("output", {"pieces": 2}, title="the output", only=_OUTPUT)
        if not session.workspace.is_temporary:
            self._kept = session.steps, repr((model_digest(model), replace(self._outputs, model=None)))

    def once(
        self, number: int, read: ReadBatch, written: Sequence[Written], compute: Callable[[], tuple[Piece, list[Any]]]
    ) -> tuple[Piece, list[Any]]:
        if not self._kept or read.findings.unmatched:
            return compute()
        (steps, recipe), name = self._kept, f"{_OUTPUT}.0-{number:06d}"
        digest = hashlib.sha256(repr((recipe, digest_of(read.shard), read.symbols, written)).encode()).hexdigest()
        digest += "".join(f" {zlib.crc32(each.content)}" for each in self._units if each.content)
        if (kept := steps.find(name, _KeptPiece)) and kept.digest.tobytes() == digest.encode():
            return [part.tobytes() for part in kept[1:4]], json.loads(kept.faults.tobytes())
        piece, faults = compute()
        parts = digest.encode(), *piece, json.dumps(faults).encode()
        steps.save(name, _KeptPiece(*(np.frombuffer(part, np.uint8) for part in parts)))
        return piece, faults

    def write(self, pieces: Iterable[Piece]) -> None:
        with ExitStack() as stack:
            opened = output if self._is_stream else atomic
            files = [stack.enter_context(opened(path)) if path else None for path in self._paths]
            for piece in pieces:
                for file, part in zip(files, piece, strict=True):
                    if file and self._is_stream:
                        file.write(part)
                        file.flush()
                    elif file:
                        write_piece(file, part)


def _count_words(aligned: Callable[[Task], Aligned], task: Task) -> SparseCounts:
    return count_lexicon(task.shard()._replace(alignments=one_each(aligned(task).posteriors)))


def _count_units(batch: AlignedBatch, outputs: Outputs, units: Sequence[OutputUnits]) -> tuple[SparseCounts, list[str]]:
    """The counts are over a vocabulary of the batch's own."""
    rendering = Rendering(batch, outputs, units)
    vocabulary = Vocabulary()
    source, target = (ragged(list(map(vocabulary.encode, rendering.vocabulary_units(side)))) for side in (0, 1))
    shard = batch.shard._replace(source=source, target=target, alignments=one_each(rendering.posteriors))
    return count_lexicon(shard), vocabulary.symbols


class _UnitCounter(Sink[tuple[SparseCounts, list[str]]]):
    needs_text = True

    def __init__(self, outputs: Outputs) -> None:
        self._outputs, self._units, self.counts_words = outputs, loaded_units(outputs), counts_tokens(outputs)

    def render(
        self, batch: AlignedBatch, processes: ProcessPool
    ) -> tuple[tuple[SparseCounts, list[str]], list[Mismatch]]:
        return processes.call(_count_units, batch, self._outputs, self._units), []


def _in_vocabulary(parts: Iterator[tuple[SparseCounts, list[str]]], vocabulary: Vocabulary) -> Iterator[SparseCounts]:
    for (keys, counts), symbols in parts:
        numbers = np.array(vocabulary.encode(symbols))
        yield sum_by_key(pack(numbers[first_of(keys)], numbers[second_of(keys)]), counts)


def write_model_and_lexicon(session: Session, result: Trained, outputs: Outputs) -> None:
    if outputs.model:
        save_model(result.model(), outputs.model)
    if not outputs.lexicon:
        return
    if outputs.tokens:
        vocabulary = Vocabulary()
        parts = _in_vocabulary(session_shards(session, result, _UnitCounter(outputs)), vocabulary)
    else:
        vocabulary = session.vocabulary
        parts = session.each("counting words", _count_words, result.aligned)
    write_word_tables(add_counts(parts), vocabulary.symbols, outputs.lexicon, outputs.lexicon_top)


def write_outputs(session: Session, result: Trained, outputs: Outputs) -> None:
    write_model_and_lexicon(session, result, outputs)
    writer = LineWriter(outputs)
    writer.write(session_shards(session, result, writer))
