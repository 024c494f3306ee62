"""The report, in a real browser."""

from pathlib import Path

import retrain as api
from support import EXAMPLE, example, example_file, files, read, retrain


def column(page, number):
    return page.locator(f"#rules tbody tr:visible td:nth-child({number})").all_text_contents()


def test_the_table_sorts_and_filters_and_the_scores_are_right(visit):
    retrain("run", example=True, model="size", out="out")
    page = visit("out/report.html")
    aer = api.evaluate(read("out/links.txt"), example("gold")).aer
    assert page.locator("#scores tr").nth(2).locator("td").nth(3).inner_text() == f"{aer:.1f}"
    for descending in (True, False):
        page.get_by_role("button", name="bootstrap").click()
        counts = [float(text.replace(",", "")) for text in column(page, 7)]
        assert counts == sorted(counts, reverse=descending) and len(set(counts)) > 10
    matching = [rule for rule in column(page, 1) if "台湾" in rule]
    page.get_by_label("Filter").fill("台湾")
    assert column(page, 1) == matching != [] and page.locator("#shown").inner_text() == str(len(matching))
    assert page.locator(".pair polyline.removed").count() > 0 and page.locator(".pair polyline.added").count() > 0


def test_markup_and_right_to_left_words_stay_text(visit):
    words = {"台湾": "<script>alert`1`</script>", "的": '"><img/src=x/onerror=alert`1`>', "了": "שלום", "。": "{{7*7}}"}
    strings = [" ".join(words.get(word, word) for word in line.split()) for line in example("strings")]
    trees = [*example("trees")[:-1], "(<b> <i>broken"]
    named = files(trees=trees, strings=strings, links=example("noisy-gold"))
    retrain("realign", **named, model="size", save_model="<u>model")
    retrain("report", "<u>model", **named, output="report.html")
    page = visit("report.html")
    text = page.locator("body").text_content()
    assert all(word in text for word in words.values()) and "trees.txt, line 360" in text
    assert page.locator("script").count() == 1 and page.locator("img, i, u").count() == 0
    assert words["台湾"] in page.locator("svg text").all_text_contents()


def test_a_saved_model_gives_the_report_of_its_run():
    retrain("run", *EXAMPLE, out="out")
    assert retrain("report", "out/model.npz", *EXAMPLE).stdout_bytes == Path("out/report.html").read_bytes()


BROKEN_WORDS = """cells => cells.filter(cell => {
    const range = document.createRange();
    range.selectNodeContents(cell);
    const lines = new Set([...range.getClientRects()].map(each => Math.round(each.top)));
    return /^\\p{L}{1,12}$/u.test(cell.textContent) && !cell.querySelector("button") && lines.size > 1;
}).map(cell => cell.textContent)"""


def test_a_narrow_window_scrolls_sideways_and_sorting_goes_to_the_top(visit):
    retrain("run", *EXAMPLE, gold=example_file("gold.txt"), out="out")
    page = visit("out/report.html")
    for width in (800, 380):
        page.set_viewport_size({"width": width, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        scales = page.locator(".pair svg").evaluate_all("all => all.map(each => each.getScreenCTM().a)")
        assert min(scales) == 1 and page.locator("#rules td").first.bounding_box()["width"] >= 300
        assert page.locator("th, td").evaluate_all(BROKEN_WORDS) == []
    pair = page.locator(".pair").first
    assert (
        pair.locator("dd").all_text_contents()
        and pair.locator("dd bdi").count() == 2 * pair.locator("polyline.removed, polyline.added").count()
    )
    table = page.locator(".scroll.tall")
    table.evaluate("each => each.scrollTop = 900")
    page.get_by_role("button", name="bootstrap").click()
    assert table.evaluate("each => each.scrollTop") == 0
    assert page.locator("#meanings dt").all_text_contents() == page.locator("#rules th").all_text_contents()[1:]
