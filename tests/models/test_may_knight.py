"""The examples of May & Knight (2007)."""

import math
import re

import pytest
from nltk import Tree

import retrain
from support import GRAMMARS, example, realigned

R2, R11, R12 = "NPB(NNP(taiwan) POS('s)) -> 台湾", "NPB(x0:NNP POS('s)) -> x0", "NNP(taiwan) -> 台湾"
DERIVATIONS = [
    ("figure2", [1, 2, 3, 4, 5, 6, 7, 8, 9]),
    ("figure2", [10, 11, 12, 13, 5, 14, 15, 16, 7, 8, 9]),
    ("figure2", [10, 17, 18, 19, 20, 21, 15, 22, 23, 24, 7, 8, 9]),
    ("figure3", [24, 25]),
    ("figure3", [26, 15, 11, 27, 28, 29, 25]),
]


@pytest.mark.parametrize(("figure", "numbers"), DERIVATIONS)
def test_each_derivation_of_the_figures_is_in_the_forest(figure, numbers):
    text = (GRAMMARS / f"{figure}.xrs").read_text("utf-8")
    named = {int(number): rule for rule, number in re.findall(r"^(q\..*?) +% R(\d+)$", text, re.MULTILINE)}
    tree, string = (GRAMMARS / f"{figure}.train").read_text("utf-8").splitlines()
    alone = retrain.Transducer.fromstring("\n".join(["q", *(named[number] for number in numbers)]))
    assert math.exp(alone.log_probability(tree, string)) == pytest.approx(1)
    labels = {label for _, label in retrain.Transducer.fromstring(text).forest(tree, string).nodes(data="label")}
    assert {f"{named[number]} # 1" for number in numbers} <= labels


def test_the_bootstrap_links_of_figure_2_give_its_first_derivation():
    rules = retrain.minimal_rules(Tree.fromstring(example("trees")[0]), example("strings")[0], example("noisy-gold")[0])
    assert list(map(str, rules)) == [
        "TOP(x0:NP-C) -> x0",
        "NP-C(NPB(x0:NPB x1:NN) x2:PP) -> x0 x2 中 x1",
        "NPB(NNP(Taiwan) POS('s)) -> 台湾",
        "NN(surplus) -> 顺差",
        "PP(x0:IN x1:NP-C) -> x0 x1",
        "IN(in) -> 在",
        "NP-C(x0:NPB x1:PP) -> x1 x0",
        "NPB(x0:NN) -> x0",
        "NN(trade) -> 贸易",
        "PP(IN(between) NP-C(NPB(DT(the) CD(two) NNS(shores)))) -> 两岸",
    ]
    assert rules[2].links == {(0, 0), (0, 1)} and rules[2].size == 3
    assert rules[1].fragment == Tree.fromstring("(NP-C (NPB (NPB ) (NN )) (PP ))") and rules[1].right == (0, 2, "中", 1)


def test_plain_keeps_r2_where_size_picks_r11_and_r12(models):
    tree, string = Tree.fromstring(example("trees")[0]), example("strings")[0]
    plain, size = (
        set(map(str, retrain.Model.load(models[name]).derivations(tree, string)[0].rules)) for name in ("plain", "size")
    )
    assert plain & {R2, R11, R12} == {R2}
    assert size & {R2, R11, R12} == {R11, R12}


def test_the_bad_link_of_figure_3_goes():
    pair = realigned(example("trees"), example("strings"), example("noisy-gold"), model="size")[1][1]
    assert (pair.source[1], pair.target[1]) == ("对外", "'s")
    assert set(pair.bootstrap) - set(pair.links) == {(1, 1)} and str(pair) == example("gold")[1]
