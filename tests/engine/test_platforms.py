"""What differs on Windows, and on a cluster that runs out of workers."""

import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import retrain as api
from retrain.engine import locks, runner
from support import TEXT, output, read, retrain


def test_on_windows_a_lock_ends_with_its_process(monkeypatch):
    held = []

    def locking(descriptor, mode, size):
        if held:
            raise PermissionError

    monkeypatch.setattr(locks, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    Path("lock").write_text("left by a run that was killed")
    with locks.hold(Path(), "lock"):
        held.append(True)
        with pytest.raises(api.RetrainError, match="another"), locks.hold(Path(), "lock"):
            pass


def test_run_deletes_its_work_folder_only_after_closing_its_files(monkeypatch):
    opened, seen = [], []
    flock = locks._flock
    monkeypatch.setattr(locks, "_flock", lambda file: opened.append(file) or flock(file))
    monkeypatch.setattr("retrain.api.full_run.remove_workspace", lambda _: seen.extend(file.closed for file in opened))
    retrain("run", *TEXT, out="out")
    assert seen == [False, True]


def test_when_the_last_worker_dies_this_machine_says_so_and_carries_on(monkeypatch, caplog):
    from distributed import LocalCluster

    monkeypatch.setattr(runner, "_PATIENCE", 2)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:

        def progress(stage, done, total):
            if stage == "HMM pass 1" and cluster.workers:
                cluster.scale(0)
                cluster.sync(cluster._correct_state)

        resources = api.Resources(scheduler=cluster.scheduler_address, progress=progress)
        api.align_corpus(api.Corpus(trees=TEXT[1], strings=TEXT[3]), "links", resources=resources)
    assert "no worker left" in caplog.text and read("links") == output("align", *TEXT)
