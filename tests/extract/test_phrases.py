"""Phrase pairs, hierarchical rules and matrices, against brute force and the papers' worked examples."""

import math
from collections import Counter
from itertools import combinations
from random import Random

import pyarrow.parquet as pq
import pytest

import oracles
from support import files, output, parse_links, parse_matrix, random_matrix, random_pair, read, refused, retrain, write

SOURCE, LEAVES = "zhongguo de jingji fazhan", "the development of China 's economy"
MATRIX = {(0, 3): 1.0, (1, 2): 0.6, (1, 4): 0.4, (2, 4): 0.4, (2, 5): 1.0, (3, 1): 1.0, (3, 2): 0.4}
NBEST = ["0 ||| 0-3 1-2 2-5 3-1 ||| 0.06", "0 ||| 0-3 1-4 2-4 2-5 3-1 3-2 ||| 0.04"]


def table(kind, **options):
    retrain("extract", kind, **options, output="table.parquet")
    return {(row["source"], row["target"]): row for row in pq.read_table("table.parquet").to_pylist()}


def counts(rules, source=None):
    return {key[1] if source else key: row["count"] for key, row in rules.items() if source in (None, key[0])}


@pytest.fixture
def figure():
    return files(trees=[LEAVES], strings=[SOURCE], matrix=[MATRIX])


def test_an_nbest_list_or_weighted_files_give_the_matrix_of_the_slides():
    assert parse_matrix(*output("matrix", nbest=write("nbest", NBEST))) == pytest.approx(MATRIX)
    both = [write(f"links{n}", [line.split("|||")[1]]) for n, line in enumerate(NBEST)]
    assert parse_matrix(*output("matrix", links=both, weight=[3, 2])) == pytest.approx(MATRIX)


def test_the_fractional_counts_of_the_slides_and_their_pruning(figure):
    expected = {"of China": 0.36, "of China 's": 0.36, "China 's": 0.24, "China": 0.24}
    within_three = table("phrases", **figure, threshold=0, max_phrase=3)
    assert counts(within_three, "zhongguo de") == pytest.approx(expected)
    assert set(counts(table("phrases", **figure, threshold=0.3), "zhongguo de")) == {"of China", "of China 's"}


def lexicon(way):
    return {(word, given): float(p) for word, given, p in map(str.split, read(f"lex.{way}"))}


def test_the_lexicon_and_the_lexical_weight_of_the_slides(figure):
    rules, p = table("phrases", **figure, lexicon="lex"), lexicon("f2e")
    # de has the counts 0.6, 0.4 and, with NULL, 0.24. NULL has 1 with "the", 0.24 with "of" and 0.36 with "'s".
    assert (p["of", "de"], p["NULL", "de"], p["China", "zhongguo"]) == pytest.approx(
        (0.6 / 1.24, 0.24 / 1.24, 1), abs=1e-7
    )
    assert p["of", "NULL"] == pytest.approx(0.24 / 1.6)
    assert rules["zhongguo de", "of China"]["lex_target"] == pytest.approx(0.6 * p["of", "de"] + 0.4 * p["of", "NULL"])


def test_tus_table_1_and_the_choice_by_equation_10(figure):
    source, every = "zhongguo de jingji", table("phrases", **figure, threshold=0)
    assert counts(every, source) == pytest.approx({"China 's economy": 0.4, "of China 's economy": 0.6})
    for omega in (0, 0.2, 0.5, 1):
        best = table("phrases", **figure, threshold=0, select="best", omega=omega)
        for phrase in {key[0] for key in every}:
            score = {
                t: omega * r["count"] + (1 - omega) * r["lex_target"] for (s, t), r in every.items() if s == phrase
            }
            (chosen,) = counts(best, phrase)
            assert score[chosen] == pytest.approx(max(score.values()))


