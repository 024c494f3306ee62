"""Lines with tags against expat and a browser, and TMX and XLIFF as corpora."""

import gzip
import html
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import retrain as api
from retrain.markup.elements import read_markup
from retrain.markup.tags import parts_of
from retrain.markup.units import units_of
from support import invented_pairs, output, refused, retrain, write

FRAGMENTS = [
    *"<>/!-?&;='\" \n[]0aé",
    "<b>",
    "</b>",
    "<!--",
    "-->",
    "<![CDATA[",
    "]]>",
    "<?",
    "?>",
    "<script>",
    "</script>",
]
FRAGMENTS += [
    "&amp;",
    "&#x0;",
    "&#9999999;",
    "<![if",
    "<ph id='1'>",
    "</ph>",
    "<bx id='1'/>",
    "<ex id='1'/>",
    "<br>",
    "</>",
]
noise = st.lists(st.sampled_from(FRAGMENTS), max_size=25).map("".join)
leaves = st.sampled_from(
    [
        "a",
        " b ",
        "&lt;",
        "&#233;",
        "&#x1F600;",
        ">",
        "<!-- <i> -->",
        "<?p a>b?>",
        "<![CDATA[<u>&amp;]]>",
        "<x/>",
        "<é k='>'/>",
    ]
)
xml = st.recursive(
    leaves,
    lambda inner: st.builds(
        lambda name, items: f'<{name} a="/>">{"".join(items)}</{name} >',
        st.sampled_from(["g", "n:m", "_q", "Mrk", "名"]),
        st.lists(inner, max_size=4),
    ),
)


@pytest.mark.slow
@settings(max_examples=1500)
@given(noise)
def test_any_line_is_cut_into_parts_that_join_to_give_it(line):
    assert "".join(part.written for part in parts_of(line)) == line
    markup = read_markup(line)
    assert all(0 <= each.begin <= each.end <= len(markup.text) for each in markup.all_elements())


@settings(max_examples=300)
@given(st.lists(xml, max_size=4).map("".join))
def test_well_formed_xml_has_the_text_and_the_elements_that_expat_finds(line):
    root, markup = ElementTree.fromstring(f"<r xmlns:n='n'>{line}</r>"), read_markup(line)
    assert markup.text == "".join(root.itertext())
    elements = (each for each in markup.all_elements() if each.opening[1] not in "!?")
    assert [markup.text[each.begin : each.end] for each in elements] == [
        "".join(each.itertext()) for each in root.iter()
    ][1:]


def test_html_has_the_words_that_a_browser_shows(visit):
    lines = [
        "Open<br>daily<BR/>now<hr>here",
        "<table><tr><td>Price</td><td>Weight</td></tr></table>net",
        "<ul><li>one<li>two</ul><p>three<p>four",
        "un<b>believ</b>able <a title=Bob's href=x/>caf&eacute;</a> &copy;&#x41;",
        "a<script>if (2<1) c('</i>')</script>b <style>p>q{}</style>c<!-- <p> -->d",
        "1 < 2 <3 & x<img alt='>'>y <h1>Big</h1>small",
    ]
    write("page.html", ["<meta charset=utf-8>", *(f"<div class=line>{line}</div>" for line in lines)])
    shown = visit("page.html").locator(".line").all_inner_texts()
    assert [read_markup(line).text.split() for line in lines] == [each.split() for each in shown]


@pytest.mark.parametrize(
    "piece", ["<!--", "<a ", '<a b="', "<![CDATA[", "<?", "</", "<b>", "&a", "<script>", "<ph id='1'>"]
)
def test_the_tokeniser_reads_a_line_only_a_few_times(piece, monkeypatch):
    """Each search of Python's tokeniser that finds no end goes through the rest of the line, and stops it."""
    from retrain.markup import tags

    fed, feed = [], tags._Tokeniser.feed
    monkeypatch.setattr(tags._Tokeniser, "feed", lambda self, line: fed.append(len(line)) or feed(self, line))
    monkeypatch.setattr(tags._Tokeniser, "close", None)
    line = "<i>one</i> " + piece * 20_000
    assert read_markup(line).text.startswith("one ") and 0 < sum(fed) <= 8 * len(line)


def tmx(units, header='<header srclang="en-US"/>', prolog=""):
    body = "".join(
        "<tu>\n" + "".join(f'<tuv xml:lang="{code}"><seg>{text}</seg></tuv>' for code, text in unit.items()) + "</tu>\n"
        for unit in units
    )
    return f'{prolog}<tmx version="1.4">{header}<body>\n{body}</body></tmx>\n'


def sides(content, **options):
    Path("file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return [tuple(line.split("\t")[:2]) for line in output("align", bitext="file", with_text=True, **options)]


UNITS = [
    {"de-DE": 'Drücke <bpt i="1">&lt;b&gt;</bpt>hier<ept i="1">&lt;/b&gt;</ept>', "EN_us": "Press\n<hi>here</hi>"},
    {"en-US": "Only English"},
    {"en-GB": "a<ph>&lt;br/&gt;</ph>b &amp; <ph>{0}<sub>c</sub></ph>", "de": "<![CDATA[a < b]]>"},
]
PAIRS = [("Press here", "Drücke hier"), ("Only English", ""), ("a b &", "a < b")]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode(),
        lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-8-sig")),
        lambda text: f'<?xml version="1.0" encoding="UTF-16"?>{text}'.encode("utf-16"),
        lambda text: f'<?xml version="1.0" encoding="utf-16"?>{text}'.encode(),
        lambda text: f"<?xml version='1.0' encoding='ISO-8859-1'?><!DOCTYPE tmx SYSTEM 'tmx14.dtd'>{text}".encode(
            "latin-1"
        ),
        lambda text: text.replace("<body>", "<body>" + " " * 1_200_000).encode(),
    ],
)
def test_tmx_is_a_corpus_however_it_was_saved(saved):
    assert sides(saved(tmx(UNITS))) == PAIRS


