"""The files that users really have: the same result, a pair set aside, or a quick refusal."""

import bz2
import gzip
import lzma
import os
import re
import subprocess
from pathlib import Path

import pytest
from nltk import Tree
from xopen import xopen

from support import COMMAND, arguments, example, files, output, parse_links, read, realigned, refused, retrain, write

PAIRS = 60
CLEAN = {name: example(name)[:PAIRS] for name in ("trees", "strings", "links")}
JOBS = [("realign", "--model", "size"), ("realign",), ("extract", "ghkm", "--drop-root")]


def results(named, **options):
    return [output(*job, **named, **options) for job in JOBS]


@pytest.fixture
def clean():
    return results(files(**CLEAN))


def xml(tree):
    return (
        f'<tree label="{tree.label()}"> {" ".join(map(xml, tree))} </tree>'
        if isinstance(tree, Tree)
        else tree.replace("'", "&apos;")
    )


def indented(line):
    return Tree.fromstring(line).pformat(margin=30)


def each_link(change):
    return lambda _, line: " ".join(change(*link) for link in sorted(parse_links(line)))


def naacl(number, line):
    return "\n".join(f"{number + 1:04d} {j + 1} {i + 1} S" for i, j in parse_links(line))


def giza(number, line):
    leaves, links = Tree.fromstring(CLEAN["trees"][number]).leaves(), sorted(parse_links(line))
    listing = " ".join(
        f"{leaf} ({{ {''.join(f'{i + 1} ' for i, j in links if j == n)}}})" for n, leaf in enumerate(leaves)
    )
    head = f"# Sentence pair ({number + 1}) source length 1 target length 1 alignment score : 1e-9"
    return f"{head}\n{CLEAN['strings'][number]} \nNULL ({{ }}) {listing} "


