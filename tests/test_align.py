"""The bootstrap aligner, symmetrisation, and the guided model."""

import json
import math
import subprocess
import sys
from collections import Counter
from random import Random

import numpy as np
import pytest
from nltk import Tree

import oracles
import retrain as api
from retrain.align import hmm
from retrain.align.lexicon import PairCounts, look_up, make_lexicon, spread
from retrain.align.preorder import count_swaps, preorder
from retrain.base.compiled import kernel
from retrain.base.tally import lookup, tally
from retrain.corpus.inputs import Inputs
from retrain.corpus.reader import CorpusReader
from retrain.corpus.vocabulary import Vocabulary
from retrain.forest.inference import expected_links, inside_outside
from retrain.forest.sampled import Sampling, sample_forests
from support import (
    EXAMPLE,
    TEXT,
    corpus,
    example,
    files,
    output,
    parse_links,
    parse_matrix,
    random_matrix,
    random_pair,
    read,
    refused,
    retrain,
    write,
)


@pytest.mark.parametrize(("words", "states"), [(4, 5), (3, 31), (2, 3)])
def test_forward_backward_equals_the_sum_over_paths(words, states):
    random = np.random.default_rng(words)
    emission, null = random.uniform(0.1, 2, (words, states)).astype("f"), random.uniform(0.1, 1, words).astype("f")
    emission[:, 0] = 0
    jumps = random.uniform(0.1, 2, (2, 3, hmm.KINDS)).astype("f")
    state_class, word_class = (random.integers(3, size=size, dtype=np.int32) for size in (states, words))

    def kind(source, target):
        near = target - source + hmm.BACK
        return hmm.FAR_BACK if near < 0 else hmm.FAR_ON if near >= hmm.NEAR else near

    def transition(word, source, target):
        factors = jumps[hmm.FROM, state_class[source]] * jumps[hmm.TO, word_class[word]]
        kinds = Counter(kind(source, each) for each in range(1, states))
        share = factors[kind(source, target)] / kinds[kind(source, target)]
        return (1 - hmm.NULL_PROBABILITY) * share / sum(factors[each] for each in kinds)

    expected, counts = (
        oracles.hmm_posteriors(emission.tolist(), null.tolist(), transition),
        np.zeros((2, 3, hmm.KINDS, 2)),
    )
    posterior = hmm.forward_backward(hmm.Chain(emission, null, state_class, word_class), jumps, counts)
    assert posterior == pytest.approx(np.array(expected), abs=1e-5)
    assert counts[..., hmm.SEEN].sum() == pytest.approx(counts[..., hmm.EXPECTED].sum(), rel=1e-4)


@kernel
def _look_up(lexicon, sides, counts, place):
    look_up(lexicon, sides, counts, place)
    spread(counts)


def test_the_lexicon_gives_each_cell_the_count_of_its_words_and_of_its_stems():
    random, stems = np.random.default_rng(0), np.arange(12, dtype=np.int32) // 3
    table = random.uniform(size=(12, 12)) * (random.uniform(size=(12, 12)) < 0.5)
    word, leaf = np.nonzero(table)
    symbols = np.arange(1, 12)
    frequencies = tally(np.append(symbols << 32, symbols), random.integers(1, 9, 22))
    lexicon = make_lexicon(tally(word << 32 | leaf, table[word, leaf]), frequencies, stems)
    words, leaves = random.integers(1, 12, (2, 15), dtype=np.int32)
    counts = PairCounts(
        np.zeros((2, 15, 15), "f"), np.zeros((2, 2, 15), "f"), np.zeros((2, 2, 15), "i"), np.zeros((2, 15), "f")
    )
    _look_up(lexicon, (words, leaves), counts, np.zeros((2, 12), np.int16))
    assert counts.joint[0] == pytest.approx(table[np.ix_(words, leaves)])
    assert counts.joint[1] == pytest.approx(table.reshape(4, 3, 4, 3).sum((1, 3))[np.ix_(stems[words], stems[leaves])])


def read_shard(trees, strings, matrix):
    named = files(trees=trees, strings=strings, matrix=matrix)
    (shard,) = CorpusReader(
        Inputs(trees=[named["trees"]], strings=named["strings"], matrices=[named["matrix"]]), Vocabulary()
    ).shards()
    return shard


def test_preordering_learns_a_verb_final_order():
    tree = "(S (N he) (VP (V saw) (NP (D the) (N cat))))"
    shard = read_shard([tree] * 20, ["he the cat saw"] * 20, ["0-0 1-2 2-3 3-1"] * 20)
    swaps = count_swaps(shard.parses.trees, shard.leaves.start, shard.alignments.mean())
    assert preorder(shard.parses.trees, lookup(swaps))[:8].tolist() == [0, 2, 3, 1, 4, 6, 7, 5]


def test_a_sampled_forest_alone_reproduces_its_matrix():
    random = Random(3)
    trees, strings, _ = zip(*(random_pair(random, 8) for _ in range(100)), strict=True)
    matrices = [random_matrix(random, len(s), len(t.leaves()), 6) for t, s in zip(trees, strings, strict=True)]
    shard = read_shard(trees, strings, matrices)
    forests, anchors, _, log_share = sample_forests(shard, shard.alignments.mean(), Sampling(np.empty(0), 50, 0))
    totals, uses = inside_outside(forests, log_share)
    found = expected_links(forests, anchors, uses, np.arange(100), 100)
    assert totals == pytest.approx(0, abs=1e-9)
    for pair, matrix in enumerate(matrices):
        assert found.at(pair) == pytest.approx(matrix, abs=1 / 50)


