"""GHKM, SPMT, tree-to-tree and matrix rules against their definitions."""

import math
from collections import Counter
from random import Random

import pyarrow.parquet as pq
import pytest
from nltk import Tree

import oracles
from support import files, output, random_matrix, random_pair, random_tree, refused, retrain, spell, write

STSG = {"unscored": True, "format": "stsg"}


def corpus(seed, pairs=60):
    random = Random(seed)
    return [random_pair(random, 5, distinct=True) for _ in range(pairs)]


def columns(pairs, last="links"):
    return files(**dict(zip(("trees", "strings", last), zip(*pairs, strict=True), strict=True)))


def extracted(**options):
    counts = Counter()
    for line in output("extract", "ghkm", **STSG, **options):
        source, target, pairing, *_, count = (field.strip() for field in line.split("|||"))
        counts[source, target, pairing] += float(count)
    return counts


def pairing_of(holes):
    by_string = sorted(holes, key=lambda node: holes[node].start)
    return " ".join(f"{k}-{sorted(holes).index(node)}" for k, node in enumerate(by_string))


def spelled(tree, string, root, span, holes):
    return oracles.flat_side(string, span, holes.values()), oracles.stsg_fragment(tree, root, holes), pairing_of(holes)


def measures(tree, root, span, holes):
    nodes = [
        n for n in oracles.leaf_spans(tree) if n[: len(root)] == root and not any(oracles.is_below(n, h) for h in holes)
    ]
    phrases = [node for node in nodes if node not in holes and isinstance(tree[node][0], Tree)]
    edges = [span.start, span.stop, *(edge for hole in holes.values() for edge in (hole.start, hole.stop))]
    return {
        "max_size": len(phrases),
        "max_depth": max((len(node) - len(root) + 1 for node in phrases), default=0),
        "max_nodes": len(nodes),
        "max_height": max(len(node) - len(root) + 1 for node in nodes),
        "max_scope": len(edges) - len(set(edges)),
        "max_rank": len(holes),
        "max_words": max(
            len(span) - sum(map(len, holes.values())),
            len(tree[root].leaves()) - sum(len(tree[hole].leaves()) for hole in holes),
        ),
    }


def is_within(limits, tree, root, span, holes, expanded):
    measured = measures(tree, root, span, holes) | {"compose": len(expanded)}
    if not holes and len(tree[root].leaves()) <= limits.get("whole_words", 0):
        return True
    return all(
        measured[name] <= most
        for name, most in limits.items()
        if name in measured and (len(expanded) > 1 or name in ("max_height", "max_scope", "max_rank", "max_words"))
    )


@pytest.mark.parametrize("attach", ["top", "left", "right", "all"])
@pytest.mark.parametrize(
    "limits",
    [
        {"compose": 1},
        {"compose": 3},
        {"max_size": 2},
        {"max_depth": 1},
        {"max_nodes": 4},
        {"max_height": 2},
        {"compose": 4, "max_scope": 2},
        {"compose": 4, "max_rank": 1, "max_words": 3},
        {"compose": 1, "whole_words": 3},
    ],
    ids=str,
)
def test_composed_rules_equal_their_definition(limits, attach):
    pairs = corpus(1, 40)
    expected = Counter(
        spelled(tree, string, *rule[:3])
        for tree, string, links in pairs
        for rule in oracles.tree_rules(oracles.node_boxes(tree, string, links, attach))
        if is_within(limits, tree, *rule)
    )
    assert extracted(**columns(pairs), **limits, attach=attach) == expected


@pytest.mark.parametrize("compose", [1, 2])
def test_spmt_rules_are_the_smallest_that_cover_each_phrase(compose):
    pairs, expected, added = corpus(2), Counter(), 0
    for tree, string, links in pairs:
        rules = list(oracles.tree_rules(oracles.node_boxes(tree, string, links)))
        chosen = {n for n, rule in enumerate(rules) if len(rule[3]) <= compose}
        added -= len(chosen)
        for words in oracles.spans(len(string)):
            is_tight = {words[0], words[-1]} <= {i for i, _ in links}
            if (
                len(words) <= 3
                and is_tight
                and any(oracles.is_consistent(links, words, leaves) for leaves in oracles.spans(len(tree.leaves())))
            ):
                covering = [
                    n
                    for n, (_, span, holes, _) in enumerate(rules)
                    if set(words) <= set(span) - {i for hole in holes.values() for i in hole}
                ]
                chosen.add(min(covering, key=lambda n: len(rules[n][3])))
        added += len(chosen)
        expected.update(spelled(tree, string, *rules[n][:3]) for n in chosen)
    assert added > 10
    assert extracted(**columns(pairs), compose=compose, spmt=True, max_phrase=3) == expected


