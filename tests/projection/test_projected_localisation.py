"""XLIFF and TMX: a target gets the tags that its unit lacks, or is left as it is and listed."""

import gzip
import html
import re
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from retrain.markup.languages import Translated
from retrain.markup.units import units_of
from retrain.projection.annotations import Tokenising
from retrain.projection.localisation import TranslationUnit, in_order
from support import read, refused, retrain, write

UNIT = '<trans-unit id="{}">\r\n  <source>{}</source>\r\n'
UNIT += "  <target state='final'>{}</target><!-- é -->\r\n</trans-unit>\r\n"
SEGMENTS = [
    ('Shut <g id="1">the door</g>', "Die T&#252;r zu", '<g id="1">Die T&#252;r</g> zu', "0-2 1-0 2-1"),
    (
        'A <ph id="1">%s</ph>b <g id="2">c</g>',
        "<![CDATA[x y <z>]]>",
        '<![CDATA[x ]]><ph id="1">%s</ph><![CDATA[y ]]><g id="2"><![CDATA[<z>]]></g>',
        "0-0 1-1 2-2",
    ),
    ('<g id="1">a</g> b', 'x > <g id="1" ctype="bold">y</g>', None, "0-0"),
    (
        '<g id="1">a</g> b<x id="2"/>',
        'x<x id="2" equiv-text="!"/> y',
        'x<x id="2" equiv-text="!"/> <g id="1">y</g>',
        "0-1 1-0",
    ),
    ('<g id="1">a</g>', "", None, ""),
    ('<g id="1">a</g>', '<mrk mtype="term">x</mrk>', None, "0-0"),
]


def xliff(is_done):
    units = (
        UNIT.format(n, source, (is_done and done) or target) for n, (source, target, done, _) in enumerate(SEGMENTS)
    )
    languages = 'source-language="en" target-language="de"'
    return f'<xliff version="1.2"><file {languages}><body>\r\n{"".join(units)}</body></file></xliff> '


@pytest.mark.parametrize(
    ("start", "encoding"),
    [("", "utf-8"), ("\ufeff", "utf-16-be"), ('<?xml version="1.0" encoding="cp1252"?>', "cp1252")],
)
def test_an_xliff_file_gets_its_tags_and_no_other_byte_changes(start, encoding):
    Path("in.xlf").write_bytes((start + xliff(False)).encode(encoding))
    result = retrain("project", "in.xlf", links=write("links", (each[-1] for each in SEGMENTS)), output="out.xlf.gz")
    assert gzip.decompress(Path("out.xlf.gz").read_bytes()) == (start + xliff(True)).encode(encoding)
    assert "in.xlf, line 22: left as it is: the target lacks tags, but has others" in result.stderr
    assert retrain("project", "out.xlf.gz", links="links").stdout_bytes == (start + xliff(True)).encode(encoding)
    assert "leave out links" in refused("project", "in.xlf", "links")


def test_tmx_gets_the_tags_in_the_language_that_is_named():
    def memory(french):
        texts = {"de": "a b", "en": '<bpt i="1">{\\b </bpt>red<ept i="1">}</ept> car', "fr": french}
        return (
            "<tmx><body><tu>"
            + "".join(f'<tuv xml:lang="{code}"><seg>{text}</seg></tuv>' for code, text in texts.items())
            + "</tu></body></tmx>"
        )

    result = retrain(
        "project", write("in", [memory("auto rouge")]), links=write("links", ["0-1 1-0"]), languages="en,fr"
    )
    assert result.stdout == memory('auto <bpt i="1">{\\b </bpt>rouge<ept i="1">}</ept>') + "\n"


def one(source, target, segmented=""):
    unit = f'<trans-unit id="u"><source>{source}</source>{segmented}<target>{target}</target></trans-unit>'
    return f'<xliff version="1.2"><file><body>{unit}</body></file></xliff>'


def two(*segments, data=""):
    inside = "".join(f"<segment><source>{own}</source><target>{other}</target></segment>" for own, other in segments)
    return (
        f'<xliff version="2.1" srcLang="en" trgLang="de"><file id="f"><unit id="u">{data}{inside}</unit></file></xliff>'
    )


