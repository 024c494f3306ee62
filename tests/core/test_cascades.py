"""Application, composition and EM, against enumeration."""

import math
from collections import Counter
from itertools import pairwise
from random import Random

import nltk
import pytest
from pytest import approx

from enumeration import as_hedge, load, outputs, random_grammar, random_transducer, size, text, through, trees_up_to
from retrain import Cascade, Grammar, RetrainError, Transducer

SEEDS = pytest.mark.parametrize("seed", range(6))
KINDS = pytest.mark.parametrize("kind", ["XR", "XRS"])
TREES = trees_up_to(4)


def given(hedge, kind="XR"):
    """Return it as the API takes it."""
    if kind == "XRS":
        return [word for (word,) in hedge]
    return text(hedge[0]) if hedge[0][1:] else nltk.Tree(hedge[0][0], [])


def some(random, found, count=4):
    return random.sample(sorted(found), min(count, len(found)))


@SEEDS
@KINDS
@pytest.mark.parametrize("traits", ["", "copies deletes", "loops deletes", "loops copies"])
def test_forward_and_backward_give_each_pair_its_weight(seed, kind, traits):
    most = 4 if "copies" not in traits else 2 if "loops" in traits and kind == "XRS" else 3
    rules = random_transducer(random := Random(seed), kind == "XRS", **dict.fromkeys(traits.split(), True))
    transducer, expected = (
        load(rules, kind),
        {tree: outputs(rules, tree, most) for tree in TREES},
    )
    for tree in some(random, TREES):
        forward = given([tree]) @ transducer
        for output in some(random, expected[tree]):
            assert forward.weight(given(output, kind)) == approx(expected[tree][output])
            assert transducer.log_probability(given([tree]), given(output, kind)) == approx(
                math.log(expected[tree][output])
            )
    for output in some(random, set().union(*expected.values()), 3):
        backward = Grammar.fromstring(str(transducer @ given(output, kind)))
        assert [backward.weight(given([tree])) for tree in TREES] == approx([expected[tree][output] for tree in TREES])


@SEEDS
@KINDS
@pytest.mark.parametrize("traits", ["", "deletes loops", "copies deletes"])
def test_a_language_model_weighs_each_input_once(seed, kind, traits):
    source = random_grammar(random := Random(seed), is_finite=True)
    source = [
        rule
        for rule in source
        if text(rule.right[0]).count("(") < 2 and (rule.state != "r" or "A" not in text(rule.right[0]))
    ]
    rules = random_transducer(random, kind == "XRS", **dict.fromkeys(traits.split(), True))
    grammar, transducer, inputs = load(source, "RTG"), load(rules, kind), outputs(source)
    expected, forward = through(inputs, rules, most=3), grammar @ transducer
    for output in some(random, expected):
        by_tree = {tree: p * q for tree, p in inputs.items() if (q := outputs(rules, tree[0], 3)[output])}
        assert forward.weight(given(output, kind)) == approx(expected[output])
        for decoded in (
            grammar & (transducer @ given(output, kind)),
            Cascade([grammar, transducer]) @ given(output, kind),
        ):
            assert decoded.total() == approx(expected[output])
            found = decoded.best(2, distinct=True)
            assert [p for _, p in found] == approx(sorted(by_tree.values(), reverse=True)[:2])
            assert all(by_tree[as_hedge(tree)] == approx(p) for tree, p in found)


@SEEDS
@KINDS
@pytest.mark.parametrize(
    ("of_first", "of_second"), [("", ""), ("copies deletes", "loops"), ("deletes", "copies deletes")]
)
def test_a_cascade_sums_over_the_trees_between(seed, kind, of_first, of_second):
    first = random_transducer(random := Random(seed), **dict.fromkeys(of_first.split(), True))
    second = random_transducer(random, kind == "XRS", **dict.fromkeys(of_second.split(), True))
    cascade = Cascade([load(first, "XR"), load(second, kind)])
    for tree in some(random, trees_up_to(3), 3):
        expected = through(outputs(first, tree), second, most=3)
        for output in some(random, expected, 2):
            assert cascade.forward(given([tree])).weight(given(output, kind)) == approx(expected[output])
            assert cascade.log_probability(given([tree]), given(output, kind)) == approx(math.log(expected[output]))
            if "copies" not in of_first + of_second:
                assert cascade.backward(given(output, kind)).weight(given([tree])) == approx(expected[output])


