"""Any transducer, before and after binarisation, against brute force."""

import math
from itertools import permutations
from random import Random

import pytest
from nltk import Tree

import oracles
import retrain
from support import random_tree


def random_transducer(random):
    """Rules with states, unlabelled variables, empty right sides, copying, deletion and changes of state."""
    rules = [("q", Tree("", []), [("r", 0)])]
    for _ in range(60):
        tree = random_tree(random, random.choices("ab", k=random.randint(1, 3)))
        variables = 0
        for position in tree.treepositions()[1:]:
            if position in tree.treepositions() and isinstance(tree[position], Tree) and random.random() < 0.8:
                tree[position] = Tree(random.choice(["", "", tree[position].label()]), [])
                variables += 1
        right = [(random.choice("qr"), n) for n in range(variables) for _ in range(random.choice([0, 1, 1, 1, 1, 2]))]
        right += random.choices("uv", k=random.choice([0, 0, 1]))
        rules.append((random.choice("qr"), tree, random.sample(right, len(right))))
    return rules, [round(random.uniform(0.1, 1), 2) for _ in rules]


def tiburon_text(rules, weights):
    def fragment(node, numbers):
        if not isinstance(node, Tree):
            return node
        if len(node) == 0:
            return f"x{next(numbers)}:{node.label()}"
        return f"{node.label()}({' '.join(fragment(child, numbers) for child in node)})"

    lines = ["q"]
    for (state, left, right), weight in zip(rules, weights, strict=True):
        symbols = " ".join(each if isinstance(each, str) else "{}.x{}".format(*each) for each in right)
        lines.append(f"{state}.{fragment(left, iter(range(99)))} -> {symbols or '*e*'} # {weight}")
    return "\n".join(lines)


@pytest.mark.parametrize("seed", range(6))
def test_any_transducer_and_its_binarisation_give_the_brute_force_probability(seed):
    random = Random(seed)
    rules, weights = random_transducer(random)
    grammar = retrain.Transducer.fromstring(tiburon_text(rules, weights))
    binary, derivable = retrain.Transducer.fromstring(str(grammar.binarize())), 0
    for _ in range(25):
        tree = random_tree(random, random.choices("ab", k=random.randint(1, 3)))
        string = random.choices("uv", k=random.randint(0, 2))
        p = sum(math.prod(weights[rule] for rule in each) for each in oracles.derivations(rules, tree, string))
        assert math.exp(grammar.log_probability(tree, string)) == pytest.approx(p)
        assert math.exp(binary.log_probability(tree, string)) == pytest.approx(p)
        derivable += p > 0
    assert derivable > 5


@pytest.mark.parametrize("order", list(permutations(range(4))))
def test_every_permutation_derives_before_and_after_binarisation(order):
    right = " w ".join(f"q.x{n}" for n in order)
    words = "\n".join(f"q.P(e{n}) -> f{n} # 0.5" for n in range(4))
    grammar = retrain.Transducer.fromstring(f"q\nq.S(x0:P x1:P x2:P x3:P) -> {right} # 0.25\n{words}")
    tree, string = Tree("S", [Tree("P", [f"e{n}"]) for n in range(4)]), " w ".join(f"f{n}" for n in order)
    for each in (grammar, grammar.binarize()):
        assert each.log_probability(tree, string) == pytest.approx(math.log(0.25 * 0.5**4))
        assert each.log_probability(tree, string.split()[::-1]) == -math.inf
    assert max(line.partition("->")[2].count(".x") for line in str(grammar.binarize()).splitlines()) == 2
