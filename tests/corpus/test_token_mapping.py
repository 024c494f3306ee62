"""Links are carried to any other tokenisation of the same characters, and to no other text."""

import io
import unicodedata
from itertools import pairwise, product

import numpy as np
import pytest
import sentencepiece
from hypothesis import given, settings
from hypothesis import strategies as st

from retrain.corpus.tokens.icu import tokenize_lines
from retrain.corpus.tokens.mapping import carried_over, overlaps
from retrain.corpus.tokens.pieces import join_pieces, mark_of
from retrain.corpus.tokens.spelling import OtherTextError, character_spans, common_spans
from retrain.data.cells import to_cell
from retrain.data.matrix import collect

LETTERS = ["a", "b", "É", "e\u0301", "ﬁ", "㍿", "１", "ß", "İ", "語", "한", "😀", "👨\u200d👧", "ש", "ع", "&", "("]
words = st.lists(st.lists(st.sampled_from(LETTERS), min_size=1, max_size=5), max_size=5)


@st.composite
def cut(draw, text):
    """Pieces as (text, whether it starts a word, whether it ends one, the numbers of its letters)."""
    pieces, done = [], 0
    for word in text:
        cuts = sorted({0, len(word), *draw(st.lists(st.integers(0, len(word)), max_size=3))})
        pieces += [
            ("".join(word[a:b]), a == 0, b == len(word), set(range(done + a, done + b))) for a, b in pairwise(cuts)
        ]
        done += len(word)
    return pieces


def without_accents(text):
    return "".join(each for each in unicodedata.normalize("NFD", text.lower()) if not unicodedata.combining(each))


STYLES = {
    "plain": lambda text, first, last: text,
    "sentencepiece": lambda text, first, last: "▁" * first + unicodedata.normalize("NFKC", text),
    "subword-nmt": lambda text, first, last: text.replace("&", "&amp;").replace("(", "-LRB-") + "@@" * (not last),
    "opennmt": lambda text, first, last: "￭" * (not first and len(text) > 1) + text + "￭" * (not last),
    "xlm": lambda text, first, last: text + "</w>" * last,
    "wordpiece": lambda text, first, last: "##" * (not first) + without_accents(text),
}


def overlapping(own, other):
    (_, first, length) = overlaps([common_spans(own, other)])
    return [set(range(a, a + n)) for a, n in zip(first, length, strict=True)]


@pytest.mark.slow
@settings(max_examples=150)
@given(st.data(), st.lists(st.tuples(words, words), min_size=1, max_size=3), st.sampled_from(list(STYLES)))
def test_two_pieces_get_the_highest_posterior_of_the_tokens_that_they_overlap(data, pairs, style):
    cuts = [[[data.draw(cut(side)) for _ in range(2)] for side in pair] for pair in pairs]
    cells = [
        {link: data.draw(st.sampled_from([0, 0, 0.2, 0.9])) for link in product(*(range(len(own)) for own, _ in pair))}
        for pair in cuts
    ]
    entries = np.array(
        [(n, to_cell(*link), p) for n, each in enumerate(cells) for link, p in each.items() if p]
    ).reshape(-1, 3)
    matrices = collect(len(pairs), *entries[:, :2].T.astype(np.int64), entries[:, 2])
    sides = (
        overlaps(
            [
                common_spans([each[0] for each in own], [STYLES[style](*each[:3]) for each in other])
                for own, other in side
            ]
        )
        for side in zip(*cuts, strict=True)
    )
    found = carried_over(matrices, *sides)
    for number, ((words, new_words), (leaves, new_leaves)) in enumerate(cuts):
        expected = {}
        for (i, j), p in cells[number].items():
            for (a, word), (b, leaf) in product(enumerate(new_words), enumerate(new_leaves)):
                if p and words[i][3] & word[3] and leaves[j][3] & leaf[3]:
                    expected[a, b] = max(p, expected.get((a, b), 0))
        assert found.at(number) == expected


@pytest.fixture(scope="module", params=[True, False], ids=["byte fallback", "unknown pieces"])
def pieces(request):
    model = io.BytesIO()
    sizes = {"vocab_size": 300, "hard_vocab_limit": False, "byte_fallback": request.param, "minloglevel": 2}
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(["ab ba fi 語 aab"] * 9), model_writer=model, **sizes
    )
    return sentencepiece.SentencePieceProcessor(model_proto=model.getvalue())


@given(words)
def test_every_piece_of_a_real_model_goes_to_the_word_that_it_came_from(pieces, text):
    own = list(map("".join, text))
    by_word = pieces.encode(own, out_type=str) if own else []
    other = [piece for word in by_word for piece in word]
    assert other == pieces.encode(" ".join(own), out_type=str)
    ends = np.cumsum([0, *map(len, by_word)])
    assert overlapping(own, other) == [set(range(a, b)) for a, b in pairwise(ends)]
    assert join_pieces(" ".join(other), "▁") == pieces.decode(other)


