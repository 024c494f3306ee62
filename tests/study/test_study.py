"""Evaluation, rule listings, explanations and pictures."""

import json
import re
from collections import Counter
from functools import cache
from xml.etree import ElementTree

import networkx as nx
import pyarrow.parquet as pq
import pytest
from nltk import Tree

import retrain as api
from support import EXAMPLE, example, files, output, read, realigned, refused, retrain, write

HOSTILE = ["<script>alert(1)</script>", "=1+1", '"];x->y;//', "\x1b[2J", "[red]", "&lt;", "\\", "\u202eab"]


def test_scores_by_hand():
    scores = api.evaluate(["0-0 1-1 2-2 2-0", "0-0"], ["0-0 1?1 2-1 2-2"], ["(S (A (P a) (P b)) (P c))"])
    assert (scores.precision, scores.recall, scores.aer) == pytest.approx((75, 200 / 3, 100 - 500 / 7))
    # The gold cuts a and S; the links cut b and S.
    assert (scores.f1, scores.node_f1) == pytest.approx((1200 / 17, 50))


def test_the_paired_bootstrap_tells_a_steady_lead_from_a_lucky_one():
    gold = write("gold", ["0-0 1-1"] * 40)
    systems = files(
        base=["0-0"] * 40, steady=["0-0 1-1"] * 20 + ["0-0"] * 20, lucky=["0-0 1-1"] * 3 + [""] * 2 + ["0-0"] * 35
    )
    steady, lucky, same = json.loads(retrain("evaluate", *systems.values(), "base.txt", gold=gold, json=True).stdout)[
        "paired_bootstrap"
    ]
    assert steady["recall"]["difference"] == 25 and steady["recall"]["p"] < 0.01 < 0.3 < lucky["recall"]["p"]
    # The lead is 50 times the mean of 40 fair coins, whose standard error is 0.079.
    assert (steady["recall"]["low"], steady["recall"]["high"]) == pytest.approx((25 - 7.7, 25 + 7.7), abs=1.5)
    assert same["aer"] == {"difference": 0, "low": 0, "high": 0, "p": 1}
    assert "short.txt is short" in refused("evaluate", files(short=["0-0"])["short"], gold=gold)


def listed(*words, **options):
    return json.loads(retrain("rules", *words, **options, format="json").stdout)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plain", "size", "guided"])
def test_the_counts_of_rules_agree_with_a_direct_count(models, name):
    model, counts = api.Model.load(models[name]), {key: Counter() for key in ("bootstrap", "forests", "viterbi")}
    for tree, string, links in zip(*map(example, ("trees", "strings", "noisy-gold")), strict=True):
        tree = Tree.fromstring(tree, read_leaf=str.lower)
        counts["bootstrap"].update(map(str, api.minimal_rules(tree, string, links)))
        derivations = model.derivations(tree, string, links, k=10**6 if name != "guided" else 1)
        counts["viterbi"].update(map(str, derivations[0].rules))
        if name == "guided":
            counts["forests"].update(
                {
                    data["label"]
                    for _, data in model.forest(tree, string, links).nodes(data=True)
                    if data["kind"] == "rule"
                }
            )
        else:
            counts["forests"].update(
                {str(rule) for each in everything(name).derivations(tree, string, k=10**6) for rule in each.rules}
            )
    rows = listed(models[name])
    for key, counter in counts.items():
        assert [row[key] for row in rows] == [counter[row["rule"]] for row in rows]
    assert sum(row["viterbi"] for row in rows) == counts["viterbi"].total()
    assert all(row["rank"] == 1 + sum(other["probability"] > row["probability"] for other in rows) for row in rows)


@cache
def everything(name):
    """Before training, no derivation has the weight 0."""
    return api.Aligner(model=name, iterations=0).fit(*map(example, ("strings", "trees", "noisy-gold"))).model


def test_filters_orders_and_formats(models):
    every = listed(models["size"])
    assert (
        listed(models["size"], label="NPB", size=2)
        == [r for r in every if r["rule"].startswith("NPB(") and r["size"] == 2]
        != []
    )
    assert listed(models["size"], word="Taiwan") == [row for row in every if "(taiwan)" in row["rule"]] != []
    assert (
        listed(models["size"], pattern=r"-> x1 x0$") == [row for row in every if row["rule"].endswith("-> x1 x0")] != []
    )
    assert listed(models["size"], word="absent") == []
    changes = sorted(row["viterbi"] - row["bootstrap"] for row in every)
    assert [row["change"] for row in listed(models["size"], sort="losers", limit=5)] == changes[:5]
    assert [row["change"] for row in listed(models["size"], sort="gainers", limit=5)] == changes[:-6:-1]
    retrain("rules", models["size"], output="rules.parquet")
    assert pq.read_table("rules.parquet").to_pylist() == every
    assert (
        len(output("rules", models["size"])) == 31
        and len(output("rules", models["size"], format="tsv")) == len(every) + 1
    )
    assert "not a regular expression" in refused("rules", models["size"], pattern="NP((")


