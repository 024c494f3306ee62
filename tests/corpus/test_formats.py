"""Every format is named and read as the clean file is, and what is ambiguous is never settled in silence."""

import math
import re
from pathlib import Path

import pytest
from nltk import Tree

import retrain as api
from retrain.corpus.formats.registry import FORMATS
from retrain.corpus.opening import format_named, recognise
from retrain.corpus.sentences import Reading
from support import ROOT, corpus, example, files, output, parse_links, read, realigned, refused, retrain, write

CLEAN = {name: example(name)[:12] for name in ("trees", "strings", "links")}
LONG = {name: example(name) * 4 for name in CLEAN}


def table(named, **options):
    return retrain("extract", "ghkm", **named, minimal=True, unscored=True, drop_root=True, **options)


def leaves(tree):
    return " ".join(Tree.fromstring(tree).leaves())


def pretty(tree):
    return Tree.fromstring(tree).pformat(margin=30)


def span_xml(tree):
    def nodes(node, first):
        at = first
        for child in node if isinstance(node[0], Tree) else ():
            yield from nodes(child, at)
            at += len(child.leaves())
        yield f'<tree span="{first}-{first + len(node.leaves()) - 1}" label="{node.label()}"/>'

    return " ".join([leaves(tree).replace("'", "&apos;"), *nodes(Tree.fromstring(tree), 0)])


def conll(words, columns=10):
    middle = "\t_\tX\tO\t" if columns == 7 else "\t_\tX\t_\t_\t"
    end = "\tdep" + "\t_" * (columns - 8)
    return "".join(f"{n}\t{word}{middle}{n - 1}{end}\n" for n, word in enumerate(words.split(), 1))


def suffixed(suffix):
    return lambda _, line: " ".join(link + suffix for link in line.split())


FORMS = {
    "<s> lines": ("strings", "<s snum={:04d}> {} </s>".format, "text in <s>"),
    "<seg> lines": (
        "strings",
        lambda n, line: '<doc id="a">\n<p>\n' * (n % 5 == 0) + f'<seg id="{n}">{line}</seg>',
        "<seg>",
    ),
    "ids": ("strings", "{}\t{}".format, "strings.txt as text after an id"),
    "named ids": ("strings", lambda n, line: f"doc3-s{7 * n}\t{line}", "strings.txt as text after an id"),
    "CoNLL-U strings": ("strings", lambda _, line: conll(line), "strings.txt as CoNLL"),
    "7 columns": ("strings", lambda _, line: conll(line, 7), "strings.txt as CoNLL"),
    "trees as strings": (
        "strings",
        lambda _, line: f"(S {' '.join(f'(W {w})' for w in line.split())})",
        "strings.txt as Penn",
    ),
    "blank lines": ("trees", lambda _, line: f"{line}\n", "free layout"),
    "scores": ("trees", lambda n, line: f"-{n}.5\t( {line} )", "a tree a line"),
    "scores above": ("trees", lambda n, line: f"-{n}.5\n{line}", "free layout"),
    "Chinese Treebank": (
        "trees",
        lambda n, line: "<DOC>\n<DATE>1997-01-02</DATE>\n" * (n == 0) + f"<S ID={n}>\n( {pretty(line)} )\n</S>",
        "free layout",
    ),
    "dependencies": (
        "trees",
        lambda _, line: f"{pretty(line)}\n\nroot(ROOT-0, is-3)\nnmod:poss(a-1, (-2')\n",
        "free layout",
    ),
    "spans": ("trees", lambda _, line: span_xml(line), "Moses XML"),
    "BLLIP": ("trees", lambda n, line: f"1\t{n}\n-30.25\n(S1 {line})\n", "log base 2"),
    "Stanford": ("trees", lambda _, line: f"{line}\n# Parse 1 with score -20.5\n{pretty(line)}\n", "Stanford"),
    "i-j-P": ("links", suffixed("-P"), "links.txt as links"),
    "i-j:p:q": ("links", suffixed(":0.25:1e-05"), "links.txt as links"),
    "link ids": ("links", "{}\t{}".format, "links after an id"),
    "link scores": ("links", lambda _, line: f"{line} ||| -9.5", "links before a score"),
    "link ids and scores": ("links", lambda n, line: f"{n + 1} {line}\t0.5", "links after an id"),
    "NAACL from 1001": (
        "links",
        lambda n, line: "\n".join(f"{n + 1001} {j + 1} {i + 1}" for i, j in parse_links(line)),
        "NAACL columns",
    ),
}


@pytest.mark.parametrize("clean", [CLEAN, LONG], ids=["short", "long"])
@pytest.mark.parametrize("name", FORMS)
def test_a_format_is_named_and_gives_the_clean_result(name, clean):
    side, change, said = FORMS[name]
    expected = table(files(**clean)).stdout
    result = table(files(**clean | {side: [change(*numbered) for numbered in enumerate(clean[side])]}))
    assert result.stdout == expected and said in result.stderr