def test_guided_posteriors_equal_the_sum_over_derivations():
    from retrain.api.convert import inputs_of
    from retrain.pipeline.explaining import explain_pair

    random = Random(1)
    trees, strings, _ = zip(*(random_pair(random, 4) for _ in range(40)), strict=True)
    result, ambiguous = api.realign(trees, strings), 0
    for tree, string, alignment in zip(trees, strings, result.alignments, strict=True):
        forests, anchors, weights = explain_pair(
            result.model._trained, inputs_of([tree], [string], None), 1
        )._applied.weighted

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
        best = [derivation.log_weight for derivation in result.model.derivations(tree, string, k=20)]
        assert best == pytest.approx(sorted(map(math.log, listed.values()), reverse=True)[:20])
        ambiguous += len(listed) > 1
    assert ambiguous > 10


def test_plain_text_aligns_as_its_trees_do():
    leaves = [" ".join(Tree.fromstring(tree).leaves()) for tree in example("trees")]
    bitext = write("bitext", map("{} ||| {}".format, example("strings"), leaves))
    links = output("align", *TEXT, posteriors="matrix")
    assert output("align", **files(trees=leaves, strings=example("strings"))) == links == output("align", bitext=bitext)
    assert list(map(str, api.align_words(leaves, example("strings")))) == links
    assert [{link for link, p in parse_matrix(line).items() if p >= 0.5} for line in read("matrix")] == list(
        map(parse_links, links)
    )
    assert api.evaluate(links, example("gold")).aer < 15


def test_the_threshold_trades_precision_for_recall():
    low, high = (api.evaluate(output("realign", *TEXT, threshold=value), example("gold")) for value in (0.1, 0.9))
    assert high.precision > low.precision and low.recall > high.recall


def test_evidence_weighs_the_users_links():
    def agreement(**options):
        return api.evaluate(output("realign", *EXAMPLE, **options), example("links")).f1

    assert agreement(evidence=0.01) < agreement(evidence=0.6) and agreement(evidence=1) == 100
    assert "see --evidence" in refused("realign", *EXAMPLE, weight=0.5)
    assert "give --links" in refused("realign", *TEXT, evidence=0.5)


def test_a_saved_model_aligns_new_text_with_unknown_words():
    retrain("realign", *TEXT, save_model="model")
    tree = "(S (NP-C (NPB (NNP Atlantis))) (VP (VBD supported) (NP-C (NPB (NN reform)))) (. .))"
    assert output("realign", load_model="model", **files(trees=[tree], strings=["亚特兰蒂斯 支持 了 改革 。"])) == [
        "0-0 1-1 3-2 4-3"
    ]


@pytest.mark.parametrize(
    ("heuristic", "links"),
    [
        ("intersection", "0-0 1-1 5-5"),
        ("union", "0-0 0-5 1-1 1-2 2-3 4-7 5-5 7-0"),
        ("grow", "0-0 1-1 1-2 5-5"),
        ("grow-diag", "0-0 1-1 1-2 2-3 5-5"),
        ("grow-diag-final", "0-0 1-1 1-2 2-3 4-7 5-5 7-0"),
        ("grow-diag-final-and", "0-0 1-1 1-2 2-3 4-7 5-5"),
    ],
)
def test_symmetrisation(heuristic, links):
    forward, reverse = write("forward", ["0-0 1-1 1-2 0-5 5-5 4-7", ""]), write("reverse", ["0-0 1-1 2-3 5-5 7-0", ""])
    assert output("symmetrize", forward, reverse, heuristic=heuristic) == [links, ""]


def test_symmetrising_gizas_two_directions_comes_close_to_its_reference_links(shared):
    folder = shared / "corpora" / "hansards"
    ours = output("symmetrize", *(folder / "giza" / f"{way}.A3.final.gz" for way in ("tree2string", "string2tree")))
    # The order in which neighbours are visited differs between implementations.
    assert api.evaluate(ours, folder / "links.giza.txt.gz").f1 > 98


def scores(shared, name, *links):
    folder = shared / "corpora" / name
    return json.loads(
        retrain("evaluate", *links, gold=folder / "gold.txt", trees=folder / "trees.txt.gz", json=True).stdout
    )["systems"]


@pytest.mark.parametrize(("name", "aer", "node_f1"), [("hansards", 8.5, 66.0), ("news-zh", 20.5, 75.0)])
def test_alignment_quality_and_agreement_with_the_independent_scorer(shared, name, aer, node_f1):
    folder = shared / "corpora" / name
    retrain("align", **corpus(shared, name), output="hmm")
    retrain("realign", **corpus(shared, name), output="guided")
    retrain("realign", **corpus(shared, name), links=folder / "links.giza.txt.gz", output="joined")
    bootstrap, guided, joined, giza = scores(shared, name, "hmm", "guided", "joined", folder / "links.giza.txt.gz")
    assert guided["aer"] <= min(aer, bootstrap["aer"] + 0.2) and guided["node_f1"] >= node_f1
    assert joined["aer"] <= giza["aer"] - 5
    command = [sys.executable, shared / "tools" / "score.py", folder / "trees.txt.gz", folder / "gold.txt", "guided"]
    printed = subprocess.check_output(command, text=True).split()[1:]
    assert printed == [
        text for key in ("precision", "recall", "aer", "node_f1") for text in (key, f"{guided[key]:.2f}")
    ]


def test_size_lowers_the_aer_of_gizas_links_on_chinese(shared):
    links = shared / "corpora" / "news-zh" / "links.giza.txt.gz"
    retrain("realign", **corpus(shared, "news-zh"), links=links, model="size", output="size")
    before, after = scores(shared, "news-zh", links, "size")
    assert after["aer"] < before["aer"] - 0.3