def test_unknown_pieces_take_the_letters_between_the_known_ones():
    assert overlapping(["a", "語語", "b", "😀"], ["a", "[UNK]", "b", "[UNK]"]) == [{0}, {1}, {2}, {3}]
    assert overlapping(["語", "ש", "ab"], ["▁", "<unk>", "▁a", "b"]) == [{0, 1}, {1}, {2, 3}]
    assert overlapping(["\u200f"], ["\u200f"]) == [{0}] and overlapping(["##", "a"], ["##", "a"]) == [{0}, {1}]


def test_an_unknown_piece_is_a_whole_word_where_it_can_be():
    assert overlapping(["na℃", "a", "b℃"], ["[UNK]", "a", "[UNK]"]) == [{0}, {1}, {2}]
    assert overlapping(["語", "ש", "to", "😀to"], ["[UNK]", "[UNK]", "to", "[UNK]"]) == [{0}, {1}, {2}, {3}]
    assert overlapping(["x語a", "a"], ["▁x", "<unk>", "a", "▁a"]) == [{0, 1, 2}, {3}]


@given(st.data(), words)
def test_pieces_of_bytes_go_to_the_characters_that_they_share_a_byte_with(data, text):
    from tokenizers.pre_tokenizers import ByteLevel

    own = list(map("".join, text))
    owner = [n for n, word in enumerate(own) for _ in (" " * bool(n) + word).encode()]
    spelled = "".join(each for each, _ in ByteLevel(False, use_regex=False).pre_tokenize_str(" ".join(own)))
    starts = [at for at in range(len(owner)) if not at or owner[at] != owner[at - 1] or data.draw(st.booleans())]
    other = [spelled[a:b] for a, b in pairwise([*starts, len(owner)])]
    assert overlapping(own, other) == [{k for k, at in enumerate(starts) if owner[at] == n} for n in range(len(own))]
    assert join_pieces(" ".join(other), "Ġ") == " ".join(own)


def test_a_piece_with_bytes_of_two_words_and_bytes_without_a_word_mark():
    assert overlapping(["猫", "が"], ["çĮ", "«ãģ", "Į"]) == [{0, 1}, {1, 2}]
    assert overlapping(["我", "猫"], ["我", "<0xE7>", "<0x8C>", "<0xAB>"]) == [{0}, {1, 2, 3}]


@pytest.mark.parametrize("ends", [(["[CLS]"], ["[SEP]", "[PAD]"]), (["eng_Latn"], ["</s>"]), ([">>fr<<", "<s>"], [])])
def test_special_tokens_at_the_ends_count_and_get_no_links(ends):
    first = len(ends[0])
    assert overlapping(["ab", "c"], [*ends[0], "▁a", "b", "▁c", *ends[1]]) == [{first, first + 1}, {first + 2}]
    assert overlapping(["<s>", "c"], ["<s>", "c"]) == [{0}, {1}]


@pytest.mark.parametrize(
    ("other", "place"),
    [
        (["the", "dog"], "'dog' (token 2)"),
        (["the"], "the end of the line"),
        (["a", "[UNK]"], "'a' (token 1)"),
        ([], "the end"),
    ],
)
def test_another_text_is_named_with_its_place(other, place):
    with pytest.raises(OtherTextError) as raised:
        common_spans(["the", "cat"], other)
    assert f"it has {place}" in str(raised.value)


@given(
    st.lists(
        st.lists(
            st.sampled_from([*LETTERS, " ", "\t", "\u00a0", "\r", "\u2028", "\u200f", "ไทย", ".", "ー東京", "ｰ"])
        ).map("".join)
    )
)
def test_tokenising_loses_only_white_space_and_offsets_find_each_token(lines):
    assert tokenize_lines(lines) == [tokenize_lines([line])[0] for line in lines]
    for line, tokens in zip(lines, map(str.split, tokenize_lines(lines)), strict=True):
        assert "".join(tokens) == "".join(line.split())
        assert [line[a:b] for a, b in zip(*character_spans(line, tokens), strict=True)] == tokens


def test_scripts_without_blanks_and_respelled_tokens():
    assert tokenize_lines(["Yes, 3.5 cats.", "ผมชอบกินข้าว", "猫在睡觉。"]) == [
        "Yes , 3.5 cats .",
        "ผม ชอบ กิน ข้าว",
        "猫 在 睡觉 。",
    ]
    assert character_spans("f( x)", ["f", "-LRB-", "x", "-RRB-"]) == ([0, 1, 3, 4], [1, 2, 4, 5])
    lines = "▁un believ able ▁cat", "un@@ believ@@ able cat", "un ##believ ##able cat"
    assert {join_pieces(line, mark_of([line])) for line in lines} == {"unbelievable cat"}
