"""Tokens that differ between two views of one sentence."""

from unittest.mock import ANY

import pytest

from support import files, output, refused, retrain, write


def rows(*words):
    """Each word is "id form head", with _ for a blank in the form."""
    split = (word.split() for word in words)
    return [
        "\t".join([n, form.replace("_", " "), "_", "X", "_", "_", head, "dep", "_", "_"]) for n, form, head in split
    ] + [""]


CONTRACTED = rows("1 va 0", "2-3 au _", "2 à 4", "3 le 4", "4 port 1", "5 . 1")
SPACED = rows("1 7_000 2", "2 ports 3", "3 ferment 0")


def pairs(**options):
    result = retrain("extract", "phrases", **options, max_phrase=1, unscored=True)
    return [line.rsplit(" ||| ", 1)[0] for line in result.stdout.splitlines()], result.stderr


def test_links_over_written_tokens_or_over_words():
    named = files(trees=CONTRACTED, strings=["goes to harbour ."], links=["0-0 1-1 2-2 3-3"])
    assert pairs(**named, leaves="written") == (["goes ||| va", "to ||| au", "harbour ||| port", ". ||| ."], ANY)
    message = refused("extract", "phrases", **named)
    assert "links.txt seems to count the written tokens of trees.txt; give --leaves written" in message
    assert "give --leaves written" in refused("evaluate", "links.txt", gold="links.txt", trees="trees.txt")
    write("links.txt", ["0-0 1-1 2-3 3-4"])
    assert "harbour ||| port" in pairs(**named)[0] and "warning" not in pairs(**named, leaves="words")[1]
    assert "give --leaves words" in refused("extract", "phrases", **named, leaves="written")


def test_a_bitext_shows_that_the_leaves_are_other_tokens():
    named = files(trees=CONTRACTED, bitext=["goes to harbour . ||| va au port ."])
    told = retrain("check", **named, status=1)
    assert "word 2 is 'au' here and 'à' in trees.txt" in told.stdout and "give --leaves written" in told.stderr
    assert not retrain("check", **named, leaves="written").stderr


def test_a_bitext_whose_side_is_not_that_of_the_tree_sets_the_pair_aside():
    trees = ["(S (N owls) (V hunt) (. .))"] * 3
    named = files(trees=trees, bitext=["a b . ||| owls hunt .", "a b . ||| Owls hunt.", "c d . ||| cats nap ."])
    assert [bool(line) for line in output("realign", **named)] == [True, True, False]
    assert "2 set aside (leaves differ" in retrain("extract", "ghkm", **named, **files(links=["0-0"] * 3)).stderr


def test_a_word_with_a_blank():
    named = files(trees=SPACED, strings=["7,000 ports close"], links=["0-0 0-1 1-2"])
    assert "1 sentences have a multiword token, or a word with a blank (written U+00A0)" in pairs(**named)[1]
    assert "ports ||| ports" in pairs(**named, leaves="written")[0]
    others = files(trees=["(S (P a))"], strings=["7 000 ports ferment"], string_trees=SPACED)
    assert "word 1 is '7\\xa0000' here and '7' in the string" in retrain("check", **others, status=1).stdout
    retrain("check", **others, leaves="written")


def test_the_leaves_can_be_printed():
    trees = write("trees", [*CONTRACTED, *rows("1 a 1"), *SPACED])
    assert output("leaves", trees) == ["va à le port .", "a", "7\u00a0000 ports ferment"]
    assert output("leaves", trees, leaves="written") == ["va au port .", "a", "7 000 ports ferment"]


def test_written_tokens_keep_their_place_in_the_tree():
    named = files(trees=CONTRACTED, strings=["a"])
    assert "TOP(XP(X(va) XP(X+X(au) X(port)) X(.)))" in retrain("check", **named, leaves="written").stdout


def test_a_bracket_equals_its_name():
    named = files(strings=["chat ( x )"], links=["0-0 1-1 2-2 3-3"])
    penn = write("penn", ["(S (X cat) (X -LRB-) (X x) (X -RRB-))"])
    parsed = write("parsed", rows("1 cat 0", "2 ( 3", "3 x 1", "4 ) 3"))
    others = write("others", ["(S (X chat) (X -LRB-) (X x) (X -RRB-))"])
    table = output("extract", "ghkm", **named, trees=[penn, parsed], string_trees=others, minimal=True, strict=True)
    assert [line.split(" ||| ")[1] for line in table if line.startswith("( [X]")] == ["-LRB- [X]"]
    told = retrain("check", **named, trees=[penn, write("third", ["(S (X cat) (X [))"])], status=1).stdout
    assert "word 2 is '[' here and '-LRB-' in penn" in told


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["1 a _", "2 b _"], "tagged but not parsed"),
        (["1 a 2", "2 b 2"], "word 2 is its own head"),
        (["1 a 2", "2 b 1"], "form a cycle"),
        (["1 a 0", "2 b 7"], "HEAD of word 2 is '7'"),
        (["1 a 0", "1 b 0"], "word 2 is numbered '1'"),
    ],
)
def test_a_conll_error_names_its_own_cause(words, cause):
    message = refused("realign", **files(trees=rows(*words), strings=["u v"]))
    assert cause in message and "bracket" not in message.splitlines()[-1] and "-LRB-" not in message


def test_align_needs_no_heads():
    assert len(output("align", **files(trees=rows("1 a _", "2 b _"), strings=rows("1 u _")), strict=True)) == 1
