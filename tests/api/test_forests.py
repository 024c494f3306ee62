"""Derivation forests under a program's own weights, against Tiburon, the built-in models and enumeration."""

import gc
import json
import math
import runpy
import zipfile
from collections import Counter
from itertools import product
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd
import pytest
from nltk import Tree
from pytest import approx

import oracles
import retrain as api
from support import (
    EXAMPLE,
    GRAMMARS,
    ROOT,
    example,
    output,
    parse_links,
    parse_matrix,
    random_pair,
    read,
    retrain,
    spell,
    write,
)

FILES = [api.example_file(f"{name}.txt") for name in ("strings", "trees", "noisy-gold")]


@pytest.fixture(scope="module")
def forests():
    return api.derivation_forests(*FILES)


def size_aware(forests):
    size = forests.rules["size"].to_numpy()

    def update(counts):
        atoms = np.bincount(size, counts * (size - 1))
        return forests.normalize(counts, "root", "size") + (size - 1) * np.log(atoms[size] / atoms.sum() + 1e-300)

    return update


def test_plain_em_has_the_likelihoods_of_tiburon_from_a_corpus_and_from_its_transducer(shared):
    base = shared / "reference" / "tiburon" / "hansards"
    cut = api.derivation_forests(f"{base}.strings", f"{base}.trees", f"{base}.links")
    for forests in (cut, api.transducer_forests(api.Transducer.load(f"{base}.xrs"), f"{base}.train")):
        counts, trace = np.ones(len(forests.rules)), []
        for _ in range(5):
            counts, log_likelihood = forests.expect(forests.normalize(counts))
            trace.append(log_likelihood)
        assert trace == approx([float(line.split()[-1]) for line in read(f"{base}.loglik")], rel=1e-6)


def test_the_size_model_written_here_is_the_built_in_one(forests):
    links = output("realign", *EXAMPLE, model="size", iterations=4, posteriors="matrix", save_model="size")
    update, built_in = size_aware(forests), api.Model.load("size")
    log_weights = update(forests.rules["bootstrap"].to_numpy())
    for _ in range(4):
        log_weights = update(forests.expect(log_weights)[0])
    assert list(map(set, forests.links(log_weights))) == list(map(parse_links, links))
    for found, line in zip(forests.posteriors(log_weights), read("matrix"), strict=True):
        assert found == approx(parse_matrix(line), abs=1e-3)
    own = forests.train(update, iterations=4)
    for table in ("history", "rule_history"):
        pd.testing.assert_frame_equal(*(getattr(each, table).to_pandas() for each in (own, built_in)), atol=1e-9)


def test_own_weights_are_a_model_that_the_commands_take(forests):
    log_weights = Random(0).choices([-3.0, -1.0, 0.5], k=len(forests.rules))
    forests.model(log_weights).save("own")
    model, rule = api.Model.load("own"), "NNP(Taiwan) -> 台湾"
    assert model.rule(rule).weight == approx(math.exp(log_weights[forests.index(rule.lower().replace("nnp", "NNP"))]))
    assert sum(row.probability for row in model.rules() if row.root == "NNP") == approx(1) and not model.rule(
        "A(b) -> c"
    )
    assert list(map(parse_links, output("realign", *EXAMPLE, load_model="own"))) == list(
        map(set, forests.links(log_weights))
    )
    best = forests.forest(0, log_weights).best()[0]
    assert f"derivation 1: log weight {best.log_weight:.2f}" in retrain("explain", "own", *EXAMPLE, line=1).stdout
    assert "custom" in retrain("report", "own", *EXAMPLE).stdout and output("apply", grammar="own", trees=FILES[1])
    assert len(output("rules", "own", "own", "own", format="tsv")[0].split("\t")) == 21
    assert api.Aligner.load("own").align_pair(example("strings")[0], example("trees")[0]).links == sorted(best.links)


