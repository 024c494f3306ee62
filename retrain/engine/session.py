"""What every job starts from: a work folder, workers, and the corpus in shards on disk."""

import hashlib
import logging
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar, get_args, get_type_hints

from retrain.base.arrays.ragged import Array, Ragged, ragged_text
from retrain.base.display import visible
from retrain.base.errors import RetrainError
from retrain.base.files.archive import flatten
from retrain.base.files.output import PathLike, check_outputs, write_lines
from retrain.corpus.detection.formats import announce
from retrain.corpus.inputs import Corpus, paths_of
from retrain.corpus.lines import Lines, Source, read_lines
from retrain.corpus.parsing import Parsing
from retrain.corpus.problems import Problem, Summary, count_kinds, count_set_aside
from retrain.corpus.reader import CorpusReader
from retrain.data.normal_form import folding_of
from retrain.data.parse_forests import ParseForests
from retrain.data.preprocessing import Preprocessing, prepare
from retrain.data.shard import Shard
from retrain.data.vocabulary import RESERVED, Vocabulary
from retrain.engine.runner import Progress, Runner, open_runner, spread_sample
from retrain.engine.workspace import Store, Workspace, open_workspace

logger = logging.getLogger(__name__)
S = TypeVar("S")
R = TypeVar("R")
T = TypeVar("T")

FEWEST_SHARDS = 4
_LISTED = 10
_BYTES_PER_TOKEN = 260
"""Of work folder, in a run with the default settings."""


@dataclass(frozen=True, kw_only=True)
class Resources:
    """Where and on what a job runs. None of it changes the output."""

    jobs: int | None = None
    """The number of threads. By default, one for each core."""
    scheduler: str | None = None
    """The address of a Dask scheduler, whose workers then take the shards."""
    work_dir: PathLike | None = None
    """A folder that keeps finished steps, so that a run can be resumed. By default a temporary one."""
    restart: bool = False
    """Whether to discard the work folder's steps first."""
    progress: Progress | None = None
    """Is called as progress(stage, shards done, shards in all) before each stage and after each shard."""
    set_aside: PathLike | None = None
    """Where to list every pair that was set aside, with its reason."""


@dataclass(frozen=True)
class Task:
    """One shard's view of the work folder."""

    workspace: Workspace
    index: int

    def name(self, step: str, part: int = 0) -> str:
        return f"{step}.{part}-{self.index:06d}"

    def shard(self) -> Shard:
        return self.workspace.scratch.load(self.name("corpus"), Shard)

    def parse_forests(self) -> ParseForests | None:
        name = self.name("parse forests")
        return self.workspace.scratch.load(name, ParseForests) if self.workspace.scratch.path(name).exists() else None

    def heads(self) -> Ragged | None:
        """Return, by tree, the leaves that head a phrase, if the shard has dependency parses."""
        return self.workspace.scratch.find(self.name("heads"), Ragged)

    def save_lines(self, name: str, side: int, lines: Sequence[str]) -> None:
        """Keep a line of text for each pair, until the session ends."""
        self.workspace.scratch.save(self.name(name, side), ragged_text(["\n".join(lines)]))

    def lines(self, name: str, side: int) -> list[str]:
        return self.workspace.scratch.load(self.name(name, side), Ragged).values.tobytes().decode().split("\n")

    def load(self, step: str, kind: type[T], part: int = 0) -> T:
        """What `Session.keep` stored for this shard."""
        return self.workspace.steps.load(self.name(step, part), kind)

    def once(self, step: str, kind: type[T], compute: Callable[[], T]) -> T:
        """A result that later steps need again. It is stored until `take`."""
        return self.workspace.steps.once(self.name(step), kind, compute)

    def take(self, step: str, kind: type[T], compute: Callable[[], T]) -> T:
        """The last use of a result, which frees its room on disk."""
        try:
            return self.workspace.steps.find(self.name(step), kind) or compute()
        finally:
            self.workspace.steps.path(self.name(step)).unlink(missing_ok=True)


@dataclass(frozen=True)
class _Work(Generic[S, R]):
    workspace: Workspace
    step: str
    function: Callable[[S, Task], R]
    shared: S
    shards: Sequence[int]

    def task(self, index: int) -> Task:
        return Task(self.workspace, self.shards[index])


def _perform(work: _Work[S, R], index: int) -> R:
    return work.function(work.shared, work.task(index))


def _remember(work: _Work[S, R], index: int) -> R:
    name = work.task(index).name(work.step)
    kind = get_type_hints(work.function)["return"]
    return work.workspace.steps.once(name, kind, lambda: _perform(work, index))


def _keep(work: _Work[S, Any], index: int) -> None:
    store = work.workspace.steps
    task = work.task(index)
    kind = get_type_hints(work.function)["return"]
    kinds = get_args(kind) or (kind,)
    if not all(store.find(task.name(work.step, part), each) for part, each in enumerate(kinds)):
        result = _perform(work, index)
        for part, record in enumerate(result if get_args(kind) else [result]):
            store.save(task.name(work.step, part), record)


