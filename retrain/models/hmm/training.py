"""Training the bootstrap aligner over a session's shards."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import NOTHING, Tally, add_columns, add_tallies, tally
from retrain.corpus.readers.dictionary import read_dictionary
from retrain.data.cells import STRING, TREE
from retrain.data.matrix import Matrices
from retrain.data.preprocessing import Preparation
from retrain.data.shard import Shard
from retrain.data.word_pairs import by_side, count_words
from retrain.engine.session import Session, Task, digest_of
from retrain.models.hmm import agreement, bootstrap, preorder
from retrain.models.hmm.agreement import FIRST_CLASS, Aligner, first_aligner
from retrain.models.hmm.attachment import Habits, count_habits, look_again, richer_side
from retrain.models.hmm.bootstrap import Bootstrap, Hmm, Preordered, Syntax, lay_out_hmm
from retrain.models.hmm.forms import Forms, Letters
from retrain.models.hmm.jumps import FROM, TO
from retrain.models.hmm.schedule import constants_for, schedule_for
from retrain.models.hmm.settings import HmmConstants

SURFACE, PREORDERED = "surface posteriors", "preordered posteriors"
"""The steps that hold each shard's matrices."""
_FIRST_LOOK = "first look"
_ENTRY_COUNT = 1.0
"""The links that a dictionary's entry of weight 1 stands for."""


class Prior(NamedTuple):
    """An earlier model's counts, which stay in every pass."""

    surface: Bootstrap
    habits: Habits | None
    constants: HmmConstants


class _Census(NamedTuple):
    frequencies: Tally
    pairs: Tally


class _Progress(NamedTuple):
    frequencies: Tally
    """Of the shards that gave the aligner's counts."""
    aligner: Aligner


def _count(preparation: Preparation, task: Task) -> _Census:
    shard = preparation.fold(task.shard())
    return _Census(count_words(shard.words, shard.leaves), tally(shard.fingerprints(), np.ones(shard.pairs)))


def _start(shared: tuple[Preparation, Forms, HmmConstants], task: Task) -> Tally:
    preparation, forms, constants = shared
    return bootstrap.first_counts(preparation.fold(task.shard()), forms, constants)


def _expect(shared: tuple[Preparation, Hmm, bool], task: Task) -> Aligner:
    preparation, hmm, use_jumps = shared
    return bootstrap.expect_shard(hmm, preparation.fold(task.shard()), use_jumps)


def _count_habits(shared: tuple[Preparation, Hmm, Letters], task: Task) -> Habits:
    preparation, hmm, letters = shared
    shard = preparation.fold(task.shard())
    return count_habits(shard, task.once(_FIRST_LOOK, Matrices, partial(bootstrap.posteriors, hmm, shard)), letters)


def _look_again(shared: tuple[Preparation, Hmm, Habits, int, Letters, bool], task: Task) -> Matrices:
    preparation, hmm, habits, richer, letters, is_stored = shared
    shard = preparation.fold(task.shard())
    look = partial(bootstrap.posteriors, hmm, shard)
    first = task.take(_FIRST_LOOK, Matrices, look) if is_stored else look()
    return look_again(shard, first, habits, richer, letters, hmm.constants)


def _count_syntax(shared: tuple[Preparation, HmmConstants], task: Task) -> Syntax:
    preparation, constants = shared
    shard = preparation.fold(task.shard())
    swaps = preorder.count_swaps(shard.first_trees(), shard.leaves.start, task.load(SURFACE, Matrices), constants)
    return Syntax(bootstrap.count_tags(shard), swaps)


