"""What comes in one tool's layout goes out in that layout, and no position of the original is copied."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from projecting import project, projected
from retrain.base.errors import RetrainError
from retrain.links.projection.annotations import Tokenising
from retrain.links.projection.json_records.files import JsonEntry
from retrain.links.projection.json_records.records import JsonRecord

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
    "offsets and lengths": lambda text, spans: {
        "text": text,
        "entities": [{"offset": a, "length": b - a} for a, b, _ in spans],
    },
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
        "ner": [[text[:a].count(" "), text[:b].count(" ") + 1, label] for a, b, label in spans],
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


@given(st.lists(st.tuples(st.integers(0, 23), st.integers(0, 23)).map(sorted), max_size=6), st.booleans())
def test_under_identity_links_any_spans_come_back(spans, is_raw):
    record = {"text": "The Bank of  (Old) Town.", "label": [[*span, "X"] for span in spans]}
    pair = JsonRecord("", {}, JsonEntry(1, json.dumps(record)), record["text"], Tokenising(is_raw, is_raw, False))
    assert json.loads(pair.project({(n, n): 1.0 for n in range(len(pair.text.tokens))})[0]) == record


def test_spans_that_are_apart_stay_apart_unless_their_layers_differ():
    def spans(layer):
        record = {"text": "a b", "spans": [{"start": 0, "end": 1}, {"start": 2, "end": 3, "layer": layer}]}
        return json.loads(projected(json.dumps(record), "x", "0-0 1-0"))["spans"]

    assert (len(spans(None)), len(spans(2))) == (1, 2)


def test_positions_that_cannot_be_projected_are_left_out_with_a_message():
    record = {
        "text": ENGLISH,
        "startOffset": 8,
        "start_time": 3,
        "_task_hash": 5,
        "meta": {"year": 1, "token_index": 2},
    }
    record |= {"marks": [{"label": "a", "position": 8}, {"label": "b"}], "tokens": [{"text": "Ada", "lemma": "ada"}]}
    result = project(json.dumps(record), "Ada", "0-0")
    assert json.loads(result.stdout) == {
        "text": "Ada",
        "start_time": 3,
        "meta": {"year": 1},
        "marks": [{"label": "b"}],
        "tokens": [{"text": "Ada"}],
    }
    assert all(
        name in result.stderr
        for name in ("startOffset has", "meta.token_index has", "marks[].position has", "their lemma")
    )
    result = project(json.dumps({"tokens": ["a", "b"], "pos_tags": [7, 9], "ner_tags": [0, 1]}), "y x", "0-1 1-0")
    assert (
        json.loads(result.stdout) == {"tokens": ["y", "x"], "ner_tags": [1, 0]}
        and "pos_tags describes each token" in result.stderr
    )


@pytest.mark.parametrize(
    ("field", "left"),
    [([[0, 3]], []), ([["PER", 0, 3]], []), ([{"from": 0, "to": 3}], []), (["U-PER", "O"], None), ([[5, 2]], [[5, 2]])],
)
def test_positions_under_any_name_are_not_copied(field, left):
    result = project(json.dumps({"text": ENGLISH, "marks": field, "cats": {"end": 1}}), GERMAN, LINKS)
    found = json.loads(result.stdout)
    assert (found.get("marks"), found["cats"]) == (left, {"end": 1}) and ("marks" in result.stderr) == (left != field)


@pytest.mark.parametrize(
    ("own", "other", "told"),
    [
        ((5, 8), (6, 9), "count UTF-16 units"),
        ((8, 11), (8, 11), "count UTF-8 bytes"),
        ((4, 6), (5, 7), "include their ends"),
        ((0, 2), (5, 8), "taken to be where that text is"),
    ],
)
def test_a_span_whose_text_contradicts_its_offsets_is_not_believed(own, other, told):
    def record(text, span):
        return {"text": text, "annotations": [{"start": span[0], "end": span[1], "text": "Ada"}]}

    result = project(json.dumps(record("😀 é Ada sang", own)), "😀 so Ada", "0-0 2-2")
    assert json.loads(result.stdout) == record("😀 so Ada", other) and told in result.stderr
    result = project(json.dumps(record("Ada or Ada", (1, 5))), "Ada", "0-0")
    assert json.loads(result.stdout)["annotations"] == [] and "annotations[] contradicts its offsets" in result.stderr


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


@settings(max_examples=1500)
@given(st.dictionaries(KEYS, values, max_size=4), st.booleans(), st.booleans())
def test_any_record_is_projected_or_refused(fields, has_text, is_raw):
    entry = JsonEntry(1, json.dumps(fields | ({"text": "a b"} if has_text else {})))
    try:
        pair = JsonRecord("", {}, entry, "x y", Tokenising(is_raw, is_raw, False))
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