def test_languages_are_chosen_by_their_codes():
    three = tmx([{"en": "yes", "de": "ja", "fr-CA": "ouais", "fr": "oui"}, {"fr-FR": "non", "en": "no"}])
    assert sides(three, languages="FR,en") == [("oui", "yes"), ("non", "no")]
    assert sides(three, columns="fr-ca,de") == [("ouais", "ja"), ("", "")]
    assert "line 2: the file has the languages en, de, fr-ca, fr; choose two" in refused("align", bitext="file")
    assert "no unit has both en and es" in refused("align", bitext="file", languages="en,es")
    write("late", [tmx([{"en": "a", "de": "b"}, {"en": "c", "fr": "d"}])])
    assert "line 4: the file has the languages en, de, fr" in refused("check", bitext="late", plain=True)
    assert sides(tmx([{"pt-PT": "a", "pt-BR": "b"}, {"pt-BR": "c", "pt-PT": "d"}])) == [("a", "b"), ("d", "c")]


XLIFF_1 = """<x:xliff xmlns:x="urn:oasis:names:tc:xliff:document:1.2"><x:file source-language="en" target-language="de">
<x:body><x:group><x:trans-unit id="1"><x:source>Hi <x:ph id="1">%s</x:ph><x:g id="2">you</x:g></x:source>
<x:target>Hallo du</x:target><x:note>no</x:note><x:alt-trans><x:target>nein</x:target></x:alt-trans></x:trans-unit>
</x:group>
<x:trans-unit id="2"><x:source>Bye</x:source><x:target/></x:trans-unit></x:body></x:file></x:xliff>"""
XLIFF_2 = """<xliff srcLang="en" trgLang="de"><file><unit id="1"><originalData><data id="d">no</data></originalData>
<mtc:matches xmlns:mtc="m"><mtc:match><source>no</source><target>nein</target></mtc:match></mtc:matches>
<segment><source>Hi <pc id="1">you</pc></source><target>Hallo du</target></segment>
<ignorable><source> </source></ignorable>
<segment><source>Bye</source></segment></unit></file></xliff>"""


@pytest.mark.parametrize("document", [XLIFF_1, XLIFF_2])
def test_xliff_gives_its_segments_and_nothing_else(document):
    assert sides(document) == [("Hi you", "Hallo du"), ("Bye", "")]
    assert sides(document, languages="de,en")[0] == ("Hallo du", "Hi you")
    assert sides(document.replace('target-language="de"', "").replace('trgLang="de"', ""))[0] == ("Hi you", "Hallo du")


def test_every_command_gives_for_tmx_what_it_gives_for_its_text(small_shards):
    pairs = invented_pairs(120)
    write("memory.tmx", [tmx({"en": html.escape(a), "xx": b} for a, b in pairs)])
    write("pairs", map(" ||| ".join, pairs))
    retrain("align", bitext="pairs", output="links", save_model="model")
    for words in (
        ["align", "--sample", 60],
        ["align", "--load-model", "model"],
        ["extract", "phrases", "--links", "links"],
    ):
        assert output(*words, bitext="memory.tmx") == output(*words, bitext="pairs")
    assert api.check(api.Corpus(bitext="memory.tmx"), plain=True).pairs == 120
    assert "give it alone: as --bitext" in refused("align", source="memory.tmx", target="pairs")
    assert "leave out --stream" in refused("align", bitext="memory.tmx", load_model="model", stream=True)


def test_entities_are_expanded_within_limits_and_never_fetched():
    def declared(entities, text="&e;"):
        return tmx([{"en": text, "de": "b"}], prolog=f"<!DOCTYPE tmx [{entities}]>\n")

    assert sides(declared('<!ENTITY a "R&amp;D"><!ENTITY e "&a; lab">')) == [("R & D lab", "b")]
    secret = Path(write("secret", ["hidden"])).resolve().as_uri()
    doubling = '<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{n} "&e{n - 1};&e{n - 1};">' for n in range(1, 40))
    for document, cause in (
        (declared(f'<!ENTITY e SYSTEM "{secret}">'), "the entity e is external, and is never resolved"),
        (declared(f'<!ENTITY % p SYSTEM "{secret}"> %p;'), "is external"),
        (declared(doubling, "&e39;"), "expands to over 10,000 characters"),
        (declared(f'<!ENTITY e "{"a" * 9000}">', "&e;" * 200), "a segment expands to over 1,000,000"),
        (declared('<!ENTITY e "<b>x</b>">'), "stands for markup"),
        (tmx([{"en": "a <b>", "de": "b"}]), "line 3: this is not well-formed XML (mismatched tag"),
    ):
        for job in (["align", "--bitext", write("file", [document])], ["project", "file"]):
            assert cause in (message := refused(*job)) and "hidden" not in message


@given(
    st.integers(1, 50), st.sampled_from([XLIFF_1, XLIFF_2, tmx(UNITS), "<tmx><tu/><tu><tuv><seg/></tuv></tu></tmx>"])
)
def test_units_join_to_give_the_file_wherever_its_blocks_end(size, document):
    units = list(units_of((document[at : at + size] for at in range(0, len(document), size)), ""))
    assert "".join(unit.written for unit in units) == document
    assert units == list(units_of([document], ""))