def test_tus_table_2_and_the_lexical_weight_of_section_3_4(figure):
    rules, p = table("hiero", **figure, select="all", threshold=0.2, max_phrase=3, lexicon="lex"), lexicon("f2e")
    assert rules["[X,1] de jingji", "[X,1] 's economy"]["count"] == pytest.approx(0.4)
    assert rules["zhongguo de [X,1]", "China 's [X,1]"]["count"] == pytest.approx(0.24)
    assert rules["[X,1] de [X,2]", "[X,1] 's [X,2]"]["count"] == pytest.approx(0.24)
    assert rules["zhongguo [X,1]", "China [X,1]"]["count"] == pytest.approx(0.4)
    of_s = (p["&apos;s", "de"] * 0.4 + p["&apos;s", "jingji"] * 0.4) / 2 + p["&apos;s", "NULL"] * 0.36
    weight = rules["[X,1] de jingji", "[X,1] 's economy"]["lex_target"]
    assert weight == pytest.approx(of_s * p["economy", "jingji"], abs=1e-6)


def test_tus_table_2_as_tree_to_string_rules():
    tree = "(S (NP (A zhongguo) (B (C de) (D jingji))) (E fazhan))"
    named = files(trees=[tree], strings=[LEAVES], matrix=[MATRIX])
    options = {"link_order": "leaf-string", "source": "trees", "select": "all", "threshold": 0.2}
    lines = output("extract", "ghkm", **named, **options, unscored=True, format="stsg")
    assert {
        ("[NP [A] [B [C de] [D jingji]]]", "[X] &apos;s economy", "0.4"),
        ("[NP [A zhongguo] [B]]", "China [X]", "0.4"),
        ("[NP [A zhongguo] [B [C de] [D]]]", "China &apos;s [X]", "0.24"),
        ("[NP [A] [B [C de] [D]]]", "[X] &apos;s [X]", "0.24"),
    } <= {(*line.split(" ||| ")[:2], line.split()[-1]) for line in lines}


def random_corpus(seed, pairs):
    random = Random(seed)
    found = [
        (tree.leaves(), string, links) for tree, string, links in (random_pair(random, 5, True) for _ in range(pairs))
    ]
    return found, [random_matrix(random, len(string), len(leaves), 5) for leaves, string, _ in found]


def named(pairs, **more):
    return files(trees=[pair[0] for pair in pairs], strings=[pair[1] for pair in pairs], **more)


def side(sentence, span, holes):
    """Holes are numbered in the order given."""
    starts = {hole.start: f"[X,{number}]" for number, hole in enumerate(holes, 1)}
    return " ".join(starts.get(i) or sentence[i] for i in span if i in starts or not any(i in hole for hole in holes))


def hierarchical_rules(string, leaves, boxes, variables):
    """Each (box, holes) with a word on both sides, at most 5 source symbols and no two variables side by side."""
    for box in boxes:
        inner = [hole for hole in boxes if all(set(h) <= set(b) for h, b in zip(hole, box, strict=True))]
        for holes in (each for size in range(variables + 1) for each in combinations(inner, size)):
            apart = all(a[0].stop < b[0].start and not oracles.overlap(a[1], b[1]) for a, b in combinations(holes, 2))
            own = [len(box[n]) - sum(len(hole[n]) for hole in holes) for n in (0, 1)]
            if apart and min(own) > 0 and own[0] + len(holes) <= 5:
                yield (
                    box,
                    holes,
                    (side(string, box[0], [h[0] for h in holes]), side(leaves, box[1], [h[1] for h in holes])),
                )


@pytest.mark.parametrize(("kind", "variables"), [("phrases", 0), ("hiero", 2)])
def test_counts_equal_the_sum_over_all_alignments(kind, variables):
    (pairs, matrices), expected = random_corpus(0, 30), Counter()
    for (leaves, string, _), matrix in zip(pairs, matrices, strict=True):
        boxes = [(w, e) for w in oracles.spans(len(string)) for e in oracles.spans(len(leaves))]
        boxes = [box for box in boxes if oracles.rule_count(matrix, box, []) >= 0.1]
        for box, holes, rule in hierarchical_rules(string, leaves, boxes, variables):
            if (count := oracles.rule_count(matrix, box, holes)) >= 0.1:
                expected[rule] += count
    rules = table(kind, **named(pairs, matrix=matrices), select="all", threshold=0.1)
    assert len(expected) > 100 and counts(rules) == pytest.approx(expected)
    assert all(0 < row[name] <= 1 + 1e-9 for row in rules.values() for name in ("p_source", "p_target", "p_root"))
    assert all(math.isfinite(row["lex_source"] + row["lex_target"]) for row in rules.values())


