"""The views as a component: their mean is mixed, and each is also a feature of the classifier."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from retrain.base.arrays.ragged import code_points, is_well_formed
from retrain.base.arrays.sparse_counts import Lookup, SparseCounts
from retrain.base.files.records import to_json
from retrain.data.matrix import Matrices
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.data.word_pairs import by_side
from retrain.engine.session import Session, Task
from retrain.models.components.hmm import inference, schedule
from retrain.models.components.hmm.attachment import Attacher
from retrain.models.components.hmm.component import HmmComponent
from retrain.models.components.hmm.forms import Forms
from retrain.models.components.hmm.inference import Bootstrap, build_hmm
from retrain.models.components.hmm.passes import Censuses, Passes, pruned
from retrain.models.components.hmm.settings import HmmConstants
from retrain.models.components.interface import (
    Component,
    ComponentPredictor,
    Context,
    Fitting,
    Loaders,
    Pairs,
    Posteriors,
    Weight,
    load_posteriors,
)
from retrain.models.components.views.pieces import Cutter, View, ViewTables, mean_of
from retrain.models.components.views.subwords import (
    RESERVED_PIECES,
    Segmenter,
    Threshold,
    learn_pieces,
    texts_of,
)
from retrain.models.numbering import in_sorted_order
from retrain.models.storage import Parts, Stored, require

_VIEW_PAIRS, _USUAL_VIEWS = 64_000, 5
"""All views together align at most the first number of pairs."""
THRESHOLDS = tuple(
    Threshold(*each)
    for each in ((30, False), (3, True), (5, False), (10, True), (15, False), (5, True), (60, False), (3, False))
)
"""In the order in which views are added. Every other view, from the first, sees the leaves preordered."""
_LEAST_NULL = 0.001
"""The end of the range of `null_probability`."""
_MODEL_1, _HMM = (1 / 16,), (1 / 16, 1)
"""Further passes make a view better alone, but no better beside the others."""


def affordable_views(frequencies: SparseCounts, pairs: int) -> int:
    """Return how many subword views a corpus gets. They pay where words are rare, and cost the same for every pair."""
    return (
        min(_VIEW_PAIRS // max(pairs, 1), _USUAL_VIEWS)
        if schedule.rare_share(frequencies.counts) > schedule.MANY_RARE
        else 0
    )


def weight_of_views(frequencies: SparseCounts, views: int) -> float:
    """Return the views' weight in the mix.

    It rises from 0.4 for one view to about 0.5 for five, whose mistakes cancel out more. It rises further where over a
    fifth of the tokens are of rare words, of which the word-level HMMs know little.
    """
    return round(views / (1.9 * views + 0.6) * (1 + 0.8 * max(schedule.rare_share(frequencies.counts) - 0.2, 0)), 3)


def _view_constants(constants: HmmConstants) -> HmmConstants:
    """Pieces are short, and a word's ending should rather take a partner than go to NULL."""
    return constants._replace(stem_letters=2, null_probability=max(constants.null_probability / 2, _LEAST_NULL))


def _names(count: int) -> list[str]:
    return [f"view {number}" for number in range(1, count + 1)]


def _in_pieces(preprocessing: Preprocessing, cutter: Cutter, shard: Shard) -> Shard:
    return cutter(preprocessing.fold(shard))


def _posteriors(shared: tuple[Preprocessing, ViewTables], task: Task) -> Matrices:
    preprocessing, view = shared
    return view.posteriors(preprocessing.fold(task.shard()))


def _join(shared: tuple[Preprocessing, Sequence[str], Attacher], task: Task) -> Matrices:
    preprocessing, steps, attach = shared
    return attach(preprocessing.fold(task.shard()), mean_of([task.load(step, Matrices) for step in steps]))


class _Trainer:
    """`frequencies` are those of the folded words, and `known` has the link counts of a dictionary."""

    def __init__(
        self,
        session: Session,
        preprocessing: Preprocessing,
        constants: HmmConstants,
        frequencies: SparseCounts,
        known: SparseCounts,
    ) -> None:
        self._session = session
        self._preprocessing = preprocessing
        self._constants = constants
        self._known = known
        # One inventory for both languages cuts a name or a number alike on both sides.
        counts = by_side(frequencies, len(session.vocabulary))
        used = np.flatnonzero(counts.sum(0))
        self._used = used if session.first_seen is None else used[np.argsort(session.first_seen[used])]
        self._counts = counts[:, self._used]

    def _pieces(self, threshold: Threshold) -> list[str]:
        """They are found in the order of the corpus, which a model must not show."""
        words = self._session.vocabulary.decode(self._used)
        pieces = learn_pieces(words, self._counts.sum(0), threshold)
        if self._session.first_seen is None:
            return pieces
        cuts = Segmenter(pieces, words).pieces_of(np.arange(len(words)))
        counts = np.array([np.bincount(cuts.ravel(), side.repeat(cuts.shape[1]), len(pieces)) for side in self._counts])
        counts[:, 0] = 0
        order = in_sorted_order(pieces, counts, self._constants.frequent_words, range(len(RESERVED_PIECES)))
        return [pieces[number] for number in order.tolist()]

    def train(self, name: str, threshold: Threshold, swaps: Lookup | None) -> View:
        session = self._session
        pieces = self._pieces(threshold)
        cutter = Cutter(Segmenter(pieces, session.vocabulary.symbols), swaps, self._constants)
        # Workers on other machines then get the words cut already.
        cutter.segmenter.pieces_of(self._used)
        censuses = Censuses(session, partial(_in_pieces, self._preprocessing, cutter))
        passes = Passes(censuses, Forms(pieces, self._constants), self._constants, cutter.spread(self._known))
        trained = pruned(
            passes.iterate(f"{name} HMM", partial(passes.iterate, f"{name} Model 1", None, _MODEL_1), _HMM)
        )
        session.keep(
            f"{name} posteriors", _posteriors, (self._preprocessing, ViewTables(cutter, passes.tables(trained)))
        )
        return View(code_points(pieces), Bootstrap(*trained), censuses.of(1).pairs, int(swaps is not None))


