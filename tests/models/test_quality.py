"""The links of real corpora, against their gold."""

import json
import subprocess
import sys

import pytest

from support import (
    corpus,
    retrain,
)


def scores(shared, name, *links):
    folder = shared / "corpora" / name
    return json.loads(
        retrain("evaluate", *links, gold=folder / "gold.txt", trees=folder / "trees.txt.gz", json=True).stdout
    )["systems"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "aer", "node_f1"), [("hansards", 5.8, 67.1), ("news-zh", 14.6, 78.3)])
def test_alignment_quality_and_agreement_with_the_independent_scorer(shared, name, aer, node_f1):
    folder = shared / "corpora" / name
    retrain("align", **corpus(shared, name), output="hmm")
    retrain("realign", **corpus(shared, name), output="guided")
    retrain("realign", **corpus(shared, name), links=folder / "links.giza.txt.gz", views=0, output="joined")
    bootstrap, guided, joined, giza = scores(shared, name, "hmm", "guided", "joined", folder / "links.giza.txt.gz")
    assert guided["aer"] <= min(aer, bootstrap["aer"] + 0.2) and guided["node_f1"] >= node_f1
    assert joined["aer"] <= giza["aer"] - 5
    command = [sys.executable, shared / "tools" / "score.py", folder / "trees.txt.gz", folder / "gold.txt", "guided"]
    printed = subprocess.check_output(command, text=True).split()[1:]
    assert printed == [
        text for key in ("precision", "recall", "aer", "node_f1") for text in (key, f"{guided[key]:.2f}")
    ]


@pytest.mark.slow
def test_size_lowers_the_aer_of_gizas_links_on_chinese(shared):
    links = shared / "corpora" / "news-zh" / "links.giza.txt.gz"
    retrain("realign", **corpus(shared, "news-zh"), links=links, model="size", output="size")
    before, after = scores(shared, "news-zh", links, "size")
    assert after["aer"] < before["aer"] - 0.3
