"""Rows, offsets, dictionaries, spellings and parsers are checked before they are trusted."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from retrain.corpus import parsing
from retrain.corpus.tokens.icu import icu_version, tokenize_lines
from retrain.data.normal_form import Folding, folding_of
from retrain.models.files import load_model, save_model
from support import files, output, read, refused, retrain, write


@pytest.mark.parametrize(
    ("separator", "header", "columns"), [(",", True, "en,de"), ("\t", True, "en,de"), (";", False, "2,3")]
)
@pytest.mark.parametrize("padding", [0, 2])
def test_a_row_with_more_cells_than_the_others_is_set_aside(separator, header, columns, padding):
    rows = [
        ["1", "one", "eins", "x"],
        ["2", "well", "two", "zwei", ""],
        *([str(n), "three", "drei", "x"] for n in range(3, 9)),
    ]
    lines = [separator.join(row + [""] * padding) for row in rows]
    result = retrain(
        "align",
        bitext=write("rows", [separator.join(["id", "en", "de", "note"])] * header + lines),
        columns=columns,
        with_text=True,
    )
    assert [line.split("\t")[0] for line in result.stdout.splitlines()] == ["one", "", *["three"] * 6]
    assert f"line {2 + header}: malformed bitext: the row has {5 + padding} cells" in result.stderr


@pytest.mark.parametrize(
    ("lines", "more", "words"),
    [
        (["\ufeffred door", "\ufeff  red\troof"], {}, {"red", "door", "roof"}),
        (["\ufeffa.", "\ufeffb, a"], {"tokenize": True}, {*"ab.,"}),
        (["R&amp;D &quot; x", "x &#124; y"], {"unescape": True}, {"R&amp;D", "&quot;", "x", "&#124;", "y"}),
    ],
)
@pytest.mark.parametrize("is_loaded", [False, True])
def test_offsets_count_the_users_own_characters(lines, more, words, is_loaded):
    corpus = files(source=lines, target=lines) | more
    retrain("align", **corpus, save_model="model")
    found = output("align", **corpus, output_tokens="offsets", load_model=["model"] * is_loaded)
    own = [lines[0].removeprefix("\ufeff"), lines[1]]
    spans = (
        line[int(a) : int(b)]
        for line, links in zip(own, found, strict=True)
        for a, b in re.findall(r"(\d+):(\d+)", links)
    )
    assert set(spans) == words


@pytest.mark.parametrize(
    ("lines", "layout"),
    [
        (["<martif>", "<termEntry>", "<term>ice cream</term>", "<term>gelato</term>", "</termEntry>"], "is XML"),
        (['{"word": "cat", "translations": ["gatto"]}'] * 2, "is JSON"),
        (['msgid "the cat"', 'msgstr "il gatto"'], "is a gettext catalogue"),
        (["\\lx gatto", "\\ge the cat"], "is a Toolbox file"),
        (["cat", "\t[m1][trn]gatto[/trn][/m]"], "is a Lingvo DSL file"),
        (["cat", "  gatto", "ice cream", "  gelato", "the", "  il"], "is no table"),
    ],
)
def test_a_dictionary_in_another_layout_is_refused(lines, layout):
    assert layout in refused("align", bitext=write("pairs", ["the cat ||| il gatto"]), dictionary=write("words", lines))


SAME = [("דָּבָ֣ר", "דָּבָ֖ר", "דָּבָר"), ("رَيْبَۛ", "رَيْبَ"), ("अ॒ग्निम्", "अग्निम्"), ("Моло\u0301ко", "молоко"), ("葛\U000e0100", "葛")]
OTHER = [("דָּבָר", "דֶּבֶר"), ("كَتَبَ", "كُتُب"), ("г\u0301", "г"), ("si\u0301", "si"), ("ή", "η"), ("й", "и")]


def test_marks_of_chant_and_stress_make_no_other_word_and_vowels_and_letters_do():
    fold = folding_of([word for group in (*SAME, *OTHER) for word in group])
    assert [len(set(map(fold, group))) for group in (*SAME, *OTHER)] == [1] * len(SAME) + [2] * len(OTHER)


def test_an_older_model_still_tells_those_spellings_apart():
    retrain("align", bitext=write("pairs", ["a ||| b"]), save_model="new")
    save_model(replace(load_model("new"), folding=Folding({}, drops_accents=False)), "old")
    assert [len(set(map(load_model(name).folding, SAME[0]))) for name in ("new", "old")] == [1, 3]


def test_a_line_is_cut_alike_whatever_came_before_and_another_icu_gets_a_warning(monkeypatch):
    assert tokenize_lines(["ー大阪の学生"] * 2) == ["ー 大阪 の 学生"] * 2
    job = {"bitext": write("pairs", ["a, b ||| x, y"])}
    retrain("align", **job, tokenize=True, save_model="model")
    assert "ICU" not in retrain("align", **job, load_model="model").stderr
    monkeypatch.setattr("retrain.models.files.icu_version", lambda: "1.0")
    assert (
        f"tokenised by ICU {icu_version()}, and this machine has 1.0"
        in retrain("align", **job, load_model="model").stderr
    )


def test_a_given_token_stays_one_under_parse(parser):
    corpus = files(source=["a b c"], target=["x 10\u00a0000 y\u3000z"])
    retrain("realign", **corpus, read_as="target=tokens", parse=f"spacy:{parser}", parses="parses")
    assert [line.split("\t")[1] for line in read("parses")[1:-1]] == ["x", "10\u00a0000", "y\u3000z"]


@pytest.mark.parametrize("long", [" ".join(["w"] * 2000), "猫が好き。" * 500])
def test_a_line_over_the_limit_is_set_aside_before_it_is_parsed(parser, long, monkeypatch):
    seen, parse = [], parsing._Parser._parsed
    monkeypatch.setattr(parsing._Parser, "_parsed", lambda self, texts: seen.extend(texts) or parse(self, texts))
    result = retrain("realign", **files(source=["a b", "c"], target=["x y", long]), parse=f"spacy:{parser}")
    assert seen == ["x y"] and "target.txt, line 2: over the length limit" in result.stderr


@pytest.mark.parametrize(("old", "new"), [('factory = "parser"', 'factory = "unheard_of"'), ("[nlp]", "[nlp")])
def test_a_parser_that_cannot_be_loaded_gets_one_line(parser, old, new):
    config = Path(shutil.copytree(parser, "broken"), "config.cfg")
    config.write_text(config.read_text().replace(old, new))
    (line,) = refused("realign", **files(source=["a"], target=["x"]), parse="spacy:broken").splitlines()
    assert "spaCy cannot load" in line


@pytest.mark.parametrize(
    "value", ["7" * 6000, "0x" + "f" * 6000, "[" * 3000 + "]" * 3000, "{a=" * 3000 + "1" + "}" * 3000], ids=range(4)
)
def test_a_value_that_python_cannot_hold_is_not_toml(value):
    assert "this is not TOML" in refused(
        "align", example=True, config=write("config", ["[hmm]", f"hmm_passes = {value}"])
    )


def test_a_last_cell_that_is_mostly_empty_is_no_cell_too_many():
    rows = ["one\teins\t", "\t\t", "two\tzwei\ta note", "three\tdrei\t"]
    found = output("align", bitext=write("rows", rows), columns="1,2", with_text=True)
    assert [line.split("\t")[1] for line in found] == ["eins", "", "zwei", "drei"]
