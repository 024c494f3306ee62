"""What a command does, a program can do."""

import json
import os
from dataclasses import asdict
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import retrain as api
from support import EXAMPLE, output, read, retrain, write

PATHS = dict(zip(("trees", "strings", "links"), EXAMPLE[1::2], strict=True))
CORPUS, GOLD = api.Corpus(**PATHS), api.example_file("gold.txt")
IN_MEMORY = api.corpus_of(*map(read, PATHS.values()))


@pytest.mark.parametrize(
    ("command", "job"),
    [
        ("realign --model size", lambda corpus: api.realign_corpus(corpus, "out", api.Training(model="size"))),
        ("span-align --beam 4", lambda corpus: api.align_spans(corpus, "out", beam=4)),
        ("extract ghkm", lambda corpus: api.write_table(corpus, "out")),
        (
            "extract hiero --format cdec --top 2",
            lambda corpus: api.write_table(
                corpus, "out", api.Extraction(kind="hiero"), api.Table(format="cdec", top=2)
            ),
        ),
    ],
)
def test_jobs_on_pairs_in_memory_write_what_their_commands_do(command, job):
    summary = job(IN_MEMORY)
    assert read("out") == output(*command.split(), *EXAMPLE) and (summary.pairs, summary.set_aside) == (360, 0)


def test_rules_come_as_a_table_or_one_by_one():
    rules = api.Extraction(compose=2)
    retrain("extract", "ghkm", *EXAMPLE, compose=2, output="table.parquet")
    table = api.extract_table(CORPUS, rules)
    assert table.equals(pq.read_table("table.parquet")) and len(table) > 100
    assert list(map(asdict, api.extract_rules(CORPUS, rules))) == [row | {"parsers": ()} for row in table.to_pylist()]
    twice = api.Corpus(**PATHS | {"trees": [PATHS["trees"]] * 2})
    assert next(api.extract_rules(twice)).parsers == (True, True)


def test_a_run_from_pairs_in_memory():
    api.run(IN_MEMORY, "ours", api.Training(model="size"), gold=GOLD)
    retrain("run", *EXAMPLE, model="size", out="theirs")
    assert all(read(f"ours/{name}") == read(f"theirs/{name}") for name in ("links.txt", "table.gz", "glue.txt"))
    assert json.loads(Path("ours/settings.json").read_text())["inputs"]["trees"] == ["trees"]


def test_links_are_combined_and_compared():
    first, second = write("first", ["0-0 1-1", "0-1"]), write("second", ["0-0 1-2", "1-0"])
    api.symmetrize(first, second, "both", heuristic="intersection")
    api.pool_links([first, api.LinkFile(second, order="leaf-string")], "matrix", weights=[3, 1])
    assert read("both") == ["0-0", ""] and read("matrix") == ["0-0:1 1-1:0.75 2-1:0.25", "0-1:1"]
    comparison = api.compare_links([first, second], first)
    assert [system["aer"] for system in comparison.figures["systems"]] == pytest.approx([0, 200 / 3])
    assert str(comparison).splitlines() == output("evaluate", first, second, gold=first)


def test_check_returns_problems_and_the_refusal():
    summary = api.check(api.corpus_of(["(A b)", None], ["c", "d"]))
    assert (summary.pairs, summary.problems[0].kind, summary.set_aside, summary.refusal) == (2, "failed parse", 1, None)
    assert "is short" in str(api.check(api.corpus_of(["(A b)"], ["c", "d"])).refusal)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: api.Extraction(kind="trees"), "kind must be one of"),
        (lambda: api.Extraction(max_phrase=0), "max_phrase must be a whole number"),
        (lambda: api.Extraction(compose=2.5), "compose must be a whole number"),
        (lambda: api.Extraction(omega=float("nan")), "omega must be a number"),
        (lambda: api.Table(format="csv"), "format must be one of"),
        (lambda: api.Training(model="size", evidence=0.5), "--evidence is for --model guided"),
        (lambda: api.Aligner(model="best"), "model must be one of guided, size, plain"),
        (lambda: api.align_spans(CORPUS, "out", beam=0), "beam must be"),
        (lambda: api.Outputs("out", order="sideways"), "order must be one of"),
        (lambda: api.write_table(CORPUS, PATHS["links"]), "is also an input"),
        (lambda: api.extract_table(CORPUS, table=api.Table(format="moses")), "use write_table"),
    ],
)
def test_programs_get_the_checks_that_commands_do(call, message):
    with pytest.raises(api.RetrainError, match=message):
        call()
    assert os.listdir() == []
