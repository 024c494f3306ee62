"""What comes in one tool's layout goes out in that layout, and no position of the original is copied."""

import json

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from projecting import project, projected
from retrain.base.errors import RetrainError
from retrain.projection.annotations import Tokenising
from retrain.projection.json_records.files import JsonEntry
from retrain.projection.json_records.layouts import LAYOUTS as KNOWN
from retrain.projection.json_records.records import JsonRecord
from retrain.projection.json_records.survey import Habits
from support import read

ENGLISH, GERMAN, LINKS = "Ada saw Old Town", "Die Altstadt sah Ada", "0-3 1-2 2-1 3-1"


def prodigy(text, spans):
    words = text.split()
    starts = [len(" ".join([*words[:n], ""])) for n in range(len(words))]
    tokens = [
        {"text": w, "start": at, "end": at + len(w), "id": n, "ws": n + 1 < len(words)}
        for n, (w, at) in enumerate(zip(words, starts, strict=True))
    ]
    listed = [
        {"start": a, "end": b, "token_start": starts.index(a), "token_end": text[:b].count(" "), "label": label}
        for a, b, label in spans
    ]
    relations = [
        {"head": head["token_end"], "child": child["token_end"], "head_span": head, "child_span": child}
        for head, child in zip(listed, listed[1:], strict=False)
    ]
    return {
        "text": text,
        "tokens": tokens,
        "spans": [each | {"confidence": 1} for each in listed],
        "relations": relations,
        "answer": "accept",
    }


def hugging_face(text, spans, is_numbered):
    tags = ["O"] * len(text.split())
    for a, b, label in spans:
        first, last = text[:a].count(" "), text[:b].count(" ")
        tags[first : last + 1] = [f"B-{label}"] + [f"I-{label}"] * (last - first)
    names = ["O", "B-PER", "I-PER", "B-LOC", "I-LOC"]
    return {"id": "7", "tokens": text.split(), "ner_tags": list(map(names.index, tags)) if is_numbered else tags}


def answers(text, spans):
    return [
        {"id": label, "question": "?", "answers": [{"answer_start": a, "text": text[a:b]}]} for a, b, label in spans
    ]


LAYOUTS = {
    "doccano": lambda text, spans: {"id": 1, "text": text, "label": list(map(list, spans)), "Comments": []},
    "doccano with relations": lambda text, spans: {
        "text": text,
        "entities": [{"id": label, "label": label, "start_offset": a, "end_offset": b} for a, b, label in spans],
        "relations": [{"id": 5, "from_id": "PER", "to_id": "LOC", "type": "in"}][: len(spans) - 1],
    },
    "Label Studio": lambda text, spans: {
        "id": 3,
        "annotations": [
            {
                "lead_time": 2.5,
                "result": [
                    {"id": label, "value": {"start": a, "end": b, "text": text[a:b], "labels": [label]}}
                    for a, b, label in spans
                ]
                + [{"from_id": "PER", "to_id": "LOC", "type": "relation"}][: len(spans) - 1],
            }
        ],
        "data": {"source": "news", "body": text},
    },
    "Label Studio's JSON-MIN": lambda text, spans: {
        "id": 3,
        "Title": "A day",
        "Review": text,
        "marked": [{"start": a, "end": b, "text": text[a:b], "labels": [label]} for a, b, label in spans],
        "annotation_id": 1,
    },
    "Prodigy's review": lambda text, spans: prodigy(text, spans) | {"versions": [prodigy(text, spans[:1])]},
    "Prodigy": prodigy,
    "spaCy's pairs": lambda text, spans: [text, {"entities": list(map(list, spans))}],
    "spaCy's documents": lambda text, spans: {
        "text": text,
        "spans": {"sc": [{"start": a, "end": b, "label": label} for a, b, label in spans]},
    },
    "Hugging Face's names": lambda text, spans: hugging_face(text, spans, False),
    "Hugging Face's numbers": lambda text, spans: hugging_face(text, spans, True),
    "token offsets": lambda text, spans: {
        "tokens": text.split(),
        "entities": [[text[:a].count(" "), text[:b].count(" ") + 1, label] for a, b, label in spans],
    },
    "SQuAD's rows": lambda text, spans: {
        "context": text,
        "answers": {"text": [text[a:b] for a, b, _ in spans], "answer_start": [a for a, *_ in spans]},
    },
}
OWN, OTHER = [(0, 3, "PER"), (8, 16, "LOC")], [(17, 20, "PER"), (4, 12, "LOC")]


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_each_layout_as_lines_and_as_one_document(layout):
    own, other = layout(ENGLISH, OWN), layout(GERMAN, OTHER)
    result = project([json.dumps(own)] * 2, [GERMAN, ENGLISH], [LINKS, "0-0 1-1 2-2 3-3"])
    assert list(map(json.loads, result.stdout.splitlines())) == [other, own] and "warning" not in result.stderr
    assert json.loads(project(json.dumps([own, own], indent=2), [GERMAN] * 2, [LINKS] * 2).stdout) == [other, other]
    assert json.loads(projected(json.dumps(own), GERMAN, "0-3")) == layout(GERMAN, OTHER[:1])


