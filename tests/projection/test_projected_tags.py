"""Tags come out once each and well nested, with their code whole, around a translation that is unchanged."""

import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from projecting import project, projected
from retrain.markup.elements import read_markup
from retrain.markup.tags import CDATA, TEXT, UNFINISHED, parts_of
from retrain.projection.annotations import Tokenising
from retrain.projection.inline_tags import read_inline_tags

PAIRS = [
    ("<b>", "</b>"),
    ('<i id="a>b">', "</i>"),
    ("<u>", "</u>"),
    ('<bx id="1"/>', '<ex id="1"/>'),
    ('<bpt i="2">&lt;a&gt;</bpt>', '<ept i="2">&lt;/a&gt;</ept>'),
    ('<sc id="3"/>', '<ec startRef="3"/>'),
]
POINTS = ["<x/>", '<ph id="9">{name}</ph>', "<!-- c -->", "<?p q?>", "<script>s()</script>"]
WORDS = ["one", "two", "three,", "(four)", "&amp;", "五", "six.", " ", " ", " ", " ", " ", " ", " "]


@st.composite
def lines(draw, well_nested=True, pairs=PAIRS):
    """Tags stand anywhere, even within words. Paired markers may cross the elements and each other."""
    chosen = draw(st.lists(st.sampled_from(pairs), unique=True))
    items = draw(
        st.permutations(
            [*WORDS, *draw(st.lists(st.sampled_from(POINTS), unique=True)), *(tag for pair in chosen for tag in pair)]
        )
    )
    for pair in chosen:
        first, last = sorted(map(items.index, pair))
        items[first], items[last] = pair
    closing, unclosed = {start: end for start, end in chosen if end.startswith("</")}, []
    for number, item in enumerate(items if well_nested else ()):
        unclosed += [item] * (item in closing)
        items[number] = closing[unclosed.pop()] if item in closing.values() else item
    return "".join(items)


def tagged(line, translation, links=None, is_raw=False):
    pair = read_inline_tags((1, line), translation, Tokenising(is_raw, is_raw, False))
    sizes = len(pair.text.tokens), len(pair.other.tokens)
    cells = (
        {(n, n): 1.0 for n in range(sizes[0])}
        if links is None
        else {(i, j): p for (i, j), p in links.items() if i < sizes[0] and j < sizes[1]}
    )
    return pair.project(cells)[0][:-1]


def tags_of(line):
    return Counter(part.written for part in parts_of(line) if part.kind not in (TEXT, CDATA, UNFINISHED))


links = st.dictionaries(st.tuples(st.integers(0, 7), st.integers(0, 9)), st.sampled_from([0.2, 0.6, 1.0]), max_size=14)


@pytest.mark.slow
@settings(max_examples=1000)
@given(lines(), st.booleans())
def test_under_identity_links_a_line_comes_back(line, is_raw):
    assert tagged(line, read_markup(line).text, is_raw=is_raw) == line


@pytest.mark.slow
@settings(max_examples=1000)
@given(
    lines(well_nested=False, pairs=[*PAIRS, ("<td>", "</td>"), ("<li>", "</li>")]),
    st.sampled_from(["", " ", "u  <s> & x>y {0} z ש", "(one) two, „three“ six. %1$s ", "五six"]),
    links,
    st.booleans(),
)
def test_under_any_links_the_markup_is_sound_and_the_translation_stays_text(line, translation, cells, is_raw):
    found = tagged(line, translation, cells, is_raw)
    root = ElementTree.fromstring(f"<line>{found}</line>")
    for code in (each for name in ("bpt", "ept", "ph", "script") for each in root.iter(name)):
        code.text = ""
    text, placeholders = "".join(root.itertext()), line.count("<x/>") + line.count("<ph")
    assert text.replace(" ", "") == translation.replace(" ", "") and tags_of(found) == tags_of(line)
    assert 0 <= len(text) - len(translation) <= 2 * placeholders
    assert all(found.count(item) == line.count(item) for item in (*POINTS, *PAIRS[4]))
    assert all(found.find(start) <= found.find(end) for start, end in PAIRS)
    assert all(each in found for each in ("{0}", "%1$s") if each in translation)


@settings(max_examples=500)
@given(
    st.lists(
        st.sampled_from([*"<>/&;' a", "<b>", "</b>", "<!--", "-->", "<br>", "<![CDATA[", "]]>", "<0>", "</0>"]),
        max_size=20,
    ),
    links,
)
def test_no_line_loses_a_tag_or_changes_the_translation(items, cells):
    found = tagged(line := "".join(items), "x y z", cells)
    assert (
        tags_of(found) == tags_of(line)
        and "".join(each.written for each in parts_of(found) if each.kind == TEXT) == "x y z"
    )


