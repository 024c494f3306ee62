"""Subwords are cut as defined, their posteriors are pooled as defined, and they find what words cannot."""

from collections import Counter, defaultdict
from math import sqrt
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import retrain as api
from retrain.base.arrays.ragged import ragged
from retrain.base.arrays.sparse_counts import SparseCounts
from retrain.data.cells import to_cell
from retrain.data.matrix import collect
from retrain.data.preprocessing import Preprocessing
from retrain.data.vocabulary import Vocabulary
from retrain.links.one_way import best_link_of_each
from retrain.models.components.hmm import inference
from retrain.models.components.interface import Context
from retrain.models.components.views.component import affordable_views, weight_of_views
from retrain.models.components.views.subwords import FIRST, MOST_PIECES, Threshold, cut_word, learn_pieces
from support import TEXT, example, files, only_shard, output, parse_links, parse_matrix, read, refused, retrain, write


@given(
    st.dictionaries(st.text("ab語😀", min_size=1, max_size=12), st.integers(1, 9), min_size=1),
    st.integers(1, 12),
    st.booleans(),
)
def test_a_piece_is_the_longest_string_that_is_frequent_enough(words, least, of_types):
    counts = Counter()
    for word, count in words.items():
        for first in range(len(word)):
            for end in range(first + 1, len(word) + 1):
                counts[word[first:end]] += 1 if of_types else count
    pieces = learn_pieces(list(words), np.array(list(words.values()), float), Threshold(least, of_types))
    for word in words:
        expected, rest = [], word
        while rest:
            expected.append(
                max((rest[:n] for n in range(1, len(rest) + 1) if n == 1 or counts[rest[:n]] >= least), key=len)
            )
            rest = rest[len(expected[-1]) :]
        found = [pieces[number] for number in cut_word(word, dict(map(reversed, enumerate(pieces))).get)]
        assert found == [expected[0] + FIRST, *expected[1:MOST_PIECES]]


def test_pooling_over_the_pieces_of_two_words(models):
    model = api.Model.load(models["guided"]).loaded.model
    trees = [tree.replace("ade)", "adetrade)").replace("e)", "esurplus)") for tree in example("trees")[:30]]
    strings = [line.replace("的", "的的新") for line in example("strings")[:30]]
    vocabulary = Vocabulary(model.symbols)
    shard = only_shard(api.Corpus(**files(trees=trees, strings=strings)), vocabulary)
    preprocessing = Preprocessing(vocabulary.table(model.folding), np.empty(0), "none")
    shard = preprocessing.fold(shard)
    for view in model.mix.components["views"].predictor(Context(vocabulary.symbols, preprocessing, 0)).views[:2]:
        (words, leaves), of_pieces = view.cutter.sides(shard), inference.posteriors(view.hmm, view.cutter(shard))
        assert len(words.word) > len(shard.source.values) and len(leaves.word) > len(shard.target.values)
        pooled = view.posteriors(shard)
        for pair in range(shard.pairs):
            word_at = (words.word[slice(*words.pieces.start[pair : pair + 2])] - shard.source.start[pair]).tolist()
            leaf_at = (leaves.word[slice(*leaves.pieces.start[pair : pair + 2])] - shard.target.start[pair]).tolist()
            sums = defaultdict(float)
            for (i, j), p in of_pieces.at(pair).items():
                sums[word_at[i], leaf_at[j]] += p / sqrt(min(word_at.count(word_at[i]), leaf_at.count(leaf_at[j])))
            assert pooled.at(pair) == pytest.approx({link: min(p, 1) for link, p in sums.items() if p >= 1e-3})


def compounds():
    """Every source word is a new compound of two stems, and the target has their translations in any order."""
    random = Random(0)
    stems = {"".join(random.choices("abdegikl", k=5)): "".join(random.choices("fhopstuv", k=5)) for _ in range(60)}
    for _ in range(300):
        parts, order = random.sample(list(stems), 6), random.sample(range(6), 6)
        source = " ".join(parts[n] + parts[n + 1] for n in (0, 2, 4))
        yield source, " ".join(stems[parts[n]] for n in order), {(n // 2, j) for j, n in enumerate(order)}


@pytest.mark.slow
def test_views_align_compounds_and_are_saved_streamed_and_the_same_on_any_threads(small_shards):
    sources, targets, gold = zip(*compounds(), strict=True)
    named = files(source=sources, target=targets)
    links = output("realign", **named, save_model="model", jobs=3)
    assert api.evaluate(links, gold).aer < api.evaluate(output("realign", **named, views=0), gold).aer - 10
    assert links == output("realign", **named, jobs=1) == output("realign", **named, load_model="model")
    pairs = [f"{source} ||| {target}" for source, target in zip(sources, targets, strict=True)][:20]
    pairs += [f"{sources[0][5:]}ж ЖЖ ||| {targets[0]} жж", f"{'abcdefgh' * 9} " * 200 + "||| fhops"]
    batch = output("realign", bitext=write("pairs", pairs), load_model="model")
    assert batch[:20] == links[:20] and batch == output("realign", bitext="pairs", load_model="model", stream=True)


def test_the_corpus_sets_their_number_and_weight():
    rare, frequent = (SparseCounts(np.arange(9), np.full(9, count)) for count in (2.0, 500.0))
    assert [affordable_views(rare, pairs) for pairs in (1000, 30_000, 60_000, 200_000)] == [5, 2, 1, 0]
    assert affordable_views(frequent, 1000) == weight_of_views(rare, 0) == 0
    assert 0 < weight_of_views(frequent, 1) < weight_of_views(frequent, 5) < weight_of_views(rare, 8) < 1
    retrain("realign", *TEXT, views=2, train_gold=api.example_file("gold.txt"), save_model="model")
    model = api.Model.load("model").loaded.model
    assert model.classifier.calibration.columns == ("hmm", "preordered hmm", "views", "view 1", "view 2")
    assert "--views is for --model guided" in refused("realign", *TEXT, model="size", views=2)


@pytest.mark.parametrize("command", ["align", "realign"])
def test_a_direction_gives_every_word_its_best_link(command):
    lengths = [[len(line.split()) for line in lines] for lines in (example("strings"), output("leaves", TEXT[1]))]
    for side, direction in enumerate(("source", "target")):
        lines = output(command, *TEXT, direction=direction, posteriors="matrix")
        for line, matrix, length in zip(lines, map(parse_matrix, read("matrix")), lengths[side], strict=True):
            assert sorted(link[side] for link in parse_links(line)) == list(range(length))
            for link in parse_links(line):
                best = max((p for cell, p in matrix.items() if cell[side] == link[side]), default=0)
                assert matrix.get(link, 0) == best


def test_a_word_without_any_posterior_follows_its_neighbour():
    words = ragged([[1, 1, 1, 1], [], [1, 1]])
    posteriors = collect(3, np.array([0, 0, 1]), to_cell(np.array([1, 3, 0]), np.array([2, 0, 0])), np.full(3, 0.2))
    links = best_link_of_each(posteriors, words, np.array([3, 0, 4]))
    assert [sorted(links.at(n)) for n in range(3)] == [[(0, 2), (1, 2), (2, 2), (3, 0)], [], [(0, 0), (1, 2)]]
