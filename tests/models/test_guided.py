"""The guided model."""

import math
import re
from collections import Counter
from random import Random

import numpy as np
import pytest

import retrain as api
from retrain.base.arrays.fingerprints import fingerprints
from retrain.base.arrays.packed_keys import pack
from retrain.core.rules import ONLY_STATE
from retrain.data.cells import TARGET
from retrain.data.tokens import CLOSE, is_open, is_word, symbol_of
from retrain.data.word_pairs import by_side
from retrain.models.guided.base_measure import base_measure
from retrain.models.guided.equations import gather_statistics, guided_forests
from retrain.models.guided.settings import GuidedConstants
from support import (
    EXAMPLE,
    TEXT,
    example,
    files,
    output,
    random_matrix,
    random_pair,
    read,
    read_shard,
    realigned,
    refused,
    retrain,
)


def test_guided_posteriors_equal_the_sum_over_derivations():

    random = Random(1)
    trees, strings, _ = zip(*(random_pair(random, 4) for _ in range(40)), strict=True)
    (model, pairs), ambiguous = realigned(trees, strings), 0
    for tree, string, alignment in zip(trees, strings, pairs, strict=True):
        forests, anchors, weights = model._explain(tree, string, None)._applied.weighted

        def expand(item, edges=forests.edges):
            if item < 0:
                return [[]]
            incoming = np.flatnonzero(edges[:, 0] == item)
            return [
                [e, *left, *right] for e in incoming for left in expand(edges[e, 1]) for right in expand(edges[e, 2])
            ]

        listed, posteriors = {tuple(each): math.exp(weights[each].sum()) for each in expand(0)}, Counter()
        for edges, weight in listed.items():
            for edge in edges:
                posteriors.update(
                    {link: p * weight / sum(listed.values()) for link, p in anchors.links.at(edge).items()}
                )
        assert alignment.posteriors == pytest.approx({link: p for link, p in posteriors.items() if p >= 1e-3})
        best = [derivation.log_weight for derivation in model.derivations(tree, string, k=20)]
        assert best == pytest.approx(sorted(map(math.log, listed.values()), reverse=True)[:20])
        ambiguous += len(listed) > 1
    assert ambiguous > 10


def test_the_threshold_trades_precision_for_recall():
    low, high = (api.evaluate(output("realign", *TEXT, threshold=value), example("gold")) for value in (0.02, 0.99))
    assert high.precision > low.precision and low.recall > high.recall


def test_evidence_weighs_the_users_links():
    def agreement(**options):
        return api.evaluate(output("realign", *EXAMPLE, **options), example("noisy-gold")).f1

    assert agreement(evidence=0.01) < agreement(evidence=0.6) and agreement(evidence=1) == 100
    assert "see --evidence" in refused("realign", *EXAMPLE, weight=0.5)
    assert "give --links" in refused("realign", *TEXT, evidence=0.5)


def test_a_saved_model_aligns_new_text_with_unknown_words():
    retrain("realign", *TEXT, save_model="model")
    tree = "(S (NP-C (NPB (NNP Atlantis))) (VP (VBD supported) (NP-C (NPB (NN reform)))) (. .))"
    assert output("realign", load_model="model", **files(trees=[tree], strings=["亚特兰蒂斯 支持 了 改革 。"])) == [
        "0-0 1-1 3-2 4-3"
    ]


@pytest.mark.parametrize("place", [0, 30])
def test_the_links_of_a_pair_that_is_set_aside_teach_nothing(place):
    columns, results = {name: example(name)[:30] for name in ("trees", "strings", "links")}, []
    for links in ("", "0-0 1-2 2-1"):
        bad = {"trees": "(())", "strings": "a b c", "links": links}
        named = files(**{name: [*lines[:place], bad[name], *lines[place:]] for name, lines in columns.items()})
        assert output("realign", **named, posteriors="matrix")[place] == links
        results.append([line for number, line in enumerate(read("matrix")) if number != place])
    assert results[0] == results[1]


def test_the_base_measure_follows_its_equation_rule_by_rule():
    random, constants = Random(2), GuidedConstants()
    trees, strings, _ = zip(*(random_pair(random, 8) for _ in range(40)), strict=True)
    matrices = [random_matrix(random, len(s), len(t.leaves()), 6) for t, s in zip(trees, strings, strict=True)]
    shard = read_shard(trees, strings, matrices)
    interpolated, symbols = shard.alignments.mean(), 1 + max(shard.source.values.max(), shard.target.values.max())
    statistics = gather_statistics(shard, interpolated, True)
    base = base_measure(*statistics[:3], symbols, constants)
    sample = guided_forests(shard, interpolated, base, statistics.pairs.keys, 0, constants)
    links, of_leaf = dict(zip(*statistics.links, strict=True)), by_side(statistics.links, symbols)[TARGET]

    def expansions(tokens):
        stack = [[None]]
        for token in tokens:
            if token == CLOSE:
                yield tuple(stack.pop())
            else:
                stack[-1].append((symbol_of(token), is_word(token)))
                stack += [[symbol_of(token)]] * is_open(token)

    seen = Counter(each for tree in range(40) for each in expansions(shard.parses.trees.at(tree).tolist()))
    labels, rules = Counter(each[0] for each in seen.elements()), sample.tokens(shard)
    assert rules.rows > 300 and (fingerprints(rules) == sample.guided.forests.keys).all()
    for number, found in enumerate(sample.guided.log_base):
        tokens = rules.at(number).tolist()
        left, right = tokens[: tokens.index(ONLY_STATE)], tokens[tokens.index(ONLY_STATE) + 1 :]
        leaves, words = ([symbol_of(token) for token in side if is_word(token)] for side in (left, right))
        p = math.prod(0.5 * seen[each] / labels[each[0]] for each in expansions(left)) / 0.5 * 0.7
        p *= 0.5 ** (len(right) - len(words)) / math.factorial(len(right) - len(words))
        for word in words:
            translated = sum(links.get(pack(word, leaf), 0) / (of_leaf[leaf] + 1) for leaf in leaves)
            p *= 0.3 * (0.3 * base.insertions[word] + 0.7 * translated / max(len(leaves), 1))
        assert found == pytest.approx(math.log(p), abs=1e-4) and sample.guided.roots[number] == symbol_of(left[0])


def test_the_log_likelihood_rises_and_stands_under_its_iteration():
    def trace(iterations):
        messages = retrain("realign", *TEXT, iterations=iterations).stderr
        return list(map(float, re.findall(r"leave-one-out log likelihood (\S+)", messages)))

    short, long = trace(1), trace(2)
    assert len(short) == 2 and short == pytest.approx(long[:2]) and long[0] < long[1] < 0 and long[0] < long[2] < 0