def test_rules_come_from_several_alignments_or_from_samples():
    def rules(*links, **settings):
        return set(
            api.derivation_forests(["u v"] * 4, ["(S (A a) (B b))"] * 4, *links, force=True, **settings)
            .rules["rule"]
            .to_pylist()
        )

    straight, crossed = ["0-0 1-1"] * 4, [[(0, 1), (1, 0)]] * 4
    both = rules(straight) | rules(crossed)
    nbest = write("nbest", [f"{n} ||| {links} ||| 0.5" for n in range(4) for links in ("0-0 1-1", "0-1 1-0")])
    assert rules(straight, crossed) == both == rules(api.LinkFile(nbest, kind="nbest")) and len(both) == 7
    assert rules([write("one", straight), write("other", ["0-1 1-0"] * 4)]) == both
    posteriors = [{(0, 0): 1.0, (1, 1): 0.6}] * 4
    assert rules(posteriors, samples=10) == rules(straight) | rules(["0-0"] * 4) != rules(posteriors)


def test_forests_are_saved_and_opened_and_leave_no_folder(small_shards, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(Path("temporary").resolve()))
    Path("temporary").mkdir()
    built = api.derivation_forests(*FILES[:2], samples=2, resources=api.Resources(jobs=3))
    built.save("forests")
    opened = api.DerivationForests.load("forests", jobs=1)
    log_weights = built.normalize(built.rules["bootstrap"])
    assert opened.rules == built.rules and opened.links(log_weights) == built.links(log_weights) and len(opened) == 360
    assert opened.expect(log_weights)[1] == built.expect(log_weights)[1] == opened.model(log_weights).log_likelihoods[0]
    assert opened.forest(359, log_weights).string == tuple(example("strings")[359].split())
    del built, opened
    gc.collect()
    assert not list(Path("temporary").iterdir())
    with zipfile.ZipFile("forests") as whole, zipfile.ZipFile("part", "w") as part:
        for name in whole.namelist()[:-1]:
            part.writestr(name, whole.read(name))
    for path in ("part", FILES[0]):
        with pytest.raises(api.RetrainError, match="damaged, or has no forests"):
            api.DerivationForests.load(path)


def test_the_forests_of_a_transducer_train_it_and_are_saved():
    transducer = api.Transducer.load(GRAMMARS / "pronouns.xrs")
    api.transducer_forests(transducer, GRAMMARS / "pronouns.train").save("forests")
    forests, expected = api.DerivationForests.load("forests"), transducer.train(GRAMMARS / "pronouns.train")
    trained = forests.train(forests.normalize, iterations=5)
    assert str(trained) == str(expected) and trained.log_likelihoods == approx(expected.log_likelihoods)
    assert forests.links(np.zeros(len(forests.rules)))[0] == [(0, 0), (1, 2), (2, 1)]
    assert forests.index("word.D(the) -> *e*") == len(forests.rules) - 1


@pytest.mark.parametrize(
    ("weights", "cause"), [([0.0], "one number for each of the 195"), ([math.nan] * 195, "has nan for")]
)
def test_weights_that_make_no_sense_are_refused(forests, weights, cause):
    with pytest.raises(api.RetrainError, match=cause):
        forests.expect(weights)


def enumerated(forests, log_weights, tree, string):
    """Return the log weight and the rules of each derivation."""
    rules = list(map(api.Rule, forests.rules["rule"].to_pylist()))
    listed = [("q", each.fragment, [("q", x) if isinstance(x, int) else x for x in each.right]) for each in rules]
    found = oracles.derivations(listed, Tree("TOP", [tree]), string)
    return sorted((sum(log_weights[n] for n in each), sorted(rules[n] for n in each)) for each in found)[::-1]