REWRITTEN = {
    "wrappers": ("trees", lambda n, line: ["( {})", "(ROOT {})", "(TOP {})", "(S1 {})", "{}"][n % 5].format(line), {}),
    "several lines": ("trees", lambda _, line: indented(line), {}),
    "several lines, and blank ones": ("trees", lambda _, line: indented(f"( {line})") + "\n", {}),
    "traces": ("trees", lambda _, line: line.replace("(VP ", "(VP (NP (-NONE- *T*-1)) "), {}),
    "function tags": ("trees", lambda _, line: line.replace("(VP ", "(VP-PRD=2 "), {"strip_tags": True}),
    "XML": ("trees", lambda _, line: xml(Tree.fromstring(line)), {}),
    "blanks and tabs": ("strings", lambda _, line: " " + line.replace(" ", " \t ") + " ", {}),
    "unsorted and repeated links": ("links", lambda _, line: "  ".join(line.split()[::-1] * 2), {}),
    "possible links": ("links", each_link(lambda i, j: f"{i}{'-?p'[i % 3]}{j}"), {}),
    "1-based links": ("links", each_link(lambda i, j: f"{i + 1}-{j + 1}"), {"one_based": True}),
    "swapped links": ("links", each_link(lambda i, j: f"{j}-{i}"), {"link_order": "leaf-string"}),
    "NAACL": ("links", naacl, {}),
    "GIZA++": ("links", giza, {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REWRITTEN)
def test_other_notations_give_the_same_result(name):
    side, change, options = REWRITTEN[name]
    expected = results(files(**CLEAN), **{key: value for key, value in options.items() if key == "strip_tags"})
    assert (
        results(files(**CLEAN | {side: [change(*numbered) for numbered in enumerate(CLEAN[side])]}), **options)
        == expected
    )


def zstd(data):
    with xopen("packed.zst", "wb") as file:
        file.write(data)
    return Path("packed.zst").read_bytes()


SAVED = {
    "BOM": (lambda text: text.encode("utf-8-sig"), {}),
    "UTF-16": (lambda text: text.replace("\n", "\r\n").encode("utf-16"), {}),
    "CRLF": (lambda text: text.replace("\n", "\r\n").encode(), {}),
    "no final newline": (lambda text: text[:-1].encode(), {}),
    "blank lines at the end": (lambda text: (text + "\n \n").encode(), {}),
    "GBK": (lambda text: text.encode("gbk"), {"encoding": "gbk"}),
    "gzip": (lambda text: gzip.compress(text.encode()), {}),
    "bzip2": (lambda text: bz2.compress(text.encode()), {}),
    "xz": (lambda text: lzma.compress(text.encode()), {}),
    "zstd": (lambda text: zstd(text.encode()), {}),
}


@pytest.mark.parametrize("name", SAVED)
def test_other_encodings_and_packagings_give_the_same_result(clean, name):
    save, options = SAVED[name]
    for side in CLEAN:
        Path(f"my {side}").write_bytes(save(Path(f"{side}.txt").read_text("utf-8")))
    assert results({side: f"my {side}" for side in CLEAN}, **options) == clean


@pytest.mark.parametrize("name", [name for name in SAVED if name != "GBK"])
def test_grammars_and_matrices_saved_again_read_the_same(name):
    from support import GRAMMARS

    sources = {
        "grammar": GRAMMARS / "figure2.xrs",
        "pairs": GRAMMARS / "figure2.train",
        "matrix": write("m", ["0-0:0.5", "1-2:1"]),
    }
    for role, path in sources.items():
        Path(role).write_bytes(SAVED[name][0](Path(path).read_text("utf-8")))
    assert output("train", grammar="grammar", pairs="pairs") == output(
        "train", grammar=sources["grammar"], pairs=sources["pairs"]
    )
    assert list(filter(None, output("matrix", matrix="matrix"))) == read("m")


@pytest.mark.slow
def test_bitext_standard_input_and_pipes(clean):
    bitext = write("bitext", map("{} ||| {}".format, CLEAN["strings"], CLEAN["trees"]))
    assert results({"bitext": bitext, "links": "links.txt"}) == clean
    script = '"$@" --trees - --strings <(gzip -c strings.txt) --links <(cat links.txt) < trees.txt'
    assert subprocess.check_output(["bash", "-c", script, "-", *COMMAND, *JOBS[0]], text=True).splitlines() == clean[0]


def test_conllu_becomes_constituents_in_word_order():
    rows = [
        "1-2 dont _ _ _ _ _",
        "1 A _ DET _ _ 2",
        "2 hearing _ NOUN _ _ 3",
        "3 is _ VERB _ _ 0",
        "3.1 gone _ _ _ _ _",
        "4 on _ ADP _ _ 2",
    ]
    conllu = write("parse", ["# text = A hearing is on", *(row.replace(" ", "\t") + "\tdep\t_\t_" for row in rows), ""])
    _, (pair,) = realigned(conllu, ["u v w x"], ["0-0 1-1 2-2 3-3"], model="plain")
    assert [tag for _, tag in pair.tree.pos()] == ["DET", "NOUN", "VERB", "ADP"]
    assert ["A", "hearing"] in [each.leaves() for each in pair.tree.subtrees()] and str(pair) == "0-0 1-1 2-2 3-3"


def test_the_scanner_agrees_with_nltk_and_keeps_awkward_tokens():
    _, pairs = realigned(CLEAN["trees"], CLEAN["strings"], CLEAN["links"], model="plain")
    assert [pair.tree[0] for pair in pairs] == list(map(Tree.fromstring, CLEAN["trees"]))
    tokens = ["\\", "1\\/2", "|||", "a\u00a0b", "\u3000", "a\u2028b", "a\x85b"]
    named = files(trees=["(S " + " ".join(f"(, {token})" for token in tokens) + ")"], strings=[tokens], links=["6-6"])
    _, (pair,) = realigned(**named, model="plain")
    assert pair.tree.leaves() == list(pair.source) == tokens


def with_line(side, line, number=2):
    return files(**CLEAN | {side: [*CLEAN[side][:number], line, *CLEAN[side][number + 1 :]]})


@pytest.mark.parametrize(
    ("side", "line", "kind"),
    [
        *(("trees", line, "failed parse") for line in ("(())", "()", "(ROOT)", "0", "")),
        *(
            ("trees", line, "malformed tree")
            for line in ("(S (A a)", "(S (A a)))", "(S (CD 1 1/2))", "(S (A () (B b))")
        ),
        ("trees", "(A " * 10_000 + "a" + ")" * 10_000, "over the tree limit"),
        ("strings", "", "empty sentence"),
        ("strings", "a " * 401, "over the length limit"),
        ("strings", "a" * 50_000_000, "over the line limit"),
        ("links", "0-0 99-1", "link out of range"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_pair_is_set_aside_and_keeps_its_links(side, line, kind):
    named, place = with_line(side, line), f"{side}.txt, line 3: {kind}"
    for model in ("size", "guided"):
        result = retrain("realign", **named, model=model, set_aside="aside")
        lines = result.stdout.splitlines()
        assert len(lines) == PAIRS and lines[2] == read("links.txt")[2] and all(lines[3:])
        assert place in result.stderr and f"1 set aside ({kind}: 1)" in result.stderr and place in read("aside")[0]
    assert place in retrain("extract", "ghkm", **named).stderr
    assert place in refused("realign", **named, strict=True)
    assert retrain("check", **named, status=1).stdout.startswith(f"{kind}: 1\n  {side}.txt, line 3: ")


def test_several_parsers_cover_for_each_other_but_must_agree_on_the_leaves():
    other = write("other", ["(())", "(S (P x))", *CLEAN["trees"][2:]])
    for model in ("size", "guided"):
        result = retrain("realign", **files(**CLEAN) | {"trees": ["trees.txt", other]}, model=model)
        assert "other, line 2: leaves differ" in result.stderr and "1 set aside" in result.stderr


def test_a_sentence_that_giza_cut_short_is_set_aside():
    records = [giza(*numbered) for numbered in enumerate(CLEAN["links"])]
    records[2] = records[2].replace(CLEAN["strings"][2], CLEAN["strings"][2].rpartition(" ")[0])
    assert (
        "line 7: cut short by GIZA++" in retrain("realign", **files(**CLEAN | {"links": records}), model="size").stderr
    )


def test_a_pair_that_a_loaded_model_cannot_derive_is_set_aside(models):
    result = retrain(
        "realign", **files(trees=["(NEW (P a))"], strings=["u"], links=["0-0"]), load_model=models["size"], status=1
    )
    assert result.stdout == "0-0\n" and "line 1: no derivation" in result.stderr


def flat(words):
    return "(S " + " ".join(f"(P {word})" for word in words) + ")"


def test_pathological_pairs_are_bounded_and_the_run_goes_on():
    def chain(length):
        return "(A (P a) " * (length - 1) + "(A (P a))" + ")" * (length - 1)

    lessons = [
        (chain(2), "u u", "0-0 1-1"),
        (chain(2), "u u", "0-1 1-0"),
        ("(A (P a))", "u u", "0-0 1-0"),
        (chain(2), "u", "0-1"),
    ]
    diagonal = " ".join(f"{n}-{n}" for n in range(100))
    hard = [(chain(200), "u " * 200, diagonal), (flat("a" * 100), "u " * 100, diagonal)]
    named = files(**dict(zip(CLEAN, zip(*lessons, *hard, strict=True), strict=True)))
    result = retrain("realign", **named, model="size")
    assert len(result.stdout.splitlines()) == 6 and "line 5: over the chart limit" in result.stderr
    assert len(output("realign", **named)) == len(output("span-align", **named)) == 6
    result = retrain("extract", "ghkm", **named, max_depth=1)
    assert "line 6: over the rule limit" in result.stderr and result.stdout


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"strings": CLEAN["strings"][:-1]}, "strings.txt is short: it has 59 sentences but trees.txt has 60"),
        ({"links": [REWRITTEN["1-based links"][1](0, line) for line in CLEAN["links"]]}, "1-based; give --one-based"),
        (
            {"links": [REWRITTEN["swapped links"][1](0, line) for line in CLEAN["links"]]},
            "swapped; give --link-order leaf-string",
        ),
        ({"links": ["0-0 40-40"] * PAIRS}, "another tokenisation"),
        ({"strings": CLEAN["trees"], "trees": CLEAN["strings"]}, "are --trees and --strings swapped?"),
        ({"matrix": ["0-0:1", "0-0:1.5"] * 30}, "matrix.txt, line 2: bad probability: '1.5'"),
        ({"matrix": ["0-0:nan"] * PAIRS}, "matrix.txt, line 1: bad probability: 'nan'"),
        ({"trees": ["(())"] * PAIRS}, "no usable pair (failed parse: 60)"),
        (dict.fromkeys(CLEAN, ()), "the corpus is empty"),
    ],
)
def test_quick_refusals(change, message):
    named = files(**CLEAN | change)
    before = set(os.listdir())
    assert message in refused("realign", **named, output="out", save_model="model")
    assert set(os.listdir()) == before
    assert message in retrain("check", **named, status=1).stderr


def test_refusals_of_whole_files():
    named = files(**CLEAN)
    Path("gbk").write_bytes(b"ok\n" + Path("strings.txt").read_text("utf-8").encode("gbk"))
    assert re.search("gbk, line 2: .*--encoding", refused("realign", **named | {"strings": "gbk"}))
    Path("cut.gz").write_bytes(gzip.compress(Path("trees.txt").read_bytes())[:-30])
    assert "cut.gz: the file is truncated" in refused("realign", **named | {"trees": "cut.gz"})
    assert "absent: cannot be read" in refused("realign", **named | {"trees": "absent"})
    assert "is also an input" in refused("realign", **named, output="./links.txt")
    assert "cannot write in its folder" in refused("realign", **named, output="absent/out")
    assert read("links.txt") == CLEAN["links"]


def test_gold_without_index_0_is_refused():
    gold = write("gold", ["1-1 2-2"])
    assert "looks 1-based" in refused("evaluate", write("links", ["0-0 1-1"]), gold=gold)
    assert "100.00" in retrain("evaluate", "links", gold=gold, gold_one_based=True).stdout


@pytest.mark.slow
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_ends_quietly(monkeypatch, unbuffered):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    command = [*COMMAND, *arguments("extract", "hiero", "-q", example=True, unscored=True)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.readline()
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == (b"", 141)
