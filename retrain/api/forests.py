"""The derivation forests of a corpus as a laboratory: any weights go in, and counts, links or a model come out."""

import json
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import numpy as np

from retrain.api.rule_sets import CutRules, GivenRules
from retrain.base.arrays.ragged import Array, is_well_formed
from retrain.base.checks import check_count, check_share
from retrain.base.errors import DamagedFileError, RetrainError, excerpt
from retrain.base.files.output import TEMPORARY, PathLike, atomic, check_outputs
from retrain.core.alignments import Decoded, Usage, Weighted, add_usage
from retrain.core.em import Expectation, RuleWeights, add_expectations, log_ratio, run_em
from retrain.core.forests import NONE, RULE, Anchors
from retrain.core.history import HistoryRecorder
from retrain.core.trees import decode_tree
from retrain.data.cells import Link
from retrain.data.matrix import Matrices
from retrain.data.shard import Shard
from retrain.engine.runner import open_runner
from retrain.engine.session import Task
from retrain.engine.workspace import Workspace
from retrain.models.interface import FORESTS
from retrain.models.may_knight.forests import ShardForests, decode_shard, expect_shard
from retrain.study.pair_forest import PairForest

if TYPE_CHECKING:
    import pyarrow as pa
    from numpy.typing import ArrayLike

R = TypeVar("R")
BOOTSTRAP_LINKS = "bootstrap"
"""The step with the links that a pair keeps if it has no derivation."""
_FORMAT, _VERSION, _HEADER, _RULES = "retrain-forests", 1, "header.json", "rules.npz"


class ForestFolder(Workspace):
    """A temporary work folder, which lasts as long as something refers to it."""

    def __init__(self) -> None:
        super().__init__(Path(tempfile.mkdtemp(prefix=TEMPORARY)), is_temporary=True)
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        self.steps.folder.mkdir()
        self.scratch.folder.mkdir()


def files_of(task: Task) -> list[Path]:
    """Return all that is kept of a shard. The last two are its forests and their anchors."""
    names = task.name(BOOTSTRAP_LINKS), task.name(FORESTS, 0), task.name(FORESTS, 1)
    return [task.workspace.scratch.path(task.name("corpus")), *map(task.workspace.steps.path, names)]


def _bootstrap(task: Task) -> Matrices:
    return task.load(BOOTSTRAP_LINKS, Matrices)


def _occurrences(_: None, task: Task) -> Expectation:
    forests, rules, weights = task.load(FORESTS, ShardForests)
    return Expectation(rules, forests.per_rule(weights[forests.tree_of_edge()] * forests.first_uses()), 0.0)


def _loaded(task: Task) -> tuple[Shard, ShardForests, Anchors]:
    return task.shard(), task.load(FORESTS, ShardForests), task.load(FORESTS, Anchors, 1)


def _is_sound(rules: int, task: Task) -> bool:
    """Kernels check no bounds."""
    shard, (forests, rows, weights), (items, links) = _loaded(task)
    edges, sizes = forests.edges, np.diff(forests.item_start)
    return bool(
        all(is_well_formed(*each) for each in ((forests.edge_start, edges), (forests.item_start, items), links[:2]))
        and is_well_formed(shard.parses.start, weights)
        and (len(sizes), forests.trees, links.rows, len(rows))
        == (len(weights), len(weights), len(edges), len(forests.keys))
        and min(edges.min(initial=0), links.cells.min(initial=0) - 1, edges[:, 0].min(initial=0) - 1) >= NONE
        and (edges[:, :RULE].max(1) < sizes[forests.tree_of_edge()]).all()
        and edges[:, RULE].max(initial=NONE) < len(rows)
        and ((rows >= 0) & (rows < rules)).all()
    )


class _OwnStep(NamedTuple):
    sizes: Array
    update: Callable[[Array], Array]

    def maximise(self, counts: Array) -> RuleWeights:
        return RuleWeights(self.update(counts), np.zeros(self.sizes.max(initial=0) + 1))


