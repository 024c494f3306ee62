"""A new source and a new format each take one file and one line of registration."""

import pytest

import retrain as api
from plugins.toy_component import Capitals
from plugins.toy_format import TWO_LINES
from retrain.corpus.formats.registry import FORMATS
from retrain.models.components.registry import COMPONENTS
from support import invented_pairs, output, parse_links, read, refused, retrain, write

# The capitals stand far apart and occur once, so that the HMMs alone do not link them.
PAIRS = [
    (f"Q{n}X {source}", f"{target} {'ZVW' * (1 + n % 3)}{1000 - n}") if n % 10 == 0 else (source, target)
    for n, (source, target) in enumerate(invented_pairs(150))
]


@pytest.fixture
def toy_component():
    COMPONENTS.insert(-1, Capitals)
    yield
    if Capitals in COMPONENTS:
        COMPONENTS.remove(Capitals)


@pytest.fixture
def toy_format():
    FORMATS.insert(0, TWO_LINES)
    yield
    FORMATS.remove(TWO_LINES)


def linked_capitals(lines):
    return sum((0, len(PAIRS[n][1].split()) - 1) in parse_links(lines[n]) for n in range(0, len(PAIRS), 10))


def two_lines(pairs=PAIRS):
    return write("two-lines", (line for source, target in pairs for line in (f"S: {source}", f"T: {target}")))


@pytest.mark.parametrize("has_trees", [False, True])
def test_a_component_is_trained_saved_loaded_and_streamed(has_trees, toy_component, toy_format, small_shards):
    pairs = [(s, f"(S {' '.join(f'(N {word})' for word in t.split())})" if has_trees else t) for s, t in PAIRS]
    job = {"bitext": two_lines(pairs), "views": 0, "work_dir": "work"}
    links = output("realign", **job, save_model="model", posteriors="trained")
    assert linked_capitals(links) == 15
    for more in ({"bitext": "two-lines"}, {"stream": True, "stdin": "\n".join(read("two-lines"))}):
        assert output("realign", load_model="model", posteriors="loaded", **more) == links
        assert read("loaded") == read("trained")
    assert str(api.Aligner.load("model").align_pair(*pairs[0])) == links[0]
    COMPONENTS.remove(Capitals)
    assert "the component 'capitals'" in refused("realign", bitext="two-lines", load_model="model")
    without = retrain("realign", **job)
    assert "the mix is now computed differently" in without.stderr and linked_capitals(without.stdout.splitlines()) < 8


def test_a_component_is_a_column_of_the_classifier(toy_component):
    gold = [{(i, i) for i in range(len(source.split()) - 1)} for source, _ in invented_pairs(60)]
    aligner = api.Aligner().fit(*zip(*invented_pairs(150), strict=True), gold=gold)
    assert aligner.model.loaded.model.classifier.calibration.columns[-1] == "capitals"


def test_a_format_of_several_lines_is_guessed_named_sampled_and_checked(toy_format, small_shards):
    bars = write("bars", map(" ||| ".join, PAIRS))
    for options in ({}, {"sample": 60}, {"read_as": "bitext=two-lines", "with_text": True}):
        expected = output("align", bitext=bars, **{name: each for name, each in options.items() if name != "read_as"})
        assert output("align", bitext=two_lines(), **options) == expected
    result = retrain("check", "--plain", bitext=two_lines([*PAIRS[:70], ("", "alone"), *PAIRS[70:]]), status=1)
    assert "two-lines, line 141: the line has no words" in result.stdout
    assert "has no columns" in refused("align", bitext="two-lines", columns="1,2")