def test_tree_to_tree_rules_pair_the_highest_nodes_with_the_same_links():
    random, pairs, expected = Random(3), corpus(3, 100), Counter()
    others = [random_tree(random, string, "CD", "RS") for _, string, _ in pairs]
    for (tree, _, links), other in zip(pairs, others, strict=True):
        highest = [{}, {}]
        for side, each in enumerate((other, tree)):
            for node, span in oracles.leaf_spans(each).items():
                highest[side].setdefault(frozenset(link for link in links if link[side] in span), node)
        partner = {highest[1][key]: highest[0][key] for key in highest[0] if key and key in highest[1]}
        boxes = {node: [oracles.leaf_spans(other)[mate]] for node, mate in partner.items()}
        for root, _, holes, expanded in oracles.tree_rules(boxes):
            source = oracles.stsg_fragment(other, partner[root], [partner[hole] for hole in holes])
            expected[source, oracles.stsg_fragment(tree, root, holes), pairing_of(holes)] += len(expanded) <= 2
    assert extracted(**columns(pairs), **files(string_trees=others), compose=2) == expected


def test_rules_from_a_matrix_have_tus_counts():
    random, expected = Random(4), Counter()
    pairs = [(t, s, random_matrix(random, len(s), len(t.leaves()), 4)) for t, s, _ in corpus(4, 40) if len(s) < 5]
    for tree, string, matrix in pairs:
        leaves = oracles.leaf_spans(tree)
        fitting = {
            n: [w for w in oracles.spans(len(string)) if oracles.rule_count(matrix, (w, leaves[n]), []) >= 0.25]
            for n in leaves
        }
        for root, span, holes, expanded in oracles.tree_rules(
            {n: each for n, each in fitting.items() if each} | {(): [range(len(string))]}
        ):
            count = oracles.rule_count(
                matrix, (span, leaves[root]), [(words, leaves[node]) for node, words in holes.items()]
            )
            if count >= 0.25 and is_within({"max_height": 3}, tree, root, span, holes, expanded):
                expected[spelled(tree, string, root, span, holes)] += count
    found = extracted(**columns(pairs, "matrix"), select="all", threshold=0.25, max_height=3)
    assert len(expected) > 100 and found == pytest.approx(expected, rel=1e-5)


def test_a_matrix_of_ones_gives_the_rules_of_its_links():
    named = columns(corpus(5))
    links = named.pop("links")
    assert extracted(**named, matrix=links, select="all") == extracted(**named, links=links, attach="all")


def test_tree_to_string_rules_mirror_string_to_tree_rules():
    named = columns(corpus(6))
    forward, mirrored = extracted(**named), extracted(**named, source="trees")

    def turned(pairing):
        return " ".join(sorted(link[::-1] for link in pairing.split()))

    assert {
        (target, source, turned(pairing)): count for (source, target, pairing), count in forward.items()
    } == mirrored


@pytest.mark.parametrize(
    ("direction", "rule"),
    [("left", "[A [A' [A' [P a] [P b]] [P c]] [P d]]"), ("right", "[A [P a] [A' [P b] [A' [P c] [P d]]]]")],
)
def test_tree_binarisation(direction, rule):
    named = files(trees=["(A (P a) (P b) (P c) (P d))"], strings=["u"], links=["0-0 0-3"])
    assert extracted(**named, binarize=direction) == {("u", rule.replace("'", "&apos;"), ""): 1}


def test_a_labelled_root_is_kept_and_made_uniform():
    named = files(trees=["( (P a))", "(ROOT (P a))", "(TOP (P a))", "(P a)"], strings=["u"] * 4, links=["0-0"] * 4)
    assert extracted(**named, minimal=True) == {("[X]", "[ROOT [P]]", "0-0"): 4, ("u", "[P a]", ""): 4}
    assert extracted(**named, minimal=True, drop_root=True) == {("u", "[P a]", ""): 4}


