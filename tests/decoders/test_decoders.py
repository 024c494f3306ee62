"""A decoder's folder is complete, and `prepare` spells new input as its table does."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from nltk import Tree

from retrain.data.escapes import unescape
from support import arguments, example, files, output, read, refused, retrain, write

KINDS = [
    ("moses", "phrases", {}),
    ("moses", "hiero", {}),
    ("moses", "ghkm", {}),
    ("moses", "ghkm", {"preset": "moses"}),
    ("moses", "ghkm", {"source": "trees", "trees": "trees.txt"}),
    ("moses", "ghkm", {"string_trees": "others.txt"}),
    ("travatar", "hiero", {}),
    ("travatar", "ghkm", {"trees": "trees.txt"}),
    ("travatar", "ghkm", {"string_trees": "others.txt", "source": "trees"}),
]


@pytest.fixture
def small():
    columns = {name: example(name)[:40] for name in ("trees", "strings", "links")}
    files(others=[f"(S {' '.join(f'(W {word})' for word in line.split())})" for line in columns["strings"]])
    return arguments(**files(**columns))


def sections(path):
    blocks = (block.splitlines() for block in Path(path).read_text().strip().split("\n\n"))
    return {name[1:-1]: values for name, *values in blocks}


@pytest.mark.parametrize(("decoder", "kind", "options"), KINDS, ids=str)
def test_the_configuration_names_real_files_and_weighs_every_feature(small, decoder, kind, options):
    told = retrain(
        "extract", kind, *small, decoder=decoder, lm=write("lm", ["-"]), output="out/table.gz", **options
    ).stderr
    assert f"out/{decoder}.ini | retrain prepare out --as text" in told.splitlines()[-1]
    ini = sections(f"out/{decoder}.ini")
    if decoder == "travatar":
        features = {
            name
            for path in ini["tm_file"]
            for line in read(path)
            for name in re.findall(r"(\w+)=", line.split(" ||| ")[2])
        }
        features |= {"parse"} if kind == "ghkm" else set()
        features |= {"unmatch_trg"} if "string_trees" in options else set()
        assert ini["search"] == ["cp"] and ini.get("consider_trg") == (["true"] if "string_trees" in options else None)
        assert features | {"lm", "unk"} == {line.partition("=")[0] for line in ini["weight_vals"]}
        assert ini["binarize"] == ["right" if kind == "ghkm" else "none"] and len(ini["tm_file"]) == 1 + (
            kind == "hiero"
        )
        return
    weights = {name: values.split() for name, values in (line.split("=") for line in ini["weight"])}
    for line in ini["feature"]:
        given = dict(word.split("=") for word in line.split()[1:])
        assert len(weights[given["name"]]) == int(given.get("num-features", 1))
        if "num-features" in given:
            assert {len(row.split(" ||| ")[2].split()) for row in read(given["path"])} == {int(given["num-features"])}
    assert ("LexicalReordering0" in weights) == (kind == "phrases") and all(map(read, ini.get("unknown-lhs", ())))
    assert ini.get("search-algorithm") == (
        None if kind == "phrases" else ["8" if options.keys() & {"source", "string_trees"} else "3"]
    )


def test_a_run_takes_the_decoders_settings_unless_told_otherwise(small):
    def settings(**options):
        retrain("run", *small, out="out", **options)
        return json.loads(Path("out/settings.json").read_text())

    chosen = settings(decoder="travatar")
    assert chosen["realignment"]["binarize"] == "none" and chosen["table"]["format"] == "travatar"
    assert {"binarize": "right", "weighted": True, "select": "expected"}.items() <= chosen["extraction"].items()
    own = settings(decoder="travatar", binarize="none", from_links=True, minimal=True, smoothing=0, top=3)
    assert {"binarize": "none", "weighted": False, "compose": 1, "whole_words": None}.items() <= own[
        "extraction"
    ].items()
    assert (own["table"]["smoothing"], own["table"]["top"], sections("out/travatar.ini")["binarize"]) == (
        0,
        3,
        ["none"],
    )
    assert {"binarize": "none", "weighted": False, "compose": 3}.items() <= settings(format="travatar")[
        "extraction"
    ].items()


TARGET = (
    '<tree label="ROOT"> <tree label="NP-SBJ"> <tree label="$("> ( </tree> '
    '<tree label="N"> R&amp;D </tree> <tree label="N"> a|b </tree> </tree> </tree>'
)


@pytest.mark.parametrize(
    ("decoder", "tree", "text"),
    [
        ("travatar", "(ROOT (NP ($&#40; &#40;) (N R&D) (N a|b)))", "( &#38;amp; c'"),
        (
            "moses",
            '<tree label="ROOT"> <tree label="NP"> <tree label="$("> ( </tree> <tree label="NP&apos;"> '
            '<tree label="N"> R&amp;D </tree> <tree label="N"> a&#124;b </tree> </tree> </tree> </tree>',
            "( &amp;amp; c&apos;",
        ),
    ],
)
def test_prepare_spells_as_the_table_does(decoder, tree, text):
    named = files(trees=[TARGET], strings=["( &amp; c'"], links=["0-0 1-1 2-2"])
    retrain(
        "extract",
        "ghkm",
        **named,
        decoder=decoder,
        source="trees",
        strip_tags=True,
        no_unescape=True,
        restructure="none",
        output="out/table",
    )
    unwrapped = TARGET.removeprefix('<tree label="ROOT"> ').removesuffix(" </tree>")
    result = retrain("prepare", "out", write("new", [unwrapped, "", TARGET]))
    assert result.stdout.splitlines()[::2] == [tree, tree] and "new, line 2: failed parse" in result.stderr
    assert output("prepare", "out", "--as", "lm", stdin="( &amp; c'\n\n") == [text, ""]
    assert output("prepare", "out", "--as", "text", stdin=f"{text} \n\n") == ["( &amp; c'", ""]
    assert list(map(unescape, output("prepare", "out", "trees.txt", "--as", "lm"))) == ["( R&D a|b"]
    table = Path("out/table").read_text()
    if decoder == "travatar":
        assert all(f'{tag} ( "{leaf}" ) |||' in table for leaf, tag in Tree.fromstring(tree).pos())
    assert all(word in table for word in text.split())


def test_a_folder_with_a_blank_is_decoded_from_within(small):
    told = retrain("extract", "hiero", *small, decoder="moses", output="my out/table.gz").stderr
    assert "(cd 'my out' && moses -f moses.ini)" in told and "path=table.gz " in Path("my out/moses.ini").read_text()


@pytest.mark.parametrize("decoder", ["moses", "travatar"])
def test_a_path_that_moses_filter_would_cut_gets_a_warning_until_it_is_renamed(small, decoder):
    told = retrain("extract", "hiero", *small, decoder=decoder, quiet=True, output="rate=0.1/table.gz").stderr
    assert ("rate=0.1/table.gz: Moses reads this path, but its filter cuts it" in told) == (decoder == "moses")
    shutil.move("rate=0.1", "slow")
    assert "filter" not in retrain("prepare", "slow", "--as", "config").stderr
    assert "rate=" not in Path(f"slow/{decoder}.ini").read_text()
    shutil.move("slow", "a=b")
    assert ("its filter cuts it" in retrain("prepare", "a=b", "--as", "config").stderr) == (decoder == "moses")


def test_what_a_decoder_cannot_do_is_refused(small):
    for words, message in {
        "phrases --decoder travatar -o t": "give --decoder moses",
        "ghkm --decoder travatar --source strings -o t": "give --decoder moses",
        "ghkm --decoder moses --format cdec -o t": "its own format",
        "ghkm --decoder moses": "name the table",
        "ghkm --decoder moses -o t.xz": "plain and .gz",
        "ghkm --decoder moses --lm . -o t": "this is a folder",
        "ghkm --lm trees.txt": "give --decoder",
    }.items():
        assert message in refused("extract", *words.split(), *small)
    assert "has no decoder.json" in refused("prepare", ".", "trees.txt")


def test_moses_filter_is_told_to_spare_the_glue_rules(small):
    retrain("extract", "hiero", *small, decoder="moses", output="out/table.gz")
    (glue,) = (line for line in sections("out/moses.ini")["feature"] if "glue.txt" in line)
    assert glue.endswith(" filterable=false") and Path("out/moses.ini").read_text().count("filterable") == 1


@pytest.mark.parametrize(("decoder", "kind"), [("moses", "ghkm"), ("moses", "phrases"), ("travatar", "hiero")])
@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
def test_a_moved_folder_is_noticed_and_mended_with_its_tuned_weights(small, decoder, kind, move):
    retrain("extract", kind, *small, decoder=decoder, output="old/table.gz")
    tuned = Path(f"old/{decoder}.ini").read_text().replace("0.5", "0.125")
    Path(f"old/{decoder}.ini").write_text(tuned.replace(" filterable=false", ""))
    move("old", "new")
    assert "now names those beside it" in retrain("prepare", "new", stdin="a").stderr
    assert Path(f"new/{decoder}.ini").read_text() == tuned.replace("/old/", "/new/")
    assert "now names" not in retrain("prepare", "new", stdin="a").stderr


def test_a_moved_folder_that_cannot_be_written_is_refused(small, monkeypatch):
    retrain("extract", "phrases", *small, decoder="moses", output="old/table.gz")
    shutil.copytree("old", "new")
    access = os.access
    monkeypatch.setattr(os, "access", lambda path, mode: access(path, mode) and (str(path), mode) != ("new", os.W_OK))
    assert "cannot be rewritten" in refused("prepare", "new", stdin="a")
    assert retrain("prepare", "new", force=True, stdin="a").stdout == "a\n"
    assert Path("new/moses.ini").read_text() == Path("old/moses.ini").read_text()


@pytest.mark.parametrize(("old", "new"), [("old", "new place"), ("old place", "new"), ("old", "new")])
@pytest.mark.parametrize("decoder", ["moses", "travatar"])
def test_the_command_printed_after_a_move_finds_the_files(small, decoder, old, new):
    retrain("extract", "hiero", *small, decoder=decoder, output=f"{old}/table.gz")
    shutil.move(old, new)
    told = retrain("prepare", new, "--as", "config").stderr
    assert f"{new}/lm.arpa does not exist yet" in told
    assert "lm.arpa does not exist yet" in retrain("prepare", new, stdin="a").stderr
    write(f"{new}/lm.arpa", [])
    assert "does not exist" not in retrain("prepare", new, "--as", "config").stderr
    # This decoder opens the files that its configuration names, from wherever it is started.
    stand_in = rf"""{decoder}() {{ grep -oE '[^ =]*(table\.gz|lm\.arpa|glue\.txt)' "$2" | xargs ls; }}"""
    listed = subprocess.check_output(["bash", "-c", f"{stand_in}; {told.split(' | ')[1]}"], text=True)
    assert sorted(Path(name).name for name in listed.split()) == ["glue.txt", "lm.arpa", "table.gz"]


def test_a_language_model_may_come_later_and_its_spelling_is_checked():
    named = files(trees=["(S (A it) (B rains))"], strings=["c' Est la pluie"], links=["0-0 3-1"])
    told = retrain(
        "extract", "ghkm", **named, decoder="moses", source="trees", lm="later.lm", output="out/table"
    ).stderr
    assert "later.lm does not exist yet" in told and f"path={Path('later.lm').resolve()}" in read_ini()

    def message(words, is_binary):
        write("later.lm", ["\\data\\", "", "\\1-grams:", *(f"-1\t{word}\t0" for word in words), "", "\\end\\"])
        if is_binary:
            Path("later.lm").write_bytes("\0".join(["mmap lm http://kheafield.com/code", "<unk>", *words, ""]).encode())
        result = retrain("prepare", "out", "trees.txt", quiet=True, status=None)
        assert bool(result.stderr) == bool(result.exit_code) != bool(result.stdout)
        return result.stderr

    for is_binary in (False, True):
        assert message(output("prepare", "out", "strings.txt", "--as", "lm")[0].split(), is_binary) == ""
        assert "c&apos;" in message(["c'", "Est", "la", "pluie"], is_binary)
        assert "such as 'Est'" in message(["c&apos;", "est", "la", "pluie"], is_binary)
    assert output("prepare", "out", "trees.txt", force=True)
    assert "--force" in refused(
        "extract", "ghkm", **named, decoder="moses", source="trees", lm="later.lm", output="new/t"
    )
    assert not Path("new/t").exists()


def read_ini():
    return Path("out/moses.ini").read_text()


@pytest.mark.parametrize("decoder", ["moses", "travatar"])
def test_after_unescape_the_output_has_the_corpus_s_own_spelling(decoder):
    string = 'c&#39; est R&amp;D "'
    named = files(trees=["(S (A a) (B b))"], strings=[string], links=["0-0 2-1"])
    retrain("extract", "ghkm", **named, decoder=decoder, source="trees", unescape=True, output="out/table")
    (spelled,) = output("prepare", "out", "strings.txt", "--as", "lm")
    assert spelled != string and output("prepare", "out", "--as", "text", stdin=spelled) == [string]
