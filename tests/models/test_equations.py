"""The default model's central equations, each against a slow and obvious version."""

import math
from collections import Counter, defaultdict
from itertools import product
from random import Random

import numpy as np
import pytest

from retrain.base.compiled.decorators import filler
from retrain.core.forests import HEAD, LEFT, NONE, RIGHT, RULE
from retrain.models.components.hmm import jumps
from retrain.models.components.hmm.trellis import counted_jumps, forward_backward, lay_jumps, new_trellis
from retrain.models.components.interface import Weight
from retrain.models.components.mix import MixConstants, Mixer
from retrain.models.guided import equations
from retrain.models.guided.base_measure import base_measure
from retrain.models.guided.settings import GuidedConstants
from support import random_matrix, random_pair, read_shard


@pytest.mark.parametrize(("weight", "silence"), [(0.0, 0.0), (0.3, 0.0), (0.3, 1.0), (1.0, 0.0)])
def test_the_interpolation_follows_its_equation(weight, silence):
    random = Random(0)
    weights = {
        "hmm": Weight(1.0),
        "preordered hmm": Weight(0.55),
        "views": Weight(0.4),
        "links": Weight(weight, silence),
    }
    members = [[random_matrix(random, 3, 3, random.randrange(5)) for _ in range(30)] for _ in range(4)]
    text = ["(S (A a) (A b) (A c))"] * 30, ["u v w"] * 30
    columns = {name: read_shard(*text, each).alignments.mean() for name, each in zip(weights, members, strict=True)}
    found = Mixer(weights, MixConstants(sharpness=1.25, smallest_cell=0.01)).mixed(columns)
    for pair, (first, second, views, given) in enumerate(zip(*members, strict=True)):
        own_weight, expected = weight if given or weight == 1 else weight * silence, {}
        for cell in product(range(3), repeat=2):
            ours = 0.6 * (0.45 * first.get(cell, 0) + 0.55 * second.get(cell, 0)) + 0.4 * views.get(cell, 0)
            mean = min((1 - own_weight) * ours + own_weight * given.get(cell, 0), 1)
            expected[cell] = mean**1.25 / (mean**1.25 + (1 - mean) ** 1.25)
        assert found.at(pair) == pytest.approx({cell: p for cell, p in expected.items() if p >= 0.01})


def edge_posteriors(edges, weights):
    """By listing every derivation. `edges` maps an edge's number to its row."""

    def derivations(item):
        if item == NONE:
            return [[]]
        return [
            [edge, *left, *right]
            for edge, row in edges.items()
            if row[HEAD] == item
            for left, right in product(derivations(row[LEFT]), derivations(row[RIGHT]))
        ]

    listed = [(used, math.exp(sum(weights[edge] for edge in used))) for used in derivations(0)]
    total = sum(weight for _, weight in listed)
    return {edge: sum(weight for used, weight in listed if edge in used) / total for edge in edges}


def test_edge_weights_leave_each_pairs_own_counts_out():
    random, constants = Random(3), GuidedConstants(concentration=2.0, scaling_exponent=0.7)
    trees, strings, _ = zip(*(random_pair(random, 4) for _ in range(60)), strict=True)
    matrices = [random_matrix(random, len(s), len(t.leaves()), 4) for t, s in zip(trees, strings, strict=True)]
    shard = read_shard(trees, strings, matrices)
    posteriors, symbols = shard.alignments.mean(), 1 + max(shard.source.values.max(), shard.target.values.max())
    statistics = equations.gather_statistics(shard, posteriors, True)
    # A third of the pairs are new to the model, and have no counts to leave out.
    trained_on = statistics.pairs.keys[np.arange(len(statistics.pairs.keys)) % 3 > 0]
    base = base_measure(*statistics[:3], symbols, constants)
    scored = equations.guided_forests(shard, posteriors, base, trained_on, 0, constants).guided
    rows, start = scored.forests.edges.tolist(), scored.forests.edge_start.tolist()
    forests = [{edge: rows[edge] for edge in range(start[pair], start[pair + 1])} for pair in range(60)]
    is_trained_on = np.isin(shard.fingerprints(), trained_on)

    weights, iterations = scored.log_share.tolist(), []
    for _ in range(3):
        own = [Counter() for _ in forests]
        for pair in np.flatnonzero(is_trained_on):
            for edge, p in edge_posteriors(forests[pair], weights).items():
                if rows[edge][RULE] != NONE:
                    own[pair][rows[edge][RULE]] += p
        counts, of_root = sum(own, Counter()), Counter()
        for rule, count in counts.items():
            of_root[scored.roots[rule]] += count
        for pair, forest in enumerate(forests):
            for edge, (*_, rule) in forest.items():
                if rule != NONE:
                    # The model does not store a rule that is counted about once.
                    others = counts[rule] - own[pair][rule] if counts[rule] > 1.01 else 0
                    p = (max(others, 0) + 2 * math.exp(scored.log_base[rule])) / (of_root[scored.roots[rule]] + 2)
                    weights[edge] = scored.log_share[edge] + 0.7 * math.log(p) + 0.6
        iterations.append(equations.maximise([equations.expect(scored, iterations, constants)]))
        assert equations.edge_weights(scored, iterations, constants) == pytest.approx(np.array(weights), abs=1e-4)
    assert len(iterations[-1].rules.keys) > 10 and 0 < is_trained_on.sum() < 60


