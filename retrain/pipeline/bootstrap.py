"""Training the bootstrap aligner over a session's shards."""

from functools import partial
from typing import NamedTuple

from retrain.align import agreement, bootstrap, preorder
from retrain.align.agreement import Aligner, Pass, first_aligner
from retrain.align.bootstrap import HMM, MODEL_1, Bootstrap, Hmm, Preordered, Syntax, lay_out_hmm
from retrain.align.lexicon import count_words, number_stems
from retrain.base.ragged import Array
from retrain.base.records import stored
from retrain.base.tally import Tally, add_columns
from retrain.corpus.matrix import Matrices
from retrain.corpus.preparation import Preparation
from retrain.engine.session import Session, Task

SURFACE, PREORDERED = "surface posteriors", "preordered posteriors"
"""The steps that hold each shard's matrices."""
_MODEL_1_PASSES = [MODEL_1] * 2
_SURFACE_PASSES = [HMM] * 4
_PREORDERED_PASSES = [HMM] * 3


@stored("frequencies links")
class _Start(NamedTuple):
    frequencies: Tally
    links: Tally


def _start(shared: tuple[Preparation, Array], task: Task) -> _Start:
    shard = shared[0].fold(task.shard())
    return _Start(count_words(shard.words, shard.leaves), bootstrap.first_counts(shard, shared[1]))


def _expect(shared: tuple[Preparation, Hmm, Pass], task: Task) -> Aligner:
    preparation, hmm, settings = shared
    return bootstrap.expect_shard(hmm, preparation.fold(task.shard()), settings)


def _posteriors(shared: tuple[Preparation, Hmm], task: Task) -> Matrices:
    return bootstrap.posteriors(shared[1], shared[0].fold(task.shard()))


def _count_syntax(preparation: Preparation, task: Task) -> Syntax:
    shard = preparation.fold(task.shard())
    swaps = preorder.count_swaps(shard.first_trees(), shard.leaves.start, task.load(SURFACE, Matrices))
    return Syntax(bootstrap.count_tags(shard), swaps)


class BootstrapTrainer:
    """Each `train` method leaves every shard's posteriors in the work folder."""

    def __init__(self, session: Session, preparation: Preparation) -> None:
        self._session, self._preparation = session, preparation
        self._stems = number_stems(session.vocabulary.symbols)
        self._frequencies, links = session.reduce(
            "word counts", _start, (preparation, self._stems), add_columns, _Start
        )
        # Both pairs of HMMs start from here. From the first pair's end, the second would repeat its errors.
        self._start = self._iterate("Model 1", first_aligner(links), _MODEL_1_PASSES, None)

    def _lay_out(self, aligner: Aligner, syntax: Syntax | None) -> Hmm:
        return lay_out_hmm(self._frequencies, aligner, self._stems, syntax)

    def _iterate(self, name: str, aligner: Aligner, passes: list[Pass], syntax: Syntax | None) -> Aligner:
        for number, settings in enumerate(passes, 1):
            shared = self._preparation, self._lay_out(aligner, syntax), settings
            maximise = partial(agreement.maximise, aligner.jumps)
            aligner = self._session.reduce(f"{name} pass {number}", _expect, shared, maximise, Aligner)
        return aligner

    def train_surface(self) -> Bootstrap:
        aligner = self._iterate("HMM", self._start, _SURFACE_PASSES, None)
        self._session.keep(SURFACE, _posteriors, (self._preparation, self._lay_out(aligner, None)))
        return Bootstrap(self._frequencies, aligner)

    def train_preordered(self) -> Preordered:
        """Call this after `train_surface`, whose links show how siblings are reordered."""
        tags, swaps = self._session.reduce("sibling order", _count_syntax, self._preparation, add_columns, Syntax)
        syntax = Syntax(tags, preorder.frequent_contexts(swaps))
        aligner = self._iterate("preordered HMM", self._start, _PREORDERED_PASSES, syntax)
        self._session.keep(PREORDERED, _posteriors, (self._preparation, self._lay_out(aligner, syntax)))
        return Preordered(syntax, aligner)