@pytest.mark.parametrize("indent", [None, 1, "\t"])
def test_a_document_of_squad_keeps_its_shape_and_its_indentation(indent):
    def squad(text, spans):
        articles = [
            {"title": title, "paragraphs": [{"qas": answers(text, spans), "context": text}] * 2} for title in "ab"
        ]
        return json.dumps({"version": "1.1", "data": articles}, indent=indent)

    assert project(squad(ENGLISH, OWN), [GERMAN] * 4, [LINKS] * 4).stdout == squad(GERMAN, OTHER) + "\n"


@example([[9, 16]], False)
@given(st.lists(st.tuples(st.integers(0, 23), st.integers(0, 23)).map(sorted), max_size=6), st.booleans())
def test_under_identity_links_any_spans_come_back(spans, is_raw):
    record = {"text": 'A&amp;B "o"f  (Old) %s {0}.', "label": [[*span, "X"] for span in spans]}
    pair = JsonRecord(
        "", Habits(KNOWN), JsonEntry(1, json.dumps(record)), record["text"], Tokenising(is_raw, is_raw, False)
    )
    assert json.loads(pair.project({(n, n): 1.0 for n in range(len(pair.text.tokens))})[0]) == record


def test_spans_that_are_apart_stay_apart_unless_their_layers_differ():
    def spans(layer):
        record = {"text": "a b", "spans": [{"start": 0, "end": 1}, {"start": 2, "end": 3, "layer": layer}]}
        return json.loads(projected(json.dumps(record), "x", "0-0 1-0"))["spans"]

    assert (len(spans(None)), len(spans(2))) == (1, 2)


EXTRA = st.sampled_from(["from", "to", "loc", "start_page", "position", "offset", "meta", "audio", "pages", "users"])
EXTRAS = st.recursive(
    st.integers(-1, 20) | st.sampled_from(["note", "", "\ud83d", None, 0.5, True]),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(EXTRA | st.sampled_from(["start", "end", "text", "id", "spans"]), inner, max_size=4)
    ),
    max_leaves=10,
)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(list(LAYOUTS)), st.lists(st.dictionaries(EXTRA, EXTRAS, max_size=4), min_size=2, max_size=2))
def test_whatever_is_not_text_or_an_annotation_comes_out_equal(name, extras):
    def records(text, spans):
        own = LAYOUTS[name](text, spans)
        return [[own[0], own[1] | each] if isinstance(own, list) else own | each for each in extras]

    lines = projected(list(map(json.dumps, records(ENGLISH, OWN))), [GERMAN] * 2, [LINKS] * 2)
    assert list(map(json.loads, lines)) == records(GERMAN, OTHER)


def test_pages_seconds_and_comments_are_no_spans():
    others = {"from": "ada", "to": "bob", "loc": [2, 5], "meta": {"pages": {"start": 0, "end": 3}}}
    others |= {"audio": {"start": 4, "end": 7}, "comments": [{"id": "LOC", "position": 8}]}
    layout = LAYOUTS["doccano with relations"]
    result = project(json.dumps(layout(ENGLISH, OWN) | others), GERMAN, "0-3")
    assert json.loads(result.stdout) == layout(GERMAN, OTHER[:1]) | others and "1 of 2 spans" in result.stderr


def test_what_describes_each_token_is_left_out_and_a_list_that_is_as_long_by_chance_is_not():
    def row(tokens, tags, **more):
        return {"tokens": tokens.split(), "ner_tags": tags, "users": ["m", "n"], **more}

    rows = row("a b", [0, 1], langs=["en"] * 2, pos_tags=[7, 9]), row("c", [1], langs=["en"], pos_tags=[7])
    result = project(list(map(json.dumps, rows)), ["y x", "z"], ["0-1 1-0", "0-0"])
    assert list(map(json.loads, result.stdout.splitlines())) == [row("y x", [1, 0]), row("z", [1])]
    assert "pos_tags describes each token" in result.stderr


