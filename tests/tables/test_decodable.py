"""What decoders cannot take is not written, and what they need is."""

import re
from itertools import product
from random import Random

import pytest
from nltk import Tree

import oracles
import retrain as api
from retrain.tables.formats.readers import read_table
from support import EXAMPLE, example, files, output, random_pair, read, retrain


def random_corpus(seed):
    random = Random(seed)
    trees, strings, links = zip(*(random_pair(random, 5, distinct=True) for _ in range(40)), strict=True)
    trees = [Tree("ROOT", [tree]) for tree in trees]
    for pair, tree in enumerate(trees):
        for number, node in enumerate(list(tree.subtrees())[1:]):
            node.set_label(f"N{pair}.{number}")
    return trees, strings, links


def derives(rules, label, source, target):
    """Whether a synchronous grammar, in which labels fix each variable's place, yields this pair of strings."""

    def yields(label):
        for sides in rules.get(label, ()):
            variables = [symbol for symbol in sides[0] if symbol[0] == "["]
            for chosen in product(*(yields(symbol[1:].partition(",")[0]) for symbol in variables)):
                filled = dict(zip(variables, chosen, strict=True))
                yield tuple(
                    tuple(w for s in side for w in (filled[s][n] if s in filled else [s]))
                    for n, side in enumerate(sides)
                )

    return (tuple(source), tuple(target)) in yields(label)


@pytest.mark.parametrize(
    ("evidence", "options"),
    [
        ("links", {}),
        ("links", {"attach": "left"}),
        ("links", {"attach": "all", "no_unary": True}),
        ("links", {"source": "trees"}),
        ("links", {"spmt": True}),
        ("matrix", {}),
        ("matrix", {"select": "expected"}),
    ],
    ids=str,
)
def test_no_source_side_is_one_variable_and_every_pair_still_derives(evidence, options):
    trees, strings, links = random_corpus(1)
    named, rules = files(trees=trees, strings=strings, **{evidence: links}), {}
    for line in output("extract", "ghkm", **named, format="joshua", minimal=True, **options):
        label, source, target = (field.split() for field in line.split(" ||| ")[:3])
        assert not re.fullmatch(r"\[.*,1\]", " ".join(source)) or len(source) > 1
        assert not line.rstrip().endswith("|||")
        rules.setdefault(label[0][1:-1], []).append((source, target))
    for tree, string in zip(trees, strings, strict=True):
        sides = (tree.leaves(), string) if options.get("source") else (string, tree.leaves())
        assert derives(rules, "ROOT", *sides)


@pytest.mark.parametrize("name", ["moses", "travatar", "cdec", "joshua"])
def test_bare_variables_come_only_on_request(name):
    def bare(**options):
        retrain("extract", "ghkm", *EXAMPLE, format=name, source="strings", output="table", **options)
        return sum(rule.input_side == (None,) for rule in read_table("table", name)[1])

    assert bare() == 0 < bare(unary=True)


def test_cdecs_users_are_told_of_the_sign():
    assert "not cdec's own -log10" in retrain("extract", "phrases", *EXAMPLE, format="cdec").stderr


def test_smoothing_is_added_to_both_sides_counts():
    for row in api.extract_table(
        api.corpus_of(*map(example, ("trees", "strings", "links"))), table=api.Table(smoothing=2)
    ).to_pylist():
        assert row["p_target"] == pytest.approx(row["count"] / (row["source_count"] + 2))
        assert row["p_source"] == pytest.approx(row["count"] / (row["target_count"] + 2))


def test_longer_rules_need_higher_counts():
    def kept(**options):
        return [line.split(" ||| ") for line in output("extract", "phrases", *EXAMPLE, **options)]

    expected = [row for row in kept() if float(row[4].split()[2]) >= 1.5 * len(row[0].split())]
    assert kept(count_per_word=1.5) == expected and 100 < len(expected) < len(kept())


def test_the_reordering_table_follows_its_definition():
    random, counts = Random(2), {}
    pairs = [random_pair(random, 5) for _ in range(80)]
    for tree, string, links in pairs:
        leaves = tree.leaves()
        linked = links | {(-1, -1), (len(string), len(leaves))}
        for f, e in product(oracles.spans(len(string)), oracles.spans(len(leaves))):
            if oracles.is_consistent(links, f, e):
                key = " ".join(string[f.start : f.stop]), " ".join(leaves[e.start : e.stop])
                before = (f.start - 1, e.start - 1) in linked, (f.stop, e.start - 1) in linked
                after = (f.stop, e.stop) in linked, (f.start - 1, e.stop) in linked
                for offset, way in ((0, before), (3, after)):
                    counts.setdefault(key, [0.5] * 6)[offset + {(True, False): 0, (False, True): 1}.get(way, 2)] += 1
    named = files(**dict(zip(("trees", "strings", "links"), zip(*pairs, strict=True), strict=True)))
    table = output("extract", "phrases", **named, reordering="reordering.gz")
    rows = [line.split(" ||| ") for line in read("reordering.gz")]
    assert [row[:2] for row in rows] == [line.split(" ||| ")[:2] for line in table] and len(rows) == len(counts)
    for source, target, scores in rows:
        expected = counts[source, target]
        assert list(map(float, scores.split())) == pytest.approx(
            [2 * each / sum(expected) for each in expected], rel=1e-5
        )
