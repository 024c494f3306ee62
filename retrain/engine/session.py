"""What a job works with: a work folder, workers, and the corpus in shards on disk."""

import hashlib
import logging
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Generic, TypeVar, get_args, get_type_hints

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, ragged_text
from retrain.base.errors import RetrainError
from retrain.base.files.archive import flatten
from retrain.base.files.output import PathLike
from retrain.core.parse_forest_arrays import ParseForests
from retrain.corpus.inputs import Corpus
from retrain.corpus.problems import Problem, ProblemLog, Summary
from retrain.corpus.purpose import AS_GIVEN, Purpose
from retrain.data.beads import Beads, whole
from retrain.data.normal_form import folding_of, without_accents
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.data.trees import primed
from retrain.data.vocabulary import TOP, Vocabulary
from retrain.engine.runner import Progress, Runner, spread_sample
from retrain.engine.workspace import Store, Workspace

logger = logging.getLogger(__name__)
S = TypeVar("S")
R = TypeVar("R")
T = TypeVar("T")

FEWEST_SHARDS = 4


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
        return f"{step}.{part:d}-{self.index:06d}"

    def shard(self) -> Shard:
        return self.workspace.scratch.load(self.name("corpus", self.workspace.has_beads), Shard)

    def with_beads(self, has_beads: bool = True) -> "Task":
        return Task(replace(self.workspace, has_beads=has_beads), self.index)

    def beads(self) -> Beads:
        """Return where the pairs that it sees stand in those of the corpus."""
        return (
            self.workspace.scratch.load(self.name("beads"), Beads) if self.workspace.has_beads else whole(self.shard())
        )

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
    kinds: Sequence[type] = ()
    """The types of the parts of a result that is kept."""

    def task(self, index: int) -> Task:
        return Task(self.workspace, self.shards[index])


def _perform(work: _Work[S, R], index: int) -> R:
    return work.function(work.shared, work.task(index))


def _remember(work: _Work[S, R], index: int) -> R:
    name = work.task(index).name(work.step)
    kind = get_type_hints(work.function)["return"]
    return work.workspace.steps.once(name, kind, lambda: _perform(work, index))


def _keep(work: _Work[S, Sequence[Any]], index: int) -> None:
    store = work.workspace.steps
    task = work.task(index)
    if not all(store.find(task.name(work.step, part), kind) for part, kind in enumerate(work.kinds)):
        result = _perform(work, index)
        for part, record in enumerate([result] if hasattr(result, "_fields") else result):
            store.save(task.name(work.step, part), record)


