"""The models' parameters: from a file or a program to the links, the model and the record of a run."""

import json
import math
import tomllib
from dataclasses import asdict, fields
from pathlib import Path

import pytest

import retrain as api
from retrain.models.components.hmm.schedule import schedule_of
from support import EXAMPLE, TEXT, example, files, output, parse_matrix, read, realigned, refused, retrain, write

TABLES = {table.name: table.default for table in fields(api.Parameters)}
RANGED = [(table, each) for table, record in TABLES.items() for each in fields(record) if "range" in each.metadata]
EXTRA = [
    ("(S (P in) (P 1367))", "1367 年 に"),
    ("(S (V read) (N books))", "本 を 読 ん だ"),
    ("(S (V read))", "読 ん だ"),
    ("(S (N telephone) (N numbers))", "nummer telefon"),
    *((f"(S (D a) (N e{n}))", f"f{n}en") for n in range(4)),
    *((f"(S (N e{n}))", f"f{n}en") for n in range(4)),
]
"""Pairs with what the example lacks: Japanese, similar spellings, and an article that is an ending."""
SLOW = {"trees": 200, "max_iterations": 3, "iterations": 3}


def test_the_printed_defaults_are_a_config_that_changes_nothing():
    printed = retrain("config").stdout
    assert tomllib.loads(printed)["guided"] == asdict(api.GuidedParameters())
    Path("defaults.toml").write_text(printed, "utf-16")
    assert api.Parameters.load("defaults.toml") == api.Parameters()
    assert output("realign", *TEXT, config="defaults.toml") == output("realign", *TEXT)
    assert all(each.metadata["meaning"].split()[-1] in printed for _, each in RANGED)


@pytest.mark.slow
@pytest.mark.parametrize(("table", "parameter"), RANGED, ids=[each.name for _, each in RANGED])
def test_each_end_of_a_range_gives_its_own_sound_model(table, parameter, monkeypatch):
    monkeypatch.setattr("retrain.corpus.reader.SHARD_PAIRS", 20 if parameter.name == "training_share" else 2000)
    trees, strings = zip(*list(zip(example("trees"), example("strings"), strict=True))[:120], *EXTRA * 2, strict=True)
    corpus = files(trees=trees, strings=strings)
    options = {
        "may_knight": {"model": "size"},
        "classifier": {"train_gold": write("gold", example("gold")[:120])},
    }.get(table, {})
    least, most = parameter.metadata["range"]
    results = []
    for value in (least, SLOW.get(parameter.name, most)):
        config = write("config.toml", [f"{table}.{parameter.name} = {value}"])
        retrain("realign", **corpus, **options, config=config, posteriors="trained", save_model="model")
        retrain("realign", **corpus, load_model="model", posteriors="loaded")
        assert read("loaded") == read("trained")
        assert all(math.isfinite(p) for line in read("trained") for p in parse_matrix(line).values())
        results.append(read("trained"))
    assert results[0] != results[1]


def test_the_numbers_of_passes_are_those_that_are_run():
    parameters = api.Parameters(hmm=api.HmmParameters(model1_passes=3, hmm_passes=1, preordered_passes=2))
    stages = []
    resources = api.Resources(progress=lambda stage, done, _: done or stages.append(stage))
    corpus = api.Corpus(trees=TEXT[1], strings=TEXT[3])
    api.realign_corpus(corpus, "links", api.Training(parameters=parameters, views=0), resources=resources)
    passes = [stage.rpartition(" pass ")[::2] for stage in stages if " pass " in stage]
    assert dict(passes) == {"Model 1": "3", "HMM": "1", "preordered HMM": "2"}


@pytest.mark.parametrize(
    ("schedule", "shares"), [("full", (1, 1, 1)), ("thorough", (1 / 16, 1, 1)), ("quick", (1 / 32, 1 / 8, 1))]
)
def test_each_schedule_ends_with_a_pass_over_everything(schedule, shares):
    assert schedule_of(api.HmmParameters(schedule=schedule, hmm_passes=3)).hmm == shares
    assert schedule_of(api.HmmParameters(schedule=schedule, hmm_passes=1)).hmm == (1,)


def test_a_program_and_a_file_set_the_same_parameters():
    parameters = api.Parameters(hmm=api.HmmParameters(null_probability=0.8, backoff=1))
    config = write("config.toml", [str(parameters)])
    found = list(map(str, realigned(TEXT[1], TEXT[3], model="bootstrap", parameters=parameters)[1]))
    assert found == output("align", *TEXT, config=config) != output("align", *TEXT)


def test_a_run_records_every_parameter_with_the_values_that_the_corpus_gave():
    retrain("run", *TEXT, config=write("config.toml", ["[guided]", "samples = 7"]), out="out")
    recorded = json.loads(Path("out/settings.json").read_text())["parameters"]
    assert recorded["guided"] == asdict(api.GuidedParameters(samples=7))
    assert recorded["hmm"]["backoff"] == 10 and None not in recorded["hmm"].values()
    assert "guided.samples" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize("command", ["align", "realign"])
def test_a_work_folder_notices_other_parameters(command):
    config = write("config.toml", ["hmm.hmm_passes = 2"])
    for first, second in (({}, {"config": config}), ({"config": config}, {})):
        retrain(command, *TEXT, **first, work_dir="work", restart=True)
        assert "changed since its work began: parameters" in refused(command, *TEXT, **second, work_dir="work")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["[hmm]", "# backoff", "backof = 3"], "line 3: [hmm] has no parameter backof; did you mean backoff?"),
        (["", "[guide]"], "line 2: [guide] is no table of parameters; did you mean guided?"),
        (["samples = 3"], "line 1: samples stands outside any table"),
        (["[guided]", "samples = 2.5"], "line 2: samples must be a whole number from 1 to 58, not 2.5"),
        (["[guided]", "samples = true"], "not True"),
        (["[guided]", 'samples = "auto"'], "not 'auto'"),
        (["[hmm]", "null_probability = nan"], "must be a number from 0.001 to 0.9"),
        (["[hmm]", 'schedule = "fast"'], 'must be "full" or "thorough" or "quick"'),
        (["[hmm]", "backoff 3"], "this is not TOML"),
    ],
)
def test_a_faulty_config_is_refused_with_its_line(lines, message):
    assert message in refused("realign", *TEXT, config=write("config.toml", lines))


def test_parameters_that_would_do_nothing_are_pointed_out(models):
    config = write("config.toml", ["guided.samples = 3"])
    assert "under [guided] were not used" in retrain("realign", *EXAMPLE, model="size", config=config).stderr
    assert "--config is a setting of training" in refused("realign", *TEXT, load_model=models["guided"], config=config)
    assert "also an input" in refused("align", *TEXT, config=config, output=config)
    with pytest.raises(api.RetrainError, match="hmm must be a retrain.HmmParameters"):
        api.Parameters(hmm={"backoff": 3})