SUBJECT, ADVERBS = "(NP (DT the) (JJ Japanese) (NN side))", ("(ADVP (RB therefore))", "(ADVP (RB highly))")
VERB = "(VBD appreciated) (NP (DT the) (NN visit))"
BERKELEY = f"(S {SUBJECT} {ADVERBS[0]} (VP {ADVERBS[1]} {VERB}))"
COLLINS = f"(S {SUBJECT} (ADVP (RB therefore) (RB highly)) (VP {VERB}))"


def table(**options):
    retrain("extract", "ghkm", **options, output="table.parquet")
    return {(row["source"], row["target"]): row for row in pq.read_table("table.parquet").to_pylist()}


def figure_2(lines=1):
    return files(
        strings=["因此 , 日方 高度 评价 了 这次 访问"] * lines, links=["0-3 2-0 2-1 2-2 3-4 4-5 6-6 7-7"] * lines
    )


def test_in_xiaos_figure_2_each_parser_gives_rules_that_the_other_cannot():
    rules = table(**figure_2(), trees=[write("berkeley", [BERKELEY]), write("collins", [COLLINS])])
    for rule, expected in {
        ("日方", SUBJECT): (1, True, True),
        ("[X,1] [X,2] 了 [X,3]", "(VP [ADVP,1] [VBD,2] [NP,3])"): (0.5, True, False),
        ("[X,1] 评价 了 [X,2]", "(VP [ADVP,1] (VBD appreciated) [NP,2])"): (0.5, True, False),
        ("评价 了 [X,1]", "(VP (VBD appreciated) [NP,1])"): (0.5, False, True),
    }.items():
        assert (rules[rule]["count"], rules[rule]["parser1"], rules[rule]["parser2"]) == expected


def test_where_one_parser_fails_the_others_cover_the_pair():
    rules = table(**figure_2(2), trees=[write("berkeley", [BERKELEY, "(())"]), write("collins", [COLLINS] * 2)])
    assert rules["日方", SUBJECT]["count"] == 2
    assert rules["评价 了 [X,1]", "(VP (VBD appreciated) [NP,1])"]["count"] == 1.5


def test_k_best_parses_share_their_parsers_weight():
    kbest = write("kbest", [f"{math.log(0.03)}\t{BERKELEY}", f"{math.log(0.01)}\t{COLLINS}", ""])
    rule = ("评价 了 [X,1]", "(VP (VBD appreciated) [NP,1])")
    assert table(**figure_2(), kbest=kbest)[rule]["count"] == pytest.approx(0.25)
    assert table(**figure_2(), kbest=kbest, trees=write("collins", [COLLINS]))[rule]["count"] == pytest.approx(0.625)


def test_matrices_and_several_parsers_work_together():
    named = figure_2() | {"trees": [write("berkeley", [BERKELEY]), write("collins", [COLLINS])]}
    matrix = write("matrix", [spell({(0, 3): 1, (2, 0): 1, (2, 2): 1, (3, 4): 1, (4, 5): 1, (6, 6): 1, (7, 7): 0.8})])
    del named["links"]
    assert table(**named, matrix=matrix)["访问", "(NN visit)"]["count"] == pytest.approx(0.8)


def test_settings_that_do_not_go_together_are_refused():
    named = columns(corpus(0, 2))
    assert "give --matrix" in refused("extract", "ghkm", **named, select="best")
    assert "--unscored" in refused("extract", "ghkm", **named, format="stsg")
    assert "tree-to-string" in refused("extract", "ghkm", **named, format="tiburon", source="strings")


def matrix_pairs(seed, cells):
    random = Random(seed)
    return [(t, s, random_matrix(random, len(s), len(t.leaves()), cells)) for t, s, _ in corpus(seed, 40)]


def test_expected_counts_are_the_mean_over_all_alignments():
    pairs, expected = matrix_pairs(7, 5), Counter()
    for tree, string, matrix in pairs:
        for links, p in oracles.alignments(matrix):
            for rule in oracles.tree_rules(oracles.node_boxes(tree, string, links)) if p else ():
                expected[spelled(tree, string, *rule[:3])] += p
    found = extracted(**columns(pairs, "matrix"), select="expected", threshold=0, compose=99)
    assert len(expected) > 300 and found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("limits", [{"compose": 2}, {"compose": 4, "max_rank": 1, "whole_words": 4}], ids=str)
