"""`retrain apply`, against brute force."""

import math
from collections import Counter
from itertools import product
from random import Random

import pytest
from nltk import Tree

import retrain as api
from support import GRAMMARS, example, files, output, random_tree, refused, retrain, write

LEFT_SIDES = {
    "{}(x0:)": lambda node: len(node) == 1 and [node[0]],
    "{}(x0: x1:)": lambda node: len(node) == 2 and [*node],
    "{}(x0:P x1:)": lambda node: len(node) == 2 and node[0].label() == "P" and [*node],
    "{}(x0: x1: x2:)": lambda node: len(node) == 3 and [*node],
    "{}(P(x0:) x1:)": lambda node: len(node) == 2 and node[0].label() == "P" and [node[0][0], node[1]],
}


def random_rules(random):
    """They copy, delete, reorder and insert."""
    rules = [(state, word, None, [random.choice("uv")] * random.randint(0, 2)) for state in "qr" for word in "aab"]
    for state, label, left in product("qr", "ABPQ", LEFT_SIDES):
        calls = [(random.choice("qr"), random.randrange(left.count("x"))) for _ in range(random.randint(1, 2))]
        rules += [(state, label, left, random.sample([*calls, "u"], random.randint(1, len(calls) + 1)))]
    return [(*rule, random.randint(1, 99) / 50) for rule in rules]


def every_output(rules, state, node):
    for own, label, left, right, weight in rules:
        if own != state or label != (node.label() if isinstance(node, Tree) else node):
            continue
        if variables := LEFT_SIDES[left](node) if left else [node]:
            choices = [[((s,), 1)] if isinstance(s, str) else every_output(rules, s[0], variables[s[1]]) for s in right]
            for parts in product(*choices):
                yield sum((words for words, _ in parts), ()), weight * math.prod(p for _, p in parts)


@pytest.mark.parametrize("seed", range(40))
def test_the_best_outputs_are_those_of_brute_force(seed):
    random = Random(seed)
    rules, tree = random_rules(random), random_tree(random, random.choices("ab", k=3))
    lines = (
        f"{state}.{(left or '{}').format(label)} -> "
        f"{' '.join(s if isinstance(s, str) else f'{s[0]}.x{s[1]}' for s in right) or '*e*'} # {weight}"
        for state, label, left, right, weight in rules
    )
    grammar, expected, sums = api.Transducer.fromstring("\n".join(["q", *lines])), Counter(), Counter()
    for words, weight in every_output(rules, "q", tree):
        expected[words, float(f"{weight:.9g}")] += 1
        sums[words] += weight
    found = grammar.apply(tree, 7)
    assert [w for _, w in found] == pytest.approx(sorted((w for _, w in expected.elements()), reverse=True)[:7])
    assert all(any(own == words and w == pytest.approx(weight) for own, w in expected) for words, weight in found)
    distinct = dict(grammar.apply(tree, 3, distinct=True))
    assert list(distinct.values()) == pytest.approx([weight for _, weight in sums.most_common(3)])
    assert distinct == pytest.approx({words: sums[words] for words in distinct})


def test_a_ranking_of_distinct_outputs_that_is_not_certain_is_refused():
    """The output z has the most weight, in 4,096 derivations that are each worse than those of 4,096 other outputs."""
    tree, calls = f"S({' '.join('a' * 12)})", [f"x{n}" for n in range(12)]
    left = f"q.S({' '.join(f'{each}:' for each in calls)})"
    rules = ["q", f"{left} -> r.{' r.'.join(calls)} # 1", f"{left} -> z s.{' s.'.join(calls)} # 0.5"]
    rules += ["r.a -> u # 0.5", "r.a -> v # 0.5", "s.a -> *e* # 0.5", "s.a -> *e* # 0.5"]
    job = "apply", "--distinct", "--grammar", write("rules", rules), "--trees", write("trees", [tree])
    assert "might weigh more" in refused(*job)
    assert float(output(*job, force=True)[0].split(" ||| ")[2]) == pytest.approx(0.5**12, rel=1e-3)


def test_the_command_answers_every_tree():
    trees = "S(NP(he) VP(V(sees) NP(him)))\nS(NP(she))\n"
    expected = ["0 ||| il voit lui ||| 0.5", "0 ||| il le voit ||| 0.5", "1 |||  ||| 0"]
    assert output("apply", "-k", 3, grammar=GRAMMARS / "pronouns.xrs", stdin=trees) == expected
    brackets = "(S (NP Anna) (VP (V sees) (NP Ben)))\n"
    assert output("apply", grammar=GRAMMARS / "passive.xr", stdin=brackets) == [
        "0 ||| S(NP(Anna) VP(V(sees) NP(Ben))) ||| 0.5"
    ]
    passive, _ = api.Transducer.load(GRAMMARS / "passive.xr").apply(Tree.fromstring(brackets), 2)[1]
    assert passive.leaves() == ["Ben", "is", "seen", "by", "Anna"]
    assert "line 1: the brackets" in refused("apply", grammar=GRAMMARS / "passive.xr", stdin="S(a\n")


def test_a_model_gives_an_output_the_weight_of_its_derivation(models):
    tree, model = example("trees")[0], api.Model.load(models["size"])
    result = retrain("apply", grammar=models["size"], trees=write("trees", [tree]))
    _, string, weight = result.stdout.split(" ||| ")
    (best,) = model.derivations(Tree.fromstring(tree), string)
    assert float(weight) == pytest.approx(math.exp(best.log_weight), rel=1e-5) and "language model" in result.stderr
    assert "a guided model has no closed set" in refused("apply", grammar=models["guided"], trees="trees")


@pytest.mark.parametrize("wrappers", [("{}", "{}"), ("{}", "(ROOT {})"), ("( {})", "(TOP {})")])
def test_real_trees_get_outputs_from_our_own_table_whatever_their_neighbours_are(wrappers):
    trees = ["(S (NP (PRP we)) (, ,) (VP (VBP sail)) (. !))", "(S (NP (CD 3.5)) (VP (VBP sink)) (: ;))"]
    pairs = files(trees=trees, strings=["nous , voguons !", "3,5 coulent ;"], links=["0-0 1-1 2-2 3-3", "0-0 1-1 2-2"])
    retrain("extract", "ghkm", **pairs, minimal=True, format="tiburon", output="table.xrs")
    wrapped = write("wrapped", map(str.format, wrappers, trees))
    outputs = [line.split(" ||| ")[1].replace('"', "") for line in output("apply", grammar="table.xrs", trees=wrapped)]
    assert outputs == ["nous , voguons !", "3,5 coulent ;"]
