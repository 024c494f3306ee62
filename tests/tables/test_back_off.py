"""Rules with the same words and variables share their counts, whatever their labels and brackets."""

import json
import re
from collections import Counter
from itertools import product
from pathlib import Path
from random import Random

import pyarrow.parquet as pq
import pytest

from retrain.tables.scoring.back_off import PRIOR_STRENGTH
from support import EXAMPLE, files, output, random_pair, read, refused, retrain


def rows(*words, **options):
    retrain("extract", "ghkm", *words, **options, output="table.parquet")
    return pq.read_table("table.parquet").to_pylist()


def random_corpus(seed):
    random = Random(seed)
    pairs = [random_pair(random, 4) for _ in range(150)]
    return files(**dict(zip(("trees", "strings", "links"), zip(*pairs, strict=True), strict=True)))


def bare(side):
    """`(S (A a) [B,1])` becomes `a [1]`."""
    tokens = (token.rstrip(")") for token in side.split() if not token.startswith("("))
    return " ".join(re.sub(r"\[.*,(\d+)\]", r"[\1]", token) for token in tokens)


@pytest.mark.parametrize("source", ["trees", "strings"])
def test_the_probabilities_follow_their_equations(source):
    corpus = random_corpus(3)
    plain = rows(**corpus, source=source, smoothing=2)
    sources, targets, rules = Counter(), Counter(), Counter()
    for row in plain:
        sides = bare(row["source"]), bare(row["target"])
        for counter, key in zip((sources, targets, rules), (*sides, sides), strict=True):
            counter[key] += row["count"]
    assert len(rules) < 0.9 * len(plain)
    backed_off = [row for row in rows(**corpus, source=source, smoothing=2, back_off=True) if row["count"]]
    for before, after in zip(plain, backed_off, strict=True):
        sides = bare(before["source"]), bare(before["target"])
        prior = rules[sides] / (sources[sides[0]] + 2)
        changed = {
            "p_target": (before["count"] + PRIOR_STRENGTH * prior) / (before["source_count"] + PRIOR_STRENGTH),
            "p_source": (before["p_source"] * rules[sides] / (targets[sides[1]] + 2)) ** 0.5,
        }
        assert after == pytest.approx(before | changed)


def test_a_rare_tag_takes_the_translation_that_the_word_has_elsewhere():
    named = files(
        trees=["(S (N bank))"] * 9 + ["(S (V bank))"] * 2,
        strings=["Ufer"] * 9 + ["Ufer", "neigen"],
        links=["0-0"] * 11,
    )

    def as_verb(**options):
        table = rows(**named, source="trees", minimal=True, **options)
        return {row["target"]: row["p_target"] for row in table if row["source"] == "(V bank)"}

    assert as_verb() == {"Ufer": 0.5, "neigen": 0.5}
    assert as_verb(back_off=True)["Ufer"] > 0.7


@pytest.mark.parametrize("decoder", ["travatar", "moses"])
def test_it_is_a_decoders_default_and_leaves_the_configuration_readable_by_old_weights(decoder):
    def table(*words):
        retrain(
            "extract", "ghkm", *EXAMPLE, *words, source="trees", restructure="none", decoder=decoder, output="out/table"
        )
        return read("out/table")

    def columns(lines):
        return {re.sub(r"[-0-9.e]+( |$)", "# ", line.split(" ||| ")[2]) for line in lines}

    default, without = table(), table("--no-back-off")
    assert default == table("--back-off") != without and columns(default) == columns(without)


def test_pruning_and_the_test_set_leave_the_shared_counts_whole():
    whole = output("extract", "ghkm", *EXAMPLE, format="travatar", back_off=True)
    for pruning in ({"top": 1}, {"min_count": 2}, {"test_set": files(test=["the development of china"])["test"]}):
        kept = output("extract", "ghkm", *EXAMPLE, format="travatar", back_off=True, **pruning)
        assert set() < set(kept) < set(whole)


def test_tables_that_cannot_back_off_refuse_it():
    assert "scored table of tree rules" in refused("extract", "ghkm", *EXAMPLE, "--back-off", "--unscored")
    assert "ghkm" in refused("run", *EXAMPLE, "--back-off", extract="hiero", out="out")


TAGGED = {
    "trees": ["(S (DT the) (NN dog) (VB barks))", "(S (NP (NN dog)) (VB sleeps))", "(S (DT the) (NN cat))"],
    "strings": ["der Hund bellt", "Hund schläft tief", "die Katze"],
    "links": ["0-0 1-1 2-2", "0-0 1-1", "0-0 1-1"],
}


@pytest.mark.parametrize(
    "options", [{}, {"min_count": 5}, {"top": 1}, {"top": 1, "min_count": 2}, {"smoothing": 0}], ids=str
)
def test_a_known_word_has_a_rule_under_every_tag_whatever_is_pruned(options):
    table = rows(**files(**TAGGED), source="trees", back_off=True, **options)
    expected = {"dog": {"Hund"}, "cat": {"Katze"}, "barks": {"bellt"}, "sleeps": {"schläft"}, "the": {"der", "die"}}
    for tag, (word, translations) in product(("DT", "NN", "VB"), expected.items()):
        found = [row["target"] for row in table if row["source"] == f"({tag} {word})"]
        assert found and set(found) <= translations and len(found) <= options.get("top", 2)
    assert all(0 < row[name] <= 1 for row in table for name in row if name.startswith(("p_", "lex_")))
    assert not any(row["source"] in ("(NP cat)", "(S cat)") for row in table)


