"""Small random grammars and transducers, and their weights by enumeration.

A tree is a tuple of a label and its children. In a rule, a variable is a number, and a call a list of a state and one.
A grammar is a transducer whose left sides are None, and whose calls have no variable.
"""

import math
from collections import Counter
from functools import cache
from itertools import product
from typing import NamedTuple

import retrain

RANKS = {"A": 2, "B": 1, "a": 0, "b": 0}


class Rule(NamedTuple):
    state: str
    left: object
    right: tuple
    """One tree or call, or a string of leaves and calls."""
    weight: float
    labels: tuple = ()
    """Those of the variables."""


@cache
def trees_of(nodes):
    if nodes == 1:
        return [("a",), ("b",)]
    pairs = (product(trees_of(left), trees_of(nodes - 1 - left)) for left in range(1, nodes - 1))
    return [("B", each) for each in trees_of(nodes - 1)] + [("A", *each) for some in pairs for each in some]


def trees_up_to(nodes):
    return [tree for count in range(1, nodes + 1) for tree in trees_of(count)]


def strings_up_to(length):
    return [tuple((word,) for word in each) for n in range(length + 1) for each in product("ab", repeat=n)]


@cache
def size(hedge):
    return sum(1 + size(tree[1:]) for tree in hedge)


def leaves(hedge):
    return tuple(leaf for tree in hedge for leaf in (leaves(tree[1:]) if tree[1:] else [tree]))


def text(term, labels=()):
    if isinstance(term, int):
        return f"x{term}:{labels[term]}"
    if isinstance(term, list):
        return term[0] if term[1] is None else f"{term[0]}.x{term[1]}"
    return f"{term[0]}({' '.join(text(each, labels) for each in term[1:])})" if term[1:] else term[0]


def as_hedge(output):
    """Of what the API returns."""

    def term(node):
        return (node,) if isinstance(node, str) else (node.label(), *map(term, node))

    return tuple(map(term, output)) if type(output) is tuple else (term(output),)


def load(rules, kind, **settings):
    lines = [f"% TYPE {kind}", "q"]
    for state, left, right, weight, labels in rules:
        side = state if left is None else f"{state}.{text(left, labels)}"
        lines.append(f"{side} -> {' '.join(map(text, right)) or '*e*'} # {weight}")
    return (retrain.Transducer if kind[0] == "X" else retrain.Grammar).fromstring("\n".join(lines), **settings)


def _term(random, leaf, depth):
    label = random.choice("AB" if depth else "ab")
    below = (
        _term(random, leaf, random.randrange(depth)) if random.random() < 0.25 else leaf() for _ in range(RANKS[label])
    )
    return (label, *below)


def _weight(random):
    return random.randint(3, 20) / 100


def random_grammar(random, is_finite=False, strings=False):
    """It has chains and, unless it `is_finite`, cycles. Each state's weights sum to less than 1."""
    rules = []
    for place, state in enumerate("qrs"):
        later = "qrs"[place + 1 :] if is_finite else "qrs"

        def leaf(later=later):
            return [random.choice(later), None] if later else (random.choice("ab"),)

        if strings:
            rights = [tuple(random.choice([leaf(), leaf(), ("a",), ("b",)]) for _ in range(n)) for n in (0, 1, 2, 3, 1)]
        else:
            rights = [(each,) for each in (leaf(), *(_term(random, leaf, depth) for depth in (0, 1, 1, 2)))]
        rules += [Rule(state, None, right, _weight(random)) for right in rights]
    return rules


def _over(random, calls, has_node=False):
    """Return a tree with these leaves."""
    if len(calls) > 1:
        cut = random.randrange(1, len(calls))
        return "A", _over(random, calls[:cut]), _over(random, calls[cut:])
    only = calls[0] if calls else (random.choice("ab"),)
    return random.choice([("B", only), ("A", ("a",), only)]) if has_node or random.random() < 0.25 else only