class DerivationForests:
    """The forests of all the pairs of a corpus, from `derivation_forests` or `transducer_forests`.

    They stay in the temporary folder, so they may be larger than memory. `log_weights` are always natural logs, one for
    each row of `rules`, and need not be normalised. A derivation weighs the product of its rules.
    """

    def __init__(
        self, _folder: ForestFolder, _starts: Sequence[int], _rules: CutRules | GivenRules, _jobs: int | None
    ) -> None:
        self._starts, self._rules, self._jobs = list(_starts), _rules, _jobs
        self._tasks = [Task(_folder, index) for index in range(len(_starts) - 1)]
        self._loaded = lru_cache(1)(_loaded)

    def __len__(self) -> int:
        return self._starts[-1]

    def __repr__(self) -> str:
        return f"<DerivationForests of {len(self):,} pairs, with {len(self._rules.keys):,} rules>"

    def _each(self, function: Callable[[Any, Task], R], shared: Any) -> Iterator[R]:
        with open_runner(self._jobs) as runner:
            yield from runner.imap(function, shared, self._tasks)

    def _checked(self, values: "ArrayLike", name: str = "log_weights") -> Array:
        array, rules = np.array(values, np.float64), len(self._rules.keys)
        if array.shape != (rules,):
            raise RetrainError(f"{name} has the shape {array.shape}; give one number for each of the {rules:,} rules")
        if len(wrong := np.flatnonzero(~(array < 1e15))):
            rule = excerpt(self._rules.weighed(wrong[0], 0).rule, 80)
            raise RetrainError(
                f"{name} has {array[wrong[0]]} for {rule}; give a finite number, or -inf as the log of 0"
            )
        return array

    @cached_property
    def rules(self) -> "pa.Table":
        """A row for each weight, with the `rule`, its `root` label, and its `size` in expanded nodes.

        It counts the rule's `variables`, `leaves` and string `words`, says whether it `reorders`, and in how many
        `forests` it occurs. Cut rules have their number of `links` and their `bootstrap` count. A transducer's have
        their `state` and `weight`.
        """
        import pyarrow as pa

        occurrences = add_expectations(self._each(_occurrences, None), len(self._rules.keys)).counts
        return pa.table(self._rules.columns() | {"forests": occurrences})

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {rule: row for row, rule in enumerate(self.rules["rule"].to_pylist())}

    def index(self, rule: str) -> int:
        """Return the row of a rule.

        Args:
            rule: A `Rule`, or its text.
        """
        if (row := self._rows.get(self._rules.canonical(rule))) is None:
            raise RetrainError(
                f"the forests have no rule {excerpt(str(rule), 80)}; cut rules have their words in lower case"
            )
        return row

    @cached_property
    def _groups(self) -> dict[tuple[str, ...], Array]:
        return {}

    def groups(self, *by: str) -> Array:
        """Return a number from 0 for each rule, which it shares with the rules that it competes with.

        Args:
            by: The columns in which those are equal. By default the root, and a transducer's state.
        """
        if (
            by := by or tuple(name for name in ("state", "root") if name in self.rules.column_names)
        ) not in self._groups:
            numbers = np.zeros(len(self._rules.keys), np.int64)
            for name in by:
                if name not in self.rules.column_names:
                    raise RetrainError(f"the rules have no column {name!r}; give {', '.join(self.rules.column_names)}")
                own = self.rules[name].combine_chunks().dictionary_encode().indices.to_numpy()
                numbers = np.unique(numbers * len(own) + own, return_inverse=True)[1]
            self._groups[by] = numbers
        return self._groups[by].copy()

    def normalize(self, counts: "ArrayLike", *by: str) -> Array:
        """Return the log of each count's share of its group. That is the M-step of "plain".

        Args:
            counts: A number from 0 up for each rule.
            by: As for `groups`.
        """
        if (values := self._checked(counts, "counts")).min(initial=0) < 0:
            raise RetrainError("counts has a number below 0; give counts, and not their logs")
        return log_ratio(values, np.bincount(groups := self.groups(*by), values)[groups])

    def _expect(self, log_weights: "ArrayLike") -> Expectation:
        return add_expectations(self._each(expect_shard, self._checked(log_weights)), len(self._rules.keys))

    def expect(self, log_weights: "ArrayLike") -> tuple[Array, float]:
        """Return each rule's expected count, and the log of the total weight of the pairs that have a derivation."""
        return self._expect(log_weights)[1:]

    def _decoded(self, log_weights: "ArrayLike", threshold: float | None = None) -> Iterator[Decoded]:
        check_share("threshold", threshold)
        return self._each(decode_shard, (self._checked(log_weights), threshold, _bootstrap))

    def _matrices(self, log_weights: "ArrayLike", threshold: float | None, name: str) -> Iterator[dict[Link, float]]:
        if isinstance(self._rules, GivenRules) and self._rules.transducer._grammar.writes_trees:
            raise RetrainError("links join leaves to the words of a string, and this transducer writes trees")
        for matrices in (getattr(each.aligned, name) for each in self._decoded(log_weights, threshold)):
            yield from map(matrices.at, range(matrices.rows))

    def links(self, log_weights: "ArrayLike", *, threshold: float | None = None) -> list[list[Link]]:
        """Return for each pair the links of its best derivation. A pair without one keeps its bootstrap links.

        Args:
            threshold: Take the links with this posterior instead.
        """
        return list(map(list, self._matrices(log_weights, threshold, "links")))

    def posteriors(self, log_weights: "ArrayLike") -> Iterator[dict[Link, float]]:
        """Yield for each pair the probability of each link that is not very unlikely."""
        return self._matrices(self._checked(log_weights), 0.5, "posteriors")

    def forest(self, pair: int, log_weights: "ArrayLike", *, parse: int = 0) -> PairForest:
        """Return the forest of one pair.

        Args:
            pair: Its number, from 0.
            parse: Which of its trees, from 0, if it has several.
        """
        check_count("pair", pair, 0, len(self) - 1)
        index, weights = int(np.searchsorted(self._starts, pair, "right")) - 1, self._checked(log_weights)
        shard, (forests, rows, _), anchors = self._loaded(self._tasks[index])
        first, end = shard.parses.start[(own := pair - self._starts[index]) :][:2].tolist()
        if first == end:
            raise RetrainError(f"pair {pair} was set aside, so it has no forest")
        check_count("parse", parse, 0, end - first - 1)
        symbols, weights = self._rules.symbols, weights[rows]
        return PairForest(
            Weighted(forests, anchors, forests.per_edge(weights)),
            first + parse,
            decode_tree(shard.parses.trees.at(first + parse).tolist(), symbols),
            [symbols[word] for word in shard.source.at(own).tolist()],
            lambda rule: self._rules.weighed(rows[rule], float(weights[rule])),
        )

    def _finished(self, log_weights: Array, trace: list[float], recorder: HistoryRecorder) -> Any:
        parts: list[float] = []

        def usages() -> Iterator[Usage]:
            for decoded in self._decoded(log_weights):
                parts.append(decoded.log_likelihood)
                yield decoded.usage

        usage = add_usage(self._rules.keys, usages())
        return self._rules.with_weights(
            log_weights, usage, [*trace, sum(parts)], partial(recorder.finish, usage.expected)
        )

    def model(self, log_weights: "ArrayLike") -> Any:
        """Return a `Model` of the kind "custom" with these weights. A transducer's forests give a `Transducer`."""
        return self._finished(
            self._checked(log_weights), [], HistoryRecorder(self._rules.keys, self.rules["size"].to_numpy())
        )

    def train(
        self, update: "Callable[[Array], ArrayLike]", *, iterations: int = 10, start: "ArrayLike | None" = None
    ) -> Any:
        """Run EM with your own M-step, and return the `model` of its last weights, with the history.

        Args:
            update: Turns the rules' counts into their log weights.
            iterations: How often it gets expected counts.
            start: The first log weights. By default the update of the bootstrap counts, or of a transducer's weights.
        """
        check_count("iterations", iterations, least=0)
        sizes = self.rules["size"].to_numpy()
        step = _OwnStep(sizes, lambda counts: self._checked(update(counts.copy()), "the result of update"))
        recorder = HistoryRecorder(self._rules.keys, sizes)

        def e_step(_: int, log_weights: Array) -> Expectation:
            recorder.add((expected := self._expect(log_weights)).counts)
            return expected

        first = step if start is None else _OwnStep(sizes, lambda _: self._checked(start, "start"))
        parameters, trace = run_em(step, first.maximise(self._rules.first_counts), e_step, iterations, 0.0)
        return self._finished(parameters.log_p, trace, recorder)

    def save(self, path: PathLike) -> None:
        """Write the forests and their rules to one file. It has the words and the trees of the corpus."""
        check_outputs([path], [])
        header = {
            "format": _FORMAT,
            "version": _VERSION,
            "starts": self._starts,
            "is_cut": isinstance(self._rules, CutRules),
        }
        with (
            tempfile.TemporaryDirectory(prefix=TEMPORARY) as folder,
            atomic(path) as file,
            zipfile.ZipFile(file, "w") as archive,
        ):
            self._rules.save(rules := Path(folder, _RULES))
            archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))
            for part in [rules, *(each for task in self._tasks for each in files_of(task))]:
                with part.open("rb") as source, archive.open(part.name, "w", force_zip64=True) as member:
                    shutil.copyfileobj(source, member)

    @classmethod
    def load(cls, path: PathLike, *, jobs: int | None = None) -> Self:
        """Open what `save` wrote."""
        check_count("jobs", jobs)
        folder, cause = ForestFolder(), "the file is damaged, or has no forests; build and save them again"
        try:
            with zipfile.ZipFile(path) as archive:
                if (header := json.loads(archive.read(_HEADER)))["format"] == _FORMAT and header["version"] > _VERSION:
                    raise RetrainError(f"{path}: a newer retrain wrote these forests; upgrade")
                tasks = (Task(folder, index) for index in range(len(header["starts"]) - 1))
                for part in [folder.folder / _RULES, *(each for task in tasks for each in files_of(task))]:
                    archive.extract(part.name, part.parent)
            rules = (CutRules if header["is_cut"] else GivenRules).load(folder.folder / _RULES)
            if all((forests := cls(folder, header["starts"], rules, jobs))._each(_is_sound, len(rules.keys))):
                return forests
        except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
            raise RetrainError(f"{path}: cannot be read ({error.strerror})") from None
        except (zipfile.BadZipFile, zlib.error, DamagedFileError, LookupError, TypeError, ValueError):
            pass
        raise DamagedFileError(f"{path}: {cause}")