def memory(own, other):
    sides = f'<tuv xml:lang="en"><seg>{own}</seg></tuv><tuv xml:lang="de"><seg>{other}</seg></tuv>'
    return f'<tmx version="1.4"><header srclang="en"/><body><tu>{sides}</tu></body></tmx>'


def run(document, *links):
    return retrain("project", write("in", [document]), links=write("links", links), set_aside="listed")


BOLD, END = '<ph id="1">&lt;b&gt;</ph>', '<ph id="2">&lt;/b&gt;</ph>'
DATA = '<originalData><data id="a">&lt;b></data><data id="z">&lt;/b></data></originalData>'


@pytest.mark.parametrize(
    ("layout", "source", "target", "links", "expected"),
    [
        (one, f"{BOLD}red car{END}", "auto rouge", "0-1 1-0", f"{BOLD}auto rouge{END}"),
        (one, f"my {BOLD}red{END} car", "mon auto rouge", "0-0 1-2 2-1", f"mon auto {BOLD}rouge{END}"),
        (
            lambda *sides: two(sides, data=DATA),
            'my <ph id="1" dataRef="a"/>red car<ph id="2" dataRef="z"/>',
            "mon auto rouge",
            "0-0 1-2 2-1",
            'mon <ph id="1" dataRef="a"/>auto rouge<ph id="2" dataRef="z"/>',
        ),
        (memory, "&lt;f0&gt;red&lt;/f0&gt; car", "auto rouge", "0-1 1-0", "auto &lt;f0&gt;rouge&lt;/f0&gt;"),
        (one, "<![CDATA[<b>red</b> car]]>", "<![CDATA[auto rouge]]>", "0-1 1-0", "<![CDATA[auto <b>rouge</b>]]>"),
        (one, "Press &lt;Enter&gt;", "Drücke Eingabe", "0-0 1-1", "Drücke Eingabe"),
        (one, 'Move to <x id="1"/>', "Nach verschieben", "0-1 1-0", 'Nach <x id="1"/> verschieben'),
        (one, 'Has <ph id="1">%d</ph> files', "Hat %d Dateien", "0-0 1-2", 'Hat <ph id="1">%d</ph> Dateien'),
        (
            memory,
            '<bpt i="1" x="1">{</bpt>Shut<ept i="1">}</ept> <bpt i="2" x="2">[</bpt>it<ept i="2">]</ept>',
            '<bpt i="1" x="2">[</bpt>Es<ept i="1">]</ept> schließen',
            "0-1 1-0",
            '<bpt i="1" x="2">[</bpt>Es<ept i="1">]</ept> <bpt i="2" x="1">{</bpt>schließen<ept i="2">}</ept>',
        ),
        (
            one,
            '<mrk mtype="x-sdl-deleted">old </mrk><g id="1">red</g> car',
            "auto rouge",
            "0-1 1-0",
            'auto <g id="1">rouge</g>',
        ),
    ],
)
def test_a_code_means_what_its_type_and_its_data_say(layout, source, target, links, expected):
    assert run(layout(source, target), links).stdout == layout(source, expected) + "\n" and not read("listed")


@pytest.mark.parametrize(
    "codes",
    [
        ("[b]", "[/b]"),
        ("{\\b ", "}"),
        ("{1>", "<1}"),
        ("{{#link to}}", "{{/link}}"),
        ("{% if new %}", "{% endif %}"),
        [f'<mq:rxt displaytext="{tag}" val="{tag}" />' for tag in ("&lt;b&gt;", "&lt;/b&gt;")],
    ],
)
def test_codes_that_open_and_close_one_element_are_a_span(codes):
    start, end = (f'<ph id="{n}">{html.escape(code)}</ph>' for n, code in enumerate(codes))
    source = f"{start}red car{end} ok"
    assert run(one(source, "bon auto rouge"), "0-2 1-1 2-0").stdout == one(source, f"bon {start}auto rouge{end}") + "\n"


FIXED = '<ph id="1" canReorder="firstNo"/> has <ph id="2" canReorder="no"/> dogs'


