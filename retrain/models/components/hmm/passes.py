"""EM for one pair of HMMs, pass by pass over a session's shards."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import NO_COUNTS, SparseCounts, add_columns, add_counts, sum_by_key
from retrain.data.shard import Shard
from retrain.data.word_pairs import count_words
from retrain.engine.session import Session, Task
from retrain.models.components.hmm import agreement, inference
from retrain.models.components.hmm.agreement import HmmCounts, first_hmm_counts
from retrain.models.components.hmm.forms import Forms
from retrain.models.components.hmm.inference import Hmm, Syntax, build_hmm
from retrain.models.components.hmm.settings import HmmConstants

Units: TypeAlias = Callable[[Shard], Shard]
"""Gives a shard in the units that the HMMs align: folded words, or subwords."""
_DECISIVE = 0.03
"""Smaller counts are over half of a table. They must stay while EM can still raise them."""


class Census(NamedTuple):
    frequencies: SparseCounts
    pairs: SparseCounts
    """By fingerprint."""


class Progress(NamedTuple):
    frequencies: SparseCounts
    """Of the shards that gave the aligner's counts."""
    aligner: HmmCounts


def pruned(progress: Progress) -> Progress:
    """Drop the counts that decide no link once training is over, and round the others to single precision."""
    keys, counts = progress.aligner.links
    is_kept = counts >= _DECISIVE
    links = SparseCounts(keys[is_kept], counts[is_kept].astype(np.float32).astype(np.float64))
    return progress._replace(aligner=progress.aligner._replace(links=links))


def _count(units: Units, task: Task) -> Census:
    shard = units(task.shard())
    return Census(count_words(shard.source, shard.target), sum_by_key(shard.fingerprints(), np.ones(shard.pairs)))


class Censuses:
    """Counts the units of each sample of the shards once. The frequencies of a prior are added to each."""

    def __init__(self, session: Session, units: Units, prior: SparseCounts = NO_COUNTS) -> None:
        self.session = session
        self.units = units
        self._prior = Census(prior, NO_COUNTS)
        self._by_size: dict[int, Census] = {}

    def of(self, share: float) -> Census:
        if len(among := self.session.sample(share)) not in self._by_size:
            parts = self.session.each("counting words", _count, self.units, among)
            self._by_size[len(among)] = add_columns(chain(parts, [self._prior]))
        return self._by_size[len(among)]


def _start(shared: tuple[Units, Forms, HmmConstants], task: Task) -> SparseCounts:
    units, forms, constants = shared
    return inference.first_counts(units(task.shard()), forms, constants)


def _expect(shared: tuple[Units, Hmm, bool], task: Task) -> HmmCounts:
    units, hmm, use_jumps = shared
    return inference.expect_shard(hmm, units(task.shard()), use_jumps)


class Passes:
    """The `known` link counts, of a dictionary or an earlier model, stay in every pass."""

    def __init__(self, censuses: Censuses, forms: Forms, constants: HmmConstants, known: SparseCounts) -> None:
        self._session = censuses.session
        self._censuses = censuses
        self._forms = forms
        self._constants = constants
        self._known = known

    def _progress(self, counted: HmmCounts, share: float) -> Progress:
        links = add_counts([counted.links, self._known]) if len(self._known.keys) else counted.links
        return Progress(self._censuses.of(share).frequencies, counted._replace(links=links))

    def classes(self, syntax: Syntax | None) -> Array:
        return inference.classify(self._censuses.of(1).frequencies, syntax, self._forms.size, self._constants)

    def tables(self, progress: Progress, syntax: Syntax | None = None) -> Hmm:
        """Jumps are kept by class, so classes are those of the whole corpus from the start."""
        return build_hmm(*progress, self._forms, self._constants, syntax, self.classes(syntax))

    def _first_counts(self, step: str, share: float) -> Progress:
        shared = self._censuses.units, self._forms, self._constants
        links = self._session.reduce(step, _start, shared, add_counts, SparseCounts, self._session.sample(share))
        return self._progress(first_hmm_counts(links), share)

    def iterate(
        self,
        name: str,
        start: Callable[[], Progress] | None,
        shares: Sequence[float],
        syntax: Syntax | None = None,
        jumps: Array | None = None,
    ) -> Progress:
        """Make a pass over each share of the shards. Each takes the place of the one before in the work folder.

        `start` loads the first counts, so that they are not held for all the passes. Without it, this is Model 1.
        If `jumps` are given, only the words' counts are learned.
        """
        (*earlier, share) = shares
        step, step_before = f"{name} pass {len(shares)}", f"{name} pass {len(earlier)}"

        def count() -> HmmCounts:
            if earlier:
                before = self.iterate(name, start, earlier, syntax, jumps)
            else:
                before = start() if start else self._first_counts(step_before, share)
            shared = (self._censuses.units, self.tables(before, syntax), bool(start))
            maximise = partial(agreement.maximise, before.aligner.jumps)
            del before
            return self._session.reduce(step, _expect, shared, maximise, HmmCounts, self._session.sample(share))

        counted = self._session.find(step, HmmCounts) or count()
        self._session.steps.path(step_before).unlink(missing_ok=True)
        return self._progress(counted if jumps is None else counted._replace(jumps=jumps), share)