def test_the_expected_rules_of_a_matrix_of_ones_are_those_of_its_links(limits):
    named = columns(corpus(5))
    links = named.pop("links")
    assert extracted(**named, matrix=links, select="expected", **limits) == extracted(**named, links=links, **limits)


def test_a_budget_keeps_each_nodes_best_rules():
    def edges(matrix, words, leaves):
        linked = (1 - math.prod(1 - matrix.get((i, j), 0) for j in leaves) for i in {words[0], words[-1]})
        return max(math.prod(linked), 0.1)

    trimmed = 0
    for tree, string, matrix in matrix_pairs(8, 4)[:25]:
        for number, node in enumerate(tree.subtrees()):
            node.set_label(f"N{number}")
        leaves, merits = oracles.leaf_spans(tree), {}
        fitting = {
            n: [w for w in oracles.spans(len(string)) if oracles.rule_count(matrix, (w, leaves[n]), []) >= 0.25]
            for n in leaves
        }
        boxes = {n: each for n, each in fitting.items() if each} | {(): [range(len(string))]}
        for root, span, holes, expanded in oracles.tree_rules(boxes):
            inner = [(words, leaves[node]) for node, words in holes.items()]
            count = oracles.rule_count(matrix, (span, leaves[root]), inner)
            if count >= 0.25:
                tight = math.prod(edges(matrix, *box) for box in [*inner, *[(span, leaves[root])] * bool(root)])
                merits.setdefault(root, []).append(
                    (spelled(tree, string, root, span, holes), count * tight / 2 ** len(expanded))
                )
        budget = max(4, *map(len, boxes.values()))
        found = extracted(
            **columns([(tree, string, matrix)], "matrix"), select="all", threshold=0.25, compose=99, budget=budget
        )
        for rules in merits.values():
            kept = sorted((merit for rule, merit in rules if rule in found), reverse=True)[:budget]
            assert kept == pytest.approx(sorted((merit for _, merit in rules), reverse=True)[:budget])
            assert len({rule for rule, _ in rules} & set(found)) <= budget
            trimmed += len(rules) > budget
    assert trimmed > 10


@pytest.mark.parametrize("options", [{"select": "all", "compose": 4}, {"select": "best", "max_height": 3}], ids=str)
def test_no_pair_of_a_matrix_is_lost_to_the_limit_on_rules(options):
    tree = f"(S {' '.join(f'(P e{n})' for n in range(30))})"
    pairs = [(tree, [f"f{n}" for n in range(90)], {(3 * n + 1, n): 0.99 for n in range(30)})] * 2
    result = retrain("extract", "ghkm", **columns(pairs, "matrix"), **STSG, threshold=0.25, strict=True, **options)
    assert "f1 ||| [P e0]" in result.stdout and 100 < len(result.stdout.splitlines()) <= 2 * 31 * 100


def test_spmt_rules_are_composed_as_minimal_ones():
    pairs, expected = corpus(9, 40), Counter()
    for tree, string, links in pairs:
        boxes, linked = oracles.node_boxes(tree, string, links), {i for i, _ in links}
        phrases = [
            words
            for words in oracles.spans(len(string))
            if {words[0], words[-1]} <= linked
            and any(oracles.is_consistent(links, words, each) for each in oracles.spans(len(tree.leaves())))
        ]
        lowest = {words: max((n for n in boxes if set(words) <= set(boxes[n][0])), key=len) for words in phrases}
        for root, span, holes, expanded in oracles.tree_rules(boxes):
            free = [
                sum(oracles.overlap(boxes[node][0], words) for node in expanded[1:])
                for words in phrases
                if lowest[words] == root and not any(oracles.overlap(hole, words) for hole in holes.values())
            ]
            if len(expanded) - max(free, default=0) <= 2:
                expected[spelled(tree, string, root, span, holes)] += 1
    named = columns(pairs) | {"compose": 2, "spmt": True}
    assert extracted(**named, compose_spmt=True) == expected != extracted(**named)
