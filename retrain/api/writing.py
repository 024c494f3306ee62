"""Writing the outputs of a session that has aligned its corpus."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from typing import NamedTuple

import numpy as np

from retrain.api.outputs import Outputs, needs_text
from retrain.api.rendering import Mismatch, Rendering, Written
from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import ragged
from retrain.base.arrays.sparse_counts import SparseCounts, add_counts, sum_by_key
from retrain.base.errors import RetrainError
from retrain.base.files.output import output
from retrain.corpus import problems
from retrain.corpus.lines import read_lines
from retrain.corpus.tokens.units import FILE, output_units
from retrain.data.shard import one_each
from retrain.data.vocabulary import Vocabulary
from retrain.em.alignments import Aligned
from retrain.engine.session import Session, Task
from retrain.extract.lexicon import count_lexicon
from retrain.models.files import save_model
from retrain.models.interface import Trained
from retrain.models.sources.hmm.model import pair_scores
from retrain.models.sources.hmm.scores import score_lines
from retrain.tables.lexical_tables import write_word_tables


class TokenisedFiles:
    """The user's own tokenisations that --output-tokens names, read in step with the corpus."""

    def __init__(self, outputs: Outputs, encoding: str) -> None:
        self._paths = {
            side: units.path for side, units in enumerate(output_units(outputs.tokens)) if units.kind == FILE
        }
        self._lines = {side: read_lines(path, encoding) for side, path in self._paths.items()}
        self._done = 0

    def take(self, pairs: int) -> list[list[str]]:
        """Return the next lines of each side. A side without a file has none."""
        taken = [list(islice(self._lines.get(side, ()), pairs)) for side in (0, 1)]
        for side, path in self._paths.items():
            if len(taken[side]) < pairs:
                count = self._done + len(taken[side])
                raise RetrainError(f"{path} is short: it has only {count:,} lines; give it one for each pair")
        self._done += pairs
        return taken

    def finish(self) -> None:
        for side, path in self._paths.items():
            if any(self._lines[side]):
                raise RetrainError(
                    f"{path} is long: the corpus has only {self._done:,} pairs; give it one line for each"
                )


def read_tokenised_files(session: Session, outputs: Outputs) -> None:
    """Give each task its lines of those files. This comes before training, so that a wrong file is refused early."""
    files = TokenisedFiles(outputs, session.inputs.encoding)
    for task in session.tasks() if needs_text(outputs) else ():
        for side, lines in enumerate(files.take(len(task.lines("text", 0)))):
            task.save_lines("tokenised", side, lines)
    files.finish()


class _Job(NamedTuple):
    aligned: Callable[[Task], Aligned]
    symbols: Sequence[str]
    outputs: Outputs

    def render(self, task: Task) -> Rendering:
        sides = (0, 1) if needs_text(self.outputs) else ()
        written = [Written(task.lines("text", side), task.lines("tokenised", side)) for side in sides]
        return Rendering(task.shard(), self.aligned(task), self.symbols, written, self.outputs)


def _lines(job: _Job, task: Task) -> tuple[int, bytes, bytes, list[Mismatch]]:
    rendering = job.render(task)
    return rendering.links.rows, rendering.link_lines(), rendering.posterior_lines(), rendering.mismatches


def _count_words(aligned: Callable[[Task], Aligned], task: Task) -> SparseCounts:
    return count_lexicon(task.shard()._replace(alignments=one_each(aligned(task).posteriors)))


def _count_units(job: _Job, task: Task) -> tuple[SparseCounts, list[str]]:
    """The counts are over a vocabulary of the shard's own."""
    rendering = job.render(task)
    vocabulary = Vocabulary()
    words, leaves = (ragged(list(map(vocabulary.encode, rendering.units(side)))) for side in (0, 1))
    shard = task.shard()._replace(words=words, leaves=leaves, alignments=one_each(rendering.posteriors))
    return count_lexicon(shard), vocabulary.symbols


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
        job = _Job(result.aligned, session.vocabulary.symbols, outputs)
        parts = _in_vocabulary(session.each("counting words", _count_units, job), vocabulary)
    else:
        vocabulary = session.vocabulary
        parts = session.each("counting words", _count_words, result.aligned)
    write_word_tables(add_counts(parts), vocabulary.symbols, outputs.lexicon, outputs.lexicon_top)


def write_outputs(session: Session, result: Trained, outputs: Outputs) -> None:
    write_model_and_lexicon(session, result, outputs)
    if outputs.scores:
        with output(outputs.scores) as file:
            file.writelines(map(score_lines, pair_scores(session, result)))
    symbols = session.vocabulary.symbols if outputs.as_words or needs_text(outputs) else ()
    done = 0
    with ExitStack() as stack:
        files = [stack.enter_context(output(path)) for path in (outputs.links, outputs.posteriors) if path]
        for pairs, *parts, mismatches in session.each("writing", _lines, _Job(result.aligned, symbols, outputs)):
            for pair, detail, name in mismatches:
                session.set_aside(done + pair, problems.OTHER_TEXT, detail, name)
            for file, part in zip(files, parts, strict=False):
                file.write(part)
            done += pairs
