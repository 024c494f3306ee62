"""The page for mending links, in a real browser."""

import json

import pytest
from playwright.sync_api import expect

from support import DATA, TEXT, files, read, refused, retrain, write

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


@pytest.mark.slow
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
    assert "gold for 2 usable pairs" in refused(
        "align", trees="trees.txt", strings="strings.txt", train_gold=write("gold", gold)
    )


def test_without_a_matrix_the_corpus_is_aligned_first(visit):
    retrain("correct", *TEXT, pairs=5, output="page.html")
    assert visit("page.html").locator("[aria-pressed=true]").count() > 3


STRINGS = [f"a b c d word{n}" for n in range(8)]


def make(strings=STRINGS, pairs=8, name="page.html"):
    corpus = files(trees=["u v w x y"] * len(strings), strings=strings, matrix=[SURE] * len(strings))
    retrain("correct", **corpus, pairs=pairs, output=name)
    return name


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def gold_lines(page):
    return [number for number, line in enumerate(downloaded(page), 1) if line]


def test_two_tabs_keep_each_others_work(visit):
    first = visit(make())
    second = first.context.new_page()
    second.goto(first.url)
    press(first, "Space", "Enter", "Space", "Enter", "Enter")
    expect(second.locator("#progress")).to_have_text("3 checked")
    second.get_by_role("button", name="Skip").click()
    press(second, "PageDown", "PageDown", "Enter", "Enter")
    expect(first.locator("#progress")).to_have_text("5 checked")
    assert gold_lines(first) == [1, 2, 3, 4, 5]
    first.reload()
    assert downloaded(first)[:3] == ["1-1 2-2 3-3 4-4"] * 2 + ["0-0 1-1 2-2 3-3 4-4"]


def test_work_follows_its_pairs_when_the_corpus_is_mended(visit):
    press(visit(make()), "Enter", "Enter", "Enter")
    page = visit(make(["a new first line here", STRINGS[0], "a b c d mended", *STRINGS[2:]], pairs=1))
    assert gold_lines(page) == [2, 4]


def test_corpora_of_the_same_shape_are_kept_apart(visit):
    press(visit(make(["a b c d e"])), "Enter")
    assert visit(make(["f g h i j"])).locator("#progress").inner_text() == "0 checked"


def test_the_work_that_a_page_of_version_1_has_stored_is_opened(visit):
    stored = json.loads((DATA / "version-4" / "correction-page.json").read_text())
    corpus = {name: DATA / "version-1" / f"{name}.txt" for name in ("trees", "strings")}
    retrain("correct", **corpus, pairs=3, output="page.html")
    page = visit("page.html")
    page.evaluate("entries => Object.assign(localStorage, entries)", stored["storage"])
    page.reload()
    assert downloaded(page) == stored["gold"] and sum(map(bool, stored["gold"])) == 4
    assert page.evaluate("({...localStorage})").items() >= stored["storage"].items()


def test_a_double_click_and_a_held_key_accept_one_pair_each(visit):
    page = visit(make())
    page.get_by_role("button", name="Correct, next").dblclick()
    for _ in range(4):
        page.keyboard.down("Enter")
    assert gold_lines(page) == [1, 2]


def test_starting_again_can_be_undone_and_enter_then_accepts(visit):
    page = visit(make())
    press(page, "Space", "Enter", "PageUp")
    page.get_by_role("button", name="Start this pair again").click()
    assert page.locator("#progress").inner_text() == "0 checked"
    page.get_by_role("button", name="Undo").click()
    assert downloaded(page) == ["1-1 2-2 3-3 4-4"]
    page.get_by_role("button", name="Start this pair again").click()
    press(page, "p", "Enter")
    assert downloaded(page) == ["0?0 1-1 2-2 3-3 4-4"]


def test_a_pair_without_links_is_not_counted_and_the_last_pair_says_what_is_left(visit):
    page = visit(make(pairs=1))
    press(page, *["Space", "ArrowDown", "ArrowRight"] * 5, "Enter")
    assert (
        page.locator("#progress").inner_text() == "0 checked"
        and "without links" in page.get_by_role("alert").inner_text()
    )
    press(page, "Space", "Enter")
    assert "Download the gold now. Training needs 10 pairs, so 9 more" in page.get_by_role("alert").inner_text()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download gold").click()
    assert download.value.suggested_filename.endswith("strings-txt.gold.txt") and page.title().endswith("/strings.txt")


def test_the_words_of_the_columns_and_the_cursor_stay_in_view(visit):
    line = " ".join(f"longish{n}" for n in range(27))
    retrain("correct", **files(trees=[line], strings=[line], matrix=[SURE]), output="page.html")
    page = visit("page.html")
    page.set_viewport_size({"width": 1366, "height": 650})
    is_seen = """each => {
        const {x, y, width, height} = each.getBoundingClientRect();
        return each.contains(document.elementFromPoint(x + width / 2, y + height / 2));
    }"""
    for key in ["ArrowDown"] * 26 + ["ArrowUp"] * 26:
        press(page, key)
        assert page.locator(":focus").evaluate(is_seen) and page.locator("thead .here").evaluate(is_seen)
