"""The page of recipes runs as it is written, on raw text in two made-up languages."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import sentencepiece

from support import ROOT, invented_pairs, parse_links, read, retrain, write


@pytest.mark.slow
def test_the_recipes(parser):
    pairs = [[f"{side.capitalize()}." for side in pair] for pair in invented_pairs(150)]
    pairs[7][1] = pairs[70][1]
    german, english = (
        write(name, side) for name, side in zip(("de.txt", "en.txt"), zip(*pairs, strict=True), strict=True)
    )
    write("names.jsonl", (json.dumps({"text": line, "spans": [{"start": 7, "end": 20}]}) for line in read(english)))
    with open("vocab.spm", "wb") as file:
        sentencepiece.SentencePieceTrainer.train(
            input=[german, english], model_writer=file, vocab_size=200, minloglevel=2
        )
    page = (ROOT / "docs" / "recipes.md").read_text("utf-8").replace("en_core_web_sm", str(parser))
    Path("filter.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for line in "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines():
        if line.startswith("retrain "):
            retrain(*shlex.split(line)[1:])
        else:
            subprocess.run(line, shell=True, check=True, capture_output=True, env=environment)

    assert read("aligned.tsv")[0].startswith(pairs[0][0][:-1] + " .\t")
    pieces = sentencepiece.SentencePieceProcessor(model_file="vocab.spm")
    last = [len(pieces.encode(side)) - 1 for side in pairs[0]]
    assert max(parse_links(read("guided.txt")[0])) == tuple(last)
    used = {piece for line in pieces.encode(read(english), out_type=str) for piece in line}
    assert {line.split()[0] for line in read("lex.s2t")} <= used & set(map(pieces.id_to_piece, range(len(pieces)))) | {
        "NULL",
        "<unk>",
    }
    assert len(read("lex.s2t")) > 100
    assert read("opustrainer.tsv")[0].split("\t")[:2] == pairs[0]
    assert read("clean.tsv") == list(map("{}\t{}".format, read("clean.de"), read("clean.en")))
    assert len(read("clean.de")) > 130 and pairs[7][0] not in read("clean.de")
    spans = [[(span["start"], span["end"]) for span in json.loads(line)["spans"]] for line in read("names.de.jsonl")]
    assert spans.count([(7, 20)]) > 120
    assert len(read("input.txt")) == len(read("lm.txt")) == 150 and read("input.txt")[0].startswith("(ROOT (X^ (X^ ")
    assert Path("system/parses.conllu").read_text().count("# text = ") == 150
