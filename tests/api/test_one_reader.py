"""A pair gets the same links in a file, in a stream and through the API, however its words are encoded."""

import unicodedata
from random import Random
from types import SimpleNamespace

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import retrain as api
from support import DATA, output, parse_links, realigned, retrain, write

WORDS = {"été": "summer", "île": "island", "forêt": "forest", "ışık": "light", "için": "for", "mer": "sea"}


def training_pairs():
    random = Random(0)
    for _ in range(80):
        chosen = random.sample(list(WORDS), 3)
        yield " ".join(chosen), " ".join(map(WORDS.get, chosen))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    retrain("align", bitext=write(folder / "pairs", map(" ||| ".join, training_pairs())), save_model=folder / "model")
    return folder / "model"


def sentences(words):
    odd = ["(", ")", "(soft", "music)", "&amp;", "<b>", "7", "-LRB-", "a\u00a0b", "\u200f", "#", '"', "😀", "new"]
    return st.lists(st.sampled_from([*words, *words, *odd]), max_size=6)


@settings(max_examples=40, phases=[Phase.generate])
@given(st.lists(st.tuples(sentences(WORDS), sentences(WORDS.values())), max_size=4), st.booleans())
def test_batch_stream_and_api_agree(model, pairs, has_ids):
    pairs = [(["(mer", "été)"], ["(sea", "summer)"]), *pairs, (["mer"], ["sea"])]
    lines = [f"{' '.join(source)} ||| {' '.join(target)}" for source, target in pairs]
    options = {"read_as": ["strings=numbered", "bitext=bars"]} if has_ids else {}
    bitext = write("bitext", (f"{number}\t{line}" for number, line in enumerate(lines)) if has_ids else lines)
    batch = output("align", bitext=bitext, load_model=model, **options)
    assert output("align", bitext=bitext, load_model=model, stream=True, **options) == batch
    loaded = api.Aligner.load(model)
    sources, targets = map(list, zip(*pairs, strict=True))
    assert [set(each.links) for each in loaded.align(sources, targets)] == list(map(parse_links, batch))
    for source, target, line in zip(sources, targets, batch, strict=True):
        if source and target:
            assert set(loaded.align_pair(source, target).links) == parse_links(line)


def test_an_empty_token_keeps_its_index(model):
    loaded, source, target = api.Aligner.load(model), ["mer", "été"], ["sea", "", "summer"]
    assert loaded.align_pair(source, target).links == next(loaded.align([source], [target])).links == [(0, 0), (1, 2)]


@pytest.mark.parametrize(
    "respell",
    [
        lambda line: unicodedata.normalize("NFD", line),
        lambda line: line.replace("i", "İ").replace("ı", "I").upper(),
        lambda line: " ".join(f"\u200f{word}\u200e" for word in line.split()),
    ],
)
def test_a_word_in_other_code_points_is_the_same_word_and_keeps_its_spelling(model, respell):
    pairs = list(training_pairs())
    expected = output("align", bitext=write("plain", map(" ||| ".join, pairs)))
    other = write("other", (f"{respell(source)} ||| {target}" for source, target in pairs))
    mixed = write("mixed", (f"{respell(s) if n % 2 else s} ||| {t}" for n, (s, t) in enumerate(pairs)))
    assert output("align", bitext=mixed) == output("align", bitext=other, load_model=model) == expected
    assert output("align", bitext=other, load_model=model, stream=True) == expected
    words = output("align", bitext=other, load_model=model, as_words=True)[0]
    assert {link.split("<sep>")[0] for link in words.split(" ")} <= set(respell(pairs[0][0]).split(" "))
    dictionary = write("dictionary", (f"{respell(source)}\t{target}" for source, target in WORDS.items()))
    assert "6 of its 6 entries" in retrain("align", bitext="plain", dictionary=dictionary).stderr


def test_an_old_model_compares_words_in_lower_case_alone(model):
    decomposed = unicodedata.normalize("NFD", "ÉTÉ")
    assert api.Model.load(model).loaded.model.folding(decomposed) == "été"
    assert api.Model.load(DATA / "version-2" / "text.npz").loaded.model.folding(decomposed) == decomposed.lower()


class Doc(list):
    vocab = text = ""


def test_odd_documents_of_spacy_and_stanza():
    tokens = Doc(SimpleNamespace(i=n, text=text, pos_="X", dep_="dep") for n, text in enumerate(["a", "\n", "sea"]))
    for token, head in zip(tokens, (1, 2, 2), strict=True):
        token.head = tokens[head]

    def node(label, *children):
        return SimpleNamespace(label=label, children=children)

    tree = node("ROOT", node("NP", node("CD", node("5 000")), node("NN", node("seas"))))
    parsed = SimpleNamespace(sentences=[SimpleNamespace(words=[], constituency=tree)])
    _, found = realigned([tokens, SimpleNamespace(sentences=[]), parsed], ["une mer", "rien", "5000 mers"])
    assert [each.tree and each.tree.leaves() for each in found] == [["a", "sea"], None, ["5\u00a0000", "seas"]]
