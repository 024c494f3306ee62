"""A model's file gives the model back, with its own constants, and a damaged one is refused."""

import json
import zipfile
from pathlib import Path
from random import Random

import numpy as np
import pytest

import retrain as api
from retrain.base.files.archive import read_archive, write_archive
from retrain.corpus.purpose import Purpose
from retrain.engine.reading import open_session
from retrain.models.components.hmm import forms
from retrain.models.components.hmm.orthography import bigram_sets
from retrain.models.files import save_model
from retrain.models.jobs import train_model
from retrain.models.kinds import KINDS
from retrain.pipeline.applier import Applier
from retrain.pipeline.writing import write_outputs
from support import DATA, EXAMPLE, TEXT, example, files, output, read, refused, retrain

STORED = DATA / "version-1"
CORPUS = {name: STORED / f"{name}.txt" for name in ("trees", "strings")}


@pytest.mark.parametrize("model", ["plain", "size", "guided"])
def test_a_loaded_model_gives_the_same_links_and_posteriors(model, small_shards):
    for inputs in (EXAMPLE, TEXT):
        links = output("realign", *inputs, model=model, binarize="left", save_model="model", posteriors="trained")
        assert output("realign", *inputs, load_model="model", posteriors="loaded") == links
        assert read("loaded") == read("trained")
    tail = files(trees=example("trees")[-7:], strings=example("strings")[-7:])
    assert output("realign", **tail, load_model="model") == links[-7:]


def test_a_model_holds_no_pickle(models):
    with np.load(models["guided"], allow_pickle=False) as archive:
        assert all(archive[name].dtype.kind in "iuf" for name in archive.files if name != "header.json")
        assert json.loads(archive["header.json"])["version"] == 5


def test_a_newer_or_foreign_model_is_refused(models):
    header, arrays = read_archive(models["size"])
    write_archive("newer", header | {"version": 6}, arrays)
    assert "a newer retrain wrote this model" in refused("rules", "newer")
    np.savez("pickled.npz", rules=np.array([print], object))
    for path in ("pickled.npz", CORPUS["trees"]):
        assert "damaged" in refused("rules", path)


def test_a_model_is_deflated_where_that_pays(models):
    with zipfile.ZipFile(models["guided"]) as archive:
        tokens, keys = (archive.getinfo(f"grammar.rules.{name}.npy") for name in ("tokens.values", "keys"))
    assert tokens.compress_size < tokens.file_size / 2 and keys.compress_type == zipfile.ZIP_STORED


@pytest.mark.parametrize("is_new", [False, True])
def test_a_truncated_or_corrupted_model_is_refused(is_new, models, monkeypatch):
    # With such small blocks, the arrays are read on another thread, as those of a large model are.
    monkeypatch.setattr("retrain.base.files.archive._BLOCK", 1000 if is_new else 1 << 18)
    path = Path(models["size"] if is_new else STORED / "size.npz")
    data, random = path.read_bytes(), Random(0)
    expected = output("rules", path)
    for _ in range(60):
        at = random.randrange(len(data))
        Path("model").write_bytes(random.choice([data[:at], data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :]]))
        result = retrain("rules", "model", status=None)
        assert "damaged" in result.stderr or result.stdout.splitlines() == expected


@pytest.mark.parametrize("model", ["size", "guided"])
def test_an_edited_model_with_good_checksums_is_refused_or_harmless(model):
    (header, arrays), random, refusals = read_archive(STORED / f"{model}.npz"), Random(0), 0
    for name, array in arrays.items():
        edits = [array.ravel()[:-1], np.zeros(array.shape, np.int8), array[None]]
        for value in (-1, 2**30) if array.size else ():
            edits.append(array.copy())
            edits[-1].flat[random.randrange(array.size)] = value
        for edited in edits:
            write_archive("model", header, arrays | {name: edited})
            result = retrain("realign", **CORPUS, load_model="model", status=None)
            assert "damaged" in result.stderr or len(result.stdout.splitlines()) == len(read(CORPUS["trees"]))
            refusals += result.exit_code
    assert refusals > 3 * len(arrays)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_is_trained_stored_and_applied_alike(kind):
    corpus = api.Corpus(**CORPUS)
    with open_session(corpus, None) as session:
        trained = train_model(session, api.Training(model=kind))
        write_outputs(session, trained, api.Outputs("links", posteriors="trained"))
        save_model(trained.model(), "model")
    applier = Applier(api.Model.load("model").loaded, Purpose())
    with applier.session(corpus, None, []) as session:
        write_outputs(session, applier.align_session(session), api.Outputs("links", posteriors="applied"))
    assert read("applied") == read("trained") and all(read("trained"))


def posteriors(model):
    retrain("realign", *EXAMPLE, load_model=model, posteriors="matrix", output="links")
    return read("matrix") + read("links")


@pytest.mark.slow
def test_a_model_follows_its_stored_constants_and_unsound_ones_are_refused(models):
    (header, arrays), expected = read_archive(models["guided"]), posteriors(models["guided"])

    def edited(part, name, value):
        changed = header["constants"][part] | {name: value} if name else value
        write_archive("edited", header | {"constants": header["constants"] | {part: changed}}, arrays)
        return "edited"

    hmm = "hmm.constants"
    for part, name in (
        (hmm, "null_probability"),
        (hmm, "backoff"),
        ("guided", "scaling_exponent"),
        ("views.weight", ""),
    ):
        assert posteriors(edited(part, name, 0.9)) != expected
    for part, name in ((hmm, "smallest_counted"), ("mix", "threshold"), ("mix", "smallest_cell")):
        assert "damaged" in refused("rules", edited(part, name, 1e-300)), name
    for part, constants in header["constants"].items():
        for name in constants if isinstance(constants, dict) else [""]:
            for value in (-1, 1e12, float("nan"), "text", None):
                assert "damaged" in refused("rules", edited(part, name, value)), (part, name)
    assert "the component 'novel', which this retrain does not have" in refused(
        "rules", edited("sources", "", ["novel"])
    )


def test_a_loaded_model_prepares_only_the_words_of_the_corpus(small_shards, monkeypatch):
    retrain("align", *TEXT, save_model="model")
    spelled = set()
    monkeypatch.setattr(forms, "bigram_sets", lambda words: spelled.update(words) or bigram_sets(words))
    named = files(trees=example("trees")[:3] * 40, strings=example("strings")[:3] * 40)
    assert len(output("align", **named, load_model="model", scores="scores")) == len(read("scores")) == 120
    text = " ".join(example("trees")[:3] + example("strings")[:3]).lower()
    assert spelled and all(word in text for word in spelled)


@pytest.mark.parametrize("command", ["align", "realign"])
def test_a_model_does_not_tell_in_which_order_its_words_stood(command):
    sentences = ["zora quill has measles at yew lane", "bert oak lives near the old mill"]
    listed = []
    for lines in (sentences, [" ".join(line.split()[::-1]) for line in sentences[::-1]]):
        retrain(command, **files(source=lines, target=map(str.upper, lines)), save_model="m.npz")
        model = api.Model.load("m.npz").loaded.model
        listed.append(
            [
                list(model.symbols),
                *(view.pieces.values.tolist() for view in (model.mix.views.views if model.mix.views else ())),
            ]
        )
    assert listed[0] == listed[1] and len(listed[0]) == (1 if command == "align" else 6)


def test_sorting_the_symbols_changes_no_link(monkeypatch):
    links = output("realign", *TEXT)
    monkeypatch.setattr("retrain.models.jobs.sort_symbols", lambda *_: None)
    assert output("realign", *TEXT) == links
