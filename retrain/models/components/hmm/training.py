"""Training the HMM aligner over a session's shards."""

from functools import partial
from typing import NamedTuple

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import NO_COUNTS, SparseCounts, add_columns, add_counts
from retrain.corpus.formats.dictionary import read_dictionary
from retrain.data.cells import SOURCE, TARGET
from retrain.data.matrix import Matrices
from retrain.data.preprocessing import Preprocessing
from retrain.data.vocabulary import BLANK
from retrain.data.word_pairs import by_side
from retrain.engine.session import Session, Task, digest_of
from retrain.models.components.hmm import inference, preorder
from retrain.models.components.hmm.agreement import FIRST_CLASS
from retrain.models.components.hmm.attachment import (
    Attacher,
    AttachmentStatistics,
    attacher,
    count_attachments,
)
from retrain.models.components.hmm.forms import Forms, Letters
from retrain.models.components.hmm.inference import Bootstrap, Hmm, Preordered, Syntax
from retrain.models.components.hmm.jumps import FROM, TO
from retrain.models.components.hmm.parallelism import check_parallel
from retrain.models.components.hmm.passes import Censuses, Passes, Progress, pruned
from retrain.models.components.hmm.schedule import resolve, schedule_of
from retrain.models.components.hmm.settings import HmmConstants
from retrain.models.parameters import HmmParameters, with_parameters

HMM_POSTERIORS, PREORDERED_POSTERIORS = "surface posteriors", "preordered posteriors"
"""The steps that hold each shard's matrices. Steps keep the names under which work folders have stored them."""
_RAW_POSTERIORS = "first look"
_ENTRY_COUNT = 1.0
"""The links that a dictionary's entry of weight 1 stands for."""


class Prior(NamedTuple):
    """An earlier model's counts, which stay in every pass."""

    in_order: Bootstrap
    attachments: AttachmentStatistics | None
    constants: HmmConstants


class _Aligning(NamedTuple):
    """What gives a shard the posteriors of one pair of HMMs."""

    preprocessing: Preprocessing
    hmm: Hmm
    letters: Letters


def _count_attachments(job: _Aligning, task: Task) -> AttachmentStatistics:
    shard = job.preprocessing.fold(task.shard())
    raw = task.once(_RAW_POSTERIORS, Matrices, partial(inference.posteriors, job.hmm, shard))
    return count_attachments(shard, raw, job.letters)


class _Attaching(NamedTuple):
    aligning: _Aligning
    attach: Attacher
    is_stored: bool
    """Whether `_count_attachments` has left the posteriors of these HMMs."""


def _attach(job: _Attaching, task: Task) -> Matrices:
    shard = job.aligning.preprocessing.fold(task.shard())
    find = partial(inference.posteriors, job.aligning.hmm, shard)
    return job.attach(shard, task.take(_RAW_POSTERIORS, Matrices, find) if job.is_stored else find())


def _count_syntax(shared: tuple[Preprocessing, HmmConstants], task: Task) -> Syntax:
    preprocessing, constants = shared
    shard = preprocessing.fold(task.shard())
    swaps = preorder.count_swaps(
        shard.first_trees(), shard.target.start, task.load(HMM_POSTERIORS, Matrices), constants
    )
    return Syntax(inference.count_tags(shard), swaps)


def _find_word(session: Session, frequency: Array, side: int, word: str) -> int:
    symbol = session.vocabulary.find(session.fold(word))
    return symbol if frequency[side, symbol] else BLANK


