"""Opening a session: the workers read the corpus, and its shards go to the work folder."""

import hashlib
import logging
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

from retrain.base.arrays.ragged import Array
from retrain.base.files.lines import Input
from retrain.base.files.output import PathLike, check_outputs, output
from retrain.corpus.batch_reader import read_batch
from retrain.corpus.batches import Batch, Findings, ReadBatch
from retrain.corpus.inputs import Corpus, paths_of
from retrain.corpus.purpose import AS_GIVEN, Purpose
from retrain.corpus.reader import CorpusReader
from retrain.data.shard import no_parses
from retrain.data.vocabulary import RESERVED, Vocabulary
from retrain.engine.older_folders import first_version_reading_so
from retrain.engine.processes import ProcessPool
from retrain.engine.runner import open_runner
from retrain.engine.session import Resources, Session, Task, digest_of
from retrain.engine.workspace import PARSES, open_workspace

logger = logging.getLogger(__name__)

_BYTES_PER_TOKEN = 260
"""Of work folder, in a run with the default settings."""


@contextmanager
def noting(reader: CorpusReader) -> Iterator[Callable[[Findings], None]]:
    """Yield what takes each batch's findings in order, and keeps the parses of --parse."""
    with output(reader.inputs.parses) if reader.inputs.parses else nullcontext() as kept:

        def note(findings: Findings) -> None:
            reader.note(findings)
            if kept:
                kept.write(findings.conllu.encode())

        yield note


def _read(processes: ProcessPool, batch: Batch) -> ReadBatch:
    return processes.call(read_batch, batch)


def _store(keeps_trees: bool, work: tuple[Task, ReadBatch, Array]) -> bytes:
    """Return the shard's digest, of which heads and texts are no part."""
    task, read, numbers = work
    read = read.renumbered(numbers)
    scratch = task.workspace.scratch
    if read.heads:
        scratch.save(task.name("heads"), read.heads)
    if read.forests:
        scratch.save(task.name("parse forests"), read.forests)
    for side, lines in enumerate(read.texts):
        task.save_lines("text", side, lines)
    scratch.save(
        task.name("corpus"), read.shard if keeps_trees else read.shard._replace(parses=no_parses(read.shard.pairs))
    )
    return "".join(digest_of(each) for each in (read.shard, read.forests) if each).encode()


@contextmanager
def open_session(
    inputs: Corpus,
    resources: Resources | None,
    outputs: Iterable[PathLike | None] = (),
    *,
    also_read: Iterable[Input | None] = (),
    need_trees: bool = True,
    text_will_do: bool = False,
    symbols: Sequence[str] = RESERVED,
    keeps_text: bool = False,
    keeps_trees: bool = True,
    only: Array | None = None,
    purpose: Purpose = AS_GIVEN,
) -> Iterator[Session]:
    """Check the outputs, and read and check the whole corpus. Nothing is trained or written before that.

    With `only`, the session has just those pairs. With `keeps_text`, each task has its pairs as they were written.
    """
    resources = resources or Resources()
    check_outputs([*outputs, resources.set_aside, inputs.parses], [*inputs.paths(), *paths_of(also_read)])
    with (
        open_workspace(resources.work_dir, resources.restart) as workspace,
        open_runner(resources.jobs, resources.scheduler, workspace.folder, resources.progress) as runner,
    ):
        parsed_batches = None if workspace.is_temporary else workspace.folder / PARSES
        reader = CorpusReader(
            inputs, need_trees, text_will_do, only=only, parsed_batches=parsed_batches, purpose=purpose
        )
        runner.processes.expected_calls = total = reader.expected_batches() if inputs.parse or only is not None else 0
        tell = partial(runner.tell, "parsing") if inputs.parse and total else lambda *_: None
        tell(0, total)
        vocabulary = Vocabulary(symbols)
        labels: set[int] = set()

        def numbered() -> Iterator[tuple[Task, ReadBatch, Array]]:
            """Symbols are numbered in the order of the corpus, which is the only serial part of reading a batch."""
            with noting(reader) as note:
                for index, read in enumerate(runner.imap(_read, runner.processes, reader.batches(keeps_text))):
                    note(read.findings)
                    tell(min(index + 1, total), total)
                    numbers = vocabulary.encode_batch(read.symbols)
                    labels.update(numbers[read.labels].tolist())
                    yield Task(workspace, index), read, numbers

        digests = list(runner.here(partial(_store, keeps_trees), numbered()))
        reader.accept()
        _check_room(workspace.folder, reader.tokens)
        digest = hashlib.sha256(b"".join(digests) + "\n".join(vocabulary.symbols).encode()).hexdigest()
        begun = workspace.manifest()
        if begun.job.get("inputs", digest) != digest and begun.version < first_version_reading_so(reader):
            logger.warning("%s: the corpus is now read differently, so its steps are done again", workspace.folder)
            workspace.discard()
        yield Session(
            inputs=reader.inputs,
            workspace=workspace,
            runner=runner,
            vocabulary=vocabulary,
            labels=sorted(labels),
            root=vocabulary.find(reader.found.root),
            pairs=reader.pairs,
            shards=len(digests),
            digest=digest,
            problems=reader.problems,
            target_file=reader.target.name,
            problem_list=resources.set_aside,
            ids=reader.ids,
            sampled=only,
            parse_kinds=frozenset(reader.found.parse_kinds),
            entities=reader.found.entities,
            filled_shards=reader.filled_shards,
            source_file=reader.source.name,
            purpose=reader.purpose,
            cuts=reader.cuts,
            unmatched=reader.unmatched,
        )


def _check_room(folder: Path, tokens: int) -> None:
    if (free := shutil.disk_usage(folder).free) < (needed := _BYTES_PER_TOKEN * tokens):
        from rich.filesize import decimal

        sizes = f"{decimal(free)} are free, and this corpus may need {decimal(needed)}"
        logger.warning("%s: %s; free some space, or give a --work-dir on a larger disk", folder, sizes)
