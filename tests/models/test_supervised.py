"""Learning from gold lines, from a dictionary, and from the user's links."""

import builtins
import re
from pathlib import Path
from random import Random

import lightgbm
import numpy as np
import pytest
from nltk import Tree

import retrain as api
from retrain import example_file
from retrain.models.parameters import ClassifierParameters
from retrain.models.supervised import boosted_trees
from retrain.models.supervised.tree_features import tree_features
from support import (
    TEXT,
    example,
    files,
    invented_pairs,
    output,
    parse_links,
    random_matrix,
    random_pair,
    read,
    read_shard,
    refused,
    retrain,
    spell,
    write,
)


def own_style():
    """Gold in a style that no aligner could guess: the full stop is never linked."""
    for string, gold in zip(example("strings"), example("gold"), strict=True):
        yield spell({(i, j) for i, j in parse_links(gold) if string.split()[i] != "。"})


GOLD = list(own_style())
LESSONS = [line if number % 6 == 5 else "" for number, line in enumerate(GOLD)]


def unseen_aer(links):
    return api.evaluate(*([line for number, line in enumerate(each) if number % 6 != 5] for each in (links, GOLD))).aer


@pytest.mark.slow
@pytest.mark.parametrize("command", [["align"], ["realign"], ["realign", "--model", "size"]], ids=" ".join)
def test_gold_on_any_lines_corrects_the_others_and_is_saved(command, small_shards):
    result = retrain(*command, *TEXT, train_gold=write("gold", LESSONS), posteriors="trained", save_model="model")
    links = result.stdout.splitlines()
    assert unseen_aer(links) < unseen_aer(output(*command, *TEXT)) - 5
    before, after = map(float, re.search(r"cross-validation.* from (\S+) to (\S+)", result.stderr).groups())
    assert before > after == pytest.approx(unseen_aer(links), abs=3)
    assert output(command[0], *TEXT, load_model="model", posteriors="loaded") == links and read("loaded") == read(
        "trained"
    )


def test_the_users_links_become_features():
    random = Random(0)
    whimsical = [spell({link for link in parse_links(line) if link[0] != 1 or random.random() < 0.5}) for line in GOLD]
    options = {"train_gold": write("gold", whimsical[:80]), "save_model": "model"}
    alone = api.evaluate(output("align", *TEXT, **options)[80:], whimsical[80:]).aer
    links = output("align", *TEXT, links=[example_file("links.txt"), write("other", whimsical)], **options)
    assert api.evaluate(links[80:], whimsical[80:]).aer < alone / 2
    assert "trained with 2 files of links" in refused("align", *TEXT, load_model="model")


def test_too_little_gold_or_gold_of_other_lines_is_refused():
    for gold, reason in ((GOLD[:5], "it takes 10 to tell"), (["0-0 1-2"] * 100, "of the model's surest links")):
        assert reason in refused("realign", *TEXT, train_gold=write("gold", gold))
    assert "gold, line 2: a link is past" in refused("realign", *TEXT, train_gold=write("gold", ["0-0", "0-90"]))


def test_a_run_is_not_scored_on_what_it_learned_and_other_gold_is_learned_anew(visit):
    def run(lessons):
        return retrain(
            "run", *TEXT, train_gold=write("lessons", lessons), gold=write("gold", GOLD), out="out", work_dir="work"
        )

    run(LESSONS)
    taught = {
        pair for pair, line in zip(zip(example("trees"), example("strings"), strict=True), LESSONS, strict=True) if line
    }
    new = [n for n, pair in enumerate(zip(example("trees"), example("strings"), strict=True)) if pair not in taught]
    aer = api.evaluate(*([lines[n] for n in new] for lines in (read("out/links.txt"), GOLD))).aer
    assert visit("out/report.html").locator("#scores tr").nth(2).locator("td").nth(3).inner_text() == f"{aer:.1f}"
    table = read("out/table.gz")
    assert "the link classifier is now computed differently" in run(example("gold")[:60]).stderr
    assert read("out/table.gz") != table


def test_the_stored_trees_score_as_lightgbm_does():
    random = np.random.default_rng(0)
    features = random.normal(size=(2000, 6)).astype(np.float32) * (random.random((2000, 6)) < 0.7)
    labels, offsets = features[:, 0] * features[:, 1] > 0.1, random.normal(size=2000)
    trees = boosted_trees.fit_boosted(features, labels, offsets, ClassifierParameters())
    settings = boosted_trees._SETTINGS | {"learning_rate": 0.06, "num_leaves": 32, "min_data_in_leaf": 5}
    data = lightgbm.Dataset(features, labels, init_score=offsets, params=settings)
    expected = lightgbm.train(settings, data, 200).predict(features, raw_score=True)
    assert boosted_trees.score_cells(trees, features) == pytest.approx(expected, abs=1e-5) and expected.std() > 1
    assert trees.is_sound(6) and not trees.is_sound(1) and not trees._replace(right=0 * trees.right).is_sound(6)