@pytest.mark.parametrize(
    ("document", "links", "cause"),
    [
        (two((f"Now {FIXED}", "Hunde hat jetzt")), "0-2 1-1 2-0", "must keep their order"),
        (one('by <ph id="1">%s</ph> with <ph id="2">%d</ph>', "mit von"), "0-1 1-0", "must keep their order"),
        (one('<m:g id="1">a</m:g> b', "x y").replace("<source>", '<source xmlns:m="m">'), "0-0 1-1", "a namespace"),
        (one('a <ph id="1">{0}</ph>', "x {0} {0}"), "0-0", "has the code '{0}' as text"),
        (one('<g id="1">a</g> b', "x y"), "", "has no links"),
    ],
)
def test_a_unit_in_doubt_comes_out_unchanged_and_is_listed(document, links, cause):
    result = run(document, links)
    assert result.stdout == document + "\n" and cause in read("listed")[0] and "1 targets were left" in result.stderr


def test_a_code_that_another_segment_of_the_unit_has_is_not_added():
    def unit(first):
        return two(('<pc id="2">a</pc> <ph id="1"/>', first), ("b", 'y <ph id="1"/>'))

    assert run(unit("x"), "0-0", "0-0").stdout == unit('<pc id="2">x</pc>') + "\n"


def test_a_comment_stays_on_its_own_side_and_a_term_does_not():
    def unit(first):
        term = '<mrk id="t" type="term"><mrk id="n" type="comment" value="?">a</mrk></mrk>'
        return two((f'<sm id="m" type="comment" value="!"/>{term}', first), ('b<em startRef="m"/>', "y"))

    assert run(unit("x"), "0-0", "0-0").stdout == unit('<mrk id="t" type="term">x</mrk>') + "\n"


def marks(*segments):
    return " ".join(f'<mrk mtype="seg" mid="{mid}">{text}</mrk>' for mid, text in segments)


@pytest.mark.parametrize("step", [1, -1])
def test_the_segments_of_a_unit_pair_by_their_mids(step):
    def unit(first):
        segmented = marks((1, '<g id="1">red</g> car'), (2, '<g id="2">Stop</g>'), (3, "Go"))
        return one(
            "red car Stop Go", marks(*[(1, first), (2, ""), (3, "Va")][::step]), f"<seg-source>{segmented}</seg-source>"
        )

    assert run(unit("auto rouge"), "0-1 1-0", "", "0-0").stdout == unit('auto <g id="1">rouge</g>') + "\n"


def words(document):
    """The two sides of each pair, as `align` reads them."""
    units = units_of([document], "in")
    return [[unit.markup(each).text.split() for each in unit.segments] for unit in units]


@pytest.mark.parametrize(
    "document",
    [
        *(one(f"a{code}b", "x") for code in (r'<ph id="1">\line </ph>', r'<ph id="1">\tab</ph>', '<x ctype="lb"/>')),
        *(two((f"a{code}b", "x")) for code in ('<ph id="1" equiv=" "/>', '<cp hex="000B"/>', '<ph subType="xlf:lb"/>')),
        two(('a<ph id="1" dataRef="d"/>b', "x"), data='<originalData><data id="d">&lt;br/></data></originalData>'),
        two(('a<ph id="1" dataRef="d"/>b', "x"), data='<originalData><data id="d"><cp hex="B"/></data></originalData>'),
        memory("a&#xB;b", "x"),
        memory("a\x0bb", "x"),
        memory("&lt;f0&gt;a&lt;/f0&gt; b&lt;x1/&gt;", "x"),
        one("a b", '<mrk mtype="x-sdl-deleted">old</mrk><mrk mtype="x-sdl-added">x</mrk>'),
    ],
)
def test_breaks_part_words_and_neither_tags_nor_deletions_are_words(document):
    assert words(document) == [[["a", "b"], ["x"]]]
    assert retrain("align", bitext=write("in", [document])).stdout.count("\n") == 1


def test_a_long_prolog_does_not_hide_the_root():
    entities = "".join(f'<!ENTITY e{n} "{"word " * 10}">\n' for n in range(500))
    prolog = f'<?xml version="1.0"?><!-- {"c" * 30000} --><!DOCTYPE tmx [{entities}]>'
    result = run(prolog + memory("<hi>a</hi> b", "x y"), "0-1 1-0")
    assert result.stdout == prolog + memory("<hi>a</hi> b", "x <hi>y</hi>") + "\n"