class HmmTrainer:
    """Each `train` method leaves every shard's posteriors in the work folder."""

    def __init__(
        self,
        session: Session,
        preprocessing: Preprocessing,
        parameters: HmmParameters,
        prior: Prior | None,
        hmms: int,
    ) -> None:
        self._session = session
        self._preprocessing = preprocessing
        self._prior = prior
        censuses = Censuses(session, preprocessing.fold, prior.in_order.frequencies if prior else NO_COUNTS)
        self._frequencies, self.pairs = censuses.of(1)
        self.parameters = resolve(parameters, self._frequencies, session.shards)
        self.constants = with_parameters(HmmConstants(), self.parameters)
        self._schedule = schedule_of(self.parameters)
        symbols = session.vocabulary.symbols
        self.forms = Forms(symbols, self.constants, hmms)
        self.known = prior.in_order.aligner.links if prior else NO_COUNTS
        if given := session.inputs.dictionary:
            frequency = by_side(self._frequencies, len(symbols))
            keys, weights = read_dictionary(given, session.inputs.encoding, partial(_find_word, session, frequency))
            self.known = add_counts([self.known, SparseCounts(keys, _ENTRY_COUNT * weights)])
        recipe = {"counts": digest_of(self.known)} if given or prior else {}
        session.follow("what is known beforehand", recipe, title="the prior from --dictionary or --start-from")
        self._passes = Passes(censuses, self.forms, self.constants, self.known)

    def _model_1(self) -> Progress:
        """Both pairs of HMMs start from here: from the first pair's end, the second would repeat its errors."""
        return self._passes.iterate("Model 1", None, self._schedule.model_1)

    def _prior_jumps(self) -> Array | None:
        """Those of a prior that has seen more words than this corpus has, in the order of our classes."""
        if not self._prior or 2 * self._prior.in_order.frequencies.counts.sum() < self._frequencies.counts.sum():
            return None
        (frequencies, aligner) = self._prior.in_order
        ours = self._passes.classes(None)
        theirs = inference.classify(frequencies, None, ours.shape[1], self._prior.constants)
        jumps = aligner.jumps.copy()
        for emitted in (SOURCE, TARGET):
            for factor, side in ((FROM, 1 - emitted), (TO, emitted)):
                frequent = ours[side] >= FIRST_CLASS
                jumps[emitted, factor, ours[side, frequent]] = aligner.jumps[emitted, factor, theirs[side, frequent]]
        return jumps

    def train_hmms(self) -> tuple[Bootstrap, AttachmentStatistics]:
        trained = pruned(self._passes.iterate("HMM", self._model_1, self._schedule.hmm, None, self._prior_jumps()))
        hmm = self._passes.tables(trained)._replace(trained_on=self.pairs)
        job = _Aligning(self._preprocessing, hmm, self.forms.letters)
        check_parallel(self._session, *job)
        attachments = self._session.reduce(
            "habits", _count_attachments, job, add_columns, AttachmentStatistics, title="attachment statistics"
        )
        if self._prior and self._prior.attachments:
            attachments = add_columns([attachments, self._prior.attachments])
        attach = attacher(attachments, self.forms.letters, self.constants)
        self._session.keep(HMM_POSTERIORS, _attach, _Attaching(job, attach, is_stored=True), title="link posteriors")
        return Bootstrap(*trained), attachments

    def train_preordered(self, in_order: Bootstrap, attachments: AttachmentStatistics) -> Preordered:
        """Call this after `train_hmms`, whose links show how siblings are reordered."""
        shared = (self._preprocessing, self.constants)
        syntax = Syntax(NO_COUNTS, NO_COUNTS)
        if self._session.has_trees:
            tags, swaps = self._session.reduce("sibling order", _count_syntax, shared, add_columns, Syntax)
            syntax = Syntax(tags, preorder.frequent_contexts(swaps))
        shares = self._schedule.preordered
        start = self._model_1 if shares[-1] == 1 else partial(Progress, *in_order)
        trained = pruned(self._passes.iterate("preordered HMM", start, shares, syntax))
        if shares[-1] < 1:
            trained = Progress(in_order.frequencies, in_order.aligner._replace(jumps=trained.aligner.jumps))
        aligning = _Aligning(self._preprocessing, self._passes.tables(trained, syntax), self.forms.letters)
        job = _Attaching(aligning, attacher(attachments, self.forms.letters, self.constants), is_stored=False)
        self._session.keep(PREORDERED_POSTERIORS, _attach, job, title="link posteriors of the preordered HMMs")
        return Preordered(syntax, trained.aligner)
