"""Training the bootstrap aligner over a session's shards."""

from functools import partial
from typing import NamedTuple

from retrain.base.records import stored
from retrain.base.tally import NOTHING, Tally, add_columns, add_tallies
from retrain.corpus.dictionary import read_dictionary
from retrain.corpus.matrix import Matrices
from retrain.corpus.preparation import Preparation
from retrain.corpus.shard import Shard
from retrain.corpus.wordpairs import by_side, count_words
from retrain.engine.session import Session, Task, digest_of
from retrain.models.hmm import agreement, bootstrap, preorder
from retrain.models.hmm.agreement import Aligner, first_aligner
from retrain.models.hmm.bootstrap import Bootstrap, Hmm, Preordered, Syntax, lay_out_hmm
from retrain.models.hmm.lexicon import Forms, describe
from retrain.models.hmm.second_look import Habits, Letters, count_habits, letters_of, look_again
from retrain.models.hmm.settings import HmmConstants

SURFACE, PREORDERED = "surface posteriors", "preordered posteriors"
"""The steps that hold each shard's matrices."""
_FIRST_LOOK = "first look"
_MODEL_1_PASSES, _SURFACE_PASSES, _PREORDERED_PASSES = 2, 4, 3
_ENTRY_COUNT = 1.0
"""The links that a dictionary's entry of weight 1 stands for."""


@stored("frequencies links")
class _Start(NamedTuple):
    frequencies: Tally
    links: Tally


def _start(shared: tuple[Preparation, Forms, HmmConstants], task: Task) -> _Start:
    preparation, forms, constants = shared
    shard = preparation.fold(task.shard())
    return _Start(count_words(shard.words, shard.leaves), bootstrap.first_counts(shard, forms, constants))


def _expect(shared: tuple[Preparation, Hmm, bool], task: Task) -> Aligner:
    preparation, hmm, use_jumps = shared
    return bootstrap.expect_shard(hmm, preparation.fold(task.shard()), use_jumps)


def _posteriors(shared: tuple[Preparation, Hmm], task: Task) -> Matrices:
    return bootstrap.posteriors(shared[1], shared[0].fold(task.shard()))


def _count_habits(shared: tuple[Preparation, Letters], task: Task) -> Habits:
    return count_habits(shared[0].fold(task.shard()), task.load(_FIRST_LOOK, Matrices), shared[1])


def _look_again(shared: tuple[Preparation, Hmm | None, Habits, Letters, HmmConstants], task: Task) -> Matrices:
    """At the stored first look, or at that of other HMMs."""
    preparation, hmm, habits, letters, constants = shared
    shard = preparation.fold(task.shard())
    first = bootstrap.posteriors(hmm, shard) if hmm else task.load(_FIRST_LOOK, Matrices)
    return look_again(shard, first, habits, letters, constants)


def _count_syntax(shared: tuple[Preparation, HmmConstants], task: Task) -> Syntax:
    preparation, constants = shared
    shard = preparation.fold(task.shard())
    swaps = preorder.count_swaps(shard.first_trees(), shard.leaves.start, task.load(SURFACE, Matrices), constants)
    return Syntax(bootstrap.count_tags(shard), swaps)


class BootstrapTrainer:
    """Each `train` method leaves every shard's posteriors in the work folder."""

    def __init__(self, session: Session, preparation: Preparation, constants: HmmConstants) -> None:
        self._session, self._preparation, self._constants = session, preparation, constants
        self._forms = describe(session.vocabulary.symbols, constants)
        self._frequencies, links = session.reduce(
            "word counts", _start, (preparation, self._forms, constants), add_columns, _Start
        )
        self._letters, self._dictionary = letters_of(session.vocabulary.symbols), NOTHING
        if source := session.inputs.dictionary:
            frequency = by_side(self._frequencies, len(session.vocabulary))
            keys, weights = read_dictionary(source, session.inputs.encoding, session.vocabulary, frequency)
            self._dictionary = Tally(keys, _ENTRY_COUNT * weights)
        session.follow("the dictionary", {"entries": digest_of(self._dictionary)} if source else {})
        # Both pairs of HMMs start from here. From the first pair's end, the second would repeat its errors.
        self._start = self._iterate(
            "Model 1", self._with_dictionary(first_aligner(links)), _MODEL_1_PASSES, None, use_jumps=False
        )

    def _lay_out(self, aligner: Aligner, syntax: Syntax | None) -> Hmm:
        return lay_out_hmm(self._frequencies, aligner, self._forms, self._constants, syntax)

    def _with_dictionary(self, aligner: Aligner) -> Aligner:
        return aligner._replace(links=add_tallies([aligner.links, self._dictionary]))

    def _iterate(
        self, name: str, aligner: Aligner, passes: int, syntax: Syntax | None, use_jumps: bool = True
    ) -> Aligner:
        for number in range(1, passes + 1):
            shared = self._preparation, self._lay_out(aligner, syntax), use_jumps
            maximise = partial(agreement.maximise, aligner.jumps)
            counted = self._session.reduce(f"{name} pass {number}", _expect, shared, maximise, Aligner)
            aligner = self._with_dictionary(counted)
        return aligner

    def train_surface(self) -> tuple[Bootstrap, Habits]:
        aligner = self._iterate("HMM", self._start, _SURFACE_PASSES, None)
        self._session.keep(_FIRST_LOOK, _posteriors, (self._preparation, self._lay_out(aligner, None)))
        habits = self._session.reduce("habits", _count_habits, (self._preparation, self._letters), add_columns, Habits)
        self._session.keep(SURFACE, _look_again, (self._preparation, None, habits, self._letters, self._constants))
        return Bootstrap(self._frequencies, aligner), habits

    def train_preordered(self, habits: Habits) -> Preordered:
        """Call this after `train_surface`, whose links show how siblings are reordered."""
        shared = self._preparation, self._constants
        tags, swaps = self._session.reduce("sibling order", _count_syntax, shared, add_columns, Syntax)
        syntax = Syntax(tags, preorder.frequent_contexts(swaps))
        aligner = self._iterate("preordered HMM", self._start, _PREORDERED_PASSES, syntax)
        hmm = self._lay_out(aligner, syntax)
        self._session.keep(PREORDERED, _look_again, (self._preparation, hmm, habits, self._letters, self._constants))
        return Preordered(syntax, aligner)


def fallback_of(shard: Shard, task: Task) -> Matrices:
    """The user's links or matrices, or else the bootstrap's."""
    given = shard.alignments
    return given.mean() if given.matrices.rows else task.load(SURFACE, Matrices)