def test_gettext_is_refused_by_its_name():
    write("de.po", ["# A comment", 'msgid ""', 'msgstr ""', "", "#: a.c:1", 'msgid "a"', 'msgstr "x"'])
    for job in (("project", "de.po"), ("align", "--bitext", "de.po")):
        assert re.search("gettext.*po2(xliff|tmx)", refused(*job))


def projected_here(document, cells):
    def unit_texts():
        for unit in units_of([document], "in"):
            source, target = [*unit.segments, None][:2]
            pair = TranslationUnit(Translated(unit, source, target), "", Tokenising(False, False, False))
            sizes = len(pair.text.tokens), len(pair.other.tokens)
            yield pair.project({(i, j): 1.0 for i, j in cells if i < sizes[0] and j < sizes[1]})[0]

    return "".join(in_order(unit_texts()))


CODES = {
    "1.2": ['<g id="N">W</g>', '<x id="N"/> W', '<bx id="N" rid="N"/>W<ex id="eN" rid="N"/>', '<ph id="N">{N}</ph> W'],
    "2.1": [
        '<pc id="N">W</pc>',
        '<ph id="N"/> W',
        '<sc id="N"/>W<ec startRef="N"/>',
        '<mrk id="N" type="term">W</mrk>',
    ],
    "tmx": ['<bpt i="N" x="N">[</bpt>W<ept i="N">]</ept>', '<ph x="N">{N}</ph> W', '<hi x="N">W</hi>', "W"],
}


@pytest.mark.slow
@settings(max_examples=400)
@given(st.data(), st.sampled_from(list(CODES)), st.sets(st.tuples(st.integers(0, 3), st.integers(0, 5)), max_size=8))
def test_any_unit_stays_well_formed_with_each_id_once_and_only_its_targets_change(data, version, cells):
    """The translator has placed some codes, in any of the segments."""
    count = 1 if version == "tmx" else data.draw(st.integers(1, 3))
    sources, targets = ([[word] for _ in range(count)] for word in ("a", "x &amp; y"))
    for number, code in enumerate(data.draw(st.lists(st.sampled_from(CODES[version]), max_size=5)), 1):
        code = code.replace("N", str(number))
        data.draw(st.sampled_from(sources)).append(code.replace("W", f"w{number}"))
        own = code if data.draw(st.booleans()) else "W"
        data.draw(st.sampled_from(targets)).insert(0, own.replace("W", f"v{number}"))
    own, other = ([" ".join(each) for each in side] for side in (sources, targets))
    if version == "1.2":
        order = data.draw(st.permutations(list(enumerate(other))))
        document = one("", marks(*order), f"<seg-source>{marks(*enumerate(own))}</seg-source>")
    else:
        document = memory(*own, *other) if version == "tmx" else two(*zip(own, other, strict=True))
    found = projected_here(document, cells)
    root = ElementTree.fromstring(found)
    inside = [each for target in [*root.iter("target")] or [*root.iter("seg")][1:] for each in target.iter()]
    for key in ("id", "x", "startRef"):
        assert max(Counter(each.get(key) for each in inside if each.get(key)).values(), default=1) == 1
    assert max(Counter(each.get("i") for each in inside if each.tag == "bpt").values(), default=1) == 1
    outside = re.compile('<target>.*?</target>|"de"><seg>.*?</seg>')
    assert outside.sub("", found) == outside.sub("", document) and words(found) == words(document)


@pytest.mark.parametrize("layout", ["units", "segments", "marks"])
def test_the_work_is_linear_in_the_file_and_in_the_unit(layout):
    def calls(count):
        pairs = [(f'<g id="{n}">a</g> b', "x y") for n in range(count)]
        own, other = (marks(*enumerate(side)) for side in zip(*pairs, strict=True))
        document = {
            "units": two(*pairs).replace("</segment><segment>", "</segment></unit><unit><segment>"),
            "segments": two(*pairs),
            "marks": one("", other, f"<seg-source>{own}</seg-source>"),
        }[layout]
        made = Counter()
        sys.setprofile(lambda *_: made.update("c"))
        try:
            assert projected_here(document, {(0, 1), (1, 0)}).count(">y</g>") == count
        finally:
            sys.setprofile(None)
        return made.total()

    assert calls(200) < 4.4 * calls(50)