def test_two_models_side_by_side_need_not_share_a_vocabulary(models):
    backwards = files(
        **{
            name: read(path)[:200][::-1]
            for name, path in zip(("trees", "strings", "links"), EXAMPLE[1::2], strict=True)
        }
    )
    retrain("realign", **backwards, model="size", save_model="second")
    first, second = ({row["rule"]: row["viterbi"] for row in listed(path)} for path in (models["plain"], "second"))
    both = listed(models["plain"], "second")
    assert {row["rule"]: (row["viterbi"], row["viterbi_2"]) for row in both} == {
        r: (first.get(r, 0), second.get(r, 0)) for r in first | second
    }
    assert len(both) == len(first | second)


def test_explain_shows_what_changed_and_what_beat_the_bootstrap(models):
    text = retrain("explain", models["size"], *EXAMPLE, "-k", 2, line=1, graphml="forest.xml", dot="forest.dot").stdout
    assert "removed:  台湾~'s (0-1)  两岸~between (2-5)" in text and "added:    中~in (4-3)" in text
    best, second, bootstrap = text.split("\n\n")[2:]
    weights = [float(value) for row in re.findall(r"^ +(-?[\d.]+) +(-?[\d.]+)", best, re.MULTILINE) for value in row]
    assert sum(weights) == pytest.approx(float(re.search(r"log weight (\S+)", best)[1]), abs=0.1)
    assert "behind the best" in second and re.search(r"\* +NPB\(NNP\(taiwan\) POS\('s\)\) -> 台湾", bootstrap)
    graph = nx.read_graphml("forest.xml")
    assert (
        graph.number_of_edges() == sum(bool(re.fullmatch(r"  \w+ -> \w+.*;", line)) for line in read("forest.dot")) > 30
    )
    assert "fewer than 999 pairs" in refused("explain", models["size"], *EXAMPLE, line=999)


def test_users_text_stays_text():
    trees = [f"(={n} (P {token}) (P a))" for n, token in enumerate(["a", *HOSTILE[1:]])]
    named = files(trees=trees, strings=[f"{token} u" for token in HOSTILE], links=["0-0 1-1"] * len(HOSTILE))
    retrain("realign", **named, model="size", save_model="model")
    shown = [token.replace("\x1b", "\\x1b").replace("\u202e", "\\u202e") for token in HOSTILE]
    for line, token in enumerate(shown, 1):
        text = retrain("explain", "model", **named, line=line, dot="dot", graphml="graphml").stdout
        # The model's normal form has no direction marks.
        normal = token.lower().replace("\\u202e", "")
        assert f"string:   {normal} u" in text
        statement = r'  \w+ (-> \w+( \[label="x\d"\])?|\[\w+=\w+, label="([^"\\&]|\\.|&amp;)*"\]);'
        assert all(re.fullmatch(statement, each) for each in read("dot")[1:-1])
        assert any(normal in label for _, label in nx.read_graphml("graphml").nodes(data="label"))
    assert "\x1b" not in retrain("rules", "model", limit=0).stdout
    cells = [line.split("\t")[-1] for line in output("rules", "model", format="tsv")]
    assert "'=1(x0:P x1:P) -> x0 x1" in cells and not any(cell.startswith("=") for cell in cells)
    for pair, token in zip(realigned(**named, model="size")[1], shown, strict=True):
        picture = ElementTree.fromstring(pair._repr_svg_())
        assert token in [element.text for element in picture] and len(picture.findall("*[@class='kept']")) == 2


def test_alignments_and_derivations_draw_themselves(models):
    model, (tree, string, links) = (
        api.Model.load(models["size"]),
        (example(name)[0] for name in ("trees", "strings", "noisy-gold")),
    )
    picture = ElementTree.fromstring(api.Aligner(model=model).align_pair(string, tree, links)._repr_svg_())
    assert Counter(element.get("class") for element in picture if element.get("class")) == {
        "branch": 27,
        "kept": 6,
        "removed": 2,
        "added": 1,
    }
    (derivation,) = model.derivations(Tree.fromstring(tree), string)
    assert len(ElementTree.fromstring(derivation._repr_svg_()).findall("{*}rect")) == len(derivation.rules) == 12