@dataclass(frozen=True)
class ViewComponent(Component):
    hmm: HmmComponent
    """The views preorder trees and attach unaligned words as it does."""
    views: Sequence[View]
    constants: HmmConstants
    weight: float

    name = "views"

    @classmethod
    def fit(cls, job: Fitting) -> Self | None:
        session, hmm = job.session, job.earlier[HmmComponent.name]
        frequencies, count = hmm.in_order.frequencies, job.settings.views
        if count is None:
            # Views learn from this corpus alone, and would water down what an earlier model knows.
            count = 0 if job.start else affordable_views(frequencies, int(hmm.pairs.counts.sum()))
        session.follow("views", {"views": count} if count else {}, title="the mix")
        if not count:
            return None
        constants = _view_constants(hmm.constants)
        trainer = _Trainer(session, job.preprocessing, constants, frequencies, hmm.fitted.known)
        swaps = hmm.swaps()
        views = [trainer.train(name, THRESHOLDS[n], None if n % 2 else swaps) for n, name in enumerate(_names(count))]
        shared = job.preprocessing, [f"{name} posteriors" for name in _names(count)], hmm.attacher(hmm.fitted.letters)
        session.keep(f"{cls.name} posteriors", _join, shared, title="joining the views")
        return cls(hmm, views, constants, weight_of_views(frequencies, count))

    def weights(self, given: int) -> Mapping[str, Weight]:
        return {self.name: Weight(self.weight)} | dict.fromkeys(_names(len(self.views)), Weight(0.0))

    def in_order(self) -> Self | None:
        """Return it without the views that see the leaves preordered, if any is left."""
        views = [view for view in self.views if not view.is_preordered]
        return replace(self, views=views) if views else None

    def recipe(self) -> str:
        return ""

    def keep(self, job: Fitting) -> Loaders:
        return {name: partial(load_posteriors, f"{name} posteriors") for name in self.weights(0)}

    def _tables(self, context: Context, view: View) -> ViewTables:
        pieces = texts_of(view.pieces)
        swaps = self.hmm.swaps() if view.is_preordered else None
        cutter = Cutter(Segmenter(pieces, context.symbols, context.spare), swaps, self.constants)
        hmm = build_hmm(*view.hmms, Forms(pieces, self.constants), self.constants)
        return ViewTables(cutter, hmm._replace(trained_on=view.pairs))

    def predictor(self, context: Context) -> "ViewPredictor":
        forms = Forms(context.symbols, self.constants._replace(similar_bonus=0.0), hmms=0, spare=context.spare)
        with ThreadPoolExecutor(context.jobs) as pool:
            views = list(pool.map(partial(self._tables, context), self.views))
        return ViewPredictor(views, self.hmm.attacher(forms.letters), forms)

    def store(self) -> Parts:
        views = {f"view{number}": view for number, view in enumerate(self.views)}
        return Parts(views, {"constants": to_json(self.constants), "weight": self.weight})

    @classmethod
    def restore(cls, stored: Stored, earlier: Mapping[str, Any]) -> Self:
        views, constants = list(stored.series("view", View)), stored.constants("constants", HmmConstants)
        require(views and constants.are_sound())
        for view in views:
            require(is_well_formed(*view.pieces) and inference.is_sound(view.hmms.aligner))
            pieces = texts_of(view.pieces)
            require(pieces[: len(RESERVED_PIECES)] == RESERVED_PIECES and all(pieces[1:]))
            replace(stored, symbols=pieces).require_word_pairs(view.hmms.frequencies, view.hmms.aligner.links)
        return cls(earlier[HmmComponent.name], views, constants, stored.number("weight", 0, 1))


@dataclass(frozen=True)
class ViewPredictor(ComponentPredictor):
    views: list[ViewTables]
    attach: Attacher
    forms: Forms

    def add_words(self, numbers: list[int], words: Sequence[str]) -> None:
        self.forms.add_words(numbers, words)
        for view in self.views:
            view.cutter.segmenter.add_words(numbers, words)

    def posteriors(self, pairs: Pairs) -> Posteriors:
        found = [view.posteriors(pairs.folded) for view in self.views]
        mean = self.attach(pairs.folded, mean_of(found))
        return {ViewComponent.name: mean, **dict(zip(_names(len(found)), found, strict=True))}
