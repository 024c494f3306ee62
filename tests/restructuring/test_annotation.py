"""A noun's label tells its place, and a modifier's label the class of its noun."""

from collections import Counter
from random import Random

import pytest
from nltk import Tree

from retrain.base.files.archive import read_archive, write_archive
from retrain.restructuring.noun_classes import noun_classes
from support import files, output, read, refused, retrain, write

ARTICLES = {"m": ("der", "den"), "f": ("die", "die"), "n": ("das", "das")}
NOUNS = [f"{gender}{number}" for gender in ARTICLES for number in range(6)]


def parse(subject, thing):
    rows = [("the", "DET", 2), (subject, "NOUN", 3), ("sees", "VERB", 0), ("the", "DET", 5), (thing, "NOUN", 3)]
    return "".join(f"{n}\t{word}\t_\t{tag}\t_\t_\t{head}\t_\t_\t_\n" for n, (word, tag, head) in enumerate(rows, 1))


def train(*words, **options):
    """The translations have three genders and two cases. The noun m0 is never an object."""
    random = Random(0)
    pairs = [(random.choice(NOUNS), random.choice(NOUNS[1:])) for _ in range(600)]
    strings = [f"{ARTICLES[a[0]][0]} {a}-nom sieht {ARTICLES[b[0]][1]} {b}-acc" for a, b in pairs]
    named = files(trees=[parse(*pair) for pair in pairs], strings=strings, links=["0-0 1-1 2-2 3-3 4-4"] * 600)
    retrain("extract", "ghkm", *words, **named, **({"decoder": "travatar"} | options), output="out/table")


def tags(subject, thing):
    (tree,) = output("prepare", "out", write("new", [parse(subject, thing)]))
    return [tag for _, tag in Tree.fromstring(tree).pos()]


def best_translation(tag, word):
    rules = [line.split(" ||| ") for line in read("out/table") if line.startswith(f'{tag} ( "{word}" ) |||')]
    return max(rules, key=lambda rule: float(rule[2].split()[0].removeprefix("egfp=")))[1].strip('"')


def test_the_labels_let_rules_choose_case_and_gender():
    train()
    for subject, thing in (("f1", "n2"), ("n3", "f4")):
        found = tags(subject, thing)
        assert found[1::3] == ["NOUN^_VERB", "NOUN^VERB_"] and found[2] == "VERB"
        translation = list(map(best_translation, found, ["the", subject, "sees", "the", thing]))
        articles = ARTICLES[subject[0]][0], ARTICLES[thing[0]][1]
        assert translation == [articles[0], f"{subject}-nom", "sieht", articles[1], f"{thing}-acc"]


def test_a_noun_in_a_new_place_and_an_unknown_noun_still_have_rules():
    train()
    assert best_translation(tags("f1", "m0")[4], "m0") == "m0-nom"
    found = tags("unknown", "f1")
    assert found[:2] == ["DET^NOUN1", "NOUN^_VERB"] and best_translation(found[0], "the")


@pytest.mark.parametrize("words", [["--no-back-off"], ["--restructure", "head"]], ids=" ".join)
def test_labels_stay_plain_without_back_off_or_learning(words):
    train(*words)
    assert tags("f1", "n2") == ["DET", "NOUN", "VERB", "DET", "NOUN"]


def test_the_trees_of_a_target_side_stay_plain():
    train(decoder="moses")
    assert not any("^" in line for line in read("out/table"))


@pytest.mark.parametrize("seed", range(5))
def test_the_mixture_finds_planted_classes(seed):
    random = Random(seed)
    planted = {f"noun{number}": number % 5 for number in range(100)}
    endings = Counter(
        (noun, f"e{kind if random.random() < 0.8 else random.randrange(5)}")
        for noun, kind in planted.items()
        for _ in range(20)
    )
    found = noun_classes(endings)
    pairs = {(kind, found.get(noun, 0)) for noun, kind in planted.items()}
    assert len(pairs) == len({number for _, number in pairs}) == 5


@pytest.mark.parametrize("damage", [{"classes": {"f1": 9}}, {"classes": 3}, {"places": None}], ids=str)
def test_a_damaged_annotation_is_refused(damage):
    train()
    header, arrays = read_archive("out/restructuring.npz")
    write_archive("out/restructuring.npz", header | {"annotation": header["annotation"] | damage}, arrays)
    assert "damaged" in refused("prepare", "out", "trees.txt")
