"""The commands on grammars: files as users have them, our own tables and models, and Tiburon's outputs."""

import math
from pathlib import Path

import pytest
from nltk import Tree
from pytest import approx

import retrain as api
from support import GRAMMARS, example, files, output, read, refused, retrain, write

ENGLISH, PASSIVE, FRENCH = (GRAMMARS / name for name in ("english.rtg", "passive.xr", "french.xrs"))
PAIRS = {
    "trees": [
        "( (S (NP (DT The) (JJ old) (NN cat)) (VP (VBZ sleeps) (NP (-NONE- *))) (. .)))",
        '( (S (NP (CD 5) (NN %)) (VP (VBZ say) (`` ") (NN a->b) (: :))))',
    ],
    "strings": ["Le vieux chat dort .", '5 % disent " *e*x @ #'],
    "links": ["0-0 1-1 2-2 3-3 4-4", "0-0 1-1 2-2 3-3 4-4 5-5 6-5"],
}


def columns(lines, column):
    return [line.split(" ||| ")[column] for line in lines]


def test_the_decoding_of_hansards_is_tiburons_for_any_number_of_threads(shared):
    base = shared / "reference" / "tiburon" / "hansards"
    job = {"grammar": [f"{base}.rtg", f"{base}.trained.xrs"]}
    found = output("apply", **job, outputs=f"{base}.decode")
    trees, weights = zip(*(line.split(" # ") for line in read(f"{base}.decoded")), strict=True)
    assert columns(found, 1) == list(trees) and list(map(float, columns(found, 2))) == approx(
        list(map(float, weights)), rel=1e-5, abs=0
    )
    every = output("apply", **job, outputs=f"{base}.strings", jobs=1)
    assert (
        every == output("apply", **job, outputs=f"{base}.strings", jobs=3)
        and all(columns(every, 1))
        and len(every) == 300
    )


@pytest.mark.parametrize("binarize", ["none", "left", "right"])
@pytest.mark.parametrize("kind", ["table", "model"])
def test_our_own_rules_derive_their_pairs_both_ways(kind, binarize):
    corpus = files(**PAIRS)
    if kind == "table":
        retrain("extract", "ghkm", **corpus, format="tiburon", binarize=binarize, output="rules")
    else:
        retrain("realign", **corpus, model="plain", iterations=0, binarize=binarize, save_model="rules")
    rules, fold = api.Transducer.load("rules"), str.lower if kind == "model" else str
    for tree, string in zip(PAIRS["trees"], PAIRS["strings"], strict=True):
        assert (
            rules.log_probability(Tree.fromstring(tree), string)
            == rules.log_probability(tree, string.split())
            > -math.inf
        )
        assert tuple(fold(string).split()) in dict(rules.apply(tree, 50)) and rules.forest(tree, string)
    assert columns(output("apply", grammar="rules", trees=corpus["trees"]), 1) == list(map(fold, PAIRS["strings"]))
    retrain("grammar", trees=corpus["trees"], output="model.rtg")
    decoded = output("apply", "--yields", grammar=["model.rtg", "rules"], outputs=corpus["strings"])
    assert columns(decoded, 1) == [fold("The old cat sleeps ."), '5 % say " a->b :']
    pairs = write("pairs", [line for pair in zip(PAIRS["trees"], PAIRS["strings"], strict=True) for line in pair])
    assert "trained on 2 of 2 pairs" in retrain("train", grammar="rules", pairs=pairs).stderr


def test_a_model_gives_each_pair_the_probability_that_it_had_in_training(models):
    model = api.Model.load(models["size"])
    rules = api.Transducer.from_model(model)
    assert sum(map(rules.log_probability, example("trees"), example("strings"))) == approx(model.log_likelihoods[-1])


def test_ties_that_no_pair_uses_keep_their_weights():
    rules = api.Transducer.fromstring("q\nq.S(x0:) -> q.x0 .\nq.a -> A\nq.c -> C # 0.7 @ 1\nq.c -> K # 0.3 @ 2")
    assert rules.train([("S(a)", "A .")]).apply("S(c)", 2) == [(("C", "."), 0.7), (("K", "."), 0.3)]


def test_weights_are_read_as_tiburon_writes_them():
    rules = write("rules", ["q", "q.S(x0: x1:) -> q.x0 q.x1", "q.a -> A#3", "q.b -> B"])
    assert output("apply", grammar=rules, stdin="S(a b) # 0.500000\n") == ["0 ||| A B ||| 3"]
    assert output("apply", grammar=rules, outputs=write("strings", ["A B # 3.0"])) == ["0 ||| S(a b) ||| 3"]


def test_costs_take_the_least_or_add_up():
    rules = write("rules", ["q", "q -> A(a) # 1", "q -> A(r) # 3", "r -> a # -1.5", "q -> b # 1.25"])
    assert output("apply", "-k", 3, "--distinct", grammar=rules, semiring="tropical") == [
        "0 ||| A(a) ||| 1",
        "0 ||| b ||| 1.25",
    ]
    (line,) = output("apply", "--distinct", grammar=rules, semiring="log")
    assert float(columns([line], 2)[0]) == approx(-math.log(math.exp(-1) + math.exp(-1.5)), rel=1e-5)
    assert "--semiring tropical" in refused("apply", grammar=rules)
    trained = output("train", grammar=rules, semiring="tropical", pairs=write("trees", ["A(a)", "b"]), start="given")
    assert trained[2:] == [f"q -> {each} # {math.log(2):.12g}" for each in ("A(a)", "b")]


