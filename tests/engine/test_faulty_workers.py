"""A task on a cluster may fail, stall or run twice, and a worker may join late."""

import errno
import threading
import time
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest
from distributed import LocalCluster, get_worker

from retrain import Corpus, Resources, RetrainError, align_corpus
from retrain.engine import cluster as clusters
from retrain.engine.runner import open_runner
from support import TEXT, retrain

UNPACK = clusters._unpack


@pytest.fixture
def cluster():
    with LocalCluster(n_workers=2, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as own:
        yield own


class Mischief:
    """The workers are threads of this process, and find the plan of the test here."""

    random = cluster = None
    done, late, failed = [], [], set()


def again_later(*given):
    time.sleep(0.05)
    with suppress(Exception):
        UNPACK(*given)


def unreliable(*given):
    worker = get_worker()
    (deed,) = Mischief.random.choices(
        ["nothing", "repeat", "repeat later", "fail", "stall", "die"], [50, 15, 20, 10, 2, 3]
    )
    is_spared = worker.get_current_task() in Mischief.failed or (
        deed in ("stall", "die") and Mischief.done.count(deed) > 1
    )
    Mischief.done.append(deed := "nothing" if is_spared else deed)
    if deed == "repeat":
        UNPACK(*given)
    elif deed == "repeat later":
        Mischief.late.append(threading.Thread(target=again_later, args=given))
        Mischief.late[-1].start()
    elif deed == "fail":
        Mischief.failed.add(worker.get_current_task())
        raise TimeoutError(errno.ETIMEDOUT, "Connection timed out")
    elif deed == "stall":
        time.sleep(1.2)
    elif deed == "die":
        # The scheduler gives the task to another worker, while this thread goes on with it.
        worker.loop.add_callback(worker.close, executor_wait=False)
        worker.loop.add_callback(Mischief.cluster.scale, len(Mischief.cluster.worker_spec) + 1)
        time.sleep(0.3)
    return UNPACK(*given)


def results(folder, **more):
    retrain("run", *TEXT, views=1, extract="phrases", out=folder, **more)
    retrain("align", *TEXT, sample=100, output=f"{folder}/sampled.txt", work_dir=f"{folder}-work", **more)
    return [
        Path(folder, name).read_bytes() for name in ("links.txt", "matrix.txt", "model.npz", "table.gz", "sampled.txt")
    ]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_tasks_that_die_stall_and_run_twice_give_the_same_bytes(seed, cluster, small_shards, monkeypatch):
    expected = results("here")
    for name, value in {"random": Random(seed), "cluster": cluster, "done": [], "late": []}.items():
        monkeypatch.setattr(Mischief, name, value)
    monkeypatch.setattr(clusters, "_unpack", unreliable)
    try:
        assert results("there", scheduler=cluster.scheduler_address) == expected
    finally:
        for thread in Mischief.late:
            thread.join()
    assert len(set(Mischief.done)) == 6


def time_out(_shared, _item):
    raise TimeoutError(errno.ETIMEDOUT, "Connection timed out")


def test_a_workers_own_time_out_is_an_error_and_no_wait(cluster):
    with open_runner(1, cluster.scheduler_address) as own, pytest.raises(TimeoutError, match="Connection timed out"):
        list(own.map("failing", time_out, None, 1))


@pytest.mark.parametrize(("fault", "cause"), [("folder", "cannot see"), ("version", "does not have retrain")])
def test_a_worker_that_joins_late_gets_the_same_checks(cluster, tmp_path, monkeypatch, fault, cause):
    (folder := tmp_path / "work").mkdir()
    with open_runner(1, cluster.scheduler_address, folder) as own:
        assert list(own.map("adding", max, 1, 3)) == [1, 1, 2]
        if fault == "folder":
            folder.rmdir()
        else:
            monkeypatch.setattr(clusters, "_inspect_worker", of_another_release)
        with pytest.raises(RetrainError, match=f"the worker .* {cause}"):
            list(own.map("adding", max, 1, 3))


def of_another_release(_folder):
    return True, "0.0.1"


def test_a_job_that_loses_its_last_worker_says_so_and_can_be_resumed(cluster, monkeypatch):
    def progress(stage, done, total):
        if stage == "HMM pass 1" and cluster.workers:
            cluster.scale(0)
            cluster.sync(cluster._correct_state)

    monkeypatch.setattr(clusters, "_PATIENCE", 1)
    resources = Resources(scheduler=cluster.scheduler_address, progress=progress, work_dir="work")
    with pytest.raises(RetrainError, match="has had no worker"):
        align_corpus(Corpus(trees=TEXT[1], strings=TEXT[3]), "links", resources=resources)
    result = retrain("align", *TEXT, work_dir="work")
    assert "resuming" in result.stderr and result.stdout == retrain("align", *TEXT).stdout