def test_a_composition_equals_its_cascade_unless_it_is_refused():
    outcomes = Counter()
    for seed in range(120):
        random, kind = Random(seed), ["XR", "XRS"][seed % 2]
        traits = [
            {name: random.random() < p for name, p in (("copies", 0.15), ("deletes", 0.3), ("extended", 0.4))}
            for _ in "12"
        ]
        first = random_transducer(random, **traits[0])
        second = random_transducer(random, kind == "XRS", loops=random.random() < 0.15, **traits[1])
        try:
            composed = Transducer.fromstring(str(load(first, "XR") @ load(second, kind)))
        except RetrainError as error:
            assert "cannot be composed" in str(error) and " -> " in str(error)
            outcomes["refused"] += 1
            continue
        for tree in some(random, trees_up_to(3), 3):
            expected = through(outputs(first, tree), second, most=4)
            for output in some(random, expected, 3):
                assert composed.log_probability(given([tree]), given(output, kind)) == approx(
                    math.log(expected[output])
                )
                outcomes["pairs"] += 1
            assert all(
                as_hedge(each) in expected for each, _ in composed.apply(given([tree]), 5) if size(as_hedge(each)) <= 4
            )
    assert outcomes["pairs"] > 150 and outcomes["refused"] > 10, outcomes


@pytest.mark.parametrize(("right", "verb"), [("C(q.x0 q.x0)", "copies"), ("c", "deletes")])
def test_a_composition_that_is_not_sound_names_its_rule(right, verb):
    first = Transducer.fromstring("q\nq.A(x0:) -> B(q.x0)\nq.a -> a # 0.5\nq.a -> b # 0.25")
    second = Transducer.fromstring(f"% TYPE XR\nq\nq.B(x0:) -> {right}\nq.a -> a\nq.b -> b")
    with pytest.raises(RetrainError, match=f"the second transducer's rule q.B.x0:. -> .* {verb}"):
        first @ second
    assert (("A(a)" @ first) @ second).total() == 0.75


@SEEDS
@pytest.mark.parametrize("traits", ["", "deletes", "copies deletes"])
def test_the_domain_has_the_trees_with_an_output(seed, traits):
    rules = random_transducer(random := Random(seed), **dict.fromkeys(traits.split(), True))
    rules = [rule for number, rule in enumerate(rules) if number < 2 or random.random() < 0.7]
    domain = load(rules, "XR").domain()
    for tree in TREES:
        found, total = domain.weight(given([tree])), outputs(rules, tree).total()
        assert bool(found) == bool(total) and ("copies" in traits or found == approx(total))


@SEEDS
def test_backward_from_a_grammar(seed):
    rules, target = (
        random_transducer(random := Random(seed), deletes=True, copies=seed % 2),
        random_grammar(random, seed % 2)[seed % 2 * 5 :],
    )
    target += [target[0]._replace(state="q", right=(["r", None],))]
    backward, language = load(rules, "XR") @ load(target, "RTG"), load(target, "RTG")
    for tree in trees_up_to(2):
        expected = sum(p * language.weight(given(output)) for output, p in outputs(rules, tree).items())
        assert backward.weight(given([tree])) == approx(expected)


def test_a_cascade_expands_only_what_its_end_reaches():
    """The first transducer gives 2^40 trees, and copying each of them would pass any limit."""
    first = "q\nq.S(x0:) -> Wide(r.x0)\nq.S(x0:) -> Thin(a)\nr.B(x0:) -> B(r.x0)\nr.B(x0:) -> C(r.x0)\nr.a -> a"
    second = "q\nq.Wide(x0:) -> Twice(q.x0 q.x0)\nq.Thin(x0:) -> Thin(q.x0)\nq.a -> a"
    members, tree = [Transducer.fromstring(first), Transducer.fromstring(second)], f"S({'B(' * 40}a{')' * 41}"
    with pytest.raises(RetrainError, match="would take over"):
        Cascade(members).apply(tree)
    members.insert(1, Grammar.fromstring("q\nq -> Thin(a) # 0.5"))
    assert Cascade(members).apply(tree) == [(nltk.Tree("Thin", ["a"]), 0.5)]