@pytest.mark.parametrize("clean", [CLEAN, LONG], ids=["short", "long"])
@pytest.mark.parametrize(("format_tree", "between"), [(str, ""), (pretty, ""), (str, " ")])
def test_several_trees_on_a_line(clean, format_tree, between):
    named = files(**clean)
    expected = table(named).stdout
    ends = ("\n" if n % 3 else between for n in range(len(clean["trees"])))
    Path("trees.txt").write_text(
        "".join(format_tree(tree) + end for tree, end in zip(clean["trees"], ends, strict=True))
    )
    assert table(named).stdout == expected


@pytest.mark.parametrize("separator", ["\t", "|||", "||| "])
def test_a_bitext_with_another_separator(separator):
    bitext = write("bitext", map(separator.join, zip(CLEAN["strings"], CLEAN["trees"], strict=True)))
    assert table(files(**CLEAN)).stdout == table({"bitext": bitext, "links": "links.txt"}).stdout


FIRST, SECOND = "(S (P a) (P b))", "(FRAG (P a) (P b))"


@pytest.mark.parametrize(
    ("lines", "share", "failed"),
    [
        (["2 s1", "-30", FIRST, "-31", SECOND, "", "0 s2", "", "1 s3", "-2", "(S (P c))"], 1 / 3, 1),
        (
            ["2 1", "-30", FIRST, "", "-31", SECOND, "", "", "1 2", "-1", "(S (P c))", "", "1 3", "-2", "(S (P c))"],
            1 / 3,
            0,
        ),
        ([f"-30\t{FIRST}", f"-31\t{SECOND}", "", "", "-2\t(S (P c))", ""], 1 / (1 + math.e), 1),
        ([FIRST, SECOND, "", "", "(S (P c))", "", "", "(S (P c))"], 1 / 2, 0),
        (
            [
                "# Parse 1 with score -30",
                FIRST,
                "# Parse 2 with score -31",
                SECOND,
                "(())",
                "# Parse 1 with score -1",
                "(S (P c))",
            ],
            1 / (1 + math.e),
            1,
        ),
    ],
)
def test_k_best_lists(lines, share, failed):
    given = api.Corpus(**files(kbest=lines, strings=["u v", "w", "w"], links=["0-0 1-1", "0-0", "0-0"]))
    counts = {rule.target: rule.count for rule in api.extract_rules(given, api.Extraction(compose=1))}
    assert counts["(FRAG [P,1] [P,2])"] == pytest.approx(share) and api.check(given).set_aside == failed


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["a ||| b ||| 0-0"] * 3, "line 1: the separator ||| occurs 2 times"),
        (["a\tb\t0-0"] * 3, "line 1: the separator tab occurs 2 times"),
        (["a b", "c d"], "line 1: the line has no ||| between two sides"),
        (['{"fr": "a", "en": "b"}'] * 3, "this is JSON"),
        (['<?xml version="1.0"?>', '<tmx version="1.4">', "<seg>a</seg>"], "line 4: this is not well-formed XML"),
    ],
)
def test_a_bitext_is_refused_for_its_real_cause(lines, message):
    assert message in refused("align", bitext=write("bitext", lines))


def test_one_bad_line_of_a_bitext_is_one_problem():
    (problem,) = api.check(api.Corpus(bitext=write("bitext", ["a ||| b", "c d", "e ||| f"])), plain=True).problems
    assert (problem.line, problem.kind) == (2, "malformed bitext")


@pytest.mark.parametrize(
    ("strings", "cause"),
    [
        (["1 u v", "2 w x", "3 y z"], "--read-as strings.txt=numbered"),
        (["u\tv", "w\tx", "y\tz"], "columns"),
        (["0-0 1-1"] * 3, "the lines are links"),
        (["<p>u v</p>"] * 3, "markup"),
        (["u/DT v/NN"] * 3, "tags or factors"),
    ],
)
def test_text_that_holds_something_else_is_refused_until_its_format_is_named(strings, cause):
    named = files(trees=[FIRST] * 3, strings=strings)
    assert cause in refused("check", **named) and cause in refused("align", **named)
    for override in ({"read_as": "strings=text"}, {"force": True}):
        result = retrain("check", **named, **override)
        assert f"string: {' '.join(strings[0].split())}\n" in result.stdout and not result.stderr


@pytest.mark.parametrize(
    "strings",
    [
        ["a < b", "<s> is a tag", "c > d"],
        ["a\tb", "c d", "e f"],
        ["1 .", "2 cats", "7 dogs"],
        ["AT&T &amp; b", "c d", "e f"],
        ["( a ) b", "(c) d", "{ e }"],
        ["0", "1", "1999"],
    ],
)
def test_ordinary_text_reads_as_it_is_without_a_word(strings):
    named = files(trees=[FIRST] * 3, strings=strings)
    assert not retrain("check", **named).stderr
    assert [pair.source for pair in realigned(**named, model="bootstrap")[1]] == [
        tuple(line.split()) for line in strings
    ]


def test_an_option_overrides_the_guess():
    named = files(trees=[FIRST] * 2, strings=["1\tu", "2\tv"])
    assert "string: u\n" in retrain("check", **named).stdout
    assert "string: 1 u\n" in retrain("check", **named, read_as="strings.txt=text").stdout
    assert "names no input" in refused("check", **named, read_as="string.txt=text")
    assert "cannot be read as GIZA++" in refused("check", **named, read_as="strings=giza")


