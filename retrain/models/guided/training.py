"""Training the guided model over a session's shards.

EM needs its forests on disk, so on a large corpus it takes a sample of the shards. The others are decoded at once.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, starts
from retrain.base.arrays.sparse_counts import SparseCounts, add_columns, add_counts, counts_at
from retrain.core.alignments import Decoded, Weighted, decode, viterbi_rules
from retrain.core.em import Normalisation, log_iteration
from retrain.core.ghkm import minimal_rules
from retrain.core.history import History, most_moved
from retrain.core.rules import CountedRules, Rules, merge_variants, pool_rules, sizes_of
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard, one_each
from retrain.engine.session import Session, Task
from retrain.models.components.mix import KeptMix
from retrain.models.guided import equations
from retrain.models.guided.base_measure import BaseMeasure, base_measure
from retrain.models.guided.equations import Iteration, ShardSample, Statistics
from retrain.models.guided.settings import GuidedConstants
from retrain.models.interface import DECODED, FORESTS
from retrain.models.syntax import ModelRules, gather_usage

LIKELIHOOD = "leave-one-out log likelihood"
_SIZES = "rule sizes"


class Plan(NamedTuple):
    """What every step on a shard needs."""

    preprocessing: Preprocessing
    constants: GuidedConstants
    seed: int
    mix: KeptMix


def _gather(shared: tuple[Plan, list[int]], task: Task) -> Statistics:
    plan, trained_on = shared
    shard = plan.preprocessing.apply(task.shard())
    return equations.gather_statistics(shard, plan.mix.mixed(task), task.index in trained_on)


class _State(NamedTuple):
    plan: Plan
    base: BaseMeasure
    known: Array
    rounds: tuple[Iteration, ...]


def _sample(state: _State, shard: Shard, task: Task) -> ShardSample:
    plan, base, known, _ = state
    return equations.guided_forests(shard, plan.mix.mixed(task), base, known, plan.seed, plan.constants)


def _expect(state: _State, task: Task) -> Iteration:
    sample = task.once(FORESTS, ShardSample, lambda: _sample(state, state.plan.preprocessing.apply(task.shard()), task))
    return equations.expect(sample.guided, state.rounds, state.plan.constants)


def _decode(shared: tuple[_State, float | None, list[int]], task: Task) -> tuple[Decoded, Rules]:
    state, threshold, trained_on = shared
    shard = state.plan.preprocessing.apply(task.shard())
    guided, anchors = sample = task.take(FORESTS, ShardSample, partial(_sample, state, shard, task))
    counts: list[Array] = []
    if task.index in trained_on:
        weights, log_likelihood = equations.weights_and_likelihood(guided, state.rounds, state.plan.constants, counts)
    else:
        weights, log_likelihood = equations.edge_weights(guided, state.rounds, state.plan.constants), 0.0
    decoded = decode(shard, Weighted(guided.forests, anchors, weights), state.plan.mix.bootstrap(task), threshold)
    if task.index in trained_on:
        sizes = sizes_of(sample.tokens(shard))
        by_size = [np.bincount(sizes, each) for each in (*counts, decoded.usage.expected)]
        task.workspace.steps.save(task.name(_SIZES), Ragged(starts(list(map(len, by_size))), np.concatenate(by_size)))
    return decoded._replace(log_likelihood=log_likelihood), viterbi_rules(decoded.usage, partial(sample.tokens, shard))


def _used_rules(preprocessing: Preprocessing, task: Task) -> CountedRules:
    aligned = task.load(DECODED, Decoded).aligned
    chosen = task.load(DECODED, Rules, 1)
    before = minimal_rules(preprocessing.apply(task.shard()), one_each(aligned.before))
    return merge_variants([before, CountedRules(chosen, np.zeros(len(chosen.keys)))])


def train_guided_model(
    session: Session, plan: Plan, iterations: int, share: float, threshold: float | None
) -> tuple[Statistics, list[Iteration]]:
    """Run EM on this `share` of the shards, and leave every shard's result in the step DECODED."""
    among = session.sample(share)
    statistics = session.reduce("base measure", _gather, (plan, among), add_columns, Statistics)
    base = base_measure(*statistics[:3], len(session.vocabulary), plan.constants)
    state = _State(plan, base, statistics.pairs.keys, ())
    for iteration in range(1, iterations + 1):
        counted = session.reduce(f"iteration {iteration}", _expect, state, equations.maximise, Iteration, among)
        state = state._replace(rounds=(*state.rounds, counted))
        log_iteration(iteration, counted.log_likelihood, LIKELIHOOD)
    session.keep(DECODED, _decode, (state, threshold, among))
    session.reach(_SIZES)
    return statistics, list(state.rounds)


def used_grammar(session: Session, preprocessing: Preprocessing) -> ModelRules:
    """The rules of the bootstrap and Viterbi derivations, with their relative expected counts."""
    rules, counts = pool_rules(session.each("used rules", _used_rules, preprocessing))
    usage = gather_usage(session, rules)
    by_root = Normalisation(rules.roots(), rules.sizes(), size_aware=False)
    return ModelRules(rules, by_root.maximise(usage.expected), counts, usage)


def gather_history(session: Session, share: float, keys: Array, rounds: Sequence[Iteration]) -> History | None:
    """It is that of the pairs that EM trained on. A work folder of an earlier release has none."""
    tasks = [session.tasks()[index] for index in session.sample(share)]
    parts = [part for task in tasks if (part := session.steps.find(task.name(_SIZES), Ragged))]
    if not parts or len(parts) < len(tasks):
        return None
    sizes = np.zeros((len(rounds) + 1, max(part.lengths().max() for part in parts)))
    for part in parts:
        sizes[:, : len(part.at(0))] += part.values.reshape(part.rows, -1)
    last = add_counts(SparseCounts(*task.load(DECODED, Decoded).usage[:2]) for task in tasks)
    by_update = [*(counted.rules for counted in rounds), last]
    moved = keys[most_moved(counts_at(by_update[0], keys), counts_at(last, keys))]
    return History(moved, np.concatenate([counts_at(each, moved) for each in by_update]), sizes.ravel())
