"""Cutting a corpus before a model trains on it. Model 1 learns from a first cut of a sample, and helps to cut all."""

import copy
import logging
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, concatenate, starts
from retrain.base.arrays.sparse_counts import NO_COUNTS, SparseCounts, add_columns
from retrain.base.files.records import stored
from retrain.core.alignments import Aligned
from retrain.data.beads import beads_of
from retrain.data.preprocessing import Preprocessing
from retrain.data.word_pairs import count_words
from retrain.engine.session import Session, Task
from retrain.models.components.hmm.agreement import first_hmm_counts
from retrain.models.components.hmm.component import HmmComponent
from retrain.models.components.hmm.forms import Forms
from retrain.models.components.hmm.inference import build_hmm, first_counts
from retrain.models.components.hmm.settings import HmmConstants
from retrain.models.components.interface import Pairs
from retrain.models.sentence_alignment.aligner import (
    SentenceAligner,
    SentenceModel,
    TrainingCuts,
    as_rows,
    longest_sides,
    may_be_cut,
    sentences_in,
)
from retrain.models.sentence_alignment.boundaries import are_terminal
from retrain.models.sentence_alignment.settings import CutConstants
from retrain.pretrained.reference import EncoderReference

logger = logging.getLogger(__name__)

_PARAGRAPHS = 0.1
"""If less of a corpus is in pairs of several sentences, it is one of sentences, and few pairs are searched."""
_LEXICON_SHARE = 1 / 8
_OWN_COUNT = 0.35
"""It is taken from each count of Model 1, or the rare words of a wrong sentence pair would vouch for it."""
_CUTS = "sentence pairs"


class _Job(NamedTuple):
    preprocessing: Preprocessing
    symbols: list[str]
    is_terminal: Array
    has_paragraphs: bool
    aligner: SentenceAligner
    forms: Forms


def _survey(shared: tuple[Array, int], task: Task) -> Array:
    """Count the words of all pairs, of those that may have several sentences, and of those that surely have."""
    is_terminal, limit = shared
    words = longest_sides(shard := task.shard())
    chosen = True, sentences_in(shard, is_terminal) > 1, may_be_cut(shard, is_terminal, limit, only_surely=True)
    return np.array([np.sum(words * each) for each in chosen])


def _cuts(job: _Job, task: Task) -> Ragged:
    shard = task.shard()
    is_chosen = may_be_cut(shard, job.is_terminal, job.aligner.limit, only_surely=not job.has_paragraphs)
    pairs = Pairs(shard, job.preprocessing.fold(shard), job.symbols)
    return as_rows(job.aligner.cuts(pairs, np.flatnonzero(is_chosen)), shard.pairs)


@stored("frequencies links")
class _WordCounts(NamedTuple):
    frequencies: SparseCounts
    links: SparseCounts


def _count(job: _Job, task: Task) -> _WordCounts:
    folded = job.preprocessing.fold(task.shard())
    shard = beads_of(folded, _cuts(job, task)).cut(folded)
    return _WordCounts(count_words(shard.source, shard.target), first_counts(shard, job.forms, HmmConstants()))


def _leave_beads(preprocessing: Preprocessing, work: tuple[Task, int]) -> TrainingCuts:
    """So many beads come before those of the task. The result is in the order of its pairs."""
    task, first = work
    shard, cuts = task.shard(), task.load(_CUTS, Ragged)
    beads, scratch = beads_of(shard, cuts), task.workspace.scratch
    scratch.save(task.name("beads"), beads)
    scratch.save(task.name("corpus", True), beads.cut(shard)._replace(first=first))
    rows = np.flatnonzero(cuts.lengths())
    return TrainingCuts(preprocessing.fold(shard).fingerprints()[rows], cuts.take(rows))


def _sizes(task: Task) -> Array:
    """Count the beads, the pairs that are cut, and their words with and without a translation."""
    shard, cuts = task.shard(), task.load(_CUTS, Ragged)
    _, begin, end = beads_of(shard, cuts)
    return np.array(
        [
            len(begin),
            np.count_nonzero(cuts.lengths()),
            len(shard.source.values) + len(shard.target.values) - (end - begin).sum(),
        ]
    )


def _gathered(parts: Iterable[TrainingCuts]) -> TrainingCuts:
    keys, cuts = zip(*parts, strict=True)
    distinct, first = np.unique(np.concatenate(keys), return_index=True)
    return TrainingCuts(distinct, concatenate(cuts).take(first))


def _find_cuts(session: Session, encoder: EncoderReference | None, prior: HmmComponent | None) -> bool:
    """Leave each shard's cuts in the work folder, unless no pair needs any."""
    preprocessing, symbols, limit = session.preprocessing(), session.vocabulary.symbols, session.inputs.max_length
    is_terminal = are_terminal(symbols)
    words, several, long = sum(
        session.runner.here(partial(_survey, (is_terminal, limit)), session.tasks()), np.zeros(3)
    )
    has_paragraphs = bool(several >= _PARAGRAPHS * words)
    recipe = {"cuts": list(CutConstants()), "limit": limit, "encoder": encoder and encoder.checksum}
    session.follow(_CUTS, recipe if has_paragraphs or long else {}, title="the cutting of long pairs")
    if not (has_paragraphs or long):
        return False
    forms = Forms(symbols, HmmConstants())
    known = (
        _WordCounts(prior.in_order.frequencies, prior.in_order.aligner.links)
        if prior
        else _WordCounts(NO_COUNTS, NO_COUNTS)
    )

    def job_with(counts: _WordCounts, own_count: float) -> _Job:
        lexicon = build_hmm(counts.frequencies, first_hmm_counts(counts.links), forms, HmmConstants()).lexicon
        aligner = SentenceAligner(lexicon, encoder, limit, CutConstants(), own_count)
        return _Job(preprocessing, symbols, is_terminal, has_paragraphs, aligner, forms)

    among, first = session.sample(_LEXICON_SHARE * has_paragraphs), job_with(known, 0.0)
    counts = session.reduce("sentence lexicon", _count, first, add_columns, _WordCounts, among, "pairing sentences")
    session.keep(_CUTS, _cuts, job_with(add_columns([known, counts]), _OWN_COUNT), title="cutting long pairs")
    return True


def cut_corpus(
    session: Session, encoder: EncoderReference | None, prior: HmmComponent | None
) -> tuple[Session, SentenceModel]:
    """Return the session whose pairs are sentence pairs, which may be the same. `prior` is of a model to start from."""
    if session.has_trees or not _find_cuts(session, encoder, prior):
        return session, SentenceModel()
    beads, cut, untranslated = np.array(list(session.runner.here(_sizes, session.tasks()))).T
    if not cut.any():
        return session, SentenceModel()
    work = zip(session.tasks(), starts(beads).tolist(), strict=False)
    training = _gathered(session.runner.here(partial(_leave_beads, session.preprocessing()), work))
    inner = copy.copy(session)
    inner.workspace, inner.pairs = session.tasks()[0].with_beads().workspace, int(beads.sum())
    told = f"cut {cut.sum():,} long pairs into {inner.pairs - session.pairs + cut.sum():,} sentence pairs"
    logger.info("%s", told + f"; {untranslated.sum():,} words have no translation" * bool(untranslated.any()))
    return inner, SentenceModel(training=training)


def joined(aligned: Callable[[Task], Aligned], task: Task) -> Aligned:
    """Return the result of a shard's whole pairs, from what gives that of its sentence pairs."""
    inner = task.with_beads()
    return aligned(inner).joined(inner.beads())
