"""Scoring, pruning, the decoders' formats, and comparing tables."""

import json
import re
from collections import Counter
from itertools import groupby
from pathlib import Path
from random import Random

import pyarrow.parquet as pq
import pytest
from nltk import Tree

import retrain as api
from retrain.tables.formats.readers import read_table
from retrain.tables.grouping import shuffle
from retrain.tables.grouping.storage import HeldBatches
from retrain.tables.scoring import scored_table
from support import EXAMPLE, example, files, output, read, refused, retrain, write

RUNNING = {
    "trees": ["(S (NP (DT the) (NN cat)) (VP (VBZ does) (RB not) (VP (VB sleep))) (. .))"],
    "strings": ["eh chat ne dort pas du . fin"],
    "links": ["1-1 2-3 4-3 3-4 6-5"],
}
AWKWARD = [
    *[
        "\\",
        "1\\/2",
        "x0",
        "x0:A",
        "q.x0",
        "|||",
        "||||",
        "[a]",
        "[",
        "]",
        "[X,1]",
        '"',
        '"a"',
        "%",
        "->",
        "NULL",
        "*e*",
    ],
    *[",", ".", ":", "@", "#", "#1", "&amp;", "&#91;", "-lsb-", "-lsb[", "<s>", "=", "'", "(", ")", "f(x)"],
    *["a\u00a0b", "\u3000", "a\u2028b", "a\x0cb"],
]


def rows(*words, **options):
    retrain("extract", *words, **options, output="table.parquet")
    return pq.read_table("table.parquet").to_pylist()


def test_probabilities_are_relative_frequencies():
    table = rows("ghkm", *EXAMPLE)
    occurrences = len(output("extract", "ghkm", *EXAMPLE, unscored=True))
    assert sum(row["count"] for row in table) == occurrences
    for p, condition in {
        "p_target": lambda row: row["source"],
        "p_source": lambda row: row["target"],
        "p_root": lambda row: row["target"].split()[0],
    }.items():
        totals = Counter()
        for row in table:
            totals[condition(row)] += row["count"]
        assert [row[p] for row in table] == pytest.approx([row["count"] / totals[condition(row)] for row in table])


def test_a_rule_has_its_most_frequent_links():
    named = files(trees=["(A (P a) (P b))"] * 3, strings=["u"] * 3, links=["0-0 0-1", "0-1", "0-1"])
    assert {row["target"]: row["links"] for row in rows("ghkm", **named)}["(A (P a) (P b))"] == "0-1"


def test_pruning_keeps_the_scores_of_the_whole_table():
    whole = rows("ghkm", *EXAMPLE)
    assert rows("ghkm", *EXAMPLE, min_count=3) == [row for row in whole if row["count"] >= 3]
    groups = (
        sorted(group, key=lambda row: -row["count"])[:2] for _, group in groupby(whole, key=lambda row: row["source"])
    )
    best = [row for group in groups for row in group]
    assert len(best) < len(whole) and rows("ghkm", *EXAMPLE, top=2) == [row for row in whole if row in best]


@pytest.mark.parametrize("kind", ["ghkm", "hiero", "phrases"])
def test_filtering_keeps_the_rules_that_fit_a_test_sentence(kind):
    sentences = example("strings")[:8]

    def fits(row):
        pattern = "".join(r"( \S+)+" if symbol.startswith("[X,") else f" {symbol}" for symbol in row["source"].split())
        return any(re.search(pattern + " ", f" {sentence} ") for sentence in sentences) or not re.search(
            r"[^\x00-\x7f]", pattern
        )

    whole, kept = rows(kind, *EXAMPLE), rows(kind, *EXAMPLE, test_set=write("test", sentences))
    assert 0 < len(kept) < len(whole) and kept == list(filter(fits, whole))


@pytest.mark.parametrize(
    "job",
    [
        ["hiero"],
        ["phrases", "--reordering", "order"],
        ["ghkm", "--format", "tiburon"],
        ["ghkm", "--format", "travatar", "--back-off"],
    ],
)
def test_the_table_is_the_same_for_any_shards_buckets_threads_and_memory(monkeypatch, job):
    whole, spilled, append = output("extract", *job, *EXAMPLE, jobs=1), set(), shuffle._append
    monkeypatch.setattr("retrain.corpus.reader.SHARD_PAIRS", 20)
    monkeypatch.setattr("retrain.tables.grouping.by_input._CACHED_BYTES", 5000)
    monkeypatch.setattr("retrain.tables.grouping.storage._MEGABYTE", 200)
    monkeypatch.setattr(shuffle, "_FAN_OUT", 3)
    monkeypatch.setattr(shuffle, "_append", lambda file, run: spilled.add(Path(file.name).name) or append(file, run))
    retrain("extract", *job, *EXAMPLE, jobs=3, memory=100, output="table.gz")
    assert read("table.gz") == whole and {name.split("-")[0] for name in spilled} == {"records", "totals", "counts"}
    assert max(name.count("part") for name in spilled) >= 2