@pytest.mark.parametrize("seed", range(3))
def test_a_pairs_forest_agrees_with_enumeration(seed):
    random = Random(seed)
    trees, strings, links = zip(*(random_pair(random, 4) for _ in range(120)), strict=True)
    forests = api.derivation_forests(strings, trees, links, force=True)
    log_weights = [random.uniform(-2, 1) for _ in range(len(forests.rules))]
    forests_of_pairs = sorted(((forests.forest(n, log_weights), n) for n in range(40)), key=lambda each: -each[0].count)
    assert forests_of_pairs[0][0].count > 5
    for forest, pair in forests_of_pairs[:6]:
        every = enumerated(forests, log_weights, trees[pair], strings[pair])
        p = np.exp(np.array([log_weight for log_weight, _ in every]) - forest.log_total)
        assert (
            forest.count == len(every) and p.sum() == approx(1) and forest.entropy == approx(-p @ np.log(p), abs=1e-9)
        )
        best = forest.best(len(every) + 1)
        assert [each.log_weight for each in best] == approx([log_weight for log_weight, _ in every])
        assert sorted(sorted(each.rules) for each in best) == sorted(rules for _, rules in every)
        uses, linked = Counter(), Counter()
        for share, derivation in zip(p, best, strict=True):
            for step in derivation.steps:
                uses[step.rule, ".".join(map(str, step.node)), *step.span] += share
                assert forest.tree[step.node].label() == step.rule.root and len(step.links) == len(step.rule.links)
                assert all(step.span[0] <= i < step.span[1] for i, _ in step.links)
            linked.update(dict.fromkeys(derivation.links, share))
        assert {tuple(row.values())[:4]: row["probability"] for row in forest.marginals().to_pylist()} == approx(uses)
        assert forest.posteriors == approx(linked)
    forest, _ = forests_of_pairs[0]
    drawn = Counter(forest.sample(2000, seed=seed))
    for derivation in forest.best(5):
        expected = 2000 * math.exp(derivation.log_weight - forest.log_total)
        assert drawn[derivation] == approx(expected, abs=4 * math.sqrt(expected))
    assert forest.sample(9, seed=1) == forest.sample(9, seed=1) != forest.sample(9, seed=2)


def test_in_the_graph_variables_are_in_order_and_items_differ():
    rules = api.Transducer.fromstring(
        "q\nq.S(x0: x1: x2:) -> q.x2 q.x0 q.x1\nq.A(a) -> *e*\nq.T(x0: x1:) -> q.x1 u q.x0"
    )
    graph = rules.forest("T(A(a) S(A(a) A(a) A(a)))", "u")
    items = [data["label"] for _, data in graph.nodes(data=True) if data["kind"] == "item"]
    assert len(set(items)) == len(items) == 6
    edges = [(graph.nodes[tail]["node"], n) for _, tail, n in graph.edges(data="variable") if n is not None]
    assert sorted(edges) == [("0", 0), ("1", 1), ("1.0", 0), ("1.1", 1), ("1.2", 2)]
    (top,) = graph["item0"]
    assert [graph.nodes[tail]["node"] for tail in graph[top]] == ["0", "1"]


def test_held_out_probabilities_sum_to_at_most_one_whatever_the_weights():
    forests = api.derivation_forests(["u"] * 50 + ["v"] * 30, ["(A a)"] * 50 + ["(A b)"] * 30, ["0-0"] * 80, force=True)
    model, pairs = (
        forests.model(np.full(3, 5.0)),
        list(product(["u", "v", "u v", "new"], ["(A a)", "(A b)", "(New x)"])),
    )
    p = {pair: math.exp(api.held_out_likelihood(model, [pair[0]], [pair[1]], ["0-0"])) for pair in pairs}
    assert 0.95 < sum(p.values()) <= 1 and min(p.values()) > 0
    assert (
        p["u", "(A a)"] == approx(50 / 82 * 80 / 81, rel=0.01)
        and p["u", "(A b)"] > p["new", "(A b)"] > p["new", "(New x)"]
    )


def test_the_held_out_likelihood_prefers_the_better_model(models):
    sides = [example(name) for name in ("strings", "trees", "gold")]
    new = [side[300:] for side in sides]
    trained = [api.Aligner(model="plain").fit(*(side[:count] for side in sides)).model for count in (10, 300)]
    few, many, *others = (
        api.held_out_likelihood(each, *new) for each in (*trained, *map(api.Model.load, models.values()))
    )
    assert -math.inf < few < many < 0 and min(others) > few


def test_training_goes_on_from_a_saved_model():
    for model in ("plain", "size"):
        whole = output("realign", *EXAMPLE, model=model, iterations=5, save_model="whole")
        retrain("realign", *EXAMPLE, model=model, iterations=3, save_model="begun")
        result = retrain("realign", *EXAMPLE, model=model, iterations=2, start_from="begun", save_model="ended")
        assert api.Model.load("ended").log_likelihoods == approx(api.Model.load("whole").log_likelihoods[3:])
        assert result.stdout.splitlines() == whole and "not used" not in result.stderr