@dataclass
class Session:
    inputs: Corpus
    workspace: Workspace
    runner: Runner
    vocabulary: Vocabulary
    labels: list[int]
    root: int
    pairs: int
    shards: int
    digest: str
    """Of the corpus as it was read, so the same for any packaging of it."""
    problems: list[Problem] = field(default_factory=list)
    tree_file: str = ""
    problem_list: PathLike | None = None
    ids: Sequence[int] = ()
    """The ids of the pairs, if the corpus's files have any."""
    sampled: Array | None = None
    """If the session has only a sample of the corpus: the numbers of its pairs there."""
    filled_shards: Sequence[int] = ()
    """The shards that have a usable pair."""
    was_read_differently: bool = False
    """Whether an earlier release would have made another corpus of the same files."""
    parse_kinds: frozenset[str] = frozenset()
    """Those of `corpus/settings.py` that the corpus has."""
    entities: Mapping[str, str] = field(default_factory=dict)
    """Under --unescape: the entity that the corpus has for each character."""
    _claimed: bool = False

    @property
    def steps(self) -> Store:
        return self.workspace.steps

    @property
    def has_trees(self) -> bool:
        return bool(self.labels)

    @cached_property
    def fold(self) -> Callable[[str], str]:
        """What gives a word the form in which models compare it. A loaded model puts its own here."""
        return folding_of(self.vocabulary.symbols)

    def claim(self, settings: Mapping[str, Any]) -> None:
        """Tie the work folder to the corpus and to a job's settings, before the job's first step."""
        if self.was_read_differently and self.workspace.drop_older_reading(self.digest):
            logger.warning("%s: the corpus is now read differently, so its steps are done again", self.workspace.folder)
        if self.workspace.claim({"inputs": self.digest, **settings}) and not self._claimed:
            logger.info("resuming from %s", self.workspace.folder)
        self._claimed = True

    def follow(self, name: str, recipe: Mapping[str, Any], prefixes: tuple[str, ...] = ("",), title: str = "") -> None:
        """After `claim`: have the steps with these prefixes, by default all, done again if their recipe has changed."""
        if self.workspace.follow(name, recipe, prefixes):
            logger.warning(
                "%s: %s is now computed differently, so it is done again", self.workspace.folder, title or name
            )

    def preprocessing(self, direction: str = "none") -> Preprocessing:
        """Return what folds the corpus's words, and binarises its trees in this direction."""
        return prepare(self.vocabulary, self.labels, direction, self.fold)

    def follow_folding(self) -> None:
        """After `claim`: have all steps done again if they compared this corpus's words by lower case alone."""
        differs = any(self.fold(symbol) != symbol.lower() for symbol in self.vocabulary.symbols if not symbol.isascii())
        self.follow("word forms", {"normal form": 1} if differs else {}, title="the comparison of words")

    def tasks(self) -> list[Task]:
        return [Task(self.workspace, index) for index in range(self.shards)]

    def sample(self, share: float) -> list[int]:
        """Return that share of the shards that have usable pairs, and at least FEWEST_SHARDS of them."""
        filled = self.filled_shards
        return [filled[index] for index in spread_sample(len(filled), max(round(share * len(filled)), FEWEST_SHARDS))]

    def each(self, stage: str, function: Callable[[S, Task], R], shared: S, among: Sequence[int] = ()) -> Iterator[R]:
        """Yield function(shared, task) for every shard, or for those `among`, in order."""
        work = _Work(self.workspace, stage, function, shared, among or range(self.shards))
        return self.runner.map(stage, _perform, work, len(work.shards))

    def keep(self, step: str, function: Callable[[S, Task], Any], shared: S, title: str = "") -> None:
        """Store every shard's result, unless it is stored. The parts of a plain tuple are stored apart.

        `step` is the name in the work folder, which never changes. Progress shows the `title`, if there is one.
        """
        work = _Work(self.workspace, step, function, shared, range(self.shards))
        for _ in self.runner.map(title or step, _keep, work, self.shards):
            pass

    def reduce(
        self,
        step: str,
        function: Callable[[S, Task], R],
        shared: S,
        combine: Callable[[Iterator[R]], T],
        kind: type[T],
        among: Sequence[int] = (),
        title: str = "",
    ) -> T:
        """Combine the results of all shards, or of those `among`, in order. They are stored until the whole is."""
        work = _Work(self.workspace, step, function, shared, among or range(self.shards))
        parts = self.runner.map(title or step, _remember, work, len(work.shards))
        result = self.steps.once(step, kind, lambda: combine(parts))
        for task in self.tasks():
            self.steps.path(task.name(step)).unlink(missing_ok=True)
        return result

    def set_aside(self, pair: int, kind: str, detail: str, file: str = "") -> None:
        """Note a pair, counted from 0, that turned out to be unusable after reading. By default the trees are
        blamed.
        """
        problem = Problem(pair + 1, kind, file or self.tree_file, pair + 1, detail)
        if self.inputs.strict:
            raise RetrainError(str(problem))
        self.problems.append(problem)

    def summarise(self, action: str) -> Summary:
        self.problems = sorted(set(self.problems))
        if self.problem_list:
            write_lines(self.problem_list, (visible(f"pair {problem.pair}: {problem}") for problem in self.problems))
        for problem in self.problems[:_LISTED]:
            logger.warning("%s", problem)
        if len(self.problems) > _LISTED:
            logger.warning("and %d more; --set-aside FILE lists them all", len(self.problems) - _LISTED)
        aside = count_set_aside(self.problems)
        reasons = f" ({count_kinds(p for p in self.problems if p.set_aside)})" if aside else ""
        logger.info("%s", f"{action} {self.pairs - aside:,} of {self.pairs:,} pairs; {aside:,} set aside{reasons}")
        return Summary(self.pairs, self.problems)