@pytest.mark.parametrize(
    ("options", "line"),
    [
        ({}, "ne [X][VP] pas [X] ||| does not [X][VP] [VP] ||| 1 0.25 1 0.5 0.5 ||| 0-1 1-2 2-1 ||| 1 1 1 ||| |||"),
        (
            {"source": "trees", "preset": "moses"},
            "does not [VP][X] [VP] ||| ne [VP][X] pas [X] ||| 1 0.5 1 0.25 ||| 1-0 1-2 2-1 ||| 1 1 1 ||| |||",
        ),
        (
            {"format": "travatar"},
            'VP ( VBZ ( "does" ) RB ( "not" ) x0:VP ) ||| "ne" x0 "pas" ||| '
            "egfp=0 egfl=-1.38629 fgep=0 fgel=-0.693147 rootp=-0.693147 p=1 w=2 ||| 1 1 1 ||| 1-0 1-1",
        ),
        (
            {"format": "cdec"},
            "[VP] ||| ne [VP,1] pas ||| does not [VP,1] ||| EgivenF=0 LexEgivenF=-0.693147 "
            "FgivenE=0 LexFgivenE=-1.38629 RuleGivenRoot=-0.693147 LogCount=0.693147 ||| 0-1 2-1",
        ),
        ({"format": "tiburon"}, "q.VP(VBZ(does) RB(not) x0:VP) -> ne q.x0 pas # 0.5"),
    ],
)
def test_the_running_example_in_each_format(options, line):
    assert line in output("extract", "ghkm", **files(**RUNNING), minimal=True, **options)


@pytest.mark.parametrize(
    ("kind", "source", "name"),
    [
        *(("ghkm", "trees", name) for name in ("moses", "travatar", "cdec", "joshua", "tiburon", "parquet")),
        *(
            (kind, "strings", name)
            for kind in ("ghkm", "hiero")
            for name in ("moses", "travatar", "cdec", "joshua", "parquet")
        ),
        ("phrases", "strings", "moses"),
    ],
)
def test_every_format_gives_back_awkward_tokens(kind, source, name):
    from xml.sax.saxutils import escape, quoteattr

    trees = [
        f'<tree label="S"> <tree label={quoteattr(token)}> {escape(token)} </tree> <tree label="P"> a </tree> </tree>'
        for token in AWKWARD
    ]
    named = files(trees=trees, strings=[f"{token} u" for token in AWKWARD], links=["0-0 1-1"] * len(AWKWARD))
    retrain("extract", kind, **named, source=source, format=name, output="table")
    found = {(rule.input_side, rule.output_side) for rule in read_table("table", name)[1]}
    first, second = ("a", "u") if source == "trees" else ("u", "a")
    expected = {((first,), (second,))} | {(side, side) for token in AWKWARD for side in [(token,)]}
    expected |= {((token, first), (token, second)) for token in AWKWARD}
    if kind != "phrases":
        expected |= {((None, first), (None, second)), *(((token, None), (token, None)) for token in AWKWARD)}
    assert found == expected | ({((None, None), (None, None))} if kind == "ghkm" else set())
    assert read_table("table")[0] == name.replace("joshua", "cdec")


def test_a_tiburon_table_has_no_character_that_ends_a_line_in_java():
    named = files(trees=["(P a\u2028b)"], strings=["u\x85v"], links=["0-0"])
    assert output("extract", "ghkm", **named, format="tiburon") == ["q", "q.P(a&#8232;b) -> u&#133;v # 1"]


def test_a_tiburon_table_derives_its_own_corpus():
    retrain("extract", "ghkm", *EXAMPLE, format="tiburon", minimal=True, output="table.xrs")
    lines = read("table.xrs")
    assert lines[0] == "q" and len(lines[1].partition(" -> ")[2].split()) >= 4
    grammar = api.Transducer.load("table.xrs")
    for tree, string in list(zip(example("trees"), example("strings"), strict=True))[:10]:
        assert grammar.log_probability(Tree.fromstring(tree), string) > -100


def test_glue_grammar_and_unknown_word_labels():
    retrain("extract", "ghkm", **files(**RUNNING), preset="moses", glue="glue", unknown_labels="unknown")
    glue = read("glue")
    assert "[X][Q] [X][NP] [X] ||| [X][Q] [X][NP] [Q] ||| 2.718 ||| 0-0 1-1 ||| ||| |||" in glue
    assert "<s> [X][S] </s> [X] ||| <s> [X][S] </s> [Q] ||| 1 ||| 0-0 1-1 2-2 ||| ||| |||" in glue and len(glue) == 13
    assert read("unknown") == [f"{label} 0.166667" for label in (".", "DT", "NN", "RB", "VBZ", "VP")]