def test_the_only_sentence_of_a_document_covers_all_of_its_translation():
    record = {"text": ENGLISH, "ents": [], "sents": [{"start": 0, "end": len(ENGLISH)}]}
    assert json.loads(projected(json.dumps(record), GERMAN, LINKS))["sents"] == [{"start": 0, "end": len(GERMAN)}]


def test_a_translation_has_none_of_prodigy_s_hashes():
    record = {"text": "a", "spans": [], "_task_hash": 5, "_input_hash": 6}
    assert json.loads(projected(json.dumps(record), "x")) == {"text": "x", "spans": []}
    assert json.loads(projected(json.dumps(record), "a")) == record


@pytest.mark.parametrize(
    ("fields", "spans"),
    [
        ("body,marks", lambda text, spans: list(map(list, spans))),
        ("body,marks:from:to", lambda text, spans: [{"from": a, "to": b, "word": text[a:b]} for a, b, _ in spans]),
    ],
)
def test_a_layout_of_one_s_own_is_refused_until_its_fields_are_named(fields, spans):
    own, other = (
        {"text": "A title", "body": text, "marks": spans(text, at)} for text, at in ((ENGLISH, OWN), (GERMAN, OTHER))
    )
    assert "--fields" in project(json.dumps(own), GERMAN, LINKS, status=1).stderr
    assert json.loads(projected(json.dumps(own), GERMAN, LINKS, fields=fields)) == other


def test_label_studio_s_text_is_the_field_that_the_spans_belong_to():
    def task(text, spans):
        own = LAYOUTS["Label Studio"](text, spans)
        for each in own["annotations"][0]["result"]:
            each["to_name"] = "body"
        return own | {"data": {"text": "Ada saw Old Town, and what came of it", "body": text}}

    given, expected = ([task(text, spans), task(text, [])] for text, spans in ((ENGLISH, OWN), (GERMAN, OTHER)))
    assert json.loads(projected(json.dumps(given), [GERMAN] * 2, [LINKS] * 2)) == expected


def test_the_unit_of_offsets_is_that_of_the_file():
    def record(text, start):
        return {"text": text, "annotations": [{"start": start, "end": start + 3, "text": "Ada"}]}

    lines = projected([json.dumps(record("Ada", 0)), json.dumps(record("😀 Ada", 3))], ["😀 Ada"] * 2, ["0-1", "1-1"])
    assert list(map(json.loads, lines)) == [record("😀 Ada", 3)] * 2


def test_blank_lines_half_an_emoji_and_whole_floats_are_read():
    lines = [r'{"text": "a b \ud83d", "label": [[2.0, 3.0, "X"]]}', "", " ", '{"text": "c", "label": []}']
    found = projected(lines, ["y x", "z"], ["1-0", "0-0"])
    assert list(map(json.loads, found)) == [{"text": "y x", "label": [[0, 1, "X"]]}, {"text": "z", "label": []}]


@pytest.mark.parametrize("lost", [{0}, {1}, {2}, {0, 1}, {1, 2}, {0, 1, 2}])
@pytest.mark.parametrize("indent", ["lines", None, 2])
def test_a_question_that_loses_its_answers_is_left_out_and_listed(lost, indent):
    def rows(text, spans, numbers):
        return [LAYOUTS["SQuAD's rows"](text, spans) | {"id": f"q{n}"} for n in numbers]

    own, links = rows(ENGLISH, OWN, range(3)), ["1-2" if n in lost else LINKS for n in range(3)]
    lines = list(map(json.dumps, own)) if indent == "lines" else json.dumps(own, indent=indent)
    result = project(lines, [GERMAN] * 3, links, set_aside="listed")
    found = list(map(json.loads, result.stdout.splitlines())) if indent == "lines" else json.loads(result.stdout)
    assert found == rows(GERMAN, OTHER, sorted({0, 1, 2} - lost))
    assert all(f"'q{n}' has lost its answers" in "".join(read("listed")) for n in lost)


def test_a_question_that_never_had_an_answer_stays():
    none = {"id": "none", "answers": [], "is_impossible": True}
    result = project(json.dumps({"context": ENGLISH, "qas": [*answers(ENGLISH, OWN), none]}), GERMAN, "0-3")
    assert json.loads(result.stdout)["qas"] == [*answers(GERMAN, OTHER[:1]), none]
    assert "projected 1 of 2 spans; 1 found no place; 1 questions were left out" in result.stderr


