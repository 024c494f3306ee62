"""Training May & Knight's models over a session's shards: cut rules, build forests, run EM."""

import logging
from functools import partial
from typing import NamedTuple

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import positions_in
from retrain.base.files.records import stored
from retrain.core.alignments import Decoded, Weighted, decode
from retrain.core.cky import build_forests
from retrain.core.em import Expectation, Fitted, Normalisation, add_expectations, expect, run_em
from retrain.core.forests import Anchors, Forests
from retrain.core.ghkm import minimal_rules
from retrain.core.index import RuleIndex, index_rules
from retrain.core.rules import CountedRules, merge_variants, pool_rules
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import one_each
from retrain.engine.session import Session, Task
from retrain.models.components.mix import KeptMix
from retrain.models.interface import DECODED, FORESTS
from retrain.models.settings import Training

logger = logging.getLogger(__name__)


@stored("forests rules tree_weights")
class _Stored(NamedTuple):
    forests: Forests
    rules: Array
    """Where the forests' rules stand in the grammar."""
    tree_weights: Array


def _cut(shared: tuple[Preprocessing, KeptMix], task: Task) -> CountedRules:
    preprocessing, mix = shared
    shard = preprocessing.apply(task.shard())
    given = shard.alignments if shard.alignments.matrices.rows else one_each(mix.bootstrap(task))
    return merge_variants([minimal_rules(shard, given._replace(matrices=given.matrices.links()))])


def _build(shared: tuple[Preprocessing, RuleIndex], task: Task) -> tuple[_Stored, Anchors]:
    preprocessing, index = shared
    shard = preprocessing.apply(task.shard())
    forests, anchors = build_forests(shard, index)
    return _Stored(forests, positions_in(index.rules.keys, forests.keys), shard.parses.weight), anchors


def _expect(log_weights: Array, task: Task) -> Expectation:
    forests, rules, tree_weights = task.load(FORESTS, _Stored, 0)
    return expect(forests, tree_weights, rules, forests.per_edge(log_weights[rules]))


def _decode(shared: tuple[Array, float | None, KeptMix], task: Task) -> Decoded:
    log_weights, threshold, mix = shared
    forests, rules, _ = task.load(FORESTS, _Stored, 0)
    weighted = Weighted(forests, task.load(FORESTS, Anchors, 1), forests.per_edge(log_weights[rules]))
    return decode(task.shard(), weighted, mix.bootstrap(task), threshold)


def _stopping_rule(settings: Training) -> tuple[int, float]:
    """Return the most iterations, and the relative gain in log likelihood below which to stop sooner."""
    if settings.iterations is not None:
        return settings.iterations, settings.tolerance or 0.0
    parameters = settings.parameters.may_knight
    return parameters.max_iterations, parameters.tolerance if settings.tolerance is None else settings.tolerance


def train_may_knight(
    session: Session, preprocessing: Preprocessing, settings: Training, mix: KeptMix
) -> tuple[CountedRules, Fitted]:
    """Leave each shard's result in the step DECODED."""
    rules, counts = session.reduce("minimal rules", _cut, (preprocessing, mix), pool_rules, CountedRules)
    logger.info("%s minimal rules", f"{len(counts):,}")
    session.keep(FORESTS, _build, (preprocessing, index_rules(rules)))
    sizes = rules.sizes()
    normalisation = Normalisation(rules.roots(), sizes, settings.model == "size")

    def e_step(iteration: int, log_weights: Array) -> Expectation:
        add = partial(add_expectations, rules=len(counts))
        return session.reduce(f"iteration {iteration}", _expect, log_weights, add, Expectation)

    start = normalisation.uniform() if settings.start == "uniform" else normalisation.maximise(counts)
    trained = run_em(normalisation, start, e_step, *_stopping_rule(settings))
    session.keep(DECODED, _decode, (trained.parameters.log_weights(sizes), settings.threshold, mix))
    return CountedRules(rules, counts), trained
