"""Tree grammars and context-free grammars, against enumeration and closed forms."""

import math
import pickle
from collections import Counter
from random import Random

import nltk
import pytest
from pytest import approx

from enumeration import as_hedge, derivations, leaves, load, outputs, random_grammar, strings_up_to, text, trees_up_to
from retrain import Cascade, Grammar, RetrainError, Transducer

SEEDS = pytest.mark.parametrize("seed", range(8))


def weights(grammar, nodes=5):
    return {
        (tree,): weight
        for tree in trees_up_to(nodes)
        if (weight := grammar.weight(text(tree)) if tree[1:] else grammar.weight(nltk.Tree(tree[0], [])))
    }


def words(hedge):
    return [word for (word,) in hedge]


@SEEDS
def test_the_weight_of_a_tree_under_cycles_and_chains(seed):
    rules = random_grammar(Random(seed))
    grammar, expected = load(rules, "RTG"), outputs(rules, most=5)
    for each in (grammar, Grammar.fromstring(str(grammar)), grammar.normal_form()):
        assert weights(each) == approx(expected)
    assert all(isinstance(rule.right, str) or rule.right.height() == 2 for rule in grammar.normal_form().rules)


@SEEDS
def test_the_weight_of_a_string_under_empty_rules_and_cycles(seed):
    rules = random_grammar(Random(seed), strings=True)
    grammar, expected = load(rules, "CFG"), outputs(rules, most=3)
    for string in strings_up_to(3):
        assert grammar.weight(words(string)) == approx(expected[string])
        assert (grammar & words(string)).total() == approx(expected[string])
        for tree, _ in grammar.parse(words(string)).best(3):
            assert [leaf for leaf in tree.leaves() if leaf != "*e*"] == words(string) and tree.label() == "q"


@SEEDS
def test_intersection_multiplies_weights(seed):
    first, second = random_grammar(random := Random(seed)), random_grammar(random)
    one, other = outputs(first, most=5), outputs(second, most=5)
    product = load(first, "RTG") & load(second, "RTG")
    assert weights(product) == approx({tree: p * other[tree] for tree, p in one.items() if other[tree]})
    assert weights(load(first, "RTG") & load(first, "RTG")) == approx({tree: p * p for tree, p in one.items()})


@SEEDS
def test_a_finite_grammar_has_the_figures_of_its_derivations(seed):
    rules = random_grammar(Random(seed), is_finite=True)
    grammar, every = load(rules, "RTG"), sorted(derivations(rules), key=lambda each: -each[1])
    sums, of_yields = Counter(), Counter()
    for output, p, _ in every:
        sums[output] += p
        of_yields[leaves(output)] += p
    assert grammar.statistics()["derivations"] == len(every) and grammar.total() == approx(sums.total())
    assert [p for _, p in grammar.best(40)] == approx([p for _, p, _ in every[:40]])
    for each, expected in ((grammar, sums), (grammar.yields(), of_yields)):
        found = each.best(5, distinct=True)
        assert [p for _, p in found] == approx([p for _, p in expected.most_common(5)])
        assert all(expected[as_hedge(output)] == approx(p) for output, p in found)
    for string, p in of_yields.most_common(5):
        assert grammar.weight(words(string)) == approx(p) == grammar.parse(words(string)).total()
    kept = {number for _, p, used in every if p >= every[0][1] * math.exp(-3) for number in used}
    assert [str(rule) for rule in grammar.prune(3).rules] == [str(grammar.rules[number]) for number in sorted(kept)]


@SEEDS
@pytest.mark.parametrize("semiring", ["real", "tropical", "log"])
def test_determinising_keeps_each_trees_total(seed, semiring):
    rules, expected = random_grammar(Random(seed), is_finite=True), Counter()
    for output, p, _ in derivations(rules):
        expected[output] = max(expected[output], p) if semiring == "tropical" else expected[output] + p
    if semiring != "real":
        rules = [rule._replace(weight=-math.log(rule.weight)) for rule in rules]
        expected = {output: -math.log(p) for output, p in expected.items()}
    unambiguous = load(rules, "RTG", semiring=semiring).determinize()
    assert unambiguous.statistics()["derivations"] == len(expected)
    assert all(expected[as_hedge(tree)] == approx(weight) for tree, weight in unambiguous.best(200))


def test_determinising_a_cycle_ends_or_meets_its_budget():
    twins = "q\nq -> r\nq -> s\nr -> B(r) # 0.5\ns -> B(s) # {}\nr -> a\ns -> a # 0.5"
    assert [p for _, p in Grammar.fromstring(twins.format(0.5)).determinize().best(3)] == approx([1.5, 0.75, 0.375])
    with pytest.raises(RetrainError, match="over 20 rules"):
        Grammar.fromstring(twins.format(0.49)).determinize(budget=20)


@SEEDS
def test_the_best_derivations_of_a_cycle_come_in_order(seed):
    rules = random_grammar(Random(seed))
    grammar, sums = load(rules, "RTG"), Counter()
    found = grammar.best(3000)
    for tree, p in found:
        sums[as_hedge(tree)] += p
    assert all(first[1] >= second[1] * (1 - 1e-9) for first, second in zip(found, found[1:], strict=False))
    assert {tree: sums[tree] for tree in outputs(rules, most=1)} == approx(outputs(rules, most=1), rel=1e-3)
    assert all(
        p <= grammar.weight(text(tree) if tree[1:] else nltk.Tree(tree[0], [])) * (1 + 1e-9)
        for (tree,), p in sums.most_common(20)
    )