def compare(*words, **options):
    return json.loads(retrain("compare", *words, **options, json=True).stdout)


@pytest.mark.parametrize("name", ["moses", "cdec", "parquet"])
def test_comparing_tables(name):
    named = files(trees=["a b c"], strings=["u v w"])
    for table, links in (("first", "0-0 1-1 2-2"), ("second", "0-0 1-2 2-1")):
        retrain("extract", "hiero", **named, links=write("links", [links]), max_variables=1, format=name, output=table)
    result = compare("first", "second", test_set=write("test", ["u v z"]))
    assert result["coverage"] == [{"rules": 13, "phrasal": 12, "useful": 7}, {"rules": 11, "phrasal": 9, "useful": 5}]
    assert (result["overlap"]["rules"], result["union"]["rules"]) == (5, 19)
    assert result["non_shared"] == [[0, 8], [6, 0]] and result["complementarity"][1][0] == pytest.approx(600 / 11)


def test_comparing_parsers():
    trees = [write("left", ["(S (A (P a) (P b)) (P c))"]), write("right", ["(S (P a) (A (P b) (P c)))"])]
    assert compare(trees=trees)["agreement"] == [[100, 50], [50, 100]]
    result = compare(trees=trees, **files(strings=["u v w"], links=["0-0 1-1 2-2"]), minimal=True)
    assert [each["rules"] for each in (*result["coverage"], result["overlap"], result["union"])] == [5, 5, 4, 6]
    assert "bracket agreement" in retrain("compare", trees=trees).stdout


def test_tables_of_different_formats_are_not_compared():
    for name in ("moses", "cdec"):
        retrain("extract", "ghkm", **files(**RUNNING), format=name, output=name)
    assert "different formats" in refused("compare", "moses", "cdec")
    assert "junk, line 1" in refused("compare", write("junk", ["not a rule"]))


def test_a_table_has_the_same_bytes_however_many_of_its_records_stay_in_memory(monkeypatch):
    monkeypatch.setattr("retrain.corpus.reader.SHARD_PAIRS", 20)
    monkeypatch.setattr("retrain.tables.grouping.by_input._CACHED_BYTES", 5000)
    retrain("extract", "phrases", *EXAMPLE, work_dir="work", output="from files.gz")
    answers, hold = [], HeldBatches.hold
    monkeypatch.setattr(HeldBatches, "hold", lambda *given: answers.append(hold(*given)) or answers[-1])
    for megabyte, expected in ((1 << 20, {True}), (2000, {True, False}), (1, {False})):
        answers.clear()
        monkeypatch.setattr("retrain.tables.grouping.storage._MEGABYTE", megabyte)
        retrain("extract", "phrases", *EXAMPLE, memory=100, jobs=3, output="table.gz")
        assert set(answers) == expected and Path("table.gz").read_bytes() == Path("from files.gz").read_bytes()


@pytest.mark.parametrize("top", [[], ["--top", "1"], ["--top", "7"]], ids=str)
@pytest.mark.parametrize("job", [["hiero"], ["ghkm", "--source", "trees"], ["ghkm"]], ids=" ".join)
def test_a_source_side_that_overfills_a_bucket_is_split_and_scored_as_a_whole(monkeypatch, job, top):
    random = Random(0)
    strings = [" ".join(random.choices("ab", k=3)) for _ in range(400)]
    words = ([random.choice("cd"), *(f"w{random.randrange(size)}" for size in (30, 5))] for _ in strings)
    trees = [f"({random.choice('ST')} (A {a}) (N (B {b}) (C {c})))" for a, b, c in words]
    if "trees" in job:
        strings, trees = [f"a w{random.randrange(40)} b" for _ in trees], [re.sub(r"w\d+", "w", tree) for tree in trees]
    named = files(trees=trees, strings=strings, links=["0-0 1-1 2-2"] * len(trees))
    whole = output("extract", *job, *top, **named)
    pieces, find = [], scored_table.pieces_at_edges
    monkeypatch.setattr("retrain.corpus.reader.SHARD_PAIRS", 100)
    monkeypatch.setattr("retrain.tables.grouping.by_input._CACHED_BYTES", 1000)
    monkeypatch.setattr(scored_table, "pieces_at_edges", lambda *given: pieces.extend(find(*given)) or find(*given))
    assert output("extract", *job, *top, **named) == whole
    assert max(Counter(piece.first_key.split(b"\0")[0] for piece in pieces).values()) > 3