@pytest.mark.parametrize(
    ("line", "links", "expected"),
    [
        (
            'Tap <bpt i="1">&lt;b&gt;</bpt>OK<ept i="1">&lt;/b&gt;</ept> now',
            "0-2 1-1 2-0",
            'jetzt <bpt i="1">&lt;b&gt;</bpt>OK<ept i="1">&lt;/b&gt;</ept> tippen',
        ),
        ("Go <script>var a = '<b>';</script><i>home</i>", "0-0 1-1", "Geh <script>var a = '<b>';</script><i>heim</i>"),
        ("Hi <ph>$user</ph> <ut>\\b</ut>there", "0-0 1-1", "Hallo <ph>$user</ph> <ut>\\b</ut>du"),
        ("See <ph>the list</ph>", "0-2 1-0 2-1", "<ph>die Liste</ph> ansehen"),
        ("First<br>second <b>line</b>", "0-0 1-2 2-1", "Premier<br> <b>ligne</b> deux"),
        ("<li>Tea</li><li>Milk</li>", "0-1 1-4", "<li>le thé ;</li> <li>du lait frais</li>"),
        ("Caf&eacute; &copy; <b>open</b>", "0-0 1-1 2-2", "Café © <b>ouvert</b>"),
        ('a <sc id="1"/>red car<ec startRef="1"/>', "0-0 1-2 2-1", 'une <sc id="1"/>voiture rouge<ec startRef="1"/>'),
        (
            '<x id="START_LINK"/>red car<x id="CLOSE_LINK"/> now',
            "0-2 1-1 2-0",
            'ya <x id="START_LINK"/>coche rojo<x id="CLOSE_LINK"/>',
        ),
        ("Read <0>this</0><1/> first", "0-0 1-2 2-1", "Lies erst <0>dies</0><1/>"),
        ("<?php echo $a->b ?>so <em>very</em>", "0-0 1-1", "<?php echo $a->b ?>so <em>sehr</em>"),
        ("<a title=Tom's>here</a> now", "0-1 1-0", "jetzt <a title=Tom's>hier</a>"),
        ("one <b>lost</b> two", "0-0 2-1", "eins <b></b>zwei"),
    ],
)
def test_each_kind_of_markup(line, links, expected):
    assert projected(line, " ".join(read_markup(expected).text.split()), links) == expected


def test_what_a_translation_has_escaped_or_tagged_already_comes_out_once():
    assert projected("Salt &amp; <b>pepper</b>", "Salz &amp; Pfeffer") == "Salz &amp; <b>Pfeffer</b>"
    assert projected("Write &amp;lt; <b>so</b>", "Schreib &lt; so") == "Schreib &amp;lt; <b>so</b>"
    assert projected("<![CDATA[<u>]]> <b>so</b>", "<u> so") == "&lt;u&gt; <b>so</b>"
    assert projected("<i>a</i> b <b>c</b><x/>", "x<x/> <i>y</i> z") == "x<x/> <i>y</i> <b>z</b>"
    assert projected("a <b>b</b>", "<script>x</script> y") == "&lt;script&gt;x&lt;/script&gt; <b>y</b>"


def test_an_unfinished_tag_gets_a_warning_and_a_whole_page_is_refused():
    assert "annotations, line 1: a tag or a comment is never finished" in project("<b>a</b> <!-- b", "x y z").stderr
    assert "whole document" in project(["<!DOCTYPE html>", "<p>a</p>"], "x", status=1).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "piece", ["<b>w</b> ", "w<x/> ", "<p>w</p>", '<bx id="1"/>w <ex id="1"/>', "<i>w </i> <u></u>", "<b>w"]
)
def test_the_work_is_linear_in_the_line(piece):
    def calls(count):
        made = Counter()
        line = piece * count
        words = len((text := read_markup(line).text).split())
        cells = {(i, j): 1.0 for i in range(words) for j in (i, i * 7919 % words)}
        sys.setprofile(lambda *_: made.update("c"))
        try:
            tagged(line, text.replace("w", "v"), cells)
        finally:
            sys.setprofile(None)
        return made.total()

    assert calls(1600) < 4.8 * calls(400)


@pytest.mark.parametrize(
    ("line", "translation", "links", "expected"),
    [
        (
            'a <span class="x">red</span> car',
            "ein <span>rotes</span> Auto",
            None,
            'ein <span class="x">rotes</span> Auto',
        ),
        ("Send it to <x/> now", "Jetzt an senden", "0-2 2-1 3-0", "Jetzt an <x/> senden"),
        ("You have <x/> new files", "Du hast neue Dateien", None, "Du hast <x/> neue Dateien"),
        ("<x/> files", "Dateien", None, "<x/> Dateien"),
        ("You have <x/> files", "你 有 文件", None, "你 有 <x/>文件"),
        ('See <ph id="1">{0}</ph> files', "Sieh {0} Dateien", "0-0 1-2", 'Sieh <ph id="1">{0}</ph> Dateien'),
    ],
)
def test_a_tag_means_what_it_stands_for(line, translation, links, expected):
    assert projected(line, translation, links) == expected


def test_a_tag_that_only_the_translation_has_is_listed():
    result = project("a <b>red</b> car", "ein <i>rotes</i> Auto", set_aside="listed")
    assert "&lt;i&gt;" in result.stdout and "the original has no '<i>'" in Path("listed").read_text()
