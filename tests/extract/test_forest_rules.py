"""Rules from parse forests, against those of all their trees."""

import math
import re
from collections import Counter, defaultdict
from itertools import product
from random import Random

import networkx as nx
import pytest
from nltk import Tree

import retrain as api
from support import (
    EXAMPLE,
    example,
    files,
    output,
    random_matrix,
    random_pair,
    random_tree,
    read,
    retrain,
    spell,
    write,
)


def every_tree(block):
    """Of one forest's lines, with their weights."""
    edges = defaultdict(list)
    for head, _, *tails, _, score in map(str.split, block[2:]):
        edges[head].append((tails, math.exp(float(score))))

    def trees(node):
        if node not in edges:
            yield node, 1.0
            return
        for tails, weight in edges[node]:
            for parts in product(*map(trees, tails)):
                share = weight / sum(each for _, each in edges[node])
                yield (
                    f"({re.match(r'[A-Z]+', node)[0]} {' '.join(t for t, _ in parts)})",
                    share * math.prod(p for _, p in parts),
                )

    return list(trees(block[-1].split()[0]))


def blocks(path):
    return [block.split("\n") for block in "\n".join(read(path)).strip().split("\n\n")]


@pytest.fixture(scope="module")
def random_corpus(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("forests"), Random(0)
    pairs = [random_pair(random) for _ in range(60)]
    parsers = [
        write(folder / f"trees{n}", (spell(random_tree(random, tree.leaves())) for tree, _, _ in pairs))
        for n in range(3)
    ]
    api.pack_parses(parsers, folder / "packed")
    forests = [
        [re.sub(r"(?<=\|\|\| ).*", str(-2 * random.random()), line) for line in block]
        for block in blocks(folder / "packed")
    ]
    lists = (line for block in forests for line in (*(f"{math.log(p)!r}\t{tree}" for tree, p in every_tree(block)), ""))
    matrices = [random_matrix(random, len(string), len(tree.leaves()), 5) for tree, string, _ in pairs]
    columns = {
        "strings": [string for _, string, _ in pairs],
        "links": [links for _, _, links in pairs],
        "matrix": matrices,
    }
    named = {name: write(folder / name, map(spell, column)) for name, column in columns.items()}
    named["forests"] = write(folder / "forests", (line for block in forests for line in (*block, "")))
    return named | {"lists": write(folder / "lists", lists), "parsers": parsers, "packed": folder / "packed"}


def counts(corpus, **settings):
    rules = api.extract_rules(api.Corpus(**corpus), api.Extraction(**settings))
    return {(rule.source, rule.target): rule.count for rule in rules}


@pytest.mark.parametrize(
    ("given", "settings"),
    [
        ("links", {"compose": 1}),
        ("links", {"compose": 3, "source": "trees", "binarize": "left"}),
        ("links", {"compose": 2, "keep_root": False, "binarize": "right", "whole_words": 4}),
        ("links", {"moses": True}),
        ("links", {"moses": True, "keep_root": False, "max_size": 1}),
        ("links", {"max_height": 3, "attach": "all", "max_rank": 2}),
        ("links", {"compose": 2, "spmt": True, "compose_spmt": True, "whole_words": 3, "max_words": 3}),
        ("links", {"compose": 1, "spmt": True, "source": "trees", "unary": False}),
        ("matrix", {}),
        ("matrix", {"select": "expected", "threshold": 0.01, "compose": 2, "whole_words": 3, "binarize": "right"}),
    ],
    ids=str,
)
def test_counts_are_the_weighted_sums_over_all_trees(random_corpus, given, settings):
    corpus = {"strings": random_corpus["strings"], "matrices" if given == "matrix" else given: random_corpus[given]}
    expected = counts(corpus | {"kbest": random_corpus["lists"]}, **settings)
    found = counts(corpus | {"trees": random_corpus["forests"]}, **settings, min_posterior=0)
    assert len(expected) > 100 and found == pytest.approx(expected, abs=1e-6)


def test_forests_stand_beside_trees_and_are_pruned_by_posterior(random_corpus):
    corpus, tree = {name: random_corpus[name] for name in ("strings", "links")}, random_corpus["parsers"][0]
    expected = counts(corpus | {"trees": tree, "kbest": random_corpus["lists"]})
    assert counts(corpus | {"trees": [tree, random_corpus["forests"]]}, min_posterior=0) == pytest.approx(
        expected, abs=1e-6
    )
    whole, pruned = (counts(corpus | {"trees": random_corpus["forests"]}, min_posterior=least) for least in (0, 0.2))
    assert pruned.keys() < whole.keys() and min(pruned.values()) >= 0.2 > min(whole.values())


def test_a_packed_forest_holds_its_parses_and_their_recombinations(random_corpus):
    parses = list(zip(*map(read, random_corpus["parsers"]), strict=True))
    held = [{tree for tree, _ in every_tree(block)} for block in blocks(random_corpus["packed"])]
    assert all({f"(ROOT {tree})" for tree in own} <= trees for own, trees in zip(parses, held, strict=True))
    assert sum(map(len, held)) > sum(len(set(own)) for own in parses)
    graph = next(api.parse_forests(random_corpus["forests"]))
    assert nx.is_directed_acyclic_graph(graph) and graph.in_degree("item0") == 0
    assert sum(graph.nodes[rule]["posterior"] for rule in graph["item0"]) == pytest.approx(1)


def test_a_forest_of_one_tree_gives_that_trees_table():
    trees = write("trees", (f"(ROOT {tree})" for tree in example("trees")))
    retrain("pack", trees=trees, output="forests")
    assert output("extract", "ghkm", *EXAMPLE[2:], trees="forests") == output(
        "extract", "ghkm", *EXAMPLE[2:], trees=trees
    )
    assert "is empty" in retrain("pack", trees=write("empty", []), status=1).stderr
    assert output("leaves", "forests") == [" ".join(Tree.fromstring(tree).leaves()) for tree in example("trees")]


GOOD = ["sentence 1 :", "a b", "P[0,0] => a ||| 0", "Q[0,0] => a ||| 0", "P[1,1] => b ||| 0"]
TOPS = ["S^g[0,1] => P[0,0] P[1,1] ||| -1.2", "S^g[0,1] => Q[0,0] P[1,1] ||| -0.4"]


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (["T[0,1] => S^g[0,1] ||| 0", "S^g[0,1] => T[0,1] ||| 0"], "line 9: malformed forest: .* stands below itself"),
        (["S^g[0,1] => R[0,0] P[1,1] ||| 0"], r"line 9: malformed forest: R\[0,0\] is used, but no edge"),
        (["S^g[0,1] => P[1,1] P[0,0] ||| 0"], "line 16: malformed forest: the tails of"),
        (["S[0,2] => P[0,0] P[1,1] ||| 0"], "line 16: .* is no span of 2 words"),
        (["R[1,1] => c ||| 0"], "line 16: .* a tag's own word"),
        (["R[1,1] => b ||| 0"], "line 9: .* does not cover all the words"),
        (["S^g[0,1] => P[0,0] P[1,1] ||| nan"], "line 16: .* expected 'HEAD"),
        (TOPS * 50_000, "line 9: forest too large"),
        (None, "line 9: failed parse"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_forest_is_set_aside_with_its_line(edges, message):
    bad = [*GOOD, *TOPS, *edges, ""] if edges else [*GOOD[:2], "", ""]
    named = files(trees=[*GOOD, *TOPS, "", *bad, *GOOD, *TOPS, ""], strings=["u v"] * 3)
    result = retrain("realign", **named, links=write("links", ["0-0 1-1"] * 3), model="size")
    assert re.search(message, result.stderr) and "aligned 2 of 3" in result.stderr


def test_edges_may_stand_in_any_order(random_corpus):
    random, corpus = Random(0), {name: random_corpus[name] for name in ("strings", "links")}
    shuffled = [
        [*block[:2], *random.sample(block[2:-1], len(block) - 3), block[-1], ""]
        for block in blocks(random_corpus["forests"])
    ]
    found = counts(corpus | {"trees": write("shuffled", sum(shuffled, []))})
    assert found == pytest.approx(counts(corpus | {"trees": random_corpus["forests"]}))


def test_work_grows_with_the_edges_and_not_with_the_trees():
    """Two tags for each of 200 words make 2^200 trees."""
    edges = [f"{tag}[{n},{n}] => w ||| 0" for n in range(200) for tag in "PQ"] + ["S[0,0] => w ||| 0"]
    edges += [f"S[0,{n}] => S[0,{n - 1}] {tag}[{n},{n}] ||| 0" for n in range(1, 200) for tag in "PQ"]
    corpus = files(
        trees=["sentence 1 :", "w " * 200, *edges], strings=["v " * 200], links=[{(n, n) for n in range(200)}]
    )
    found = Counter(counts(corpus, compose=1, source="trees", keep_root=False, min_posterior=0))
    assert sorted(found.values()) == pytest.approx([1, 99.5, 99.5, 99.5, 99.5])


def test_travatar_gets_forests_in_its_tables_spelling():
    retrain("extract", "ghkm", *EXAMPLE, decoder="travatar", restructure="none", output="out/table.gz")
    lines = output("prepare", "out", write("forests", [line.replace(" b", " (") for line in (*GOOD, *TOPS)]))
    assert lines[:2] == ["sentence 1 :", "a &#40;"] and lines[-2:] == ["ROOT[0,1] => S[0,1] ||| 0", ""]
