"""The threshold that a corpus chooses."""

from itertools import product
from random import Random

import numpy as np
import pytest

import retrain as api
from retrain import example_file
from retrain.models.threshold import best_threshold
from support import example, files, output, parse_links, parse_matrix, read, retrain


@pytest.mark.parametrize("seed", range(5))
def test_it_has_about_the_best_expected_f1_by_enumeration(seed):
    random = Random(seed)
    p = np.array([random.random() ** 2 for _ in range(14)])
    worlds = np.array(list(product((0, 1), repeat=len(p))))
    chance = np.where(worlds, p, 1 - p).prod(1)

    def expected(threshold):
        return chance @ (2 * worlds @ (p >= threshold) / np.maximum((p >= threshold).sum() + worlds.sum(1), 1))

    assert expected(best_threshold(p, 1.0)) > max(map(expected, p)) - 0.01


def test_sure_links_keep_one_half():
    assert best_threshold(np.ones(9), 1.15) == best_threshold(np.empty(0), 1.15) == 0.5
    assert best_threshold(np.array([0.9] * 9 + [0.48]), 1.3) == 0.5 > best_threshold(np.array([0.6] * 9 + [0.48]), 1.3)


@pytest.mark.parametrize("target", ["trees", "leaves"])
def test_a_model_stores_it_and_the_user_overrides_it(target):
    targets = example("trees") if target == "trees" else output("leaves", example_file("trees.txt"))
    named = files(source=example("strings")[:12], target=targets[:12])
    result = retrain("realign", **named, save_model="model", posteriors="matrix", work_dir="work")
    links, matrices = result.stdout.splitlines(), list(map(parse_matrix, read("matrix")))
    threshold = float(result.stderr.partition("kept from ")[2].split()[0])

    def reaching(least):
        return [{link for link, p in matrix.items() if p >= least} for matrix in matrices]

    assert list(map(parse_links, links)) == reaching(threshold) != reaching(0.5) and "warning" not in result.stderr
    assert output("realign", **named, load_model="model") == output("realign", **named, work_dir="work") == links
    assert list(map(str, api.Aligner().fit(*named.values()).align(*named.values()))) == links
    for more in ({}, {"load_model": "model"}):
        assert list(map(parse_links, output("realign", **named, threshold=0.5, **more))) == reaching(0.5)


def test_an_aligner_that_encodes_only_a_sample_chooses_as_the_command_does(minilm, monkeypatch):
    monkeypatch.setattr("retrain.models.components.interface._SAMPLE_WORDS", 200)
    seen = []
    monkeypatch.setattr("retrain.models.threshold.best_threshold", lambda p, _: seen.append(p.tolist()) or 0.4)
    named = files(source=example("strings")[:40], target=output("leaves", example_file("trees.txt"))[:40])
    links = output("realign", **named, encoder=minilm)
    assert list(map(str, api.Aligner(encoder=minilm).fit(*named.values()).align(*named.values()))) == links
    assert seen[0] == seen[1] and 50 < len(seen[0]) < 1000
