import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support import EXAMPLE, missing, retrain

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("RETRAIN_SHARED")
    if not folder or not Path(folder, "corpora").is_dir():
        missing("set RETRAIN_SHARED to the folder of reference data")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def _in_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small_shards(monkeypatch):
    monkeypatch.setattr("retrain.corpus.reader.SHARD_PAIRS", 50)


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """The example's model of each kind."""
    folder = tmp_path_factory.mktemp("models")
    for model in ("plain", "size", "guided"):
        retrain("realign", *EXAMPLE, model=model, save_model=folder / model)
    return {path.name: path for path in folder.iterdir()}
