"""`retrain train` and `retrain binarize`, against Tiburon."""

import math
import re

import pytest
from nltk import Tree

import retrain as api
from support import GRAMMARS, output, read, refused, retrain, write

PRONOUNS = {"grammar": GRAMMARS / "pronouns.xrs", "pairs": GRAMMARS / "pronouns.train"}


def trace(result):
    return [float(value) for value in re.findall(r"iteration \d+: log likelihood (\S+)", result.stderr)]


def weights(path):
    return {str(rule).rpartition(" # ")[0]: rule.weight for rule in api.Transducer.load(path).rules}


def tiburon_trace(shared, name):
    return [float(line.split()[-1]) for line in read(shared / "reference" / "tiburon" / f"{name}.loglik")]


@pytest.mark.parametrize("name", ["hansards", "ambiguous"])
def test_likelihoods_and_weights_equal_tiburons(shared, name):
    base = shared / "reference" / "tiburon" / name
    result = retrain(
        "train", grammar=f"{base}.xrs", pairs=f"{base}.train", iterations=5, model="plain", output="out.xrs"
    )
    assert trace(result) == pytest.approx(tiburon_trace(shared, name), rel=1e-6)
    ours, theirs = weights("out.xrs"), weights(f"{base}.trained.xrs")
    assert set(theirs) <= set(ours)
    assert ours == pytest.approx({rule: theirs.get(rule, 0.0) for rule in ours}, abs=1e-5)


def test_realign_from_a_uniform_start_gives_tiburons_likelihoods(shared):
    inputs = {side: shared / "reference" / "tiburon" / f"hansards.{side}" for side in ("trees", "strings", "links")}
    result = retrain("realign", **inputs, model="plain", start="uniform", iterations=5)
    assert trace(result) == pytest.approx(tiburon_trace(shared, "hansards"), rel=1e-6)


def test_binarising_keeps_the_likelihood(shared):
    base = shared / "reference" / "tiburon" / "ambiguous"
    retrain("binarize", grammar=f"{base}.trained.xrs", output="binary.xrs")
    before, after = (
        trace(retrain("train", grammar=g, pairs=f"{base}.train", iterations=1))
        for g in (f"{base}.trained.xrs", "binary.xrs")
    )
    assert after == pytest.approx(before) and len(after) == 1
    assert max(line.count(".x") - line.count(".x0:") for line in read("binary.xrs")) == 2


def test_pair_counts_and_both_normalisations():
    by_root, by_left = output("train", **PRONOUNS), output("train", **PRONOUNS, conditional=True)
    assert "sentence.S(x0:NP VP(x1:V x2:NP)) -> subject.x0 clitic.x2 verb.x1 # 0.75" in by_root
    assert {"word.N(cat) -> chat # 0.5", "word.D(the) -> *e* # 0.5"} <= set(by_root)
    assert {"word.N(cat) -> chat # 1", "word.D(the) -> *e* # 0.5"} <= set(by_left)
    assert not any("lui" in line for line in by_root)


def test_a_pair_without_a_derivation_is_set_aside_by_line():
    pairs = write("pairs", [*read(PRONOUNS["pairs"]), "1", "S(NP(she))", "elle"])
    assert "pairs, line 9: the grammar cannot derive" in retrain("train", **PRONOUNS | {"pairs": pairs}).stderr
    assert "line 9" in refused("train", **PRONOUNS | {"pairs": pairs}, strict=True)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("q.A(a) -> b # 0.5 @ x", "line 2: a tie is"),
        ("q.A(a -> b", "line 2: the brackets"),
        ("q.A(x0:) -> q.x1", "calls no variable"),
        ("q.A(a) -> B(b) c", "is not one tree"),
        ("q.A(a) -> B(b)\nq.A(a) -> b c", "line 2 writes a tree and line 3 a string"),
        ("q.A(a) -> b # nan", "not a weight"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(rule, message):
    assert message in refused("train", **PRONOUNS | {"grammar": write("grammar", ["q", rule])})


def test_tied_rules_pool_their_counts():
    """Three of the four noun phrases are turned round. Untied, subjects would always be."""
    trained = output("train", grammar=GRAMMARS / "tied.xrs", pairs=GRAMMARS / "tied.train")
    for state in ("subject", "object"):
        assert f"{state}.NP(x0:A x1:N) -> word.x1 word.x0 # 0.75 @ 1" in trained
    assert "object.NP(x0:A x1:N) -> word.x0 word.x1 # 0.25" in trained


def test_tree_to_tree_training():
    trained = output("train", grammar=GRAMMARS / "passive.xr", pairs=GRAMMARS / "passive.train")
    assert "sentence.S(x0:NP VP(x1:V x2:NP)) -> S(copy.x0 VP(copy.x1 copy.x2)) # 0.75" in trained
    grammar = api.Transducer.fromstring(
        "q\nq.A(x0:) -> B(C(q.x0)) # 0.25\nq.A(x0:) -> B(q.x0) # 0.5\nq.a -> C(c)\nq.a -> c"
    )
    source = Tree("A", ["a"])
    assert grammar.log_probability(source, Tree.fromstring("(B (C c))")) == pytest.approx(math.log(0.75))
    assert grammar.log_probability(source, Tree.fromstring("(C (B c))")) == -math.inf
    assert api.Transducer.fromstring("q\nq.A(x0:) -> B(q.x0 *e*)\nq.a -> *e*").apply(source)[0][0] == Tree(
        "B", ["*e*"] * 2
    )
    assert "writes trees" in refused("binarize", grammar=GRAMMARS / "passive.xr")


def test_quoted_symbols_may_hold_anything():
    rule = '"s t".A(":": """:"x y") -> "%"   q.""" "a->b""@ 1" "s t".":" # .5 @ 2 % comment'
    assert output("binarize", grammar=write("grammar", ['"s t"', rule]))[1:] == [
        '"s t".A(x0: x1:"x y") -> "%" q.x1 "a->b" "@ 1" "s t".x0 # 0.5 @ 2'
    ]
