"""Training the bootstrap aligner over a session's shards."""

from functools import partial
from typing import NamedTuple

from retrain.base.ragged import Array
from retrain.base.records import stored
from retrain.base.tally import Tally, add_columns
from retrain.corpus.matrix import Matrices
from retrain.corpus.preparation import Preparation
from retrain.corpus.shard import Shard
from retrain.corpus.wordpairs import count_words
from retrain.engine.session import Session, Task
from retrain.models.hmm import agreement, bootstrap, preorder
from retrain.models.hmm.agreement import Aligner, first_aligner
from retrain.models.hmm.bootstrap import Bootstrap, Hmm, Preordered, Syntax, lay_out_hmm
from retrain.models.hmm.lexicon import number_stems
from retrain.models.hmm.settings import HmmConstants

SURFACE, PREORDERED = "surface posteriors", "preordered posteriors"
"""The steps that hold each shard's matrices."""
_MODEL_1_PASSES, _SURFACE_PASSES, _PREORDERED_PASSES = 2, 4, 3


@stored("frequencies links")
class _Start(NamedTuple):
    frequencies: Tally
    links: Tally


def _start(shared: tuple[Preparation, Array, HmmConstants], task: Task) -> _Start:
    preparation, stems, constants = shared
    shard = preparation.fold(task.shard())
    return _Start(count_words(shard.words, shard.leaves), bootstrap.first_counts(shard, stems, constants))


def _expect(shared: tuple[Preparation, Hmm, bool], task: Task) -> Aligner:
    preparation, hmm, use_jumps = shared
    return bootstrap.expect_shard(hmm, preparation.fold(task.shard()), use_jumps)


def _posteriors(shared: tuple[Preparation, Hmm], task: Task) -> Matrices:
    return bootstrap.posteriors(shared[1], shared[0].fold(task.shard()))


def _count_syntax(shared: tuple[Preparation, HmmConstants], task: Task) -> Syntax:
    preparation, constants = shared
    shard = preparation.fold(task.shard())
    swaps = preorder.count_swaps(shard.first_trees(), shard.leaves.start, task.load(SURFACE, Matrices), constants)
    return Syntax(bootstrap.count_tags(shard), swaps)


class BootstrapTrainer:
    """Each `train` method leaves every shard's posteriors in the work folder."""

    def __init__(self, session: Session, preparation: Preparation, constants: HmmConstants) -> None:
        self._session, self._preparation, self._constants = session, preparation, constants
        self._stems = number_stems(session.vocabulary.symbols, constants)
        self._frequencies, links = session.reduce(
            "word counts", _start, (preparation, self._stems, constants), add_columns, _Start
        )
        # Both pairs of HMMs start from here. From the first pair's end, the second would repeat its errors.
        self._start = self._iterate("Model 1", first_aligner(links), _MODEL_1_PASSES, None, use_jumps=False)

    def _lay_out(self, aligner: Aligner, syntax: Syntax | None) -> Hmm:
        return lay_out_hmm(self._frequencies, aligner, self._stems, self._constants, syntax)

    def _iterate(
        self, name: str, aligner: Aligner, passes: int, syntax: Syntax | None, use_jumps: bool = True
    ) -> Aligner:
        for number in range(1, passes + 1):
            shared = self._preparation, self._lay_out(aligner, syntax), use_jumps
            maximise = partial(agreement.maximise, aligner.jumps)
            aligner = self._session.reduce(f"{name} pass {number}", _expect, shared, maximise, Aligner)
        return aligner

    def train_surface(self) -> Bootstrap:
        aligner = self._iterate("HMM", self._start, _SURFACE_PASSES, None)
        self._session.keep(SURFACE, _posteriors, (self._preparation, self._lay_out(aligner, None)))
        return Bootstrap(self._frequencies, aligner)

    def train_preordered(self) -> Preordered:
        """Call this after `train_surface`, whose links show how siblings are reordered."""
        shared = self._preparation, self._constants
        tags, swaps = self._session.reduce("sibling order", _count_syntax, shared, add_columns, Syntax)
        syntax = Syntax(tags, preorder.frequent_contexts(swaps))
        aligner = self._iterate("preordered HMM", self._start, _PREORDERED_PASSES, syntax)
        self._session.keep(PREORDERED, _posteriors, (self._preparation, self._lay_out(aligner, syntax)))
        return Preordered(syntax, aligner)


def fallback_of(shard: Shard, task: Task) -> Matrices:
    """The user's links or matrices, or else the bootstrap's."""
    given = shard.alignments
    return given.mean() if given.matrices.rows else task.load(SURFACE, Matrices)
