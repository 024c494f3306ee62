"""Forced decoding against exhaustive search, and the example of Zhu, Xiao & Zhang (2012)."""

import math
from random import Random

import numpy as np
import pytest

import oracles
import retrain as api
from retrain.links.forced_decoder import IMPOSSIBLE, Options, force_decode
from support import corpus, files, output, read, retrain

SOURCE, LEAVES, LINKS = "进口 大幅度 减少 了", "the imports have drastically fallen", "0-1 1-3 2-4 3-0"
CHINESE = "(S (NN 进口) (VP (AD 大幅度) (VP (VV 减少) (AS 了))))"
ENGLISH = "(S (NP (DT the) (NNS imports)) (VP (VBZ have) (ADVP (RB drastically) (VBN fallen))))"


def test_forced_decoding_equals_exhaustive_search():
    random, decodable = Random(0), 0
    for _ in range(300):
        words, leaves = random.randint(1, 5), random.randint(1, 5)
        spans = [
            (w.start, w.stop, e.start, e.stop) for e in oracles.spans(leaves) for w in [range(0), *oracles.spans(words)]
        ]
        options = [(span, -random.uniform(0, 5)) for span in spans if random.random() < 0.2]
        skip = [random.choice([-math.inf, -random.uniform(0, 5)]) for _ in range(words)]
        arrays = (
            np.array([span for span, _ in options], np.int32).reshape(-1, 4),
            np.array([score for _, score in options]),
        )
        score, used = force_decode(Options(*arrays, np.maximum(skip, IMPOSSIBLE), leaves), 200, 0.7)
        assert score == pytest.approx(oracles.best_segmentation(options, skip, leaves, 0.7))
        assert score == pytest.approx(oracles.best_segmentation([options[n] for n in used], skip, leaves, 0.7))
        decodable += score > -math.inf
    assert 100 < decodable < 300


@pytest.fixture
def refined():
    """The paper's pair, after pairs that teach the three phrases of its Table 2, and before a stranger."""
    lessons = [
        ("进口", "the imports", "0-0 0-1"),
        ("大幅度 减少", "drastically fallen", "0-0 0-1 1-1"),
        ("了", "have", "0-0"),
    ]
    strings, leaves, links = zip(*lessons * 3, (SOURCE, LEAVES, LINKS), ("甲 乙", "x y", "0-1 1-0"), strict=True)
    result = retrain(
        "span-align", **files(trees=leaves, strings=strings, links=links), spans="spans", changes="changes"
    )
    return result.stdout.splitlines(), result.stderr


def test_zhus_tables_2_and_3(refined):
    assert read("spans")[-2] == "0:1-0:2 1:3-3:5 3:4-2:3"
    assert refined[0][-2] == "0-1 1-3 2-4 3-2" and read("changes")[-2] == "1\t1\tdecoded"


def test_a_pair_cannot_explain_itself_and_then_keeps_its_links(refined):
    assert (refined[0][-1], read("spans")[-1], read("changes")[-1]) == ("0-1 1-0", "", "0\t0\tkept")
    assert "1 set aside (no derivation: 1)" in refined[1]


def test_the_rules_of_zhus_table_1_are_unblocked(refined):
    def rules(links):
        named = files(trees=[CHINESE], strings=[LEAVES], links=[links]) | {
            "link_order": "leaf-string",
            "source": "trees",
        }
        both = ({"attach": "all"}, files(string_trees=[ENGLISH]))
        lines = [
            line for more in both for line in output("extract", "ghkm", **named, **more, unscored=True, format="stsg")
        ]
        return {tuple(line.split(" ||| ")[:2]) for line in lines}

    blocked = {
        ("[AS 了]", "have"),
        ("[S [NN] [VP]]", "[X] [X]"),
        ("[AS 了]", "[VBZ have]"),
        ("[NN 进口]", "[NP [DT the] [NNS imports]]"),
        ("[NN 进口]", "the imports"),
        ("[S [NN] [VP]]", "[S [NP] [VP]]"),
        ("[VP [AD] [VP [VV] [AS]]]", "[VP [VBZ] [ADVP [RB] [VBN]]]"),
    }
    assert not blocked & rules(LINKS) and blocked <= rules(refined[0][-2])


def test_span_alignment_raises_precision_and_f1_on_real_links(shared):
    folder = shared / "corpora" / "hansards"
    links = folder / "links.giza.txt.gz"
    before, after = (
        api.evaluate(each, folder / "gold.txt")
        for each in (links, output("span-align", **corpus(shared, "hansards"), links=links))
    )
    assert after.precision > before.precision + 0.9 and after.f1 > before.f1 + 0.3
