"""A table's folder holds what fits that table, and its input fits too."""

import os
import re
from pathlib import Path

import pytest

from support import files, output, read, refused, retrain, write

CORPUS = {
    "trees": ["(S (NP (NN rain)) (, ,) (VP (VB falls) (RB [now]) (RB here)) (. .))"] * 2,
    "strings": ["Regen , fällt [nun] hier ."] * 2,
    "links": ["0-0 1-1 2-2 3-3 4-4 5-5"] * 2,
}


def test_a_run_removes_the_files_of_an_earlier_one_that_do_not_fit():
    corpus = files(trees=CORPUS["trees"], strings=CORPUS["strings"])
    common = {".retrain.lock", "links.txt", "matrix.txt", "model.npz", "report.html", "set-aside.txt", "settings.json"}
    os.mkdir("out"), write("out/notes.txt", ["mine"])
    for options, own in (
        ({"decoder": "travatar", "restructure": "head"}, "table.gz travatar.ini decoder.json restructuring.npz"),
        ({"decoder": "moses", "extract": "hiero"}, "table.gz moses.ini decoder.json glue.txt"),
        ({"format": "cdec"}, "table.gz table.gz.decoder.json"),
        ({}, "table.gz glue.txt unknown-labels.txt"),
        ({"format": "parquet"}, "table.parquet"),
    ):
        retrain("run", **corpus, **options, out="out")
        assert set(os.listdir("out")) - common == {"notes.txt", *own.split()}


def test_an_extraction_removes_only_the_files_of_the_table_that_it_replaces():
    corpus = files(**CORPUS)
    retrain("extract", "phrases", **corpus, decoder="moses", output="out/table")
    retrain("extract", "phrases", **corpus, output="out/other")
    assert len(os.listdir("out")) == 5
    assert "also an input" in refused("prepare", "out", "strings.txt", output="out/table")
    retrain("extract", "hiero", **corpus, output="out/table")
    assert sorted(os.listdir("out")) == ["other", "table"]


def test_input_is_prepared_for_cdec_joshua_and_tiburon():
    corpus = files(**CORPUS)
    retrain("extract", "ghkm", **corpus, source="trees", format="cdec", output="g.cdec")
    tree = output("prepare", ".", "trees.txt")[0]
    assert tree == "(S (NP (NN rain)) (&#44; ,) (VP (VB falls) (RB &#91;now]) (RB here)) (. .))"
    sources = [line.split(" ||| ")[0] for line in read("g.cdec")]
    assert all(node in sources for node in re.findall(r"\([^()]+\)", tree))
    retrain("extract", "hiero", **corpus, format="joshua", output="g.joshua")
    text = output("prepare", "g.joshua", "strings.txt")[0]
    assert text == "Regen , fällt -lsb-nun-rsb- hier ." and f"||| {text.split()[3]} |||" in Path("g.joshua").read_text()
    assert output("prepare", "g.joshua", "--as", "text", stdin=text) == CORPUS["strings"][:1]
    assert "has several tables; name one" in refused("prepare", ".", "trees.txt")
    retrain("extract", "ghkm", **corpus, format="tiburon", binarize="right", output="g.xrs")
    write("input", output("prepare", "g.xrs", "trees.txt")[:1])
    assert CORPUS["strings"][0][:-1] in output("apply", trees="input", grammar="g.xrs")[0]


def test_a_restructured_table_without_a_decoder_can_be_prepared_for():
    corpus = files(**CORPUS)
    told = retrain("extract", "ghkm", **corpus, format="travatar", restructure="head", output="plain").stderr
    retrain("extract", "ghkm", **corpus, decoder="travatar", restructure="head", output="out/table")
    assert output("prepare", "plain", "trees.txt") == output("prepare", "out", "trees.txt") and "warning" not in told


def test_a_rule_without_a_count_has_a_bounded_log_count():
    table = output("extract", "ghkm", **files(**CORPUS), source="trees", format="cdec", back_off=True)
    assert {re.search("LogCount=([^ ]+)", line)[1] for line in table} == {"0", "1.09861"}


def test_the_rules_that_are_added_for_words_have_the_tags_of_their_translations():
    other = ["(S (N Regen) (K ,) (V fällt) (ADV [nun]) (ADV hier) (P .))"] * 2
    corpus = files(**CORPUS, string_trees=other)
    retrain("extract", "ghkm", **corpus, source="trees", decoder="travatar", restructure="none", output="out/table")
    sides = {tuple(line.split(" ||| ")[:2]) for line in read("out/table")}
    assert {('VB ( "rain" )', '"Regen" @ N'), ('NN ( "falls" )', '"fällt" @ V')} <= sides
    assert not any(target.endswith("@ X") for _, target in sides)


def test_a_forest_has_only_labels_that_the_table_can_match():
    retrain("extract", "ghkm", **files(**CORPUS), decoder="travatar", restructure="none", output="out/table")
    write("one", ["(S (S (NP (NN rain)) (ODD falls)))"]), write("two", ["(S (NP (NN rain)) (RARE falls))"])
    retrain("pack", trees=["one", "two"], output="forest")
    heads = {line.split()[0] for line in output("prepare", "out", "forest") if "=>" in line}
    assert sorted(re.sub(r"\[[0-9]+,[0-9]+\]$", "", head) for head in heads) == [
        "NN",
        "NP",
        "RB",
        "RB",
        "ROOT",
        "S",
        "S",
    ]


@pytest.mark.parametrize("decoder", ["moses", "travatar"])
def test_input_is_cut_and_unescaped_as_the_corpus_was(decoder):
    raw = files(source=["Regen fällt, oder nicht?"] * 3, target=["Rain falls, or not?"] * 3)
    retrain("run", **raw, decoder=decoder, extract="hiero", out="raw")
    assert output("prepare", "raw", stdin="Regen, Regen") == ["Regen , Regen"]
    retrain("extract", "hiero", **files(**CORPUS), decoder=decoder, output="tokens/table")
    assert "is raw, and the table's corpus was tokenised" in refused("prepare", "tokens", "source.txt")
    assert output("prepare", "tokens", stdin="R &amp; D") == output("prepare", "tokens", stdin="R & D")


def test_a_file_without_one_sound_tree_is_refused():
    assert "no tree is sound" in refused("leaves", write("trees", ["(S (A a) (B b)))"] * 3), read_as="brackets")