def test_copying_in_a_loop_needs_a_finite_language_model_to_go_backward():
    """B^n(a) weighs 0.5^(2^n), which no grammar can say."""
    transducer = Transducer.fromstring("q\nq.B(x0:) -> q.x0 q.x0\nq.a -> *e* # 0.5")
    with pytest.raises(RetrainError, match=r"q.B\(x0:\) -> q.x0 q.x0 # 1 copies"):
        transducer @ ""
    assert (Cascade([Grammar.fromstring("q\nq -> B(B(a))"), transducer]) @ "").total() == 0.5**4


def counts_by_differences(members, likelihood):
    """A rule's expected count is the slope of the log likelihood in the log of its weight."""
    for place, rules in enumerate(members):
        for number, rule in enumerate(rules):
            changed = [*rules[:number], rule._replace(weight=rule.weight * math.exp(1e-6)), *rules[number + 1 :]]
            yield (
                place,
                rule,
                (likelihood(*members[:place], changed, *members[place + 1 :]) - likelihood(*members)) / 1e-6,
            )


def check_em(members, kinds, examples, likelihood):
    rules = Cascade(load(each, kind) for each, kind in zip(members, kinds, strict=True))
    once, counts, totals = (
        rules.train(examples, iterations=1, start="given"),
        list(counts_by_differences(members, likelihood)),
        Counter(),
    )
    assert once.log_likelihoods == approx([likelihood(*members)])

    def group(place, rule):
        return place, rule.state, rule.left[0] if isinstance(rule.left, tuple) else rule.labels

    for place, rule, count in counts:
        totals[group(place, rule)] += count
    expected = [count / totals[group(place, rule)] for place, rule, count in counts if count > 1e-7]
    found = [rule.weight for member in once.members for rule in member.rules]
    assert [p for p in found if p > 2e-3] == approx([p for p in expected if p > 2e-3], abs=1e-4)
    for start in ("normalized", "random"):
        trace = rules.train(examples, iterations=6, start=start, seed=1).log_likelihoods
        assert all(after >= before - 1e-8 for before, after in pairwise(trace)) and trace[-1] > trace[0]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["RTG", "CFG"])
def test_em_on_a_grammar_has_the_expected_counts_and_never_lowers_the_likelihood(seed, kind):
    rules = random_grammar(random := Random(seed), strings=kind == "CFG")
    most = 2 if kind == "CFG" else 3
    seen = some(random, outputs(rules, most=most), 3)

    def likelihood(rules):
        found = outputs(rules, most=most)
        return sum(math.log(found[each]) for each in seen)

    check_em([rules], [kind], [given(each, "XRS" if kind == "CFG" else "XR") for each in seen], likelihood)


@pytest.mark.parametrize("seed", range(2))
@KINDS
@pytest.mark.parametrize("copies", [False, True])
def test_em_on_a_cascade_has_the_expected_counts_and_never_lowers_the_likelihood(seed, kind, copies):
    first = random_transducer(random := Random(seed), extended=False)
    second = random_transducer(random, kind == "XRS", copies=copies, deletes=copies, extended=False)
    seen = [
        (tree, each)
        for tree in some(random, trees_up_to(2), 3)
        for each in some(random, through(outputs(first, tree), second, 3), 1)
    ]

    def likelihood(first, second):
        return sum(math.log(through(outputs(first, tree), second, 3)[output]) for tree, output in seen)

    check_em([first, second], ["XR", kind], [(given([tree]), given(output, kind)) for tree, output in seen], likelihood)


def test_em_on_strings_alone_deciphers_under_a_language_model():
    model = Grammar.fromstring("q\nq -> S(a a b)")
    channel = Transducer.fromstring("q\nq.S(x0: x1: x2:) -> q.x0 q.x1 q.x2\nq.a -> x\nq.a -> y\nq.b -> x\nq.b -> y")
    trained = Cascade([model, channel]).train([(None, "y y x")])
    assert [str(rule) for rule in trained.members[1].rules[1:]] == ["q.a -> y # 1", "q.b -> x # 1"]
    assert trained.log_likelihoods[:2] == approx([3 * math.log(0.5), 0])