@pytest.mark.parametrize("kind", ["size", "guided"])
def test_the_history_has_what_shorter_trainings_end_with(kind):
    whole, *shorter = (api.Aligner(model=kind, iterations=n).fit(*FILES).model for n in (2, 0, 1))
    history, moved = whole.history.to_pandas(), whole.rule_history.to_pandas()
    nodes = sum(tree.count("(") + 1 for tree in example("trees"))
    assert list(history.iteration) == [0, 1, 2] and list(history.uses * history.mean_size) == approx([nodes] * 3)
    for iteration, model in enumerate([*shorter, whole]):
        assert history.iloc[iteration].to_dict() == approx(model.history.to_pylist()[-1])
        assert moved.iloc[iteration, 1] == approx(model.rule(moved.columns[1]).expected, abs=0.1)
    assert abs(moved.iloc[2, 1] - moved.iloc[0, 1]) >= abs(moved.iloc[2, 2] - moved.iloc[0, 2]) > 1


def test_tables_go_into_pandas_with_plain_columns(models):
    model, pair = api.Model.load(models["size"]), (example("trees")[0], example("strings")[0])
    best, aligned = model.derivations(*pair), api.Aligner(model=model).align(*FILES[:2])
    for rows in (model.rules(), best, best[0].steps, aligned, api.Grammar.load(GRAMMARS / "english.rtg").rules):
        assert not any(
            name.startswith("_") or "Token(" in str(column[0]) for name, column in pd.DataFrame(rows).items()
        )
    pd.DataFrame(model.rules()).to_parquet("rules.parquet")
    assert "NNP(taiwan) -> 台湾" in set(pd.read_parquet("rules.parquet").rule)


def test_a_rule_is_parsed_back_from_its_text():
    tree = Tree("S", [Tree("$(", ["("]), Tree(":", ["x0"]), Tree("NN", ['"a"']), Tree("B", ["->"])])
    for links in ("0-0 1-1 2-2 3-3", "0-0", "0-3 3-0"):
        for rule in api.minimal_rules(tree, [")", "x1", "->", '"'], links):
            again = api.Rule(str(rule))
            assert (again, again.fragment, again.right, hash(again)) == (rule, rule.fragment, rule.right, hash(rule))
    assert api.Rule("A( x7:B  x2:C )  ->  x2 w x7") == "A(x0:B x1:C) -> x1 w x0" > api.Rule("A(a) ->")
    for text in ("A(a)", "A(a -> b", "A(a) B(b) -> c", "A(x0:B) -> x1", "A(x0:B) -> x0 x0"):
        with pytest.raises(api.RetrainError):
            api.Rule(text)
    assert spell(api.Rule("A(x0:B c) -> x0").fragment) == "(A (B ) c)"


@pytest.mark.parametrize("path", sorted((ROOT / "examples" / "models").glob("*.py")), ids=lambda path: path.stem)
def test_each_example_model_is_short_and_learns(path, forests):
    model = forests.train(runpy.run_path(path)["m_step"](forests), iterations=3)
    assert len(read(path)) <= 30 and model.log_likelihoods[-1] > model.log_likelihoods[0] > -math.inf


def test_the_notebook_gives_the_papers_figures(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    names, shown = {}, []
    for cell in json.loads((ROOT / "examples" / "what_em_prefers.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec(
                "".join(cell["source"][:-1]) + ("last = " * (cell["source"][-1][0] != " ")) + cell["source"][-1], names
            )
            shown += [last._repr_svg_()] if hasattr(last := names.pop("last", None), "_repr_svg_") else []
    plain, size, spoiled, mended = (picture.replace("&#x27;", "'").replace("&gt;", ">") for picture in shown)
    assert "NPB(NNP(taiwan) POS('s)) -> 台湾" in plain and "NNP(taiwan) -> 台湾" in size and "outside" in spoiled
    assert "NPB(x0:NNP POS('s)) -> x0" in mended and len(names["axes"].lines) == 3 and Path("figure3.tex").exists()
