"""Forests, EM and k-best lists against brute force."""

import math
from collections import Counter
from itertools import pairwise
from random import Random

import networkx as nx
import numpy as np
import pytest
from nltk import Tree

import oracles
from retrain.core.cky import build_forests
from retrain.core.ghkm import minimal_rules
from retrain.core.index import index_rules
from retrain.core.inference import inside_outside
from retrain.core.rules import pool_rules
from retrain.corpus.inputs import Corpus
from support import (
    files,
    only_shard,
    output,
    parse_matrix,
    random_pair,
    random_tree,
    read,
    realigned,
    trained_on,
    write,
)


def random_corpus(seed, pairs=30):
    random = Random(seed)
    return tuple(zip(*(random_pair(random, 4) for _ in range(pairs)), strict=True))


@pytest.mark.parametrize("model", ["plain", "size"])
@pytest.mark.parametrize("seed", range(3))
def test_derivations_counts_and_posteriors_equal_brute_force(seed, model):
    trees, strings, links = random_corpus(seed)
    trained, pairs = realigned(trees, strings, links, model=model, iterations=1)
    rows = list(trained.rules())
    rules = oracles.as_oracle_rules(row.rule for row in rows)
    log_likelihood, expected, forests, ambiguous = 0.0, Counter(), Counter(), 0
    for tree, string, alignment in zip(trees, strings, pairs, strict=True):
        listed = list(oracles.derivations(rules, Tree("TOP", [tree]), string))
        weights = [math.prod(rows[rule].weight for rule in derivation) for derivation in listed]
        found = trained.derivations(tree, string, k=len(listed) + 1)
        assert [d.log_weight for d in found] == pytest.approx(sorted(map(math.log, weights), reverse=True))
        assert Counter(frozenset(Counter(d.rules).items()) for d in found) == Counter(
            frozenset(Counter(rows[rule].rule for rule in derivation).items()) for derivation in listed
        )
        assert set(alignment.links) == found[0].links
        assert len({sum(rule.size for rule in derivation.rules) for derivation in found}) == 1
        posteriors = Counter()
        for derivation in found:
            posteriors.update(dict.fromkeys(derivation.links, math.exp(derivation.log_weight) / sum(weights)))
        assert alignment.posteriors == pytest.approx({link: p for link, p in posteriors.items() if p >= 1e-3})
        for derivation, weight in zip(listed, weights, strict=True):
            expected.update({rule: count * weight / sum(weights) for rule, count in Counter(derivation).items()})
        forests.update({rule for derivation in listed for rule in derivation})
        log_likelihood += math.log(sum(weights))
        ambiguous += len(listed) > 1
    assert ambiguous >= 3
    assert trained.log_likelihoods[-1] == pytest.approx(log_likelihood)
    assert [row.expected for row in rows] == pytest.approx([expected[n] for n in range(len(rows))])
    assert [row.forests for row in rows] == [forests[n] for n in range(len(rows))]


def test_expected_counts_are_the_gradient_of_the_log_likelihood():
    trees, strings, links = random_corpus(7)
    named = files(trees=trees, strings=strings, links=links)
    inputs = Corpus(trees=[named["trees"]], strings=named["strings"], links=[named["links"]])
    shard = only_shard(inputs)
    forests, _ = build_forests(shard, index_rules(pool_rules([minimal_rules(shard, shard.alignments)]).rules))
    weights = np.random.default_rng(0).normal(size=len(forests.keys))

    def log_likelihood(log_weights):
        return inside_outside(forests, forests.per_edge(log_weights))[0].sum()

    gradient = [(log_likelihood(weights + h) - log_likelihood(weights - h)) / 2e-5 for h in 1e-5 * np.eye(len(weights))]
    assert forests.per_rule(inside_outside(forests, forests.per_edge(weights))[1]) == pytest.approx(gradient, abs=1e-6)


@pytest.mark.parametrize("model", ["plain", "size"])
@pytest.mark.parametrize("binarize", ["none", "left", "right"])
@pytest.mark.parametrize("start", ["counts", "uniform"])
def test_every_pair_derives_and_em_never_lowers_its_objective(model, binarize, start):
    trained, _ = trained_on(*random_corpus(11, 200), model=model, binarize=binarize, start=start, iterations=12)
    trace = trained.log_likelihoods
    assert sum(row.viterbi for row in trained.rules() if row.rule.fragment.label() == "TOP") == 200
    assert len(trace) == 13 and trace[-1] > trace[0]
    assert all(later >= earlier - 1e-8 for earlier, later in pairwise(trace))


def test_competing_derivations_have_equal_atom_counts_under_size():
    trees, strings, links = random_corpus(5)
    model, _ = trained_on(trees, strings, links, model="size", start="uniform", iterations=0)
    for tree, string in zip(trees, strings, strict=True):
        steps = [derivation.steps for derivation in model.derivations(tree, string, k=50)]
        # At the uniform start all size atoms weigh the same, so their total weight tells their number.
        atom = -math.log(len({row.rule.size for row in model.rules()} - {1}))
        atoms = {len(each) + round(sum(step.log_size for step in each) / atom) for each in steps}
        assert atoms == {len(list(tree.subtrees())) + 1}


def test_training_stops_when_it_has_converged():
    corpus = random_corpus(11, 200)
    trace = trained_on(*corpus, model="plain", iterations=500, tolerance=1e-3)[0].log_likelihoods
    gains = [(later - earlier) / -earlier for earlier, later in pairwise(trace[:-1])]
    assert gains[-1] <= 1e-3 < min(gains[:-1])


@pytest.mark.parametrize("model", ["plain", "size", "guided"])
def test_long_pairs_do_not_underflow(model):
    random, length = Random(0), 150
    trees = [random_tree(random, [f"e{random.randrange(10**4)}" for _ in range(length)]) for _ in range(20)]
    strings = [[leaf.replace("e", "f") for leaf in tree.leaves()] for tree in trees]
    links = [{(n, n) for n in range(length)}] * 20
    trained, found = trained_on(trees, strings, links, model=model, evidence=1)
    assert found == links
    assert -math.inf < trained.log_likelihoods[-1] < (-1000 * 20 if model != "guided" else 0)


def test_a_forest_graph_is_acyclic_and_holds_only_what_the_goal_reaches():
    trees, strings, links = random_corpus(2)
    model, _ = realigned(trees, strings, links, model="plain", iterations=1)
    for tree, string in zip(trees, strings, strict=True):
        graph = model.forest(tree, string)
        assert nx.is_directed_acyclic_graph(graph) and nx.descendants(graph, "item0") == set(graph) - {"item0"}
        assert all(graph.out_degree(node) > 0 for node, kind in graph.nodes(data="kind") if kind != "rule")
        assert sum(graph.nodes[rule]["posterior"] for rule in graph["item0"]) == pytest.approx(1)


def test_the_rules_of_several_link_files_are_pooled():
    named = files(trees=["(A (P a) (Q b))"], strings=["u v"])
    links = [write("straight", ["0-0 1-1"]), write("crossed", ["0-1 1-0"])]
    options = {"weight": [1, 3], "model": "plain", "iterations": 0, "posteriors": "posteriors"}
    assert output("realign", **named, links=links, **options) == ["0-1 1-0"]
    # Each derivation has three rules, whose weights are their file's share.
    assert parse_matrix(read("posteriors")[0]) == pytest.approx(
        {(0, 0): 1 / 28, (1, 1): 1 / 28, (0, 1): 27 / 28, (1, 0): 27 / 28}, rel=1e-5
    )