def test_escaped_text_is_escaped_once():
    tree = '<tree label="S"> <tree label="P"> &amp;amp; </tree> <tree label="P"> R&amp;D </tree> </tree>'
    named = files(trees=[tree], strings=["c&apos; R&amp;D"], links=["0-0 1-1"])
    rules = output("extract", "phrases", **named, max_phrase=1, unscored=True, unescape=True)
    assert rules == ["c&apos; ||| &amp;amp; ||| 0-0", "R&amp;D ||| R&amp;D ||| 0-0"]


def test_check_shows_the_first_pair_as_it_was_understood():
    assert output("check", **files(trees=[f"( {FIRST})"], strings=["<s> u v </s>"], links=["0-1 1-0"])) == [
        "read strings.txt as text in <s> or <seg> lines; trees.txt as Penn brackets, a tree a line; links.txt as links",
        "pair 1, as it was understood:",
        "  string: u v",
        "  leaves: a b",
        "  tree:   TOP(S(P(a) P(b)))",
        "  links:  u~b v~a",
        "1 pairs, 0 problems; 0 pairs would be set aside",
    ]


def test_plain_text_is_pointed_to_what_needs_no_trees():
    bitext = write("bitext", ["u v ||| a b"] * 3)
    assert "`retrain realign`" in refused("check", bitext=bitext)
    assert "without syntax" in retrain("realign", bitext=bitext).stderr


def test_possible_links_and_scores_in_gold_and_matrices():
    links = write("links", ["0-0 1-1", "0-0"])
    for gold in (["0-0 1-1-P", "0-0-S 1-1"], ["1\t0-0 1p1", "2\t0-0 1-1"]):
        scores = api.evaluate(links, write("gold", gold))
        assert (scores.precision, scores.recall) == pytest.approx((100, 200 / 3))
    result = retrain("matrix", matrix=write("sil", ["0-0:0.9:0.8"]))
    assert result.stdout == "0-0:1\n" and "no posteriors" in result.stderr
    assert "the id 9 follows 7" in refused("matrix", links=write("gap", ["7 0-0", "9 0-0"]))


def test_evaluate_notices_where_numbers_start():
    gold = write("gold", ["0-0 1-1 2-2"] * 3)
    assert "1-based; give --one-based" in refused("evaluate", write("one", ["1-1 2-2 3-3"] * 3), gold=gold)
    naacl = write("naacl", [f"{n} {i} {i} S" for n in (101, 102, 103) for i in (1, 2, 3)])
    longer = write("longer", ["0-1"] * 100 + read(gold))
    assert api.evaluate(gold, naacl).aer == api.evaluate(longer, naacl).aer == 0
    assert "=naacl-lines or =naacl-shifted" in refused("evaluate", write("longest", read(longer) * 2), gold=naacl)
    assert api.evaluate(longer, api.LinkFile(naacl, format="naacl-shifted")).aer == 100


def test_a_pair_that_giza_lacks_is_named():
    record = "# Sentence pair ({}) source length 2 target length 2 alignment score : 1"
    record += "\nu v\nNULL ({{ }}) a ({{ 1 }}) b ({{ 2 }})"
    named = files(trees=[FIRST] * 3, strings=["u v"] * 3, links=map(record.format, (1, 3)))
    assert "pair 2 has no record" in refused("realign", **named, model="size", strict=True)
    assert "pair 2 has no record" in retrain("symmetrize", "links.txt", write("other", ["0-0"] * 3)).stderr


@pytest.mark.parametrize("change", ["dropped", "split", "several dropped"])
def test_the_place_where_files_drift_apart_is_told(shared, change):
    trees, strings = map(read, corpus(shared, "hansards").values())
    trees[150:151] = [FIRST, FIRST] if change == "split" else []
    del trees[slice(200, 300, 40) if change == "several dropped" else slice(0)]
    message = refused("align", **files(trees=trees, strings=strings))
    assert abs(int(re.search(r"near line (\d+)", message)[1]) - 151) <= 5


def test_the_manual_has_an_example_of_each_format_that_is_read_as_such():
    page = (ROOT / "docs" / "inputs.md").read_text("utf-8")
    shown = dict(re.findall(r"^`([-a-z]+)`[^\n]*\n\n```text\n(.*?)```", page, re.DOTALL | re.MULTILINE))
    assert shown.keys() == {each.name for each in FORMATS if each.holds != "foreign"} - {
        "naacl-lines",
        "naacl-shifted",
    }
    del shown["tokens"], shown["pieces"]
    for name, text in shown.items():
        wanted = {"text": "words", "trees": "trees", "bitext": "bitext", "links": "links"}[format_named(name).holds]
        wanted = {"kbest": "kbest", "berkeley": "kbest", "nbest": "nbest"}.get(name, wanted)
        assert recognise(write("file", text.splitlines()), wanted, wanted, Reading()).format.name == name
