"""Noticing a corpus, or a stretch of one, whose two sides do not translate each other."""

import logging
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, owners
from retrain.base.arrays.sparse_counts import SparseCounts, add_columns, sum_by_key
from retrain.corpus.lines import name_of
from retrain.data.preprocessing import Preprocessing
from retrain.data.word_pairs import count_links, count_words
from retrain.engine.session import Session, Task
from retrain.models.sources.hmm.agreement import first_hmm_counts
from retrain.models.sources.hmm.forms import Forms, Letters
from retrain.models.sources.hmm.inference import Hmm, build_hmm
from retrain.models.sources.hmm.scores import score_pairs
from retrain.models.sources.hmm.settings import HmmConstants

logger = logging.getLogger(__name__)

_FEWEST_PAIRS = 200
"""A smaller corpus has too little besides a pair to judge it by."""
_FEWEST_WORDS = 4
"""A shorter pair is often a name or a heading, whose words no other pair has."""
_SAMPLE, _WIDEST_STRIDE = 4000, 16
_RIGHT_PAIR, _CONVINCING = 4, 25
"""A stretch gains 1 for each pair below 0 and loses the first number for any other. The second is the sum that
warns.
"""
_MOST_WARNINGS = 3


def doubtful_stretches(is_wrong: Array) -> list[tuple[int, int]]:
    """Return, in order, the first and the last index of each stretch whose sum is convincing (Page's CUSUM test)."""
    sums = np.append(0, np.cumsum(np.where(is_wrong, 1, -_RIGHT_PAIR)))
    excess = sums - np.minimum.accumulate(sums)
    resets = np.append(np.flatnonzero(excess == 0), len(sums))
    peaks = np.maximum.reduceat(excess, resets[:-1])
    return [
        (int(resets[n]), int(resets[n] + excess[resets[n] : resets[n + 1]].argmax() - 1))
        for n in np.flatnonzero(peaks >= _CONVINCING)
    ]


def _score_sample(shared: tuple[Preprocessing, Hmm, Letters, int], task: Task) -> tuple[Array, Array]:
    preprocessing, hmm, letters, stride = shared
    shard = task.shard()
    rows = np.flatnonzero(np.minimum(shard.words.lengths(), shard.leaves.lengths()) >= _FEWEST_WORDS)[::stride]
    if len(rows) == 0:
        return rows, np.empty(0)
    return shard.first + rows, score_pairs(hmm, preprocessing.fold(shard.take(rows)), letters)


def check_parallel(session: Session, preprocessing: Preprocessing, hmm: Hmm, letters: Letters) -> None:
    """Score evenly spaced pairs, and warn of each stretch in which nearly all of them fall below 0."""
    stride = min(max(session.pairs // _SAMPLE, 1), _WIDEST_STRIDE)
    parts = session.each("checking pairs", _score_sample, (preprocessing, hmm, letters, stride))
    pairs, scores = map(np.concatenate, zip(*parts, strict=True))
    if len(pairs) < _FEWEST_PAIRS:
        return
    pairs = pairs if session.sampled is None else session.sampled[pairs]
    stretches = doubtful_stretches(scores < 0)
    for first, last in stretches[:_MOST_WARNINGS]:
        logger.warning(
            "%s: the corpus does not look parallel from near line %s to near line %s, where %.0f%% of the pairs score "
            "below 0; look for a line that one side lacks there, or filter by --scores",
            name_of(session.inputs.strings or session.inputs.bitext or session.tree_file),
            f"{pairs[first] + 1:,}",
            f"{pairs[last] + 1:,}",
            100 * np.mean(scores[first : last + 1] < 0),
        )
    if len(stretches) > _MOST_WARNINGS:
        logger.warning("and %d more such stretches", len(stretches) - _MOST_WARNINGS)


class _Counts(NamedTuple):
    frequencies: SparseCounts
    links: SparseCounts
    pairs: SparseCounts


def _count(preprocessing: Preprocessing, task: Task) -> _Counts:
    shard = preprocessing.fold(task.shard())
    given = shard.alignments.mean()
    return _Counts(
        count_words(shard.words, shard.leaves),
        count_links(shard.words, shard.leaves, given.where(shard.usable()[owners(given.start)])),
        sum_by_key(shard.fingerprints(), np.ones(shard.pairs)),
    )


def check_parallel_by_links(session: Session, preprocessing: Preprocessing) -> None:
    """Do as `check_parallel` does where no HMM is trained, with the lexicon of the user's links."""
    if session.pairs < _FEWEST_PAIRS:
        return
    counts = add_columns(session.each("counting links", _count, preprocessing))
    forms = Forms(session.vocabulary.symbols, HmmConstants())
    hmm = build_hmm(counts.frequencies, first_hmm_counts(counts.links), forms, HmmConstants())
    check_parallel(session, preprocessing, hmm._replace(trained_on=counts.pairs), forms.letters)
