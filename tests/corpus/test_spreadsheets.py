"""Dictionaries and bitexts as spreadsheets write them."""

import pytest

import retrain as api
from retrain.base.arrays.packed_keys import first_of, second_of
from retrain.corpus.formats.dictionary import read_dictionary
from retrain.corpus.formats.spreadsheet import rows_of
from support import TEXT, example, output, read, refused, retrain, write

SYMBOLS = ["", "pont", "mer", "pomme", "de", "terre", "海", "bridge", "deck", "sea", "potato"]
BASIC = {("pont", "bridge"): 1, ("mer", "sea"): 1}


def find(side, word):
    number = SYMBOLS.index(word.lower()) if word.lower() in SYMBOLS else 0
    return number if (number >= 7) == side else 0


def entries(lines):
    keys, weights = read_dictionary(write("dictionary", lines), "utf-8", find)
    return {(SYMBOLS[first_of(key)], SYMBOLS[second_of(key)]): w for key, w in zip(keys, weights, strict=True)}


@pytest.mark.parametrize(
    "lines",
    [
        ["pont bridge", "mer sea"],
        ["# my words", "pont\tbridge", "", "île\t", "mer\tsea"],
        ["French,English", "pont,bridge", '"mer","sea"'],
        ["Lesson 3;;", "mot;genre;word", "pont;m;bridge", "mer;f;sea"],
        ["1\tnoun\tPont\tbridge\tcommon", "2\tnoun\tmer\tsea\t"],
        ["bridge\tpont", "sea\tmer"],
        ["pont {m}\tbridge (over water)", "mer {f}\tsea [naut.]"],
    ],
)
def test_layouts(lines):
    assert entries(lines) == BASIC


def test_senses_phrases_and_weights():
    for cell in ("bridge; deck", "bridge, deck", "bridge/deck", '"bridge | deck"'):
        assert entries([f"pont\t{cell}", "mer\tsea"]) == BASIC | {("pont", "deck"): 1}
    assert entries(["pomme de terre\tpotato"]) == {(word, "potato"): 1 for word in ("pomme", "de", "terre")}
    assert entries(["pont\tbridge\t2.5", "mer\tsea"]) == BASIC | {("pont", "bridge"): 2.5}
    assert entries(["# CC-CEDICT", "海 海 [hai3] /ocean/sea/CL:片[pian4]/"]) == {("海", "sea"): 1}


def test_our_own_lexicon_is_a_dictionary_and_one_that_fits_nothing_is_refused():
    retrain("align", *TEXT, lexicon="lex", lexicon_top=1)
    result = retrain("align", *TEXT, dictionary="lex.tsv")
    assert "source in column 1 and the target in column 2" in result.stderr and "warning" not in result.stderr
    assert "none of its 1 entries" in refused("align", *TEXT, dictionary=write("d", ["un\teins"]))


def test_null_takes_no_place_among_the_likeliest_translations():
    retrain("align", *TEXT, lexicon="all")
    retrain("align", *TEXT, lexicon="top", lexicon_top=1)
    rows = [line.split() for line in read("all.s2t")]
    linked = {source for target, source, _ in rows if "NULL" not in (source, target)}
    assert any(target == "NULL" for target, _, _ in rows)
    assert linked <= {line.split()[1] for line in read("top.s2t") if not line.startswith("NULL ")}


@pytest.mark.parametrize("delimiter", ["\t", " ||| ", ",", ";"])
def test_the_columns_of_a_bitext(delimiter):
    pairs = list(zip(example("strings"), output("leaves", TEXT[1]), strict=True))[:60]
    expected = output("align", bitext=write("two", map(" ||| ".join, pairs)), save_model="model")
    quote = '"' if delimiter in ",;" else ""
    rows = [delimiter.join([str(n), quote + en + quote, "0.9", quote + zh + quote]) for n, (zh, en) in enumerate(pairs)]
    headed = write("headed", [delimiter.join(["id", "English", "score", "Chinese"]), *rows])
    assert "--columns" in refused("align", bitext=write("bare", rows))
    assert output("align", bitext="bare", columns="4,2") == output("align", bitext=headed, columns="chinese,english")
    assert output("align", bitext=headed, columns="Chinese,English", load_model="model", stream=True) == expected
    api.align_corpus(api.Corpus(bitext="bare", columns=(4, 2)), "links")
    assert read("links") == expected
    assert "no header row has" in refused("align", bitext=headed, columns="French,English")


def test_a_header_settles_the_delimiter():
    bitext = write("spaced", ["id, fr, en", "1, la mer, the sea", "2, le pont, the bridge"])
    assert "source: la mer" in retrain("check", bitext=bitext, columns="fr,en", plain=True).stdout


@pytest.mark.parametrize(("stray", "between"), [('"', 2), ('"word', 30)])
def test_a_stray_quote_swallows_no_rows(stray, between):
    lines = [f"a\t{stray}", *["b\tc"] * between, 'd\t"', 'e\t"two', 'lines"', "f\tg"]
    rows = [cells for _, cells in rows_of(lines, "\t")]
    assert rows == [["a", stray], *[["b", "c"]] * between, ["d", '"'], ["e", "two\nlines"], ["f", "g"]]