@pytest.mark.parametrize("p", [0.1, 0.4, 0.499, 0.5, 0.501, 0.9])
def test_the_total_of_a_branching_process_is_its_chance_to_die_out(p):
    grammar = Grammar.fromstring(f"q\nq -> A(q q) # {p}\nq -> a # {1 - p}")
    assert grammar.total() == approx(min(1, (1 - p) / p), rel=1e-5) and grammar.statistics()["derivations"] == math.inf


@pytest.mark.parametrize("rules", ["q -> A(q q) # 0.51\nq -> a # 0.5", "q -> B(q)\nq -> a", "q -> q # 2\nq -> a"])
def test_a_total_that_diverges_is_refused(rules):
    with pytest.raises(RetrainError, match="diverges"):
        Grammar.fromstring(f"q\n{rules}").total()
    assert Grammar.fromstring(f"top\ntop -> b # 0.5\ntop -> A(q dead)\ndead -> B(dead)\n{rules}").total() == 0.5


@pytest.mark.parametrize("seed", range(3))
def test_samples_are_seeded_and_have_the_frequencies_of_their_weights(seed):
    rules = random_grammar(Random(seed))
    grammar = load(rules, "RTG")
    drawn = Counter(as_hedge(tree) for tree, _ in grammar.sample(4000, seed=seed))
    for tree, p in outputs(rules, most=3).items():
        assert drawn[tree] == approx(4000 * p / grammar.total(), abs=4 * math.sqrt(4000 * p / grammar.total()) + 1)
    assert grammar.sample(30, seed=1) == grammar.sample(30, seed=1) != grammar.sample(30, seed=2)


PCFG = """S -> NP VP [1.0]
NP -> 'I' [0.3] | NP PP [0.2] | 'fish' [0.3] | 'forks' [0.2]
VP -> 'eat' NP [0.6] | VP PP [0.4]
PP -> 'with' NP [1.0]"""


def test_parses_are_those_of_nltk_and_the_grammar_goes_back_to_it():
    theirs, sentence = nltk.PCFG.fromstring(PCFG), ["I", "eat", "fish", "with", "forks", "with", "forks"]
    grammar = Grammar.from_nltk(theirs)
    expected = {tree.pformat(999): tree.prob() for tree in nltk.InsideChartParser(theirs).parse(sentence)}
    assert {tree.pformat(999): p for tree, p in grammar.parse(sentence).best(99)} == approx(expected) and len(
        expected
    ) == 5
    assert grammar.weight(sentence) == approx(sum(expected.values()))
    assert str(grammar.to_nltk()) == str(theirs) == str(Grammar.fromstring(str(grammar)).to_nltk())
    unweighted = nltk.CFG.fromstring("S -> 'S' S | ")
    again = Grammar.fromstring(str(Grammar.from_nltk(unweighted)))
    assert again.weight("S S") == 1 and type(again.to_nltk()) is nltk.CFG
    with pytest.raises(RetrainError, match="normalize"):
        Grammar.fromstring("q\nq -> a b # 0.5").to_nltk()


def test_a_treebank_grammar_is_the_one_that_nltk_induces():
    texts = ["(S (NP the cat) (VP sleeps))", "(S (NP the dog) (VP sees (NP the cat)))", "(S (VP sleeps))"]
    trees = list(map(nltk.Tree.fromstring, texts))
    theirs = nltk.induce_pcfg(nltk.Nonterminal("S"), [rule for tree in trees for rule in tree.productions()])
    for given in (trees, texts):
        found = Grammar.from_treebank(given).to_nltk().productions()
        assert sorted(map(str, found)) == sorted(map(str, theirs.productions()))


def test_the_treebank_grammar_of_hansards(shared):
    folder = shared / "reference" / "tiburon"
    ours, theirs = Grammar.from_treebank(folder / "hansards.trees"), Grammar.load(folder / "hansards.rtg")
    found, expected = ({(rule.state, str(rule.right)): rule.weight for rule in each.rules} for each in (ours, theirs))
    assert found == approx(expected, abs=1e-6) and ours.start == theirs.start


def test_rules_have_trees_to_look_at():
    (rule,) = Transducer.fromstring("q\nq.S(x0:NP VP(x1: it)) -> r.x1 le # 0.5 @ 2").rules
    assert rule.left == nltk.Tree("S", [nltk.Nonterminal("x0:NP"), nltk.Tree("VP", [nltk.Nonterminal("x1:"), "it"])])
    assert (rule.state, rule.right, rule.weight, rule.tie) == ("q", (nltk.Nonterminal("r.x1"), "le"), 0.5, 2)
    first, second = Grammar.fromstring("q\nq -> B(q) # 1\nq -> a # 3").normalize().rules
    assert (first.left, first.right, first.weight) == (None, nltk.Tree("B", [nltk.Nonterminal("q")]), 0.25)
    assert str(second) == "q -> a # 0.75" and len({first, second, first}) == 2


def test_a_rule_may_be_as_deep_as_a_tree():
    tree = f"{'B(' * 500}a{')' * 500}"
    grammar, transducer = Grammar.fromstring(f"q\nq -> {tree} # 0.5"), Transducer.fromstring(f"q\nq.{tree} -> b c")
    assert (grammar & grammar).weight(tree) == 0.25 and grammar.rules[0].right.label() == "B"
    assert (grammar @ transducer).best() == [(("b", "c"), 0.5)] and tree in str(transducer @ "b c")


def test_what_has_been_used_can_be_sent_to_another_process():
    transducer = Transducer.fromstring("q\nq.A(x0: x1:) -> q.x0 q.x1 # 0.5\nq.a -> b")
    inputs = transducer @ "b b b"
    again, cascade = pickle.loads(pickle.dumps((inputs, Cascade([inputs, transducer]))))
    assert again.rules == inputs.rules and cascade.forward().total() == 0.125