def test_a_word_rule_has_no_count_and_gives_way_to_an_extracted_one():
    named = files(trees=["(S (N bank))"] * 3 + ["(S (V bank))"], strings=["Ufer"] * 3 + ["neigen"], links=["0-0"] * 4)

    def as_verb(**options):
        table = rows(**named, source="trees", minimal=True, back_off=True, **options)
        return {row["target"]: row["count"] for row in table if row["source"] == "(V bank)"}

    assert as_verb() == {"Ufer": 0, "neigen": 1}
    assert as_verb(top=1) == {"neigen": 1}
    assert as_verb(top=1, min_count=2) == {"Ufer": 0}


@pytest.mark.parametrize(
    ("decoder", "rule"), [("travatar", 'V ( "dog" ) ||| "Hund" |||'), ("moses", "dog [V] ||| Hund [X] |||")]
)
def test_word_rules_have_the_tags_of_the_restructured_trees_and_stand_in_order(monkeypatch, decoder, rule):
    monkeypatch.setattr("retrain.restructuring.training._MOST_TAGS", 2)
    monkeypatch.setattr("retrain.tables.word_rules._RULES_PER_FILE", 4)
    retrain(
        "extract",
        "ghkm",
        **files(**TAGGED),
        decoder=decoder,
        source="trees",
        restructure="head",
        back_off=True,
        output="table",
    )
    table = read("table")
    assert sum(line.startswith(rule) for line in table) == 1 and table == sorted(table, key=str.encode)


def test_a_huge_tag_set_does_not_swamp_the_table():
    trees = [f"(S (T{number} w{number}) (N n{number}))" for number in range(200)]
    named = files(trees=trees, strings=["a b"] * 200, links=["0-0 1-1"] * 200)
    result = retrain("extract", "ghkm", **named, format="travatar", back_off=True)
    assert "the trees have 201 tags, and only the 64" in result.stderr
    tags = {line.split()[0] for line in result.stdout.splitlines() if '"w7" ) |||' in line}
    assert "N" in tags and len(tags - {"T7"}) in (63, 64)


@pytest.mark.parametrize("options", [{"restructure": "none"}, {"restructure": "learned"}], ids=str)
def test_prepare_replaces_a_tag_that_the_corpus_lacks(options):
    def prepared(tag, back_off="--back-off"):
        retrain("extract", "ghkm", back_off, **files(**TAGGED), **options, decoder="travatar", output="out/table")
        return output("prepare", "out", stdin=f"(S (DT the) ({tag} dog))")

    # NN and VB have the most distinct words, and NN comes first in the alphabet.
    assert prepared("UH") == prepared("NN") != prepared("VB")
    assert "(UH dog)" in prepared("UH", "--no-back-off")[0]


def test_prepare_replaces_such_a_tag_in_a_forest_and_keeps_its_phrases():
    def prepared(tag):
        edges = ["DT[0,0] => the", "VB[1,1] => dog", f"{tag}[1,1] => dog", f"NEW[1,1] => {tag}[1,1]"]
        edges += ["ROOT[0,1] => DT[0,0] VB[1,1]", "ROOT[0,1] => DT[0,0] NEW[1,1]"]
        forest = ["sentence 1 :", "the dog", *(f"{edge} ||| -1" for edge in edges), ""]
        return output("prepare", "out", files(forest=forest)["forest"])

    retrain("extract", "ghkm", **files(**TAGGED), decoder="travatar", restructure="none", output="out/table")
    assert prepared("UH") == prepared("NN")
    edges = {line.partition(" |||")[0] for line in prepared("UH")}
    assert {"VB[1,1] => dog", "NN[1,1] => dog", "NEW[1,1] => NN[1,1]"} < edges


def test_a_cluster_gives_the_same_table(small_shards, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("retrain.tables.word_rules._RULES_PER_FILE", 5000)
    job = "extract", "ghkm", *EXAMPLE, "--decoder", "travatar", "--restructure", "learned"
    retrain(*job, output="here/table")
    settings = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, processes=False, **settings) as cluster:
        retrain(*job, scheduler=cluster.scheduler_address, output="there/table")
    assert read("there/table") == read("here/table")


def test_a_work_folder_without_back_off_extracts_again():
    job = "extract", "ghkm", *EXAMPLE, "--decoder", "travatar", "--restructure", "none"
    retrain(*job, "--no-back-off", work_dir="work", output="out/table")
    assert "extraction is now computed differently" in retrain(*job, work_dir="work", output="out/table").stderr
    retrain(*job, output="fresh/table")
    assert read("out/table") == read("fresh/table")


@pytest.mark.parametrize(
    ("is_dependency", "source", "backs_off"),
    [(True, "trees", True), (True, "strings", False), (False, "trees", False), (False, "strings", False)],
)
def test_restructured_trees_back_off_only_as_a_source_of_dependencies(is_dependency, source, backs_off):
    tree = (
        "1\ta\t_\tDET\t_\t_\t2\tdet\t_\t_\n2\tb\t_\tNOUN\t_\t_\t0\troot\t_\t_\n" if is_dependency else "(S (A a) (B b))"
    )
    retrain("run", **files(trees=[tree], strings=["x y"]), decoder="moses", source=source, out="out")
    settings = json.loads(Path("out/settings.json").read_text())
    assert (settings["extraction"]["restructure"], settings["table"]["back_off"]) == ("learned", backs_off)