def random_transducer(random, strings=False, copies=False, deletes=False, loops=False, extended=True):
    """Some rules read no node. With `loops`, those may insert, or change the state, again and again."""
    lefts = [("a",), ("b",), ("B", 0), ("B", 0), ("A", 0, 1), ("A", 0, 1), ("a",)]
    lefts += [("B", ("A", 0, 1)), ("A", ("B", 0), ("a",))] * extended
    rules = []
    for state, left in [*product("qr", lefts), ("q", 0), *[("r", 0), ("q", 0)] * loops]:
        variables = list(range(text(left, "xx").count(":")))
        labels = tuple(random.choice(["", "", "", "", "a", "B"]) if extended else "" for _ in variables)
        if left != 0 and variables and deletes and random.random() < 0.3:
            variables.pop(random.randrange(len(variables)))
        if left != 0 and variables and copies and random.random() < 0.3:
            variables.append(random.choice(variables))
        calls = [
            [random.choice("qr" if left != 0 or loops else "r"), n] for n in random.sample(variables, len(variables))
        ]
        words = [1] if len(set(variables)) < len(variables) else [0, 0, 1] if calls else [0, 1, 1, 1, 2]
        for _ in range(random.choice(words) if strings else 0):
            calls.insert(random.randint(0, len(calls)), (random.choice("ab"),))
        right = tuple(calls) if strings else (_over(random, calls),)
        rules.append(Rule(state, left, right, _weight(random) * (1 if left == 0 else 4), labels))
    return rules


def _bound(pattern, tree, labels):
    """Return the subtree at each variable, or None."""
    if isinstance(pattern, int):
        return [tree] if labels[pattern] in ("", tree[0]) else None
    if pattern[0] != tree[0] or len(pattern) != len(tree):
        return None
    parts = [_bound(*each, labels) for each in zip(pattern[1:], tree[1:], strict=True)]
    return None if None in parts else sum(parts, [])


def _written(hedge, called, most):
    """Return the weight of each way to fill its calls."""
    found = {(): 1.0}
    for term in hedge:
        if isinstance(term, list):
            parts = called(*term)
        else:
            parts = {((term[0], *below),): p for below, p in _written(term[1:], called, most).items()}
        before, found = found, Counter()
        for (first, p), (second, q) in product(before.items(), parts.items()):
            if size(first) + size(second) <= most:
                found[first + second] += p * q
    return found


def outputs(rules, tree=None, most=math.inf):
    """Return the total weight of each output of up to so many nodes. Loops are followed until the weights settle."""

    @cache
    def at(node):
        totals, before = {}, None
        while before is None or any(
            not math.isclose(sum(each.values()), sum(before.get(state, {}).values()), rel_tol=1e-12)
            for state, each in totals.items()
        ):
            before, totals = totals, {state: Counter() for state in "qrs"}
            for state, left, right, weight, labels in rules:
                if (bound := [] if left is None else _bound(left, node, labels)) is None:
                    continue

                def called(state, variable, bound=bound, before=before):
                    return (before if variable is None or bound[variable] is node else at(bound[variable])).get(
                        state, {}
                    )

                for output, p in _written(right, called, most).items():
                    totals[state][output] += weight * p
        return totals

    return at(tree)["q"]


def through(inputs, rules, most=math.inf):
    """Return the weights of the outputs of weighted trees."""
    found = Counter()
    for (tree,), p in inputs.items():
        for output, q in outputs(rules, tree, most).items():
            found[output] += p * q
    return found


def derivations(rules, state="q"):
    """Yield the output, the weight and the rules of each derivation of a finite grammar."""

    def ways(hedge):
        for parts in product(*map(of_term, hedge)):
            yield (
                sum((each[0] for each in parts), ()),
                math.prod(each[1] for each in parts),
                sum((each[2] for each in parts), ()),
            )

    def of_term(term):
        if isinstance(term, list):
            return derivations(rules, term[0])
        return ((((term[0], *below),), p, used) for below, p, used in ways(term[1:]))

    for number, rule in enumerate(rules):
        if rule.state == state:
            yield from ((output, rule.weight * p, (number, *used)) for output, p, used in ways(rule.right))