def test_each_line_of_outputs_keeps_its_number():
    rules = write("rules", ["q", "q.A(a) -> *e*", "q.A(b) -> x y", "q.A(c) -> x"])
    strings = write("strings", ["% A comment.", "x y", "", "x % y", "x"])
    assert output("apply", grammar=rules, outputs=strings) == [
        "0 ||| A(b) ||| 1",
        "1 ||| A(a) ||| 1",
        "2 |||  ||| 0",
        "3 ||| A(c) ||| 1",
    ]
    trees = write("trees", ["A(b)", "A(b)", "A(c)", "A(c)"])
    assert columns(output("apply", grammar=rules, outputs=strings, trees=trees), 2) == ["1", "0", "0", "1"]
    assert "differ in length" in refused("apply", grammar=rules, outputs=strings, trees=write("one", ["A(b)"]))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["apply", "--grammar", GRAMMARS / "english.trees"], "this is trees, and no grammar"),
        (["apply", "--grammar", GRAMMARS / "french.txt"], "this is text, and no grammar"),
        (["apply", "--grammar", FRENCH, "--trees", ENGLISH], "this is a grammar"),
        (["apply", "--grammar", FRENCH, "--outputs", PASSIVE], "this is a grammar"),
        (
            ["apply", "--grammar", FRENCH, "--outputs", GRAMMARS / "english.trees"],
            "this has trees, and strings are needed",
        ),
        (["apply", "--grammar", FRENCH, "--trees", GRAMMARS / "french.txt"], "is a string, and a tree is needed"),
        (["apply", "--grammar", FRENCH, "--grammar", PASSIVE], "grammar 1 of the cascade writes strings"),
        (["binarize", "--grammar", ENGLISH], "this is a tree grammar, and a transducer is needed"),
        (["grammar", "--grammar", FRENCH, "--determinize"], "only a grammar can be"),
        (["grammar", "--grammar", ENGLISH, "--as", "cfg", "--determinize"], "this is context-free"),
        (["grammar", "--grammar", FRENCH, "--trees", GRAMMARS / "pronouns.trees"], "for one tree or output"),
        (["train", "--grammar", PASSIVE, "--grammar", FRENCH, "--pairs", "x", "-o", "y"], "one --output for each"),
    ],
)
def test_a_file_of_the_wrong_kind_is_named(words, cause):
    assert cause in refused(*words)


def test_a_grammar_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("retrain.base.limits.GRAMMAR_RULES", 1000)
    cycles = [
        write(f"{n}.rtg", ["q0", "q0 -> a", *(f"q{k} -> B(q{(k + 1) % n})" for k in range(n))]) for n in (11, 13, 17)
    ]
    assert "would take over 1,440 rules" in refused("grammar", grammar=cycles)


def test_a_grammar_is_trained_on_trees_or_strings_with_counts():
    expected = ["name -> NP(Anna) # 0.375", "name -> NP(Ben) # 0.625"]
    trees = ["3", "S(NP(Anna) VP(V(sees) NP(Ben)))", "1", "S(NP(Ben) VP(V(sees) NP(Ben)))"]
    brackets = ["(S (NP Anna) (VP (V sees) (NP Ben)))"] * 3 + ["(S (NP Ben) (VP (V sees) (NP Ben)))"]
    for lines in (trees, brackets, ["3", "Anna sees Ben", "1", "Ben sees Ben"]):
        assert output("train", grammar=ENGLISH, pairs=write("examples", lines))[3:5] == expected
    retrain("grammar", "--as", "cfg", grammar=ENGLISH, output="english.cfg")
    assert output("train", grammar="english.cfg", pairs="examples")[3:5] == [
        "name -> Anna # 0.375",
        "name -> Ben # 0.625",
    ]
    strings = write("strings", ["Anne voit Benoît"] * 3 + ["Benoît regarde Benoît"])
    assert set(expected) < set(output("train", grammar=[ENGLISH, FRENCH], pairs=strings))
    random = [
        output("train", grammar=ENGLISH, pairs="examples", start="random", seed=seed, iterations=0)
        for seed in (1, 1, 2)
    ]
    assert random[0] == random[1] != random[2]


@pytest.mark.parametrize("form", ["rtg", "cfg", "xr", "xrs", "normal"])
def test_a_converted_grammar_keeps_its_weights(form):
    retrain("grammar", "--as", form, grammar=ENGLISH, output="converted")
    trees = {"trees": GRAMMARS / "english.trees"} if form[0] == "x" else {}
    found = output("apply", "--yields", "-k", 3, grammar="converted", **trees)
    assert "0 ||| Anna sees Ben ||| 0.192" in found


def test_a_grammar_saved_on_windows_gives_the_same():
    Path("saved").write_bytes(
        FRENCH.read_text("utf-8").replace("\n", " \r\n").replace(" -> ", "\t->\t").encode("utf-16")
    )
    Path("strings").write_bytes("Anne  voit Benoît \r\n".encode("utf-8-sig"))
    assert output("apply", grammar="saved", outputs="strings") == ["0 ||| S(NP(Anna) VP(V(sees) NP(Ben))) ||| 0.9"]
