"""Text in pieces, links over a tokeniser's pieces, and outputs that their readers can read."""

from pathlib import Path

import pytest
import sentencepiece
from tokenizers import Tokenizer

from retrain import RetrainError
from retrain.pretrained.files import tokenizer_file
from support import files, missing, output, parse_links, read, refused, retrain, write
from tiny_encoders import write_encoder

MARKED = {
    "sentencepiece": ["<s> ▁un tidy ▁##cat </s>", "▁a ▁##b"],
    "subword-nmt": ["un@@ tidy ##cat", "a ##b", "x@@ y", "x@@ y"],
    "opennmt": ["un￭ tid ￭y ##cat", "a ##b", "x ￭ y"],
    "xlm": ["un tidy</w> ##cat</w>", "a</w> ##b</w>"],
    "gpt-2": ["un tidy Ġ## cat <|endoftext|>", "a Ġ## b"],
}


def sources(**options):
    return [line.split("\t")[0] for line in output("align", **options, with_text=True)]


@pytest.mark.parametrize("lines", MARKED.values(), ids=MARKED)
def test_one_mark_holds_for_the_whole_file_and_tokenising_it_again_is_refused(lines):
    corpus = files(source=lines, target=["u v"] * len(lines))
    assert sources(**corpus, read_as="source=pieces")[:2] == ["untidy ##cat", "a ##b"]
    assert "give --read-as source.txt=pieces" in refused("align", **corpus, tokenize=True)


def test_a_long_file_of_pieces_without_a_mark_is_refused_and_text_with_a_few_such_signs_is_not():
    corpus = files(source=["un tidy", "a b"], target=["Ġnien ta' Ġużeppi hu sabiħ", "## a title"])
    long = write("long", ["un tidy"] * 1001)
    assert "none of the marks" in refused("align", source=long, target=long, read_as="source=pieces")
    assert "subwords" not in retrain("align", **corpus, tokenize=True, read_as="target=text").stderr
    assert "subwords" not in retrain("align", **corpus, tokenize=True).stderr


@pytest.mark.parametrize(("family", "ends"), [("bert", "[CLS] and [SEP]"), ("xlm-roberta", "<s> and </s>")])
def test_a_tokenizer_json_gives_its_own_pieces_with_or_without_special_tokens(family, ends):
    write_encoder("model", {"the": "cat"}, family=family)
    corpus = files(source=["the  ab cat the cat the"], target=["the ab cat the cat the"])
    words = parse_links(output("align", **corpus)[0])
    tokenizer = Tokenizer.from_file("model/tokenizer.json")
    tokenizer.no_truncation()
    for name, is_counted in (("model/tokenizer.json", False), ("hf:model", False), ("hf+special:model", True)):
        result = retrain("align", **corpus, output_tokens=name, with_text=True)
        pieces, _, links = result.stdout.split("\t")
        expected = tokenizer.encode(read("target.txt")[0].split(), is_pretokenized=True, add_special_tokens=is_counted)
        assert pieces.split() == expected.tokens
        owners = list(enumerate(expected.word_ids))
        assert parse_links(links) == {(a, b) for a, i in owners for b, j in owners if (i, j) in words}
        assert f"the links {'count' if is_counted else 'do not count'} {ends}" in result.stderr
    assert "give it as hf:" in refused("align", **corpus, output_tokens="spm:model/tokenizer.json")
    assert "no tokenizer.json" in refused("align", **corpus, output_tokens="model/config.json")
    assert "no such file" in refused("align", **corpus, output_tokens="other.json")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mbert", "xlm-r", "openai-community/gpt2"])
@pytest.mark.parametrize("corpus", ["news-zh", "kyoto", "xlwa-bg"])
def test_real_tokenisers_give_the_links_over_words(shared, corpus, name):
    """The library says which word each piece is of, when it gets the words one by one."""
    try:
        tokenizer = Tokenizer.from_file(str(tokenizer_file(name)))
    except RetrainError:
        missing(f"{name} is not on this machine, and there is no network")
    lines = read(shared / "corpora" / corpus / "strings.txt.gz")[:200]
    sides = files(source=lines, target=(" ".join(line.split(" ")[::-1]) for line in lines))
    over_words = map(parse_links, output("align", **sides))
    result = retrain("align", **sides, output_tokens=[f"hf:{name}", "tokens"])
    write(
        "pieces",
        (" ".join(map(tokenizer.id_to_token, tokenizer.encode(line, add_special_tokens=False).ids)) for line in lines),
    )
    assert "; 0 set aside" in result.stderr
    assert "; 0 set aside" in retrain("align", **sides, output_tokens=["file:pieces", "tokens"]).stderr
    for line, words, found in zip(lines, over_words, result.stdout.splitlines(), strict=True):
        cut = [
            tokenizer.encode(" " * bool(n) + word, add_special_tokens=False).ids
            for n, word in enumerate(line.split(" "))
        ]
        owners = [n for n, pieces in enumerate(cut) for _ in pieces]
        assert parse_links(found) == {(a, j) for a, owner in enumerate(owners) for i, j in words if i == owner}


def train_pieces():
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(["one two", "uno dos"]),
        model_prefix="small",
        vocab_size=16,
        hard_vocab_limit=False,
        normalization_rule_name="nfkc",
        minloglevel=2,
    )
    return {line.split("\t")[0] for line in read("small.vocab")}


def test_no_white_space_and_no_unknown_piece_reaches_a_shortlist_or_a_column():
    corpus = files(
        source=["one\ttwo ☃", "one \v two\u2028three", "10\u00a0000 two"], target=["uno dos ☃", "uno \f dos", "10 dos"]
    )
    vocabulary = {*train_pieces(), "NULL"}
    for units in ("tokens", "spm:small.model"):
        result = retrain("align", **corpus, output_tokens=units, with_text=True, lexicon="lex", threshold=0.01)
        assert len(rows := [line.split("\t") for line in result.stdout.splitlines()]) == 3
        assert all(len(row) == 3 and all(cell.split() == cell.split(" ") for cell in row[:2]) for row in rows)
        for entry in (line for suffix in ("s2t", "t2s") for line in read(f"lex.{suffix}")):
            assert len(entry.split()) == 3 and (units == "tokens" or set(entry.split()[:2]) <= vocabulary)
    assert any(line.startswith("<unk> <unk> ") for line in read("lex.s2t"))
    assert all(
        "<sep>" in link for line in output("align", **corpus, as_words=True, threshold=0.01) for link in line.split()
    )


def test_workers_get_a_models_bytes_from_the_job(monkeypatch):
    from distributed import LocalCluster

    from retrain.pipeline import writing

    train_pieces()
    job = files(source=["one two", "two"], target=["uno dos", "dos"]) | {"output_tokens": "spm:small.model"}
    expected, render = output("align", **job), writing._lines
    monkeypatch.setattr(writing, "_lines", lambda *given: Path("small.model").unlink() or render(*given))
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert output("align", **job, scheduler=cluster.scheduler_address) == expected
