"""Training the guided model over a session's shards."""

from typing import NamedTuple

import numpy as np

from retrain.base.ragged import Array, Ragged
from retrain.base.tally import add_columns
from retrain.corpus.matrix import Matrices
from retrain.corpus.preparation import Preparation
from retrain.corpus.shard import Shard, one_each
from retrain.em.decoding import Decoded, Weighted, decode, viterbi_rules
from retrain.em.training import log_iteration
from retrain.em.weights import Normalisation
from retrain.engine.session import Session, Task
from retrain.forest.packed import Anchors
from retrain.grammar.minimal import minimal_rules
from retrain.grammar.rules import CountedRules, merge_variants, pool_rules
from retrain.models.guided import em
from retrain.models.guided.base_measure import BaseMeasure, base_measure
from retrain.models.guided.em import Guided, Round, Statistics
from retrain.models.guided.settings import GuidedConstants
from retrain.models.hmm.training import PREORDERED, SURFACE, fallback_of
from retrain.models.interface import DECODED, FORESTS
from retrain.models.syntax import Grammar, gather_usage


class Plan(NamedTuple):
    """What every step on a shard needs."""

    preparation: Preparation
    constants: GuidedConstants
    evidence: float
    """The share of the user's links in the guide."""
    seed: int


def _guide(plan: Plan, task: Task) -> tuple[Shard, Matrices]:
    shard = plan.preparation.apply(task.shard())
    given = shard.alignments.mean()
    surface, preordered = (task.load(step, Matrices) if plan.evidence < 1 else given for step in (SURFACE, PREORDERED))
    return shard, em.make_guide(surface, preordered, given, plan.evidence, plan.constants)


def _gather(plan: Plan, task: Task) -> Statistics:
    return em.gather_statistics(*_guide(plan, task))


def _sample(shared: tuple[Plan, BaseMeasure, Array], task: Task) -> tuple[Guided, Anchors, Ragged]:
    plan, base, known = shared
    return em.guided_forests(*_guide(plan, task), base, known, plan.seed, plan.constants)


def _expect(shared: tuple[list[Round], GuidedConstants], task: Task) -> Round:
    return em.expect(task.load(FORESTS, Guided, 0), *shared)


def _decode(shared: tuple[list[Round], GuidedConstants, float], task: Task) -> Decoded:
    rounds, constants, threshold = shared
    sampled = task.load(FORESTS, Guided, 0)
    weighted = Weighted(sampled.forests, task.load(FORESTS, Anchors, 1), em.edge_weights(sampled, rounds, constants))
    shard = task.shard()
    return decode(shard, weighted, fallback_of(shard, task), threshold)


def _used_rules(preparation: Preparation, task: Task) -> CountedRules:
    aligned, usage, _ = task.load(DECODED, Decoded)
    chosen = viterbi_rules(usage, task.load(FORESTS, Ragged, 2))
    before = minimal_rules(preparation.apply(task.shard()), one_each(aligned.before))
    return merge_variants([before, CountedRules(chosen, np.zeros(len(chosen.keys)))])


def train_guided_model(
    session: Session, plan: Plan, iterations: int, threshold: float
) -> tuple[Statistics, list[Round]]:
    """Leave each shard's result in the step DECODED."""
    statistics = session.reduce("base measure", _gather, plan, add_columns, Statistics)
    base = base_measure(*statistics[:3], len(session.vocabulary), plan.constants)
    session.keep(FORESTS, _sample, (plan, base, statistics.pairs.keys))
    rounds: list[Round] = []
    for iteration in range(1, iterations + 1):
        shared = list(rounds), plan.constants
        rounds.append(session.reduce(f"iteration {iteration}", _expect, shared, em.maximise, Round))
        if iteration > 1:
            log_iteration(iteration - 1, rounds[-1].log_likelihood)
    session.keep(DECODED, _decode, (rounds, plan.constants, threshold))
    return statistics, rounds


def used_grammar(session: Session, preparation: Preparation) -> Grammar:
    """The rules of the bootstrap and Viterbi derivations, with their relative expected counts."""
    rules, counts = pool_rules(session.each("used rules", _used_rules, preparation))
    usage, by_root = gather_usage(session, rules), Normalisation(rules.roots(), rules.sizes(), size_aware=False)
    return Grammar(rules, by_root.maximise(usage.expected), counts, usage)