class BootstrapTrainer:
    """Each `train` method leaves every shard's posteriors in the work folder."""

    def __init__(self, session: Session, preparation: Preparation, prior: Prior | None, views: int) -> None:
        self._session, self._preparation, self._prior = session, preparation, prior
        self._censuses: dict[int, _Census] = {}
        self._frequencies, self.pairs = self._census(1)
        self.constants, self._schedule = (
            constants_for(self._frequencies),
            schedule_for(self._frequencies, session.shards),
        )
        symbols = session.vocabulary.symbols
        self._forms = Forms(symbols, self.constants, views)
        self._known = prior.surface.surface.links if prior else NOTHING
        if source := session.inputs.dictionary:
            frequency = by_side(self._frequencies, len(symbols))
            keys, weights = read_dictionary(source, session.inputs.encoding, session.vocabulary, frequency)
            self._known = add_tallies([self._known, Tally(keys, _ENTRY_COUNT * weights)])
        recipe = {"counts": digest_of(self._known)} if source or prior else {}
        session.follow("what is known beforehand", recipe)
        # Both pairs of HMMs start from here. From the first pair's end, the second would repeat its errors.
        self._start = self._iterate("Model 1", None, self._schedule.model_1, None)

    def _census(self, share: float) -> _Census:
        if len(among := self._session.sample(share)) not in self._censuses:
            known = _Census(self._prior.surface.frequencies if self._prior else NOTHING, NOTHING)
            parts = self._session.each("counting words", _count, self._preparation, among)
            self._censuses[len(among)] = add_columns(chain(parts, [known]))
        return self._censuses[len(among)]

    def _progress(self, counted: Aligner, share: float) -> _Progress:
        links = add_tallies([counted.links, self._known]) if len(self._known.keys) else counted.links
        return _Progress(self._census(share).frequencies, counted._replace(links=links))

    def _classes(self, syntax: Syntax | None) -> Array:
        return bootstrap.classify(self._frequencies, syntax, self._forms.size, self.constants)

    def _lay_out(self, progress: _Progress, syntax: Syntax | None) -> Hmm:
        """Jumps are kept by class, so classes are those of the whole corpus from the start."""
        return lay_out_hmm(*progress, self._forms, self.constants, syntax)._replace(classes=self._classes(syntax))

    def _first_counts(self, share: float) -> _Progress:
        shared = self._preparation, self._forms, self.constants
        links = self._session.reduce("Model 1 pass 0", _start, shared, add_tallies, Tally, self._session.sample(share))
        return self._progress(first_aligner(links), share)

    def _iterate(
        self,
        name: str,
        start: _Progress | None,
        shares: Sequence[float],
        syntax: Syntax | None,
        jumps: Array | None = None,
    ) -> _Progress:
        """Without a `start`, this is Model 1. If `jumps` are given, only the words' counts are learned.

        Each pass takes the place of the one before in the work folder.
        """
        steps, (*earlier, share) = self._session.steps, shares

        def count() -> Aligner:
            before = (
                self._iterate(name, start, earlier, syntax, jumps) if earlier else start or self._first_counts(share)
            )
            shared, maximise = (
                (self._preparation, self._lay_out(before, syntax), bool(start)),
                partial(agreement.maximise, before.aligner.jumps),
            )
            del before
            return self._session.reduce(step, _expect, shared, maximise, Aligner, self._session.sample(share))

        step = f"{name} pass {len(shares)}"
        counted = steps.find(step, Aligner) or count()
        steps.path(f"{name} pass {len(earlier)}").unlink(missing_ok=True)
        return self._progress(counted if jumps is None else counted._replace(jumps=jumps), share)

    def _prior_jumps(self) -> Array | None:
        """Those of a prior that has seen more words than this corpus has, in the order of our classes."""
        if not self._prior or 2 * self._prior.surface.frequencies.counts.sum() < self._frequencies.counts.sum():
            return None
        (frequencies, aligner), ours = self._prior.surface, self._classes(None)
        theirs = bootstrap.classify(frequencies, None, ours.shape[1], self._prior.constants)
        jumps = aligner.jumps.copy()
        for emitted in (STRING, TREE):
            for factor, side in ((FROM, 1 - emitted), (TO, emitted)):
                frequent = ours[side] >= FIRST_CLASS
                jumps[emitted, factor, ours[side, frequent]] = aligner.jumps[emitted, factor, theirs[side, frequent]]
        return jumps

    def train_surface(self) -> tuple[Bootstrap, Habits]:
        trained = self._iterate("HMM", self._start, self._schedule.surface, None, self._prior_jumps())
        shared = self._preparation, self._lay_out(trained, None)
        habits = self._session.reduce("habits", _count_habits, (*shared, self._forms.letters), add_columns, Habits)
        if self._prior and self._prior.habits:
            habits = add_columns([habits, self._prior.habits])
        self._session.keep(SURFACE, _look_again, (*shared, habits, richer_side(habits), self._forms.letters, True))
        return Bootstrap(*trained), habits

    def train_preordered(self, surface: Bootstrap, habits: Habits) -> Preordered:
        """Call this after `train_surface`, whose links show how siblings are reordered."""
        shared, syntax = (self._preparation, self.constants), Syntax(NOTHING, NOTHING)
        if self._session.has_trees:
            tags, swaps = self._session.reduce("sibling order", _count_syntax, shared, add_columns, Syntax)
            syntax = Syntax(tags, preorder.frequent_contexts(swaps))
        shares = self._schedule.preordered
        start = self._start if shares[-1] == 1 else _Progress(*surface)
        trained = self._iterate("preordered HMM", start, shares, syntax)
        if shares[-1] < 1:
            trained = _Progress(surface.frequencies, surface.surface._replace(jumps=trained.aligner.jumps))
        known = self._preparation, self._lay_out(trained, syntax), habits, richer_side(habits), self._forms.letters
        self._session.keep(PREORDERED, _look_again, (*known, False))
        return Preordered(syntax, trained.aligner)


def fallback_of(shard: Shard, task: Task) -> Matrices:
    """The user's links or matrices, or else the bootstrap's."""
    given = shard.alignments
    return given.mean() if given.matrices.rows else task.load(SURFACE, Matrices)