def _renumber(numbers: Array, task: Task) -> None:
    task.workspace.scratch.save(task.name("corpus"), task.shard().renumbered(numbers))
    if forests := task.parse_forests():
        task.workspace.scratch.save(task.name("parse forests"), forests.renumbered(numbers))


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
    problems: ProblemLog = field(default_factory=ProblemLog)
    target_file: str = ""
    problem_list: PathLike | None = None
    ids: Sequence[int] = ()
    """The ids of the pairs, if the corpus's files have any."""
    sampled: Array | None = None
    """If the session has only a sample of the corpus: the numbers of its pairs there."""
    filled_shards: Sequence[int] = ()
    """The shards that have a usable pair."""
    source_file: str = ""
    purpose: Purpose = AS_GIVEN
    cuts: tuple[str, ...] = AS_GIVEN.cuts
    """How the source and the target were cut."""
    unmatched: Mapping[int, list[Array]] = field(default_factory=dict)
    """`Findings.unmatched`, by shard."""
    parse_kinds: frozenset[str] = frozenset()
    """Those of `corpus/settings.py` that the corpus has."""
    entities: Mapping[str, str] = field(default_factory=dict)
    """Under --unescape: the entity that the corpus has for each character."""
    first_seen: Array | None = None
    """After `renumber`: by symbol, the number that it had."""
    _claimed: bool = False
    _folded: Array = field(default_factory=lambda: np.empty(0, np.int32))
    _reached: set[str] = field(default_factory=set)
    """The steps that this run has finished or found."""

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
        if self.workspace.claim({"inputs": self.digest, **settings}) and not self._claimed:
            logger.info("resuming from %s", self.workspace.folder)
        self._claimed = True

    def follow(self, name: str, recipe: Mapping[str, Any], title: str = "", only: str = "") -> None:
        """After `claim`: if this recipe has changed, have all the steps done again that the run has yet to reach.

        A step can depend only on what came before it, so no list of dependent steps is needed. If nothing depends on
        a recipe but one step, `only` names it.
        """
        kept = {self.steps.path(step).stem for step in self._reached}
        if self.workspace.follow(name, recipe, lambda step: step == only if only else step not in kept):
            logger.warning(
                "%s: %s is now computed differently, so it is done again", self.workspace.folder, title or name
            )

    def preprocessing(self, direction: str = "none") -> Preprocessing:
        """Return what folds the corpus's words, and binarises its trees in this direction."""
        # Each symbol is folded once, however many steps ask.
        new = self.vocabulary.symbols[len(self._folded) :]
        self._folded = np.append(self._folded, np.array(self.vocabulary.encode(map(self.fold, new)), np.int32))
        labels = [TOP, *self.labels] if direction != "none" else ()
        return Preprocessing(self._folded, self.vocabulary.table(primed, labels), direction)

    def renumber(self, order: Array) -> None:
        """After `preprocessing`: give the numbers from 0 up to the symbols that now have these, in every shard."""
        numbers = np.argsort(order).astype(np.int32)
        self._folded = numbers[np.append(self._folded, np.arange(len(self._folded), len(order)))[order]]
        self.vocabulary, self.first_seen = Vocabulary(self.vocabulary.decode(order)), order
        self.labels, self.root = sorted(numbers[self.labels].tolist()), int(numbers[self.root])
        deque(self.runner.here(partial(_renumber, numbers), self.tasks()), 0)

    def follow_folding(self) -> None:
        """After `claim`: have all steps done again if they compared this corpus's words in another way."""
        if self.workspace.is_temporary:
            return
        differs = any(self.fold(symbol) != symbol.lower() for symbol in self.vocabulary.symbols if not symbol.isascii())
        has_accents = differs and any(without_accents(symbol) != symbol for symbol in self.vocabulary.symbols)
        self.follow("word forms", {"normal form": 1 + has_accents} if differs else {}, title="the comparison of words")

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

    def keep(
        self, step: str, function: Callable[[S, Task], Any], shared: S, title: str = "", kinds: Sequence[type] = ()
    ) -> None:
        """Store every shard's result, unless it is stored. The parts of a plain tuple, or of a list of these `kinds`,
        are stored apart.

        `step` is the name in the work folder, which never changes. Progress shows the `title`, if there is one.
        """
        self._reached.add(step)
        kind = get_type_hints(function)["return"]
        work = _Work(self.workspace, step, function, shared, range(self.shards), kinds or get_args(kind) or [kind])
        for _ in self.runner.map(title or step, _keep, work, self.shards):
            pass

    def reach(self, step: str) -> None:
        """Note a step that the tasks of another store themselves, so that `follow` spares it."""
        self._reached.add(step)

    def find(self, step: str, kind: type[T]) -> T | None:
        """Return what `reduce` has stored, if it is there and whole."""
        self._reached.add(step)
        return self.steps.find(step, kind)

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
        result = self.find(step, kind) or self.steps.save(step, combine(parts))
        for task in self.tasks():
            self.steps.path(task.name(step)).unlink(missing_ok=True)
        return result

    def set_aside(self, pair: int, kind: str, detail: str, file: str = "") -> None:
        """Note a pair, counted from 0, that turned out to be unusable after reading. By default the trees are
        blamed.
        """
        problem = Problem(pair + 1, kind, file or self.target_file, pair + 1, detail)
        if self.inputs.strict:
            raise RetrainError(str(problem))
        self.problems.extend([problem])

    def summarise(self, action: str) -> Summary:
        return self.problems.summarise(self.pairs, action, self.problem_list)


def digest_of(record: Any) -> str:
    digest = hashlib.sha256()
    for _, array in flatten(record, ""):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
