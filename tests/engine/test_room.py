"""What a large corpus costs: samples of its shards, and room on disk."""

import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import retrain as api
from retrain.base.arrays.ragged import Ragged
from retrain.engine.workspace import Store
from support import TEXT, example, output, retrain


@pytest.mark.parametrize(
    ("values", "size"),
    [([-128, 127], 1), ([0, 128], 2), ([-(2**31) - 1, 0], 8), ([0.0, 1.0], 1), ([0.5, -np.inf], 4), ([0.1, 1e300], 8)],
    ids=str,
)
def test_steps_are_stored_narrowly_and_come_back_exactly(values, size):
    store, array = Store(Path()), np.repeat(values, 5000)
    store.save("step", Ragged(np.zeros(1), array))
    loaded = store.load("step", Ragged).values
    assert loaded.dtype == array.dtype and np.array_equal(loaded, array)
    assert store.path("step").stat().st_size == pytest.approx(size * len(array), abs=1500)


@pytest.mark.slow
@pytest.mark.parametrize("many_rare", [0.0, 1.0])
def test_sampled_training_is_nearly_as_good_is_saved_whole_and_resumes(monkeypatch, many_rare):
    whole = api.evaluate(output("realign", *TEXT, views=0), example("gold")).aer
    monkeypatch.setattr("retrain.corpus.reader.SHARD_PAIRS", 20)
    monkeypatch.setattr("retrain.models.components.hmm.schedule.MANY_RARE", many_rare)
    links = output("realign", *TEXT, work_dir="work", save_model="model", jobs=3)
    assert api.evaluate(output("realign", *TEXT, views=0), example("gold")).aer < whole + 3
    assert links == output("realign", *TEXT, jobs=1) == output("realign", *TEXT, load_model="model")
    steps = {path.name: path.stat().st_mtime_ns for path in Path("work/retrain-steps").iterdir()}
    assert not [name for name in steps if name.startswith(("forests", "first-look", "HMM-pass-3", "Model-1-pass-0"))]
    assert links == output("realign", *TEXT, work_dir="work")
    assert steps == {path.name: path.stat().st_mtime_ns for path in Path("work/retrain-steps").iterdir()}


def test_a_small_disk_is_noticed_before_training(monkeypatch):
    assert "warning" not in retrain("align", *TEXT).stderr
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    assert re.search(r"1.0 kB are free, and this corpus may need [1-9].* larger disk", retrain("align", *TEXT).stderr)
