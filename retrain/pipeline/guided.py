"""Training the guided model over a session's shards."""

import numpy as np

from retrain.base.ragged import Array, Ragged
from retrain.base.tally import add_columns
from retrain.corpus.matrix import Matrices
from retrain.corpus.preparation import Preparation
from retrain.corpus.shard import Shard, one_each
from retrain.em import guided
from retrain.em.base_measure import BaseMeasure, base_measure
from retrain.em.decoding import Decoded, Weighted, decode, viterbi_rules
from retrain.em.guided import Guided, Round, Statistics
from retrain.em.settings import Settings
from retrain.em.training import log_iteration
from retrain.engine.session import Session, Task
from retrain.forest.packed import Anchors
from retrain.grammar.minimal import minimal_rules
from retrain.grammar.rules import CountedRules, merge_variants, pool_rules
from retrain.pipeline.bootstrap import PREORDERED, SURFACE
from retrain.pipeline.paper import DECODED, fallback_of


def _guide(preparation: Preparation, evidence: float, task: Task) -> tuple[Shard, Matrices]:
    shard = preparation.binarize(preparation.fold(task.shard()))
    given = shard.alignments.mean()
    surface, preordered = (task.load(step, Matrices) if evidence < 1 else given for step in (SURFACE, PREORDERED))
    return shard, guided.make_guide(surface, preordered, given, evidence)


def _gather(shared: tuple[Preparation, float], task: Task) -> Statistics:
    return guided.gather_statistics(*_guide(*shared, task))


def _sample(shared: tuple[Preparation, float, BaseMeasure, Array, int], task: Task) -> tuple[Guided, Anchors, Ragged]:
    preparation, evidence, base, known, seed = shared
    return guided.guided_forests(*_guide(preparation, evidence, task), base, known, seed)


def _expect(rounds: list[Round], task: Task) -> Round:
    return guided.expect(task.load("forests", Guided, 0), rounds)


def _decode(shared: tuple[list[Round], float | None], task: Task) -> Decoded:
    rounds, threshold = shared
    sampled = task.load("forests", Guided, 0)
    weighted = Weighted(sampled.forests, task.load("forests", Anchors, 1), guided.edge_weights(sampled, rounds))
    shard = task.shard()
    return decode(shard, weighted, fallback_of(shard, task), threshold)


def _used_rules(preparation: Preparation, task: Task) -> CountedRules:
    aligned, usage, _ = task.load(DECODED, Decoded)
    chosen = viterbi_rules(usage, task.load("forests", Ragged, 2))
    before = minimal_rules(preparation.binarize(preparation.fold(task.shard())), one_each(aligned.before))
    return merge_variants([before, CountedRules(chosen, np.zeros(len(chosen.keys)))])


def train_guided_model(
    session: Session, preparation: Preparation, settings: Settings, evidence: float
) -> tuple[Statistics, list[Round]]:
    """Leave each shard's result in the step DECODED."""
    statistics = session.reduce("base measure", _gather, (preparation, evidence), add_columns, Statistics)
    base = base_measure(*statistics[:3], len(session.vocabulary))
    session.keep("forests", _sample, (preparation, evidence, base, statistics.pairs.keys, settings.seed))
    rounds: list[Round] = []
    for iteration in range(1, settings.schedule()[0] + 1):
        rounds.append(session.reduce(f"iteration {iteration}", _expect, list(rounds), guided.maximise, Round))
        if iteration > 1:
            log_iteration(iteration - 1, rounds[-1].log_likelihood)
    session.keep(DECODED, _decode, (rounds, settings.cutoff()))
    return statistics, rounds


def used_rules(session: Session, preparation: Preparation) -> CountedRules:
    """The rules of the bootstrap and Viterbi derivations, with their bootstrap counts."""
    return pool_rules(session.each("used rules", _used_rules, preparation))