@pytest.mark.parametrize(
    ("own", "other", "told"),
    [
        ((5, 8), (6, 9), "count UTF-16 units"),
        ((8, 11), (8, 11), "count UTF-8 bytes"),
        ((4, 6), (5, 7), "include their ends"),
        ((0, 2), (5, 8), "taken to be where it is"),
    ],
)
def test_a_span_whose_text_contradicts_its_offsets_is_not_believed(own, other, told):
    def record(text, span):
        return {"text": text, "annotations": [{"start": span[0], "end": span[1], "text": "Ada"}]}

    result = project(json.dumps(record("😀 é Ada sang", own)), "😀 so Ada", "0-0 2-2")
    assert json.loads(result.stdout) == record("😀 so Ada", other) and told in result.stderr
    result = project(json.dumps(record("Ada or Ada", (1, 5))), "Ada", "0-0")
    assert json.loads(result.stdout)["annotations"] == [] and "annotations contradicts its offsets" in result.stderr


IN_HTML = {"start": "/p[1]/text()[1]", "end": "/p[1]/text()[1]", "startOffset": 0, "endOffset": 1, "text": "a"}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (
            ['{"text": "a"}', '{"text": "a", "spans": [[0, 1, "X"], [0, 9, "X"]]}'],
            "line 2: spans[1] runs from 0 to 9, and 'a' has 1 characters",
        ),
        (
            ['{"text": "a", "entities": [{"start": "0", "end": 1}]}'],
            "line 1: entities[0] has start, but not two whole numbers",
        ),
        (['{"text": "a", "label": [["0", "1", "X"]]}'], "line 1: label[0] does not start with two whole numbers"),
        (['{"text": "a", "label": [[0.5, 1, "X"]]}'], "line 1: label[0] does not start with two whole numbers"),
        (['[{"body": "a", "marks": [{"start": 0, "end": 1, "text": "a", "labels": ["X"]}]}]'], "record 1: no field"),
        (['{"text": "a", "note": 1}'], "no record has annotations"),
        (
            [json.dumps({"data": {"html": "a"}, "annotations": [{"result": [{"value": IN_HTML}]}]})],
            "marks a place in HTML",
        ),
        (['{"text": "a"}', '{"body": "a"}'], 'line 2: no field "text"'),
        (['[{"text": "a"},', '{"body": "a"}]'], 'record 2: no field "text"'),
        (['[{"text": "a"},', '{"text" "a"}]'], "line 2: this is not JSON"),
        (['{"tokens": ["a"], "ner_tags": [0, 1]}'], "ner_tags needs a tag for each of the 1 tokens"),
        (
            ['{"context": "a", "answers": {"text": ["a"], "answer_start": []}}'],
            "answers has lists of different lengths",
        ),
    ],
)
def test_an_error_names_the_field_and_the_cause(lines, message):
    assert message in project(lines, ["x"] * len(lines), status=1, output="out").stderr


NAMES = "text start end spans label tokens data answers answer_start value head head_span id from_id span"
KEYS = st.sampled_from(NAMES.split())
values = st.recursive(
    st.integers(-1, 5) | st.sampled_from(["a", "a b", "", "\ud800", None, 0.5, True]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=12,
)


@pytest.mark.slow
@settings(max_examples=1500)
@given(st.dictionaries(KEYS, values, max_size=4), st.booleans(), st.booleans())
def test_any_record_is_projected_or_refused(fields, has_text, is_raw):
    entry = JsonEntry(1, json.dumps(fields | ({"text": "a b"} if has_text else {})))
    try:
        pair = JsonRecord("", Habits(KNOWN), entry, "x y", Tokenising(is_raw, is_raw, False))
    except RetrainError as error:
        assert "line 1" in str(error)
    else:
        line, confidences = pair.project({(n, 0): 1.0 for n in range(len(pair.text.tokens))})
        assert isinstance(json.loads(line), dict) and '"x' in line and all(0 <= each <= 1 for each in confidences)


def test_offsets_beside_tags_count_in_the_text_and_not_in_the_joined_tokens():
    tokens = ["(", "(", "Ada", ")", ")", "saw", "it"]
    record = {"text": "((Ada)) saw it", "tokens": tokens, "ner_tags": ["O", "O", "B-PER", *"OOOO"]}
    record["spans"] = [[2, 5, "PER"], [8, 11, "VERB"]]
    links = "0-2 1-3 2-4 3-5 4-6 5-1 6-0"
    found = json.loads(project(json.dumps(record), "es sah ( ( Eva ) )", links).stdout)
    assert [found["text"][begin:end] for begin, end, _ in found["spans"]] == ["Eva", "sah"]
    assert found["ner_tags"] == [*"OOOO", "B-PER", *"OO"]
    record["tokens"] = ["-LRB-", "-LRB-", *tokens[2:]]
    result = project(json.dumps(record), "es sah ( ( Eva ) )", links)
    assert json.loads(result.stdout) == found | {"spans": []}
    assert "the tokens do not spell the text" in result.stderr
