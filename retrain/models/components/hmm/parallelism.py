"""Judging by their words the stretches of a corpus whose lengths do not go together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, owners
from retrain.base.arrays.sparse_counts import SparseCounts, add_columns, sum_by_key
from retrain.base.errors import RetrainError
from retrain.corpus.validation.shifts import can_judge, unrelated
from retrain.data.beads import Beads
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.data.word_pairs import count_links, count_words
from retrain.engine.session import Session, Task
from retrain.models.components.hmm.agreement import first_hmm_counts
from retrain.models.components.hmm.forms import Forms, Letters
from retrain.models.components.hmm.inference import Hmm, build_hmm
from retrain.models.components.hmm.scores import score_pairs
from retrain.models.components.hmm.settings import HmmConstants


class Places(NamedTuple):
    """Where a shard's sentence pairs stand in their file."""

    name: str
    first: int
    """How many pairs come before the shard."""
    beads: Beads
    unmatched: Sequence[Array]
    """The stretches to judge, as whole pairs."""


def refusal_of(
    hmm: Hmm, letters: Letters, shard: Shard, places: Places, session: Session | None = None
) -> RetrainError | None:
    """Judge a folded shard of sentence pairs. Without a `session`, the corpus is known only up to here."""
    others, usable = np.arange(shard.pairs), np.flatnonzero(shard.usable())
    others[usable] = np.roll(usable, len(usable) // 2)
    own, mismatched = (
        score_pairs(hmm, each, letters) for each in (shard, shard._replace(target=shard.target.take(others)))
    )
    name, first, beads, unmatched = places
    sampled, pairs = (session.sampled, session.pairs) if session else (None, first + shard.pairs)
    owner = owners(beads.start)
    lines = 1 + (first + owner if sampled is None else sampled[first + owner])
    stretches = (np.flatnonzero(np.isin(owner, rows)) for rows in unmatched)
    return next(
        filter(None, (unrelated(name, lines[rows], own[rows], mismatched[rows], pairs) for rows in stretches)), None
    )


def check_parallel(session: Session, preprocessing: Preprocessing, hmm: Hmm, letters: Letters) -> None:
    def judge(index: int) -> RetrainError | None:
        task = Task(session.workspace, index)
        places = Places(
            session.source_file, task.with_beads(False).shard().first, task.beads(), session.unmatched[index]
        )
        return refusal_of(hmm, letters, preprocessing.fold(task.shard()), places, session)

    if can_judge(session.pairs, session.unmatched):
        for refusal in filter(None, session.runner.here(judge, session.unmatched)):
            raise refusal


class _Counts(NamedTuple):
    frequencies: SparseCounts
    links: SparseCounts
    pairs: SparseCounts


def _count(preprocessing: Preprocessing, task: Task) -> _Counts:
    shard = preprocessing.fold(task.shard())
    given = shard.alignments.mean()
    return _Counts(
        count_words(shard.source, shard.target),
        count_links(shard.source, shard.target, given.where(shard.usable()[owners(given.start)])),
        sum_by_key(shard.fingerprints(), np.ones(shard.pairs)),
    )


def check_parallel_by_links(session: Session, preprocessing: Preprocessing) -> None:
    """Do as `check_parallel` does where no HMM is trained, with the lexicon of the user's links."""
    if not can_judge(session.pairs, session.unmatched):
        return
    counts = add_columns(session.each("counting links", _count, preprocessing))
    forms = Forms(session.vocabulary.symbols, HmmConstants())
    hmm = build_hmm(counts.frequencies, first_hmm_counts(counts.links), forms, HmmConstants())
    check_parallel(session, preprocessing, hmm._replace(trained_on=counts.pairs), forms.letters)