class _Read(NamedTuple):
    task: Task
    shard: Shard
    forests: ParseForests | None
    heads: Ragged | None
    texts: list[list[str]]


def _store(read: _Read) -> bytes:
    """Return the shard's digest. Heads and texts stay out of it, since older work folders have none."""
    task, shard, forests, heads, texts = read
    scratch = task.workspace.scratch
    if heads:
        scratch.save(task.name("heads"), heads)
    for side, lines in enumerate(texts):
        task.save_lines("text", side, lines)
    records = (("corpus", shard), ("parse forests", forests))
    return "".join(digest_of(scratch.save(task.name(name), each)) for name, each in records if each).encode()


def _parsing(inputs: Corpus, workspace: Workspace, progress: Progress | None) -> Parsing | None:
    if not inputs.parse:
        return None
    parsing = Parsing(
        inputs.parse, inputs.parses, None if workspace.is_temporary else workspace.folder / "retrain-parses"
    )
    text = inputs.trees[0] if inputs.trees else inputs.bitext
    if not (progress and text and (isinstance(text, Lines) or os.path.isfile(text))):
        return parsing
    total = sum(1 for _ in read_lines(text, inputs.encoding))
    return parsing._replace(progress=lambda done: progress("parsing", done, total))


@contextmanager
def open_session(
    inputs: Corpus,
    resources: Resources | None,
    outputs: Iterable[PathLike | None] = (),
    *,
    also_read: Iterable[Source | None] = (),
    need_trees: bool = True,
    text_will_do: bool = False,
    symbols: Sequence[str] = RESERVED,
    keeps_text: bool = False,
    only: Array | None = None,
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
        parsing = _parsing(inputs, workspace, resources.progress)
        reader = CorpusReader(inputs, Vocabulary(symbols), need_trees, text_will_do, parsing=parsing)
        reader.keeps_text = keeps_text
        shards = (
            _Read(Task(workspace, number), shard, reader.forests, reader.heads, reader.texts)
            for number, shard in enumerate(reader.shards(only))
        )
        digests = list(runner.here(_store, shards))
        if refusal := reader.refusal():
            raise refusal
        digest = hashlib.sha256(b"".join(digests) + "\n".join(reader.vocabulary.symbols).encode()).hexdigest()
        announce(reader.files(), f"{'' if only is None else 'a sample of '}{reader.pairs:,} pairs")
        reader.warn_of_doubts()
        _check_room(workspace.folder, reader.tokens)
        yield Session(
            inputs=inputs,
            workspace=workspace,
            runner=runner,
            vocabulary=reader.vocabulary,
            labels=sorted(reader.labels),
            root=reader.root,
            pairs=reader.pairs,
            shards=len(digests),
            digest=digest,
            problems=reader.problems,
            tree_file=reader.sides.parsers[0].name,
            problem_list=resources.set_aside,
            ids=reader.ids,
            sampled=only,
            parse_kinds=frozenset(reader.parse_kinds),
            entities=reader.entities,
            filled_shards=reader.filled_shards,
            was_read_differently=reader.reads_differently(),
        )


def _check_room(folder: Path, tokens: int) -> None:
    if (free := shutil.disk_usage(folder).free) < (needed := _BYTES_PER_TOKEN * tokens):
        sizes = f"{free / 1e9:.1f} GB are free, and this corpus may need {needed / 1e9:.1f}"
        logger.warning("%s: %s; free some space, or give a --work-dir on a larger disk", folder, sizes)


def digest_of(record: Any) -> str:
    digest = hashlib.sha256()
    for _, array in flatten(record, ""):
        digest.update(array.tobytes())
    return digest.hexdigest()
