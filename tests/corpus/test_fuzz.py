"""Bounded, seeded damage to every kind of input: the only outcomes are a result or a clean error."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_formats import span_xml
from test_inputs import giza, naacl, xml

from support import GRAMMARS, example, retrain

PIECES = [
    *(
        text.encode()
        for text in ("(", ")", " ", "\n", "\r", "\t", "-", ":", "|||", "99999999999", "nan", "-1", "0", '"', "%", "x0:")
    ),
    *(text.encode() for text in ("<tree", "&#0;", "&#xD800;", "\ufeff", "\u2028", "1e999", "#", ".", "({ 0 })", "٣")),
    b"\x00",
    b"\xff",
    b"",
]
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 8), st.sampled_from(PIECES)), min_size=1, max_size=4)


def samples():
    from nltk import Tree

    trees, strings, links = (example(name)[:3] for name in ("trees", "strings", "links"))
    rows = [
        [f"{n}\t{leaf}\t_\tX\t_\t_\t{n // 2}\tdep\t_\t_" for n, leaf in enumerate(Tree.fromstring(tree).leaves(), 1)]
        for tree in trees
    ]
    texts = {
        "trees": trees,
        "strings": strings,
        "links": links,
        "gold": links,
        "xml": [xml(Tree.fromstring(tree)) for tree in trees],
        "indented": [Tree.fromstring(tree).pformat(margin=30) for tree in trees],
        "conllu": ["\n".join(each) + "\n" for each in rows],
        "kbest": [f"-1.5\t{tree}\n-2\t{tree}\n" for tree in trees],
        "bllip": [f"2 {n}\n-1.5\n{tree}\n-2\n{tree}\n" for n, tree in enumerate(trees)],
        "stanford": [f"# Parse 1 with score -1.5\n{tree}" for tree in trees],
        "spans": list(map(span_xml, trees)),
        "written": ["\n".join(["1-2\tx y" + "\t_" * 8, *each]) + "\n" for each in rows],
        "segments": [f"<s snum={n}> {line} </s>" for n, line in enumerate(strings)],
        "numbered": [f"{n}\t{line} ||| -1" for n, line in enumerate(links)],
        "matrix": [line.replace(" ", ":0.7 ") for line in links],
        "nbest": [f"{n} ||| {line} ||| 0.5" for n, line in enumerate(links)],
        "naacl": list(map(naacl, range(3), links)),
        "giza": list(map(giza, range(3), links)),
        "table": ["a [X][X] [X] ||| b [X][X] [X] ||| 1 1 ||| 0-0 1-1 ||| 1"] * 2,
    }
    grammars = {name: (GRAMMARS / f"pronouns.{name}").read_bytes() for name in ("xrs", "train")}
    return {name: "".join(f"{line}\n" for line in lines).encode() for name, lines in texts.items()} | grammars


SAMPLES = samples()
SIZE = "realign --model size --iterations 1 --strings strings"
COMMANDS = [
    *(
        (name, f"{SIZE} --trees {name} --links links")
        for name in ("trees", "xml", "indented", "conllu", "bllip", "stanford", "spans")
    ),
    *((name, f"{SIZE} --trees trees --links {name}") for name in ("links", "naacl", "giza", "numbered")),
    ("written", "extract ghkm --trees written --leaves written --strings strings --links links --unscored"),
    ("segments", "align --trees trees --strings segments"),
    ("strings", "realign --trees trees --strings strings --links links"),
    ("links", "span-align --trees trees --strings strings --links links"),
    ("kbest", "extract ghkm --kbest kbest --strings strings --links links --spmt --unscored"),
    ("matrix", "extract hiero --trees trees --strings strings --matrix matrix --unscored"),
    ("nbest", "extract phrases --trees trees --strings strings --nbest nbest --unscored"),
    ("giza", "matrix --nbest giza"),
    ("naacl", "symmetrize naacl links"),
    ("gold", "evaluate --gold gold --trees trees links"),
    ("table", "compare table table"),
    *((name, "train --grammar xrs --pairs train") for name in ("xrs", "train")),
    ("xrs", "binarize --grammar xrs"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "command"), COMMANDS)
@settings(max_examples=40)
@given(edits=EDITS)
def test_damaged_input_gives_a_result_or_a_clean_error(name, command, edits):
    data = SAMPLES[name]
    for place, length, piece in edits:
        at = int(place * len(data))
        data = data[:at] + piece + data[at + length :]
    for each, content in (SAMPLES | {name: data}).items():
        Path(each).write_bytes(content)
    result = retrain(*command.split(), status=None)
    if result.exit_code:
        assert result.exit_code == 1 and result.stderr.splitlines()[-1].startswith("error: ")
    elif command.startswith(("realign", "span-align")):
        assert result.stdout.count("\n") == 3
