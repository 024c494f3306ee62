"""The page for mending links, in a real browser."""

import pytest

from support import TEXT, files, read, retrain, write

WORDS = ["<img/src=x/onerror=alert`1`>", "</script>", "{{7*7}}", "שלום", "e"]
SURE = "0-0:1 1-1:1 2-2:1 3-3:1 4-4:1"


@pytest.fixture
def page(visit):
    matrices = [SURE, "0-0:1 1-1:0.6 1-2:0.4 2-2:0.45 3-3:1 4-4:1", SURE, SURE.replace("4:1", "4:0.8")]
    strings = ["a b c d e", " ".join(WORDS), "a b c d f", "a b c d g"]
    retrain("correct", **files(trees=["u v w x y"] * 4, strings=strings, matrix=matrices), pairs=2, output="page.html")
    return visit("page.html")


def downloaded(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Download gold").click()
    return read(download.value.path())


def test_the_most_doubtful_pair_comes_first_and_its_words_stay_text(page):
    assert page.locator("#place").inner_text() == "Pair 1 of 2 (line 2)"
    assert page.locator("#string bdi").all_text_contents() == WORDS and page.locator("img").count() == 0
    assert page.get_by_role("button", name="Download gold").is_disabled()


def test_work_by_mouse_and_keyboard_survives_a_reload_and_is_gold(page):
    page.locator("[id='2-2']").click()
    page.locator("[id='0-4']").click(modifiers=["Shift"])
    page.reload()
    page.get_by_role("button", name="Correct, next").click()
    for key in ("Space", "ArrowDown", "ArrowRight", "ArrowRight", "p", "ArrowUp", "ArrowUp", "Space"):
        page.keyboard.press(key)
    assert downloaded(page) == ["", "0-0 1-1 3-3 4-4 2-2 0?4"]
    page.reload()
    page.keyboard.press("Enter")
    gold = downloaded(page)
    assert len(gold) == 4 and set(gold[3].split()) == {"1-1", "2-2", "3-3", "4-4", "1?2", "0-2"}
    told = retrain("align", trees="trees.txt", strings="strings.txt", train_gold=write("gold", gold)).stderr
    assert "read 2 gold lines to learn from" in told


def test_without_a_matrix_the_corpus_is_aligned_first(visit):
    retrain("correct", *TEXT, pairs=5, output="page.html")
    assert visit("page.html").locator("[aria-pressed=true]").count() > 3
