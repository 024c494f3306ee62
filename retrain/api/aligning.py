"""Re-alignment, the bootstrap aligner, and trained models."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

from nltk import Tree

from retrain.api.convert import Links, Words, inputs_of
from retrain.base.files import PathLike, check_outputs
from retrain.corpus.matrix import Matrices
from retrain.corpus.problems import Problem
from retrain.corpus.reader import CorpusReader
from retrain.corpus.vocabulary import Vocabulary
from retrain.em.decoding import Aligned
from retrain.em.model import TrainedModel, load_model, save_model
from retrain.em.settings import THRESHOLD, Settings
from retrain.engine.session import Resources, open_session
from retrain.grammar import minimal
from retrain.pipeline import realign as job
from retrain.pipeline.bootstrap import SURFACE
from retrain.pipeline.explaining import explain_pair
from retrain.study.explain import Explanation, alignment_of
from retrain.study.rules import rule_table
from retrain.study.views import Alignment, Derivation, Rule, decode_rule

if TYPE_CHECKING:
    import networkx as nx

Trees: TypeAlias = PathLike | Iterable[Tree | str | None]
Strings: TypeAlias = PathLike | Iterable[Words]
LinkLists: TypeAlias = PathLike | Iterable[Links]


@dataclass(frozen=True)
class RuleStatistics:
    """One row of `retrain rules`."""

    rule: Rule
    probability: float
    weight: float
    """The probability times the size atoms."""
    rank: int
    expected: float
    bootstrap: float
    forests: float
    viterbi: float


class Model:
    """A trained model, from `realign` or `Model.load`. It sees words in lower case, and trees under TOP."""

    def __init__(self, _trained: TrainedModel) -> None:
        self._trained = _trained

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        return cls(load_model(path))

    def save(self, path: PathLike) -> None:
        check_outputs([path], [])
        save_model(self._trained, path)

    @property
    def log_likelihoods(self) -> list[float]:
        """Before each update, and last under the final weights."""
        return list(self._trained.log_likelihoods)

    def rules(self) -> Iterator[RuleStatistics]:
        table = rule_table(self._trained)
        names = ("probability", "weight", "rank", "expected", "bootstrap", "forests", "viterbi")
        for index, row in enumerate(zip(*(table.columns[name].tolist() for name in names), strict=True)):
            rule = decode_rule(table.rules.tokens.at(index), table.symbols, table.rules.links.at(index).tolist())
            yield RuleStatistics(rule, *row)

    def align(
        self,
        trees: Trees,
        strings: Strings,
        links: LinkLists | None = None,
        *,
        threshold: float | None = None,
        jobs: int | None = None,
    ) -> "Realignment":
        """Align pairs with no training."""
        threshold, vocabulary = Settings(threshold=threshold).threshold, Vocabulary(self._trained.symbols)
        with open_session(inputs_of(trees, strings, links), Resources(jobs=jobs), vocabulary=vocabulary) as session:
            return _collect(job.apply_model(session, self._trained, threshold))

    def _explain(self, tree: Tree, string: Words, links: Links | None) -> Explanation:
        return explain_pair(self._trained, inputs_of([tree], [string], None if links is None else [links]), 1)

    def derivations(self, tree: Tree, string: Words, links: Links | None = None, *, k: int = 1) -> list[Derivation]:
        """The k best derivations of a pair, best first."""
        return self._explain(tree, string, links).derivations(k)

    def forest(self, tree: Tree, string: Words, links: Links | None = None) -> "nx.DiGraph":
        """A pair's packed forest. Items point to the rules that derive them, and rules to their tails."""
        return self._explain(tree, string, links).graph()


@dataclass(frozen=True)
class Realignment:
    alignments: list[Alignment] = field(repr=False)
    """One for each pair, in order."""
    model: Model
    problems: list[Problem]


def _collect(result: job.Realigned) -> Realignment:
    session = result.session
    shards = zip((task.shard() for task in session.tasks()), result.shards(), strict=True)
    alignments = [
        alignment_of(shard, aligned, n, session.vocabulary.symbols)
        for shard, aligned in shards
        for n in range(shard.pairs)
    ]
    session.summarise("aligned")
    return Realignment(alignments, Model(result.model()), session.problems)


def realign(
    trees: Trees,
    strings: Strings,
    links: LinkLists | None = None,
    *,
    model: Literal["guided", "size", "plain"] = "guided",
    iterations: int | None = None,
    tolerance: float | None = None,
    binarize: Literal["none", "left", "right"] = "none",
    start: Literal["counts", "uniform"] = "counts",
    evidence: float | None = None,
    threshold: float | None = None,
    seed: int = 0,
    strict: bool = False,
    jobs: int | None = None,
) -> Realignment:
    """Train a model and align its pairs, as `retrain realign` does. Each input is a path or one item per pair."""
    settings = Settings(
        model=model,
        iterations=iterations,
        tolerance=tolerance,
        binarize=binarize,
        start=start,
        evidence=evidence,
        threshold=threshold,
        seed=seed,
    )
    with open_session(inputs_of(trees, strings, links, strict=strict), Resources(jobs=jobs)) as session:
        return _collect(job.train_model(session, settings))


def align_words(
    trees: Trees | Strings, strings: Strings, *, threshold: float = THRESHOLD, jobs: int | None = None
) -> list[Alignment]:
    """The bootstrap aligner alone, as `retrain align`. Sentences may stand in place of the trees."""
    Settings(threshold=threshold)
    with open_session(inputs_of(trees, strings, None), Resources(jobs=jobs), need_trees=False) as session:
        job.align(session)
        found = []
        for task in session.tasks():
            shard, matrices = task.shard(), task.load(SURFACE, Matrices)
            aligned = Aligned(matrices.links(threshold), matrices.links(threshold), matrices, shard.usable())
            found += [alignment_of(shard, aligned, n, session.vocabulary.symbols) for n in range(shard.pairs)]
        session.summarise("aligned")
        return found


def minimal_rules(tree: Tree, string: Words, links: Links) -> list[Rule]:
    """The minimal GHKM rules of one pair in pre-order, from TOP down. Words keep their case."""
    reader = CorpusReader(inputs_of([tree], [string], [links], strict=True), Vocabulary())
    shards = list(reader.shards())
    if refusal := reader.refusal():
        raise refusal
    rules = minimal.minimal_rules(shards[0], shards[0].alignments).rules
    return [
        decode_rule(rules.tokens.at(n), reader.vocabulary.symbols, rules.links.at(n).tolist())
        for n in range(len(rules.keys))
    ]
