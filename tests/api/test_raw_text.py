"""Raw text goes in, and links come out over the user's own units, in files, streams and the API."""

import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import retrain as api
from support import files, invented_pairs, output, parse_links, parse_matrix, read, refused, retrain, write

PAIRS = [[f"{words[0]}, {' '.join(words[1:])}." for words in map(str.split, pair)] for pair in invented_pairs(120)]
SOURCES, TARGETS = map(list, zip(*PAIRS, strict=True))


def spaced(lines):
    return [re.sub("([,.])", r" \1", line) for line in lines]


@pytest.fixture
def raw():
    return files(source=SOURCES, target=TARGETS)


def test_tokenize_gives_the_links_of_the_tokenised_text_and_a_model_remembers_it(raw):
    result = retrain("align", **raw, tokenize=True, save_model="model")
    links = result.stdout.splitlines()
    assert "warning" not in result.stderr
    assert links == output("align", source=write("s", spaced(SOURCES)), target=write("t", spaced(TARGETS)))
    bitext = write("bitext", map(" ||| ".join, PAIRS))
    assert (
        links
        == output("align", **raw, load_model="model")
        == output("align", bitext=bitext, load_model="model", stream=True)
    )
    aligner = api.Aligner.load("model")
    pair = aligner.align_pair(SOURCES[0], TARGETS[0])
    assert str(pair) == links[0] and " ".join(pair.target) == output("leaves", raw["target"], tokenize=True)[0]
    assert aligner.align_pair(SOURCES[0], TARGETS[0].split()).target == tuple(TARGETS[0].split())
    fitted = api.Aligner(model="bootstrap", tokenize=True).fit(SOURCES, TARGETS)
    assert list(map(str, fitted.align(SOURCES, TARGETS))) == links


def test_words_offsets_and_three_columns(raw):
    own = output("align", **raw, tokenize=True, with_text=True, save_model="model")
    words = output("align", **raw, load_model="model", output_tokens="words", with_text=True)
    offsets = output("align", **raw, load_model="model", output_tokens="offsets", posteriors="matrix")
    for pair, own_line, word_line, offset_line in zip(PAIRS, own, words, offsets, strict=True):
        *sides, links = own_line.split("\t")
        tokens = [side.split() for side in sides]
        source_of = [[sum(map(str.isalpha, side[: n + 1])) - 1 for n in range(len(side))] for side in tokens]
        assert sides == spaced(pair) and word_line.split("\t")[:2] == pair
        assert parse_links(word_line.split("\t")[2]) == {
            (source_of[0][i], source_of[1][j]) for i, j in parse_links(links)
        }
        spans = [list(map(int, re.split("[-:]", link))) for link in offset_line.split()]
        assert [(pair[0][a:b], pair[1][c:d]) for a, b, c, d in spans] == [
            (tokens[0][i], tokens[1][j]) for i, j in sorted(parse_links(links))
        ]
    assert re.fullmatch(r"(\d+:\d+-\d+:\d+:[-.e\d]+ ?)+", read("matrix")[0])
    bitext = write("bitext", map("\t".join, PAIRS))
    assert words == output(
        "align", bitext=bitext, load_model="model", output_tokens="words", with_text=True, stream=True
    )


@pytest.mark.parametrize("more", [{}, {"sample": 100}])
def test_the_users_own_pieces_and_a_line_that_spells_another_text(raw, more):
    pieces = [re.sub(r"(\w{3})(\w{3})", r"\1@@ \2", line) for line in spaced(TARGETS)]
    pieces[3] = pieces[3].replace(" , ", " ; ")
    units = ["tokens", f"file:{write('pieces', pieces)}"]
    own = output("align", **raw, tokenize=True, **more)
    result = retrain("align", **raw, tokenize=True, output_tokens=units, posteriors="matrix", **more)
    assert "pieces, line 4: tokens differ: it has ';' (token 3) where the aligned text has ','" in result.stderr
    lines = result.stdout.splitlines()
    assert lines[3] == read("matrix")[3] == "" and "1 set aside" in result.stderr
    for n in (0, 2, 4, 119):
        token_of = [
            sum(not each.endswith("@@") for each in pieces[n].split()[:k]) for k in range(len(pieces[n].split()))
        ]
        expected = {(i, k) for i, j in parse_links(own[n]) for k, token in enumerate(token_of) if token == j}
        assert (
            parse_links(lines[n])
            == expected
            == {link for link, p in parse_matrix(read("matrix")[n]).items() if p >= 0.5}
        )
    write("pieces", pieces[:-1])
    assert "pieces is short" in refused("align", **raw, tokenize=True, output_tokens=units, output="none", **more)
    assert not Path("none").exists()


