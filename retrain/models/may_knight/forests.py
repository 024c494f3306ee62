"""The derivation forests of a whole corpus under one set of rules, shard by shard in a work folder."""

import logging
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import positions_in
from retrain.base.files.records import stored
from retrain.core.alignments import Decoded, Weighted, decode
from retrain.core.cky import build_forests
from retrain.core.em import Expectation, expect
from retrain.core.forests import Anchors, Forests
from retrain.core.ghkm import minimal_rules
from retrain.core.index import RuleIndex, index_rules
from retrain.core.rules import CountedRules, Rules, merge_variants, pool_rules
from retrain.data.matrix import Matrices
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Alignments, one_each
from retrain.engine.session import Session, Task
from retrain.models.components.mix import KeptMix
from retrain.models.interface import FORESTS

logger = logging.getLogger(__name__)


@stored("forests rules tree_weights")
class ShardForests(NamedTuple):
    forests: Forests
    rules: Array
    """Where the forests' rules stand in the grammar."""
    tree_weights: Array


class Cutting(NamedTuple):
    """Where the rules come from."""

    preprocessing: Preprocessing
    mix: KeptMix
    samples: int = 0
    """How many alignments are drawn from the bootstrap's posteriors. They count as much together as its links."""
    seed: int = 0


def _alignments(cutting: Cutting, task: Task, given: Alignments) -> Iterator[Alignments]:
    given = given if given.matrices.rows else one_each(cutting.mix.bootstrap(task))
    yield given._replace(matrices=given.matrices.links(), weight=given.weight / (1 + bool(cutting.samples)))
    random = np.random.default_rng([cutting.seed, task.index])
    for mean in [given.mean()] * cutting.samples if cutting.samples else ():
        drawn = one_each(mean.where(random.random(len(mean.p)) < mean.p))
        yield drawn._replace(weight=drawn.weight / 2 / cutting.samples)


def _cut(cutting: Cutting, task: Task) -> CountedRules:
    shard = cutting.preprocessing.apply(task.shard())
    parts = [merge_variants([minimal_rules(shard, each)]) for each in _alignments(cutting, task, shard.alignments)]
    return merge_variants(parts) if cutting.samples else parts[0]


def _build(shared: tuple[Preprocessing, RuleIndex], task: Task) -> tuple[ShardForests, Anchors]:
    preprocessing, index = shared
    shard = preprocessing.apply(task.shard())
    forests, anchors = build_forests(shard, index)
    return ShardForests(forests, positions_in(index.rules.keys, forests.keys), shard.parses.weight), anchors


def build_corpus_forests(session: Session, cutting: Cutting, more: Rules | None = None) -> CountedRules:
    """Cut the minimal rules, add `more` with the count 0, and leave the forests of them all in the step FORESTS."""

    def pool(parts: Iterator[CountedRules]) -> CountedRules:
        return pool_rules(chain(parts, [CountedRules(more, np.zeros(len(more.keys)))] if more else []))

    counted = session.reduce("minimal rules", _cut, cutting, pool, CountedRules)
    logger.info("%s minimal rules", f"{len(counted.counts):,}")
    session.keep(FORESTS, _build, (cutting.preprocessing, index_rules(counted.rules)))
    return counted


def expect_shard(log_weights: Array, task: Task) -> Expectation:
    forests, rules, tree_weights = task.load(FORESTS, ShardForests, 0)
    return expect(forests, tree_weights, rules, forests.per_edge(log_weights[rules]))


def decode_shard(shared: tuple[Array, float | None, Callable[[Task], Matrices]], task: Task) -> Decoded:
    log_weights, threshold, bootstrap = shared
    forests, rules, _ = task.load(FORESTS, ShardForests, 0)
    weighted = Weighted(forests, task.load(FORESTS, Anchors, 1), forests.per_edge(log_weights[rules]))
    return decode(task.shard(), weighted, bootstrap(task), threshold)
