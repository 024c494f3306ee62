"""Text that is raw, though no option says so."""

import re
from random import Random

import pytest

import retrain as api
from support import files, invented_pairs, output, parse_links, parse_matrix, read, refused, retrain, write

UNSPACED = ["今天的天气非常好我们去公园", "きょうはてんきがいいですね", "วันนี้อากาศดีมากเราไปสวนสาธารณะกัน"]


def punctuated(pairs):
    random = Random(0)
    for pair in pairs:
        at = random.randrange(4)
        marks = random.choice([("", ","), ("(", ")"), ("“", "”,")])
        yield tuple(
            " ".join(word.join(marks) if n == at else word for n, word in enumerate(side.split())) + "."
            for side in pair
        )


RAW = list(punctuated(invented_pairs(150)))
SIDES = dict(zip(("source", "target"), zip(*RAW, strict=True), strict=True))


def test_links_count_the_words_between_blanks_and_are_those_of_their_tokens():
    corpus = files(**SIDES)
    result = retrain("align", **corpus, posteriors="p", save_model="m")
    expected = output("align", **corpus, tokenize=True, output_tokens="words", posteriors="q")
    assert result.stdout.splitlines() == expected and read("p") == read("q")
    assert "tokenised inside" in result.stderr and "warning" not in result.stderr
    retrain("align", **corpus, read_as=["source=tokens", "target=tokens"], posteriors="whole")
    assert read("whole") != read("p")
    bitext = write("bitext", map(" ||| ".join, RAW))
    for more in ({}, {"stream": True}, {"work_dir": "work"}):
        assert output("align", bitext=bitext, load_model="m", **more) == expected
    assert output("align", **corpus, with_text=True)[0] == "\t".join([*RAW[0], expected[0]])
    pair = api.Aligner.load("m").align_pair(*RAW[0])
    assert (pair.source, str(pair)) == (tuple(RAW[0][0].split()), expected[0])
    assert pair.posteriors.keys() == parse_matrix(read("p")[0]).keys()


def test_odd_white_space_and_pairs_that_are_set_aside_shift_no_link():
    odd = [("", "x."), ("a\u00a0b, \u3000 c.", "d e."), ("w " * 401, "x."), *RAW]
    corpus = files(source=(source for source, _ in odd), target=(target for _, target in odd))
    lines = output("align", **corpus)
    assert lines[0] == lines[2] == "" and all(i != 1 and i < 3 for i, _ in parse_links(lines[1]))
    assert (
        sum((len(pair[0].split()) - 1,) * 2 in parse_links(line) for pair, line in zip(RAW, lines[3:], strict=True))
        == 150
    )


def test_the_report_scores_gold_over_the_words():
    gold = write("gold", (" ".join(f"{n}-{n}" for n in range(len(source.split()))) for source, _ in RAW))
    retrain("run", **files(**SIDES), gold=gold, out="out")
    aer = api.evaluate("out/links.txt", gold).aer
    assert aer < 10
    assert f">{aer:.1f}<" in re.sub(r"\s", "", "".join(read("out/report.html")))


def test_spans_are_projected_onto_the_words():
    columns = [
        f"{word} {'B-X' if n == 4 else 'O'}\n" + "\n" * (n == len(s.split()) - 1)
        for s, _ in RAW
        for n, word in enumerate(s.split())
    ]
    found = "\n".join(output("project", write("bio", ["".join(columns)]), write("text", SIDES["target"]))).split("\n\n")
    rows = [[line.split() for line in block.strip().split("\n")] for block in found if block.strip()]
    assert [" ".join(word for word, _ in each) for each in rows] == list(SIDES["target"])
    assert sum(each[4][1] == "B-X" for each in rows) > 140


@pytest.mark.slow
@pytest.mark.parametrize("line", UNSPACED, ids=["Chinese", "Japanese", "Thai"])
def test_a_script_without_blanks_is_tokenised_where_the_output_shows_its_tokens(line):
    corpus = files(source=[line] * 3, target=["it is a fine day"] * 3)
    for command, more in (("align", {}), ("run", {"out": "out"}), ("check", {"plain": True})):
        assert "no blanks between its words" in refused(command, **corpus, **more)
    for shown in ({"with_text": True}, {"as_words": True}, {"output_tokens": "offsets"}):
        assert output("align", **corpus, **shown) == output("align", **corpus, **shown, tokenize=True)
    assert len(api.Aligner().fit(*corpus.values()).align_pair(line, "a day").source) > 3
    assert all(i == 0 for each in output("align", **corpus, read_as="source=tokens") for i, _ in parse_links(each))
    tags = write("bio", ["it O", "is O", "fine B-X", ""] * 3)
    job = "project", tags, corpus["source"], "--force"
    assert output(*job) == output(*job, tokenize=True)
    assert "no blanks" in refused("project", tags, corpus["source"], links=write("links", ["0-0"] * 3))
    spaced = " ".join(line[n : n + 2] for n in range(0, len(line), 2))
    assert "raw" not in retrain("align", **files(source=[spaced] * 3, target=["a fine day"] * 3)).stderr


def test_a_translation_memory_is_always_raw():
    unit = '<tu><tuv xml:lang="it"><seg>Il lago, blu</seg></tuv><tuv xml:lang="en"><seg>The lake, blue</seg></tuv></tu>'
    memory = write("m.tmx", [f'<tmx version="1.4"><header srclang="it"/><body>{unit * 3}</body></tmx>'])
    assert output("align", bitext=memory, with_text=True)[0].startswith("Il lago , blu\tThe lake , blue\t")


def test_moses_escapes_are_written_once_into_a_table():
    corpus = files(strings=["l&apos; eau &amp; x"], trees=["the water &amp; x"], links=["0-0 1-1 2-2 3-3"])
    table = "\n".join(output("extract", "phrases", **corpus, max_phrase=1))
    assert "l&apos; ||| the" in table and "&amp; ||| &amp;" in table and "&amp;a" not in table
    assert "l&amp;apos;" in "".join(output("extract", "phrases", **corpus, max_phrase=1, no_unescape=True))


def test_a_test_set_is_cut_as_the_corpus_was():
    corpus = files(**SIDES)
    retrain("run", **corpus, test_set=write("test", SIDES["source"][:1]), out="raw")
    retrain("run", **corpus, test_set="test", tokenize=True, out="told")
    assert read("raw/table.gz") == read("told/table.gz") != []