def test_text_in_pieces_is_joined_first(raw):
    pieces = write("pieces", (re.sub(r"(\w{3})(\w{3})", r"▁\1 \2", line) for line in TARGETS))
    joined = output("align", source=raw["source"], target=pieces, read_as="pieces=pieces", tokenize=True)
    assert joined == output("align", **raw, tokenize=True)


def test_bad_units_are_refused(raw):
    for units, message in (
        ("bytes", "expected tokens"),
        ("spm:source.txt", "not a SentencePiece"),
        ("file:x", "twice"),
    ):
        assert message in refused("align", **raw, output_tokens=units)


@pytest.mark.slow
def test_parsing_resumes_and_keeps_its_parses(raw, parser, monkeypatch):
    from retrain.corpus import parsing

    monkeypatch.setattr(parsing, "_BATCH", 50)
    write("target.txt", [*TARGETS[:5], "", f"{TARGETS[6]}  {TARGETS[7]}", *TARGETS[7:]])
    job = {**raw, "tokenize": True, "parse": f"spacy:{parser}", "parses": "kept.conllu", "views": 0}
    links = output("realign", **job, work_dir="work", output_tokens="words")
    again = {"trees": "kept.conllu", "strings": "source.txt", "tokenize": True, "views": 0}
    assert links[5] == "" and all(links[6:]) and links == output("realign", **again, output_tokens="words")
    assert Path("kept.conllu").read_text().count("\t0\tROOT") == len(TARGETS) - 1
    batches, load = [], parsing.load_parser

    def watched(*name):
        real = load(*name)
        return real._replace(parse=lambda lines: batches.append(len(lines)) or real.parse(lines))

    monkeypatch.setattr(parsing, "load_parser", watched)
    min(Path("work/retrain-parses").iterdir()).unlink()
    assert links == output("realign", **job, work_dir="work", output_tokens="words") and len(batches) == 1


def test_a_missing_package_or_model_gets_its_command(raw, monkeypatch):
    assert "python -m spacy download xx_absent" in refused("realign", **raw, parse="spacy:xx_absent")
    monkeypatch.setitem(sys.modules, "stanza", None)
    assert "pip install stanza" in refused("realign", **raw, parse="stanza:fr")


def test_stanza_downloads_nothing_and_keeps_its_multiword_tokens(monkeypatch):
    def word(number, text, head):
        return SimpleNamespace(id=number, text=text, lemma=None, upos="X", xpos=None, head=head, deprel="dep")

    words = [word(1, "de", 3), word(2, "le", 3), word(3, "pain", 0)]
    tokens = [SimpleNamespace(text="du", words=words[:2]), SimpleNamespace(text="pain", words=words[2:])]
    document = SimpleNamespace(sentences=[SimpleNamespace(tokens=tokens, words=words)])

    def pipeline(language, download_method, **_):
        assert download_method is None
        if language != "fr":
            raise FileNotFoundError
        return SimpleNamespace(bulk_process=lambda lines: [document] * len(lines))

    monkeypatch.setitem(sys.modules, "stanza", SimpleNamespace(Pipeline=pipeline, __version__="1"))
    named = files(strings=["some bread"], trees=["du pain"])
    assert "TOP(XP(X(de) X(le) X(pain)))" in retrain("check", **named, parse="stanza:fr").stdout
    assert "leaves: du pain" in retrain("check", **named, parse="stanza:fr", leaves="written").stdout
    assert "stanza.download('de')" in refused("realign", **named, parse="stanza:de")
