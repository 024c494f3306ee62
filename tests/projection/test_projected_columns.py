"""Columns keep their scheme, their comments and every sentence."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from projecting import project, projected
from retrain.projection.schemes import named_scheme, numbered_scheme

SCHEMES = {
    "BIO": "B-A I-A I-A B-A O B-B I-B B-C",
    "IOB1": "I-A I-A I-A B-A O I-B I-B I-C",
    "BIOES": "B-A I-A E-A S-A O B-B E-B S-C",
    "BILOU": "B-A I-A L-A U-A O B-B L-B U-C",
    "BMES": "B-A M-A E-A S-A O B-B E-B S-C",
}
SPANS = [(range(3), "-A"), (range(3, 4), "-A"), (range(5, 7), "-B"), (range(7, 8), "-C")]


@pytest.mark.parametrize("tags", SCHEMES.values(), ids=SCHEMES)
def test_each_scheme_is_read_and_comes_back(tags):
    assert named_scheme([tags.split()]).spans(tags.split()) == SPANS
    rows = [f"w{n}\t{tag}" for n, tag in enumerate(tags.split())]
    assert projected(rows, " ".join(f"w{n}" for n in range(8))) == [*rows, ""]


@given(
    st.sampled_from(list(SCHEMES.values())),
    st.lists(st.tuples(st.integers(0, 1), st.integers(1, 3), st.sampled_from(["-A", "-B"]))),
)
def test_any_spans_survive_any_scheme(tags, steps):
    spans, end = [], 0
    for gap, length, label in steps:
        spans.append((range(end + gap, end := end + gap + length), label))
    scheme = named_scheme([tags.split()])
    assert scheme.spans(scheme.tags(spans, end + 1)) == spans


@pytest.mark.parametrize(
    ("sentences", "longer"),
    [
        ([[1, 2, 0, 3, 1]], [1, 2, 2]),
        ([[0, 4, 4, 0, 6], [2, 0, 4]], [4, 4, 4]),
        ([[0, 2, 5, 5, 0, 1, 4], [2, 0, 1]], [2, 5, 5]),
    ],
    ids=["odd begins", "classes", "any order"],
)
def test_the_scheme_of_numbers_is_learned_from_them(sentences, longer):
    scheme = numbered_scheme(sentences)
    assert [scheme.tags(scheme.spans(tags), len(tags)) for tags in sentences] == sentences
    assert scheme.tags([(range(3), longer[0])], 3) == longer


def test_a_span_of_characters_becomes_one_of_words_in_its_own_scheme():
    assert projected(["黄 B-LOC", "河 M-LOC", "口 E-LOC", "远 O"], "Huang mouth far", "0-0 1-0 2-1 3-2")[:3] == [
        "Huang\tB-LOC", "mouth\tE-LOC", "far\tO",
    ]  # fmt: skip


def test_comments_documents_and_empty_sentences_keep_their_places():
    rows = [
        "# a header",
        "",
        "-DOCSTART- -X- O O",
        "",
        "# text = you and I",
        "#tag NN B-NP O",
        "Ann NNP B-NP B-PER",
        "",
    ]
    rows += ["Bo NNP B-NP B-PER", "", "# O", "Cy NNP B-NP B-PER", "", "# the end"]
    result = project(rows, ["Ann #tag", "", "Cy"], ["0-1 1-0", "", "0-0"])
    expected = ["# a header", "", "-DOCSTART-\tO\tO", "", "# text = you and I", "Ann\tB-NP\tB-PER", "#tag\tB-NP\tO", ""]
    expected += ["# no tokens", "", "# O", "Cy\tB-NP\tB-PER", "", "# the end", ""]
    assert result.stdout.splitlines() == expected
    assert (
        "line 9: the translation is empty" in result.stderr and "words in column 1 and tags in 3 and 4" in result.stderr
    )
    assert projected(expected, ["Ann #tag", "", "Cy"]) == expected


@pytest.mark.parametrize("row", ["{n}\t{word}\t{tag}", "3-{n}\t{n}-9\t{word}\t{tag}\t_", "s1_{n} {word} NN {tag}"])
def test_columns_of_ids_are_not_the_words(row):
    rows = [row.format(n=n, word=word, tag=tag) for n, (word, tag) in enumerate([("in", "O"), ("Rome", "B-LOC")])]
    result = project(rows, "Rome à", "0-1 1-0")
    assert result.stdout == "Rome\tB-LOC\nà\tO\n\n"
    assert f"words in column {row.replace(chr(9), ' ').split().index('{word}') + 1}" in result.stderr


def test_tags_may_come_first_and_a_faulty_row_is_named():
    assert projected(["O\tin", "B-LOC\tRome"], "Rome à", "0-1 1-0") == ["B-LOC\tRome", "O\tà", ""]
    assert "line 5: expected a token in column 1" in project(["a O"] * 4 + ["b PER"], "a", status=1).stderr
