"""New trees are the best binary ones under the model, follow the links, and are replayed exactly by `prepare`."""

import json
import pickle
import re
from functools import cache
from pathlib import Path
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest
from nltk import Tree

import retrain as api
from retrain.base.compiled.decorators import filler
from retrain.base.files.archive import read_archive, write_archive
from retrain.core.trees import phrases
from retrain.data.vocabulary import Vocabulary
from retrain.restructuring import spans
from retrain.restructuring.model import Restructurer, SpanWeights
from retrain.restructuring.nodes import nodes_of
from retrain.restructuring.training import _agrees
from support import EXAMPLE, example, files, output, random_pair, read, read_shard, refused, retrain, write


def conllu(*sentences):
    rows = ([f"{n}\t{w}\t_\t{tag}\t_\t_\t{head}\t_\t_\t_" for n, (w, tag, head) in enumerate(s, 1)] for s in sentences)
    return ["\n".join(each) + "\n" for each in rows]


def system(trees, strings, links, **options):
    retrain("extract", "ghkm", **files(trees=trees, strings=strings, links=links), **options, output="out/table")
    return output("prepare", "out", "trees.txt")


def test_binarising_outward_from_the_head_of_the_parse():
    nouns = [[(word, "NOUN", 0 if n == head else head + 1) for n, word in enumerate("abc")] for head in range(3)]
    found = system(conllu(*nouns), ["x y z"] * 3, ["0-0 1-1 2-2"] * 3, decoder="travatar", restructure="head")
    left, right = "(NOUN (NOUN (NOUN a) (NOUN b)) (NOUN c))", "(NOUN (NOUN a) (NOUN (NOUN b) (NOUN c)))"
    assert found == [f"(ROOT {tree})" for tree in (left, right, right)]
    tree = "(S (NP (DT the) (JJ old) (NN man)) (VP (VBD put) (NP (PRP it)) (RP down)) (. .))"
    assert system([tree], ["x"], ["0-0"], decoder="travatar", restructure="head") == [
        "(ROOT (VBD (NN (DT the) (NN (JJ old) (NN man))) (VBD (VBD (VBD (VBD put) (PRP it)) (RP down)) (. .))))"
    ]


@pytest.mark.parametrize(("links", "shape"), [("0-1 1-0 2-2", "((a b) c)"), ("0-0 1-2 2-1", "(a (b c))")])
def test_the_learned_brackets_follow_the_links(links, shape):
    # Only one bracketing agrees: the other's two leaves have the third between their partners.
    system(["(S (A a) (B b) (C c))"] * 50, ["x y z"] * 50, [links] * 50, decoder="travatar", restructure="learned")
    (tree,) = output("prepare", "out", stdin="(S (A a) (B b) (C c))")
    assert re.sub(r"\(\S+ ", "(", re.sub(r"\(\S+ (\w)\)", r"\1", tree)) == f"({shape})"


@filler
def describe_span(trees, first, end, highest, weights, features, found):
    span = spans.place_span(trees.nodes, first, end)
    spans.list_features(trees, span, highest, (0, len(trees.word)), features)
    found[0], found[1] = spans.probability(weights, features), spans.grows_from_head(trees.nodes, span)


@filler
def agrees(cells, first, end):
    return _agrees(cells, first, end)


def all_bracketings(first, end):
    if end - first == 1:
        return [frozenset()]
    halves = ((all_bracketings(first, k), all_bracketings(k, end)) for k in range(first + 1, end))
    return [left | right | {(first, end)} for lefts, rights in halves for left in lefts for right in rights]


@pytest.mark.parametrize("seed", range(25))
def test_the_tree_is_the_best_of_all_bracketings(seed):
    tree, string, links = random_pair(Random(seed), longest=7)
    shard = read_shard([tree], [string], [links])
    vocabulary = Vocabulary([*Vocabulary().symbols, *(f"S{n}" for n in range(20))])
    weights = np.random.default_rng(seed).normal(0, 0.3, spans.WEIGHTS).astype(np.float32)
    model = Restructurer(frozenset(), frozenset(), False, SpanWeights(np.arange(spans.WEIGHTS), weights))
    described = model.describe(nodes_of(shard.parses.trees, None, vocabulary.symbols), vocabulary.symbols)
    old = {phrase[1:3] for phrase in phrases(shard.parses.trees.at(0).tolist())}

    @cache
    def score(span):
        first, end = span
        partners = [i for i, j in links if first <= j < end]
        is_consistent = all(first <= j < end for i, j in links if partners and min(partners) <= i <= max(partners))
        assert agrees(shard.alignments.matrices.cells, first, end) == (bool(partners) and is_consistent)
        found, highest = np.zeros(2), first + int(described.nodes.height[first:end].argmax())
        describe_span(described, first, end, highest, weights, np.zeros(spans.FEATURES, np.int64), found)
        crossed = sum(a < first < b < end or first < a < end < b for a, b in all_nodes)
        return found[0] + 0.05 * found[1] + 0.1 * (span in old) - 0.1 * crossed if crossed <= 2 else -np.inf

    all_nodes = [phrase[1:3] for phrase in phrases(shard.parses.trees.at(0).tolist())]
    new = list(phrases(model.apply(shard.parses.trees, None, vocabulary).at(0).tolist()))
    chosen = {(first, end) for _, first, end, children in new if len(children) == 2}
    best = max(sum(map(score, each)) for each in all_bracketings(0, len(tree.leaves())))
    assert len(chosen) == len(tree.leaves()) - 1 and sum(map(score, chosen)) == pytest.approx(best, abs=1e-5)


