"""Spans go where their links lead and never overlap, and tags come out once each and well nested."""

import json
import re
from collections import Counter
from xml.etree import ElementTree

from hypothesis import given, settings
from hypothesis import strategies as st

from retrain.links.projection.annotations import text_of
from retrain.links.projection.inline_tags import InlineTags
from retrain.links.projection.spans import Links, project_layer
from support import TEXT, example, files, output, read, refused, retrain, write

posteriors = st.dictionaries(
    st.tuples(st.integers(0, 7), st.integers(0, 5)), st.sampled_from([0.2, 0.6, 1.0]), max_size=12
)


@given(posteriors, st.lists(st.tuples(st.integers(0, 7), st.integers(1, 3)), max_size=4))
def test_spans_of_a_layer_never_overlap(cells, places):
    spans = [range(first, first + length) for first, length in places]
    placed = project_layer(spans, Links(cells), range(6))
    assert max(Counter(token for each in placed for token in each.tokens).values(), default=1) == 1
    partners = [[j for (i, j), p in cells.items() if i in span and p >= 0.5] for span in spans]
    for (tokens, confidence), own in zip(placed, partners, strict=True):
        assert 0 < confidence <= 1 and {tokens[0], tokens[-1]} <= set(own) if tokens else confidence == 0
    if len(spans) == 1 and partners[0]:
        assert placed[0].tokens == range(min(partners[0]), max(partners[0]) + 1)


@settings(max_examples=400)
@given(
    posteriors,
    st.permutations([*"abcdefgh", "<b>", "</b>", '<i id="a>b">', "</i>", "<x/>", "<u>", "</u>"]),
    st.booleans(),
)
def test_tags_come_out_once_and_well_nested_around_unchanged_text(cells, items, is_empty):
    for name in "biu":
        first, last = sorted(n for n, item in enumerate(items) if re.match(f"</?{name}", item))
        items[first], items[last] = sorted((items[first], items[last]), key=lambda item: item[1] == "/")
    other = "" if is_empty else "u  <b> &amp; x>y z ש"
    line = InlineTags(1, " ".join(items), is_raw=False).project(
        text_of(other, False), Links({} if is_empty else cells)
    )[0]
    assert "".join(ElementTree.fromstring(f"<line>{line}</line>").itertext()) == other
    assert all(line.count(item) == 1 for item in items if len(item) > 1)


def test_each_format_on_one_pair():
    named = (
        write("text", ["le chat noir de Marie dort."]),
        "--links",
        write("links", ["0-4 2-2 3-1 4-5 5-6"]),
        "--tokenize",
    )
    tagged = write("tags", ['<p><a href="m">Mary</a> <x id="1"/>has <b>black <i>cats</i></b> asleep.</p>'])
    assert output("project", tagged, *named, scores="scores") == [
        '<p>le <x id="1"/><b><i>chat</i> noir</b> de <a href="m">Marie</a> dort.</p>'
    ]
    assert read("scores") == ["1 1 1 1"]
    rows = [
        "-DOCSTART- X O O",
        "",
        "Mary N B-NP I-PER",
        "has V O O",
        "black J B-NP O",
        "cats N I-NP O",
        "asleep J O O",
        ". . O O",
    ]
    assert output("project", write("bio", rows), *named) == [
        "le\tO\tO", "chat\tB-NP\tO", "noir\tI-NP\tO", "de\tO\tO", "Marie\tB-NP\tB-PER", "dort\tO\tO", ".\tO\tO", ""
    ]  # fmt: skip
    spans = [{"start": 9, "end": 19, "label": "PET"}, {"start": 5, "end": 8}, {"start": 15, "end": 19, "layer": 2}]
    (line,) = output(
        "project", write("json", [json.dumps({"id": 7, "text": "Mary has black cats asleep.", "spans": spans})]), *named
    )
    assert json.loads(line) == {
        "id": 7,
        "text": "le chat noir de Marie dort.",
        "spans": [
            {"start": 3, "end": 12, "label": "PET", "confidence": 1},
            {"start": 3, "end": 7, "layer": 2, "confidence": 1},
        ],
    }


def test_a_model_gives_what_its_posteriors_give_and_either_side_may_be_annotated(models):
    tagged = write("tagged", (re.sub(r"^(\S+ \S+)", r"<b>\1</b>", line) for line in output("leaves", TEXT[1])))
    retrain("align", *TEXT, save_model="model", posteriors="matrix")
    job = "project", tagged, TEXT[3], "--side", "target"
    lines = output(*job, matrix="matrix")
    assert lines == output(*job, load_model="model") == output(*job, load_model=models["guided"])
    assert [re.sub("</?b>", "", line) for line in lines] == example("strings") and lines[0].startswith("<b>台湾")


def test_files_that_do_not_fit_are_refused():
    tagged, text, links = files(tagged=["<b>a</b> b", "<b>c</b>"], text=["x", "y"], links=["0-0", "0-1"]).values()
    assert "links.txt, line 2: the link 0-1 is past" in refused("project", tagged, text, links=links, output="out")
    assert "one is short" in refused("project", tagged, text, links=write("one", ["0-0"]), output="out")
    assert "no annotations" in refused("project", text, text, links=links)
    assert "line 1: expected" in refused(
        "project", write("bad", ['{"text": "a", "spans": [[0, 9, "X"]]}']), text, links=links
    )