def test_chiangs_rules_have_tight_phrases_and_a_link_and_share_one_count():
    (pairs, _), expected = random_corpus(1, 60), Counter()
    for leaves, string, links in pairs:
        boxes = [(w, e) for w in oracles.spans(len(string)) for e in oracles.spans(len(leaves))]
        boxes = [
            b
            for b in boxes
            if oracles.is_consistent(links, *b) and all({b[n][0], b[n][-1]} <= {k[n] for k in links} for n in (0, 1))
        ]
        rules = [
            r
            for r in hierarchical_rules(string, leaves, boxes, 2)
            if any(i in r[0][0] and not any(i in h[0] for h in r[1]) for i, _ in links)
        ]
        for box, _, rule in rules:
            expected[rule] += 1 / sum(other[0] == box for other in rules)
    assert counts(table("hiero", **named(pairs, links=[pair[2] for pair in pairs]))) == pytest.approx(expected)


def test_a_matrix_of_ones_gives_the_one_best_table():
    pairs, _ = random_corpus(2, 60)
    links = files(links=[pair[2] for pair in pairs])["links"]
    assert output("extract", "phrases", **named(pairs), matrix=links) == output(
        "extract", "phrases", **named(pairs), links=links
    )


def test_the_source_can_be_either_side():
    pairs, matrices = random_corpus(3, 30)
    forward, reverse = (table("phrases", **named(pairs, matrix=matrices), source=s) for s in ("strings", "trees"))
    assert {key[::-1]: row["p_source"] for key, row in forward.items()} == pytest.approx(
        {key: row["p_target"] for key, row in reverse.items()}
    )


def test_nbest_extraction_weighs_each_alignment():
    rules = table("phrases", **files(trees=[LEAVES], strings=[SOURCE]), nbest=write("nbest", NBEST))
    assert counts(rules, "zhongguo de") == pytest.approx({"of China": 0.6, "of China 's": 0.6})


def giza(generated, listed, entries):
    for score, links in entries:
        words = (f"{word} ({{ {''.join(f'{i + 1} ' for i, j in links if j == n)}}})" for n, word in enumerate(listed))
        yield from (
            f"# Sentence pair (1) source length 2 target length 2 alignment score : {score}",
            f"{' '.join(generated)} ",
        )
        yield f"NULL ({{ }}) {' '.join(words)} "


def test_tus_recipe_for_gizas_nbest_lists():
    forward = write("forward", giza("uv", "ab", [(0.6, [(0, 0), (1, 1)]), (0.2, [(0, 0)])]))
    reverse = write("reverse", giza("ab", "uv", [(0.5, [(0, 0), (1, 1)]), (0.4, [(0, 0), (1, 0)])]))
    # The products are 0.3 for the diagonal, 0.24 with 0-1 added, 0.1 for the diagonal again and 0.08 for 0-0 0-1.
    listed = [line.split(" ||| ") for line in output("matrix", "--giza", forward, reverse, as_nbest=True)]
    assert {links: float(p) for _, links, p in listed} == pytest.approx(
        {"0-0 1-1": 30 / 62, "0-0 0-1 1-1": 24 / 62, "0-0 0-1": 8 / 62}
    )
    assert parse_matrix(*output("matrix", "--giza", forward, reverse, top=2)) == pytest.approx(
        {(0, 0): 1, (0, 1): 24 / 54, (1, 1): 1}
    )
    assert "two directions" in refused("matrix", "--giza", forward, forward)


@pytest.mark.slow
def test_the_matrix_of_real_nbest_lists_is_close_to_the_one_best_links(shared):
    folder = shared / "corpora" / "hansards"
    lines = output(
        "matrix", "--giza", *(folder / "giza" / f"{way}.A3.finalNBEST.gz" for way in ("tree2string", "string2tree"))
    )
    pairs = list(zip(map(parse_matrix, lines), map(parse_links, read(folder / "links.giza.txt.gz")), strict=True))
    assert sum(matrix.get(link, 0) for matrix, links in pairs for link in links) > 0.9 * sum(
        len(links) for _, links in pairs
    )
