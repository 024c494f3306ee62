"""With Moses' settings, the output equals Moses' own."""

from collections import Counter

import pytest

from support import output, read, retrain, write


@pytest.fixture
def moses(shared):
    return shared / "reference" / "moses"


def inputs(moses, pairs=None):
    return {name: write(name, read(moses / f"{name}.txt")[:pairs]) for name in ("trees", "strings", "links")}


@pytest.mark.parametrize(
    ("reference", "kind", "options"),
    [
        ("minimal.stsg", "ghkm", {"minimal": True, "format": "stsg"}),
        (
            "minimal.stsg",
            "ghkm",
            {"preset": "moses", "minimal": True, "unary": True, "max_scope": 1000, "format": "stsg"},
        ),
        ("composed.stsg", "ghkm", {"preset": "moses", "format": "stsg"}),
        ("composed", "ghkm", {"preset": "moses", "tree_fragments": True}),
        ("phrases", "phrases", {"preset": "moses"}),
    ],
)
def test_unscored_rules(moses, reference, kind, options):
    assert Counter(output("extract", kind, **inputs(moses), **options, unscored=True)) == Counter(
        read(moses / f"{reference}.gz")
    )


def test_xml_trees_give_the_same_rules(moses):
    named = inputs(moses) | {"trees": moses / "trees.xml.gz"}
    assert Counter(output("extract", "ghkm", **named, minimal=True, unscored=True, format="stsg")) == Counter(
        read(moses / "minimal.stsg.gz")
    )


def assert_equal_to_printed_precision(ours, theirs, field):
    """Moses works in single precision, so its sixth digit may be off."""
    for our_line, their_line in zip(ours, theirs, strict=True):
        our_fields, their_fields = our_line.split(" ||| "), their_line.split(" ||| ")
        our_numbers, their_numbers = (list(map(float, each.pop(field).split())) for each in (our_fields, their_fields))
        assert our_fields == their_fields
        assert all(abs(a - b) <= 1.01e-5 * b for a, b in zip(our_numbers, their_numbers, strict=True)), our_line


def test_hierarchical_rules(moses):
    def ordered(lines):
        return sorted(lines, key=lambda line: (line.split(" ||| ")[:3], float(line.split(" ||| ")[3])))

    ours = output("extract", "hiero", **inputs(moses, 60), preset="moses", unscored=True)
    assert_equal_to_printed_precision(ordered(ours), ordered(read(moses / "hiero.gz")), 3)


@pytest.mark.parametrize(("reference", "kind"), [("rule-table", "ghkm"), ("phrase-table", "phrases")])
def test_scored_tables_and_lexical_tables(moses, reference, kind):
    retrain("extract", kind, **inputs(moses), preset="moses", lexicon="lex", output="table.gz")

    def ordered(lines):
        return sorted(lines, key=lambda line: [line.split(" ||| ")[n] for n in (0, 1, 3)])

    ours, theirs = read("table.gz"), read(moses / f"{reference}.gz")
    assert [line.split(" ||| ")[:2] for line in ours] == [line.split(" ||| ")[:2] for line in theirs]
    assert_equal_to_printed_precision(ordered(ours), ordered(theirs), 2)
    for way in ("f2e", "e2f"):
        assert sorted(read(f"lex.{way}")) == sorted(read(moses / f"lex.{way}.gz"))