def counted_rules(path):
    """Return the sides and the counts of the rules that were extracted, and not added for a word."""
    rules = (line.split(" ||| ") for line in read(path))
    counts = ((rule[:2], rule[3].split() if "=" in rule[2] else rule[4].split()[::-1]) for rule in rules)
    return sorted((sides, own) for sides, own in counts if float(own[0]))


@pytest.mark.parametrize("decoder", ["travatar", "moses"])
def test_prepare_gives_the_trees_that_the_rules_came_from(decoder, small_shards):
    options = {"decoder": decoder, "source": "trees", "restructure": "learned"}
    retrain("extract", "ghkm", *EXAMPLE, **options, jobs=1, output="one/table")
    retrain("extract", "ghkm", *EXAMPLE, **options, jobs=3, output="out/table")
    assert all(
        Path("one", name).read_bytes() == Path("out", name).read_bytes() for name in ("table", "restructuring.npz")
    )
    prepared = write("prepared", output("prepare", "out", EXAMPLE[1]))
    assert output("leaves", prepared) == output("leaves", EXAMPLE[1])
    same = {"decoder": decoder, "source": "trees", "smoothing": 2, "restructure": "none", "no_back_off": True}
    retrain("extract", "ghkm", *EXAMPLE[2:], trees=prepared, **same, output="again/table")
    assert counted_rules("again/table") == counted_rules("out/table")


def test_several_parsers_string_to_tree_tables_and_failed_parses():
    flat = [f"(S {' '.join(f'(W {leaf})' for leaf in Tree.fromstring(line).leaves())})" for line in example("trees")]
    other = write("other", ["()", *flat[1:]])
    retrain("extract", "ghkm", *EXAMPLE, trees=other, decoder="moses", restructure="learned", output="out/table")
    glued = set(re.findall(r"\[X\]\[([^]]+)\]", Path("out/glue.txt").read_text("utf-8")))
    assert {"W", "ROOT"} <= {line.split(" ||| ")[1].split()[-1][1:-1] for line in read("out/table")} <= glued
    assert output("prepare", "out", stdin="台湾 的") == ["台湾 的"]


class Doc(list):
    vocab = text = ""


def test_a_decoders_trees_are_restructured_by_default():
    def is_restructured(trees, **options):
        system(trees, ["x y z"] * 2, ["0-0 1-1 2-2"] * 2, decoder="travatar", **options)
        return json.loads(Path("out/decoder.json").read_text())["restructures"]

    rows = [("a", "NOUN", 0), ("b", "NOUN", 1), ("c", "NOUN", 1)]
    assert is_restructured(["(S (A a) (B b) (C c))"] * 2)
    assert not is_restructured(conllu(rows, rows), binarize="left")
    assert not is_restructured(conllu(rows, rows), restructure="none")
    assert is_restructured(conllu(rows, rows))
    tokens = Doc(SimpleNamespace(i=n, text=word, pos_=tag, dep_="dep") for n, (word, tag, _) in enumerate(rows))
    for token in tokens:
        token.head = tokens[0]
    corpus = api.corpus_of([tokens] * 2, ["x y z"] * 2, ["0-0 1-1 2-2"] * 2)
    api.write_table(corpus, "documents/table", table=api.Table(decoder="travatar"))
    api.prepare("documents", [tokens, None, tokens], "prepared")
    expected = output("prepare", "out", "trees.txt")
    assert read("documents/table") == read("out/table") and read("prepared") == [expected[0], "()", expected[1]]
    api.prepare("documents", [tokens], "words", role="lm")
    assert read("words") == ["a b c"]


def test_the_report_and_explain_show_the_trees_before_and_after(visit):
    retrain("run", *EXAMPLE, decoder="travatar", restructure="head", out="out")
    page = visit("out/report.html")
    assert "NPB(DT JJ NN)" in page.locator("#tree-changes").inner_text()
    assert "DT [JJ NN]" in page.locator("#tree-changes").inner_text()
    after = page.locator("#tree-examples tr").nth(1).locator("td").nth(2).inner_text()
    assert f"re-structured for the table: {after}" in output("explain", "out/model.npz", *EXAMPLE, line=1)


def test_what_cannot_be_restructured_is_refused():
    other = write("other", (line.replace("(NPB", "(N") for line in example("trees")))
    retrain("pack", trees=[EXAMPLE[1], other], output="forests")
    assert "parse forests" in refused("extract", "ghkm", *EXAMPLE[2:], trees="forests", restructure="head")
    assert "for --extract ghkm" in refused("run", *EXAMPLE, extract="hiero", restructure="head", out="out")
    retrain("extract", "ghkm", *EXAMPLE, decoder="travatar", restructure="learned", output="out/table")
    header, arrays = read_archive("out/restructuring.npz")
    write_archive(
        "out/restructuring.npz", header, arrays | {"restructuring.keys": arrays["restructuring.keys"] + 2**20}
    )
    assert "damaged" in refused("prepare", "out", EXAMPLE[1])


def test_a_vocabulary_reaches_a_worker():
    vocabulary = pickle.loads(pickle.dumps(Vocabulary(["", "a"])))
    assert vocabulary.encode(["a", "b"]) == [1, 2] and vocabulary.symbols == ["", "a", "b"]