@filler
def _count(trellis, word_class, state_class):
    lay_jumps(trellis, word_class, state_class, 0.25)
    forward_backward(trellis, word_class, state_class, 0.25)


@pytest.mark.parametrize(("words", "states"), [(4, 4), (3, 18), (2, 40)])
def test_jump_counts_by_class_and_bucket_equal_the_sums_over_paths(words, states):
    random = np.random.default_rng(states)
    emission, null = random.uniform(0.1, 2, (words, states)).astype("f") ** 4, random.uniform(0.1, 1, words).astype("f")
    emission[:, 0] = 0
    # The first two words are likely at opposite ends, so that there are far jumps both ways.
    emission[0, -1] = emission[1, 1] = 1000
    factors = random.uniform(0.1, 2, (2, 3, jumps.BUCKETS)).astype("f")
    state_class, word_class = (random.integers(3, size=size, dtype=np.int32) for size in (states, words))

    def bucket(source, target):
        width = target - source
        return jumps.FAR_BACK if width < -11 else jumps.FAR_ON if width > 12 else width + 11

    def bucket_probabilities(word, source):
        reachable = {bucket(source, target) for target in range(1, states)}
        weight = factors[jumps.FROM, state_class[source]] * factors[jumps.TO, word_class[word]]
        return {each: weight[each] / sum(weight[other] for other in reachable) for each in reachable}

    # A path is a list of jumps, in which the target None stays on the state's NULL twin.
    paths = [(1.0, 0, [])]
    for word in range(words):
        longer, buckets = [], [bucket_probabilities(word, source) for source in range(states)]
        sizes = [Counter(bucket(source, target) for target in range(1, states)) for source in range(states)]
        for weight, source, taken in paths:
            longer.append((weight * null[word], source, taken))
            for target in range(1, states):
                each = bucket(source, target)
                p = 0.75 * buckets[source][each] / sizes[source][each] * emission[word, target]
                longer.append((weight * p, target, [*taken, (word, source, each)]))
        paths = longer
    total, seen = sum(weight for weight, _, _ in paths), defaultdict(Counter)
    for weight, _, taken in paths:
        for word, source, each in taken:
            seen[word, source][each] += weight / total

    expected = np.zeros((2, 3, jumps.BUCKETS, 2))
    for (word, source), by_bucket in seen.items():
        # Unlikely states are not counted.
        if (mass := by_bucket.total()) >= 0.02:
            for factor, own in ((jumps.FROM, state_class[source]), (jumps.TO, word_class[word])):
                for each, p in bucket_probabilities(word, source).items():
                    expected[factor, own, each] += by_bucket[each], mass * p

    trellis = new_trellis(factors, 60, True)
    trellis.emission[1 : words + 1, :states], trellis.null[1 : words + 1] = emission, null
    _count(trellis, np.append(np.int32(0), word_class), state_class)
    assert counted_jumps(trellis) == pytest.approx(expected, abs=1e-4)
    assert states < 20 or expected[..., jumps.FAR_BACK :, :].sum((0, 1)).min() > 0


def test_the_update_of_the_jumps_follows_its_equation():
    random = np.random.default_rng(0)
    factors, counts = random.uniform(0.1, 2, (2, 4, jumps.BUCKETS)), random.uniform(0, 30, (2, 4, jumps.BUCKETS, 2))
    updated = jumps.update_jumps(factors, counts)
    for factor, own, bucket in product(range(2), range(4), range(jumps.BUCKETS)):
        seen, expected = counts[factor, :, bucket].T
        overall = (counts[jumps.FROM, :, bucket, 0].sum() + 1) / (counts[jumps.FROM, :, bucket, 1].sum() + 1)
        mean = np.average(factors[factor, :, bucket], weights=expected + 1e-3)
        value = mean * (seen[own] + 3) / (expected[own] * overall * mean / factors[factor, own, bucket] + 3)
        assert updated[factor, own, bucket] == pytest.approx(value * (overall if factor == jumps.FROM else 1), rel=1e-5)


def test_repeated_updates_reach_the_rates_at_which_the_buckets_were_seen():
    factors, seen = jumps.first_jumps(1), 1e5 * np.random.default_rng(0).dirichlet(np.full(jumps.BUCKETS, 5))
    for _ in range(20):
        weights = factors[jumps.FROM, 0] * factors[jumps.TO, 0]
        expected = seen.sum() * weights / weights.sum()
        factors = jumps.update_jumps(factors, np.broadcast_to(np.stack([seen, expected], -1), (2, 1, jumps.BUCKETS, 2)))
    assert expected == pytest.approx(seen, rel=1e-3)
