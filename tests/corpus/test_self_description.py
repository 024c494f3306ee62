"""What a file says of itself is heeded: ids, sentence numbers, blank gold lines and its first bytes."""

import io
import json
import tarfile
import zipfile
from pathlib import Path

import pytest

import retrain as api
from support import TEXT, example, files, output, read, refused, retrain, write


def aer(gold, links):
    result = retrain("evaluate", write("links", links), gold=write("gold", gold), json=True)
    return json.loads(result.stdout)["systems"][0]["aer"]


def test_a_blank_gold_line_is_a_pair_without_gold(visit):
    assert aer(["", "0-0 1-1", "", "0-1"], ["0-0", "0-0 1-1", "3-3 4-4", "0-1"]) == 0
    assert api.evaluate(["0-0", "0-0 1-1"], ["", "0-0"]).aer == pytest.approx(100 / 3)
    gold = [line if number % 3 == 0 else "" for number, line in enumerate(example("gold"))]
    retrain("run", *TEXT, gold=write("gold", gold), out="out")
    expected = api.evaluate(read("out/links.txt")[::3], gold[::3]).aer
    assert visit("out/report.html").locator("#scores tr").nth(2).locator("td").nth(3).inner_text() == f"{expected:.1f}"


def test_gold_is_matched_by_its_ids():
    links = ["10\t0-1", "11\t1-0", "12\t0-0 1-1", "13\t0-0 2-2"]
    assert aer(links[2:], links) == 0
    assert "not in" in refused("evaluate", write("links", links), gold=write("gold", ["13\t0-0", "14\t0-0"]))


def test_sides_whose_ids_differ_are_refused():
    sides = files(source=["4\tun pont", "5\tla mer", "6\tle ciel"], target=["5\tthe sea", "6\tthe sky", "7\ta star"])
    assert "line 1: the id is 5, but source.txt has 4" in refused("align", **sides)


def test_sure_and_possible_links_with_a_suffix():
    assert aer(["0-0S 1-1P 2-2S"], ["0-0 2-2"]) == aer(["0-0S 1-1P 2-2S"], ["0-0 1-1 2-2"]) == 0
    assert aer(["0-0S 1-1S"], ["0-0"]) > 0


def forest(number, word):
    return [f"sentence {number} :", word, f"NN[0,0] => {word} ||| 0", "NP^g[0,0] => NN[0,0] ||| 0", ""]


def test_forests_are_placed_by_their_numbers():
    swapped = write("swapped", [*forest(2, "sea"), *forest(1, "sky")])
    assert "sentence 1 follows sentence 2" in refused("align", trees=swapped, **files(strings=["ciel", "mer"]))
    gap = write("gap", [*forest(1, "sky"), *forest(3, "sea")])
    assert output("align", trees=gap, as_words=True, **files(strings=["ciel", "rien", "mer"])) == [
        "ciel<sep>sky",
        "",
        "mer<sep>sea",
    ]


def test_the_best_tree_of_a_forest_has_the_highest_sum_of_scores():
    edges = ["NN[0,0] => fish ||| -7", "VB[0,0] => fish ||| -1", "NP^g[0,0] => NN[0,0] ||| 0"]
    edges += ["VP^g[0,0] => VB[0,0] ||| 0", "ROOT[0,0] => NP^g[0,0] ||| -0.1", "ROOT[0,0] => VP^g[0,0] ||| -2"]
    trees = write("forest", ["sentence 1 :", "fish", *edges, ""])
    assert "TOP(VP(VB(fish)))" in retrain("check", trees=trees, **files(strings=["pêchez"])).stdout


def test_the_lists_of_egret_and_the_links_of_thot():
    lists = ["sentence 1: ", "blue sky", "2 best:", "( (NP (JJ blue) (NN sky)))", "( (X (JJ blue) (NN sky)))"]
    thot = ["# 1", "ciel bleu", "NULL ({ }) blue ({ 2 }) sky ({ 1 })"]
    result = retrain("check", kbest=write("lists", lists), links=write("thot", thot), **files(strings=["ciel bleu"]))
    assert "ciel~sky bleu~blue" in result.stdout and "TOP(NP(" in result.stdout


def test_an_archive_or_a_document_is_not_taken_for_text():
    with zipfile.ZipFile("corpus.zip", "w") as archive:
        archive.writestr("corpus.fr", "le ciel\n")
    with tarfile.open("corpus.tgz", "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("corpus.fr"), io.BytesIO())
    Path("corpus.pdf").write_bytes(b"%PDF-1.7\n\xff\xfe")
    for name in ("zip", "tgz", "pdf"):
        assert "unpack it or export it as text" in refused("align", bitext=f"corpus.{name}")


@pytest.mark.parametrize("command", ["align", "realign"])
def test_text_after_thousands_of_blank_lines(command):
    sides = {"source": example("strings")[:40], "target": output("leaves", TEXT[1])[:40]}
    expected = output(command, **files(**sides))
    padded = files(**{name: [""] * 5000 + lines for name, lines in sides.items()})
    assert output(command, **padded) == [""] * 5000 + expected
