"""Training the subword views over a session's shards."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from retrain.base.arrays.sparse_counts import Lookup, SparseCounts
from retrain.data.matrix import Matrices
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.data.word_pairs import by_side
from retrain.engine.session import Session, Task
from retrain.models.sources.hmm.forms import Forms
from retrain.models.sources.hmm.inference import Bootstrap
from retrain.models.sources.hmm.passes import Censuses, Passes, pruned
from retrain.models.sources.hmm.settings import HmmConstants
from retrain.models.sources.views.pieces import Cutter, LaidOutView, View, mean_of
from retrain.models.sources.views.subwords import Segmenter, Threshold, code_points, learn_pieces

VIEW_POSTERIORS = "views posteriors"
"""The step that holds the mean of the views, after attachment."""
THRESHOLDS = tuple(
    Threshold(*each)
    for each in ((30, False), (3, True), (5, False), (10, True), (15, False), (5, True), (60, False), (3, False))
)
"""In the order in which views are added. Every other view, from the first, sees the leaves preordered."""
_LEAST_NULL = 0.001
"""The end of the range of `null_probability`."""
_MODEL_1, _HMM = (1 / 16,), (1 / 16, 1)
"""Further passes make a view better alone, but no better beside the others."""


def view_constants(constants: HmmConstants) -> HmmConstants:
    """Pieces are short, and a word's ending should rather take a partner than go to NULL."""
    return constants._replace(stem_letters=2, null_probability=max(constants.null_probability / 2, _LEAST_NULL))


def view_steps(count: int) -> tuple[str, ...]:
    """Return the steps that hold the mean of so many views, and then each view's own posteriors."""
    return (VIEW_POSTERIORS, *(f"view {number} posteriors" for number in range(1, count + 1))) if count else ()


def _in_pieces(preprocessing: Preprocessing, cutter: Cutter, shard: Shard) -> Shard:
    return cutter(preprocessing.fold(shard))


def _posteriors(shared: tuple[Preprocessing, LaidOutView], task: Task) -> Matrices:
    preprocessing, view = shared
    return view.posteriors(preprocessing.fold(task.shard()))


def _join(shared: tuple[Preprocessing, Sequence[str], Callable[[Shard, Matrices], Matrices]], task: Task) -> Matrices:
    preprocessing, steps, attach = shared
    return attach(preprocessing.fold(task.shard()), mean_of([task.load(step, Matrices) for step in steps]))


class ViewTrainer:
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
        counts = by_side(frequencies, len(session.vocabulary)).sum(0)
        self._used = np.flatnonzero(counts)
        self._counts = counts[self._used]

    def _train(self, step: str, threshold: Threshold, swaps: Lookup | None) -> View:
        session = self._session
        pieces = learn_pieces(session.vocabulary.decode(self._used), self._counts, threshold)
        cutter = Cutter(Segmenter(pieces, session.vocabulary.symbols), swaps, self._constants)
        # Workers on other machines then get the words cut already.
        cutter.segmenter.pieces_of(self._used)
        censuses = Censuses(session, partial(_in_pieces, self._preprocessing, cutter))
        passes = Passes(censuses, Forms(pieces, self._constants), self._constants, cutter.spread(self._known))
        name = step.removesuffix(" posteriors")
        trained = pruned(passes.iterate(f"{name} HMM", passes.iterate(f"{name} Model 1", None, _MODEL_1), _HMM))
        session.keep(step, _posteriors, (self._preprocessing, LaidOutView(cutter, passes.lay_out(trained))))
        return View(code_points(pieces), Bootstrap(*trained), censuses.of(1).pairs, int(swaps is not None))

    def train(self, count: int, swaps: Lookup | None, attach: Callable[[Shard, Matrices], Matrices]) -> list[View]:
        """Leave each shard's posteriors in the `view_steps`."""
        steps = view_steps(count)[1:]
        views = [self._train(step, THRESHOLDS[n], None if n % 2 else swaps) for n, step in enumerate(steps)]
        shared = self._preprocessing, steps, attach
        self._session.keep(VIEW_POSTERIORS, _join, shared, title="joining the views")
        return views
