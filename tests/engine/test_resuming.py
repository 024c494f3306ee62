"""The same output for any workers, after any interruption, and on a cluster."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from retrain.base.files import output as files
from support import EXAMPLE, arguments, example, output, read, refused, retrain, write

OUTPUTS = ("links.txt", "matrix.txt", "model.npz", "table.gz", "report.html")
LAUNCHER = """
import os, sys
import retrain.corpus.reader
from retrain.cli.main import main
retrain.corpus.reader.SHARD_PAIRS = 50
replace, calls = os.replace, iter(range(1, 10**6))
def replace_or_stop(*paths):
    if next(calls) == int(os.environ.get("STOP_AT", 0)):
        os.kill(os.getpid(), int(os.environ["SIGNAL"]))
    replace(*paths)
os.replace = replace_or_stop
main()
"""
"""Runs a command with small shards, and signals itself just before its n-th file is finished."""


def launch(*words, environment=None, **options):
    command = [sys.executable, "-c", LAUNCHER, *arguments(*words, **options)]
    return subprocess.Popen(command, env=os.environ | (environment or {}), stderr=subprocess.PIPE, text=True)


def contents(folder):
    return {name: Path(folder, name).read_bytes() for name in OUTPUTS}


@pytest.mark.slow
@pytest.mark.parametrize("model", ["size", "guided"])
def test_the_output_is_the_same_for_any_jobs_and_hash_seed(model):
    for jobs in (1, 3):
        assert (
            launch("run", *EXAMPLE, model=model, jobs=jobs, out=jobs, environment={"PYTHONHASHSEED": str(jobs)}).wait()
            == 0
        )
    assert contents("1") == contents("3")
    assert json.loads(Path("1/settings.json").read_text())["realignment"]["model"] == model


def test_the_seed_changes_the_samples():
    for seed in (1, 2):
        retrain("realign", *EXAMPLE, seed=seed, posteriors=seed)
    assert read("1") != read("2")


@pytest.fixture
def finished(small_shards, monkeypatch):
    """An undisturbed run's outputs, and how many files it wrote."""
    written = []
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", lambda *paths, replace=os.replace: written.append(replace(*paths)))
        retrain("run", *EXAMPLE, out="whole")
    return contents("whole"), len(written)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("share", "name"), [(0.02, "SIGKILL"), (0.3, "SIGINT"), (0.6, "SIGKILL"), (0.85, "SIGTERM"), (0.98, "SIGKILL")]
)
def test_a_killed_run_carries_on(finished, share, name):
    expected, writes = finished
    process = launch(
        "run",
        *EXAMPLE,
        out="out",
        environment={"STOP_AT": str(int(share * writes)), "SIGNAL": str(signal.Signals[name].value)},
    )
    assert "Traceback" not in process.communicate()[1] and process.returncode in (130, -signal.SIGKILL)
    assert all(Path("out", name).read_bytes() == expected[name] for name in OUTPUTS if Path("out", name).exists())
    stderr = retrain("run", *EXAMPLE, out="out").stderr
    assert contents("out") == expected and sorted(os.listdir("out")) == sorted(os.listdir("whole"))
    assert ("resuming" in stderr, "\nModel 1 pass 1" in stderr) == (share > 0.1, share < 0.1)


def test_an_interruption_that_a_library_turns_into_its_own_error_ends_quietly(monkeypatch):
    def interrupted_library(*_):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise RuntimeError("Query interrupted") from None

    monkeypatch.setattr("retrain.tables.scoring.scored_table.gathered", interrupted_library)
    assert retrain("extract", "ghkm", *EXAMPLE, output="table", status=130).stderr.endswith("interrupted\n")
    assert os.listdir() == []


@pytest.mark.slow
def test_a_run_that_fills_the_disk_again_and_again_still_finishes(finished, monkeypatch):
    room, attempts = iter(()), 0

    def open_until_full(name, path, mode, opening=files._NamedFile, **more):
        if mode == "xb" and next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(name))
        return opening(name, path, mode, **more)

    monkeypatch.setattr(files, "_NamedFile", open_until_full)
    while True:
        room, attempts = iter(range(40)), attempts + 1
        result = retrain("run", *EXAMPLE, out="out", status=None)
        if result.exit_code == 0:
            break
        assert "No space left on device; free some space" in result.stderr and attempts < 20
    assert attempts > 3 and contents("out") == finished[0]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["size", "guided"])
def test_damaged_or_exchanged_steps_are_computed_again(small_shards, model):
    retrain("run", *EXAMPLE, model=model, out="first", work_dir="work")
    steps = sorted(Path("work/retrain-steps").iterdir())
    stored = [path.read_bytes() for path in steps]
    for number, (path, data) in enumerate(zip(steps, stored, strict=True)):
        middle = len(data) // 2
        path.write_bytes(
            [data, data[:middle], data[:middle] + b"\xff" * 64 + data[middle + 64 :], stored[number - 1]][number % 4]
        )
    retrain("run", *EXAMPLE, model=model, out="second", work_dir="work")
    assert contents("second") == contents("first")


def test_changed_inputs_and_settings_are_noticed():
    retrain("realign", *EXAMPLE, model="size", work_dir="work")
    assert "changed since its work began: model" in refused("realign", *EXAMPLE, model="plain", work_dir="work")
    other = [*EXAMPLE[:-1], write("links", example("gold"))]
    assert "changed since its work began: inputs" in refused("realign", *other, model="size", work_dir="work")
    assert output("realign", *other, model="size", work_dir="work", restart=True) == output(
        "realign", *other, model="size"
    )


def wait_for(condition, process):
    deadline = time.monotonic() + 240
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["worker", "scheduler"])
def test_a_cluster_that_loses_a_process_gives_the_local_output(finished, victim):
    from distributed import Client

    with ExitStack() as stack:

        def start(*words):
            command = [
                sys.executable,
                "-m",
                "dask",
                *words,
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        scheduler, card = (
            start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json"),
            Path("scheduler.json"),
        )
        wait_for(lambda: card.exists() and card.read_text().endswith("}"), scheduler)
        address = json.loads(card.read_text())["address"]
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        run = stack.enter_context(launch("run", *EXAMPLE, out="out", scheduler=address))
        stack.callback(run.kill)
        wait_for(lambda: any(Path("out/retrain-work/retrain-steps").glob("HMM-pass-2*")), run)
        (workers[0] if victim == "worker" else scheduler).kill()
        assert not Path("out/links.txt").exists()
        stderr = run.communicate(timeout=240)[1]
        assert run.returncode == (victim == "scheduler") and "Traceback" not in stderr, stderr
    if victim == "scheduler":
        assert "the Dask scheduler is gone" in stderr and "resuming" in retrain("run", *EXAMPLE, out="out").stderr
    assert contents("out") == finished[0]
