"""`Aligner` gives what `retrain realign` does, from any kind of input."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from nltk import Tree

import retrain as api
from support import EXAMPLE, TEXT, example, invented_pairs, output, parse_links, parse_matrix, read, write

SOURCES, TARGETS = ([f"{side.capitalize()}." for side in sides] for sides in zip(*invented_pairs(150), strict=True))


@pytest.fixture(scope="module")
def aligner():
    return api.Aligner(tokenize=True).fit(SOURCES, TARGETS)


def test_it_has_the_links_posteriors_and_scores_of_realign_and_loads_its_model(aligner, caplog):
    files = {"source": write("source", SOURCES), "target": write("target", TARGETS)}
    links = output("realign", **files, tokenize=True, posteriors="p", scores="s", save_model="theirs.npz")
    words = output("realign", **files, load_model="theirs.npz", as_words=True)
    aligner.save("ours.npz")
    assert Path("ours.npz").read_bytes() == Path("theirs.npz").read_bytes()
    for each, given in ((aligner, (SOURCES, TARGETS)), (api.Aligner.load("theirs.npz"), ("source", Path("target")))):
        pairs = list(each.align(*given))
        assert list(map(str, pairs)) == links and all(pair.links == sorted(pair.links) for pair in pairs)
        assert [f"{pair.score:.3f}" for pair in pairs] == read("s")
        assert [" ".join(map("<sep>".join, pair.words)) for pair in pairs] == words
        assert pairs[0].posteriors == pytest.approx(parse_matrix(read("p")[0]), abs=1e-5)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_one_pair_is_as_easy_as_many(aligner):
    first, second = aligner.align(iter(SOURCES[:2]), iter(TARGETS[:2]))
    assert first.source[-1] == "." and aligner.align_pair(SOURCES[1], TARGETS[1]) == second
    assert list(aligner.align(SOURCES[0], TARGETS[0])) == [first] == list(aligner.align([first.source], [first.target]))
    assert aligner.align_pair(list(first.source), list(first.target)) == first
    assert aligner.align_pair(["a.b", "c"], ["d"]).source == ("a.b", "c")
    assert api.Aligner().fit("a b", "a b").align_pair("a b", "a b").links == [(0, 0), (1, 1)]
    assert pickle.loads(pickle.dumps(aligner)).align_pair(SOURCES[0], TARGETS[0]) == first


def test_threads_may_share_it_while_it_forgets_new_words(aligner, monkeypatch):
    monkeypatch.setattr("retrain.models.open_vocabulary._LEAST_SPARE", 200)
    monkeypatch.setattr("retrain.models.open_vocabulary._BATCHES_OF_ROOM", 1)
    sides = [[f"New{n} news{n} {line}" for n, line in enumerate(side)] for side in (SOURCES, TARGETS)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(pickle.loads(pickle.dumps(aligner)).align_pair, *sides)) == list(aligner.align(*sides))


def test_trees_and_links_give_the_guided_model():
    trees, strings = list(map(Tree.fromstring, example("trees"))), example("strings")
    fitted = api.Aligner(threshold=0.3).fit(strings, trees, example("links"))
    expected = output("realign", *TEXT, links=api.example_file("links.txt"), threshold=0.3)
    assert list(map(str, fitted.align(strings, trees, example("links")))) == expected and fitted.model.kind == "guided"
    (pair,) = fitted.align(strings[0], trees[0], example("links")[0])
    assert (str(pair), pair.target) == (expected[0], tuple(trees[0].leaves()))


def test_a_bad_pair_keeps_its_place_and_mistakes_are_named(aligner):
    first, empty, _ = aligner.align([SOURCES[0], "", SOURCES[1]], TARGETS[:3])
    assert first.links and (empty.links, empty.source, empty.score) == ([], (), -10)
    for call, message in (
        (lambda: aligner.align("corpus.de", "corpus.en"), "corpus.de: cannot be read"),
        (lambda: list(aligner.align(SOURCES[:2], TARGETS[:3])), "source is short"),
        (lambda: aligner.align_pair("", "word"), "no words"),
        (lambda: api.Aligner().align("a", "b"), "call fit"),
        (lambda: api.Aligner(threshold=2), "threshold"),
    ):
        with pytest.raises(api.RetrainError, match=message):
            call()


def test_the_tokens_of_one_pair_are_not_taken_for_lines(aligner):
    with pytest.raises(api.RetrainError, match="align_pair"):
        aligner.align(SOURCES[0].split(), TARGETS[0].split())


@pytest.mark.parametrize("model", ["plain", "size", "guided"])
def test_it_trains_each_kind_of_model_and_keeps_the_bootstrap_links(model):
    sides = [example(name) for name in ("strings", "trees", "noisy-gold")]
    aligner = api.Aligner(model=model, iterations=2).fit(*sides)
    pairs = list(api.Aligner(model=aligner.model).align(*sides))
    assert list(map(str, pairs)) == output("realign", *EXAMPLE, model=model, iterations=2) != sides[2]
    assert [set(pair.bootstrap) for pair in pairs] == list(map(parse_links, sides[2]))
    assert len(aligner.model.log_likelihoods) == 3 and math.isnan(pairs[0].score) == (model != "guided")
    with pytest.raises(api.RetrainError, match="keeps its own settings"):
        api.Aligner(model=aligner.model, iterations=1)


@pytest.mark.parametrize("more", [{}, {"stream": True}, {"work_dir": "work"}])
def test_a_models_tables_are_built_by_no_more_threads_than_jobs(aligner, more, monkeypatch):
    aligner.save("model")
    sizes, start = [], ThreadPoolExecutor.__init__

    def noting(pool, size=None, **settings):
        sizes.append(size)
        start(pool, size, **settings)

    monkeypatch.setattr(ThreadPoolExecutor, "__init__", noting)
    output("align", bitext=write("pair", [f"{SOURCES[0]} ||| {TARGETS[0]}"]), load_model="model", jobs=1, **more)
    assert len(sizes) >= 2 and set(sizes) == {1}
