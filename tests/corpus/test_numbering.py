"""Files of links that count in another way, and dictionaries with marks and weights of their own."""

import json
import re

import pytest

from support import example, files, output, refused, retrain, write

LINKS = ["0-1 1-0 2-3 3-5 4-4", "0-0 1-3 2-4 3-1", "0-2 1-0 2-3 3-4 4-7"]


def renumbered(lines, swap=False, add=0):
    def link(match):
        return "-".join(str(int(each) + add) for each in match.groups()[:: -1 if swap else 1])

    return [re.sub(r"(\d+)-(\d+)", link, line) for line in lines]


def aer(*words, **options):
    return json.loads(retrain("evaluate", *words, **options, json=True).stdout)["systems"][0]["aer"]


@pytest.mark.parametrize("null", ["NULL-6", "6-NULL", "6-None", "None-6", "NULL-6:0.5:0.5"])
def test_a_link_to_no_word_is_skipped(null):
    named = files(gold=LINKS, links=[f"{line} {null}" for line in LINKS])
    assert aer(named["links"], gold=named["gold"]) == aer(named["gold"], gold=named["links"]) == 0
    assert output("matrix", matrix=named["links"]) == output("matrix", links=named["gold"])


def test_zero_is_no_word_where_links_count_from_1():
    named = files(gold=[f"{line} 0-7 6-0" for line in renumbered(LINKS, add=1)], links=LINKS)
    assert aer(named["links"], gold=named["gold"], gold_one_based=True) == 0
    assert "give --gold-one-based" in refused("evaluate", named["links"], gold=named["gold"])
    assert "leave out --one-based" in refused("evaluate", named["links"], gold=named["links"], one_based=True)


@pytest.mark.parametrize("lines", [LINKS, example("gold")[:50]], ids=["few", "many"])
@pytest.mark.parametrize(("swap", "add"), [(True, 0), (False, 1), (True, 1)])
def test_links_that_count_otherwise_are_combined_as_they_fit_and_never_scored_as_they_stand(lines, swap, add):
    lines = [line.replace("?", "-") for line in lines]
    plain, other = write("plain", lines), write("other", renumbered(lines, swap, add))
    both = output("symmetrize", plain, plain, heuristic="intersection")
    assert output("symmetrize", plain, other, heuristic="intersection") == both
    assert output("matrix", links=[plain, other]) == output("matrix", links=plain)
    assert swap or output("symmetrize", other, plain, heuristic="intersection") == both
    message = refused("evaluate", other, gold=plain)
    assert ("--link-order" in message, "--one-based" in message) == (swap, bool(add))
    assert aer(other, gold=plain, read_as="other=links") > 10


def test_a_sentence_number_far_past_the_rest_is_refused_with_its_line():
    gold, lists = (
        write("gold", ["1 1 1 S", "87654321 1 1 S"]),
        write("lists", ["0 ||| 0-0 ||| 1", "7654321 ||| 0-0 ||| 1"]),
    )
    assert "gold, line 2: this sentence's number" in refused("evaluate", write("links", LINKS), gold=gold)
    assert "lists, line 2: this sentence's number" in refused("matrix", nbest=lists)


@pytest.mark.parametrize(
    ("gold", "format"), [(["2 2 1 S", "2 1 2 S"], "naacl-shifted"), (["2\t0-1 1-0 2-3 3-5 4-4"], "numbered-links")]
)
def test_gold_whose_numbers_start_at_2_is_refused_until_the_user_says_what_they_mean(gold, format):
    named = files(gold=gold, links=["0-1 1-0", *LINKS[1:]] if "naacl" in format else LINKS)
    message = refused("evaluate", named["links"], gold=named["gold"])
    assert "start at 2" in message and format in message
    assert aer(named["links"], gold=named["gold"], read_as=f"gold={format}") == 0


ENTRIES = [("rotes", "rouge", 0.95), ("Auto", "voiture", 0.8), ("altes", "vieille", 0.7), ("Haus", "maison", 0.9)]
ENTRIES += [
    ("rotes", "voiture", 0.001),
    ("Auto", "rouge", 0.001),
    ("altes", "maison", 0.001),
    ("Haus", "vieille", 0.001),
]


@pytest.mark.parametrize(
    "line",
    [
        lambda a, b, p: f"LEX\t{a}\t{b}\t{p * 1000:.0f}",
        lambda a, b, p: f"{a} ||| {b} ||| {p} {p} {p} {p} ||| 0-0 ||| 3 3 2",
        lambda a, b, p: f"{a}\t{b}\t{-0.1 if p > 0.1 else -7}",
        *(lambda a, b, p, mark=mark: f"{a} {{n}} [alt.]{mark}{b}" * (p > 0.1) for mark in (" :: ", " - ", "=>", " @ ")),
    ],
)
def test_a_dictionary_keeps_its_weights_and_is_split_at_its_own_mark(line):
    named = files(source=["rotes Auto", "altes Haus"], target=["voiture rouge", "maison vieille"])
    told = retrain("align", **named, dictionary=write("words", (line(*entry) for entry in ENTRIES)))
    assert told.stdout.splitlines() == ["0-1 1-0"] * 2 and re.search(r"words of (\d) of its \1 entries", told.stderr)
