"""Models, matrices, tables and work folders: those of each version open, and damaged ones are refused."""

import json
import shutil
from pathlib import Path
from random import Random

import numpy as np
import pytest

import retrain as api
from retrain.base.archive import read_archive, write_archive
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
        assert all(archive[name].dtype.kind in "if" for name in archive.files if name != "header.json")
        assert json.loads(archive["header.json"])["version"] == 1


@pytest.mark.parametrize("model", ["size", "guided"])
def test_models_of_version_1(model):
    assert output("realign", **CORPUS, load_model=STORED / f"{model}.npz") == read(STORED / f"{model}.links")
    assert sum(row.viterbi for row in api.Model.load(STORED / f"{model}.npz").rules()) > 20


def test_a_matrix_and_a_table_of_version_1():
    assert output("matrix", matrix=STORED / "matrix.txt") == read(STORED / "matrix.txt")
    retrain("extract", "ghkm", **CORPUS, matrix=STORED / "matrix.txt", output="new.parquet")
    result = json.loads(retrain("compare", STORED / "table.parquet", "new.parquet", json=True).stdout)
    assert result["overlap"]["rules"] == result["union"]["rules"] > 20


@pytest.mark.parametrize("model", ["size", "guided"])
def test_work_folders_of_version_1(model):
    shutil.unpack_archive(STORED / f"work-{model}.tar.xz", "work", filter="data")
    steps = {path: path.stat().st_mtime_ns for path in Path("work/retrain-steps").iterdir()}
    assert output("realign", **CORPUS, model=model, work_dir="work") == read(STORED / f"{model}.links")
    assert {path: path.stat().st_mtime_ns for path in Path("work/retrain-steps").iterdir()} == steps


def test_a_newer_or_foreign_model_is_refused(models):
    header, arrays = read_archive(models["size"])
    write_archive("newer", header | {"version": 2}, arrays)
    assert "a newer retrain wrote this model" in refused("rules", "newer")
    np.savez("pickled.npz", rules=np.array([print], object))
    for path in ("pickled.npz", CORPUS["trees"]):
        assert "damaged" in refused("rules", path)


def test_a_truncated_or_corrupted_model_is_refused():
    data, random = (STORED / "size.npz").read_bytes(), Random(0)
    expected = output("rules", STORED / "size.npz")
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