def test_a_dictionary_settles_what_the_corpus_cannot():
    strange = "(S (NP (NN tom) (NN red)))", "matou écarlate"
    named = files(trees=[strange[0], *example("trees")], strings=[strange[1], *example("strings")])
    entries = ["Matou\tred", "écarlate tom 2", "licorne unicorn", "pomme de terre\tpotato"]
    result = retrain("align", **named, dictionary=write("dictionary", entries))
    assert result.stdout.startswith("0-1 1-0\n") and "2 of its 4 entries" in result.stderr
    assert "warning" not in result.stderr and output("align", **named)[0] != "0-1 1-0"
    assert "source in column 2" in retrain("align", **named, dictionary=write("turned", ["tom matou"])).stderr
    bad = write("bad", ["matou red 1", "écarlate tom -1"])
    assert "bad, line 2: '-1' is no weight" in refused("align", **named, dictionary=bad)


def test_links_get_the_share_that_they_deserve():
    def share(links, **options):
        told = retrain("realign", *TEXT, links=write("links", links), **options).stderr
        return float(re.search(r"the weight (\S+)", told)[1])

    lengths = [
        min(len(s.split()), len(Tree.fromstring(t).leaves()))
        for s, t in zip(example("strings"), example("trees"), strict=True)
    ]
    assert (
        share(example("gold")[:100], partial_links=True)
        > 0.5
        > 0.1
        == share([spell({(n, n) for n in range(each)}) for each in lengths])
    )


def test_pairs_past_a_partial_file_are_aligned_without_it():
    options = {"links": write("links", example("gold")[:20]), "evidence": 0.9}
    assert "is short" in refused("realign", *TEXT, **options)
    links = output("realign", *TEXT, **options, partial_links=True)
    assert links[:20] == example("gold")[:20] and api.evaluate(links[20:], output("realign", *TEXT)[20:]).aer < 1


def test_exact_gold_is_learned_where_the_model_is_sure_and_wrong():
    random = Random(1)
    orders = [(pair, [0, 1, *random.sample(range(2, 6), 4)]) for pair in invented_pairs(40)]
    source = [" ".join(pair[0].split()[:6]) + " ." for pair, _ in orders]
    target = [" ".join(pair[1].split()[i] for i in order) + " ." for pair, order in orders]
    gold = [{(i, j) for j, i in enumerate(order)} for _, order in orders]
    result = retrain("align", **files(source=source, target=target, train_gold=gold))
    assert "nothing is learned" not in result.stderr and "6-6" not in result.stdout


def test_a_missing_openmp_is_named_before_any_training(monkeypatch):
    def load(name, *others, real=builtins.__import__, **more):
        if name == "lightgbm":
            raise OSError("libgomp.so.1: cannot open shared object file")
        return real(name, *others, **more)

    monkeypatch.setattr(builtins, "__import__", load)
    assert "libgomp1" in refused("align", *TEXT, train_gold=write("gold", LESSONS), work_dir="work")
    assert not list(Path("work").rglob("Model-1*"))


def test_a_links_effect_on_the_frontier_and_its_place_in_the_tree():
    random = Random(0)
    trees, strings, _ = zip(*(random_pair(random, 6) for _ in range(60)), strict=True)
    matrices = [random_matrix(random, len(b), len(a.leaves()), 8) for a, b in zip(trees, strings, strict=True)]
    shard = read_shard(trees, strings, matrices)
    rows = iter(tree_features(shard, shard.alignments.mean(), np.zeros(100, np.int64)).tolist())
    for tree, matrix in zip(trees, matrices, strict=True):
        tops = [tree.leaf_treeposition(j) for j in range(len(tree.leaves()))]
        nodes = {
            top[:n]: {j for j, own in enumerate(tops) if own[:n] == top[:n]} for top in tops for n in range(len(top))
        }

        def frontier(links, nodes=nodes):
            spans = {node: [i for i, j in links if j in leaves] for node, leaves in nodes.items()}
            return {
                n
                for n, own in spans.items()
                if own and all(j in nodes[n] for i, j in links if min(own) <= i <= max(own))
            }

        for (i, j), row in zip(matrix, rows, strict=False):
            others = {link for link, p in matrix.items() if p >= 0.5} - {(i, j)}
            linked, without = frontier(others | {(i, j)}), frontier(others)
            assert row[:2] == [len(linked - without), len(without - linked)]
            for word, size in zip((i - 1, i, i + 1), row[2:5], strict=True):
                partners = {b for a, b in others if a == word}
                assert size == bool(partners) * min(len(each) for each in nodes.values() if partners | {j} <= each)
            phrase = min((each for each in nodes.values() if j in each and len(each) > 1), key=len, default={j})
            assert row[5:7] == [j - min(phrase), max(phrase) - j]
    assert next(rows, None) is None


def test_gold_costs_a_guided_model_neither_its_history_nor_a_warning():
    assert (
        "warning"
        not in retrain("realign", *TEXT, train_gold=write("gold", LESSONS), views=0, save_model="model").stderr
    )
    assert len(api.Model.load("model").history["mean_size"]) == 3
