"""Batches give the same bytes wherever they are read and rendered, and problems do not pile up in memory."""

import gc
import os
import pickle
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest
from xopen import xopen

import retrain as api
from retrain.corpus import batch_reader
from retrain.corpus.problems import Problem, ProblemLog
from retrain.engine import processes
from support import TEXT, example, invented_pairs, output, read, refused, retrain, write


@pytest.fixture
def eager_helpers(monkeypatch):
    monkeypatch.setattr(processes, "_LEAST_WORK", 1e-9)
    monkeypatch.setattr(processes, "_WORK_PER_HELPER", 1e-9)


def raw_pairs():
    return write(
        "pairs",
        (
            f"{source}, ja! ||| {target}, yes!" if n % 97 else ""
            for n, (source, target) in enumerate(invented_pairs(500))
        ),
    )


@pytest.mark.slow
def test_helper_processes_read_and_render_the_same_bytes(eager_helpers, small_shards, monkeypatch):
    here, encoder = [], batch_reader._BatchReader
    monkeypatch.setattr(batch_reader, "_BatchReader", lambda *given: here.append(1) or encoder(*given))
    job = {"bitext": raw_pairs(), "tokenize": True, "sample": 200, "output_tokens": "words", "with_text": True}
    alone = retrain("align", **job, jobs=1, posteriors="1.zst", set_aside="1.txt")
    assert len(here) == 4 + 10
    here.clear()
    together = retrain("align", **job, jobs=2, posteriors="2.zst", set_aside="2.txt")
    assert len(here) < 6 and together.stdout == alone.stdout and len(read("2.txt")) == 6
    assert all(Path(f"1.{suffix}").read_bytes() == Path(f"2.{suffix}").read_bytes() for suffix in ("zst", "txt"))
    with xopen("2.zst") as file:
        assert len(file.readlines()) == 500


def test_a_helper_that_fails_or_dies_is_replaced_by_this_process(eager_helpers):
    pool = processes.ProcessPool(1)
    try:
        assert [pool.call(os.getpid) == os.getpid() for _ in range(4)] == [True, True, False, False]
        with pytest.raises(ValueError, match="invalid literal"):
            pool.call(int, "x")
        os.kill(pool.call(os.getpid), signal.SIGKILL)
        assert pool.call(os.getpid) == os.getpid()
    finally:
        pool.close()


def test_a_frozen_application_is_never_started_again(eager_helpers, monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    monkeypatch.setattr("retrain.api.kernels._warming_up", lambda *_, **__: pytest.fail("a process was started"))
    monkeypatch.setattr("retrain.api.kernels.cache_folder", Path)
    pool = processes.ProcessPool(2)
    assert {pool.call(os.getpid) for _ in range(4)} == {os.getpid()}
    assert len(output("realign", *TEXT, views=0, jobs=2)) == 360
    assert "frozen" in refused("compile")


def test_the_default_number_of_threads_keeps_to_a_containers_quota(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert processes.available_cores() > 1
    exists, opened = os.path.exists, open
    quota = write("cpu.max", ["100000 100000"])
    monkeypatch.setattr(os.path, "exists", lambda path: path == "/sys/fs/cgroup/cpu.max" or exists(path))
    monkeypatch.setattr("builtins.open", lambda path, *more: opened(quota if "cpu.max" in path else path, *more))
    assert processes.available_cores() == 1


def test_helpers_end_with_a_killed_parent():
    script = [
        "import os, signal",
        "from retrain.engine import processes",
        "processes._LEAST_WORK = processes._WORK_PER_HELPER = 1e-9",
        "pool = processes.ProcessPool(1)",
        "print({pool.call(os.getpid) for _ in range(4)} != {os.getpid()}, flush=True)",
        "os.kill(os.getpid(), signal.SIGKILL)",
    ]
    # The pipes stay open for as long as any helper lives.
    ended = subprocess.run([sys.executable, write("job.py", script)], capture_output=True, text=True, timeout=120)
    assert ended.stdout == "True\n"


@pytest.mark.slow
def test_a_cluster_reads_parses_and_writes_the_pass_after_a_sample(small_shards, monkeypatch, parser):
    from distributed import LocalCluster, get_worker

    workers, encoder = [], batch_reader._BatchReader
    jobs = [
        ("align", {"bitext": raw_pairs(), "tokenize": True, "sample": 100, "with_text": True}),
        (
            "realign",
            {"bitext": write("few", read("pairs")[:80]), "parse": f"spacy:{parser}", "tokenize": True, "views": 0},
        ),
    ]
    expected = [output(command, **options) for command, options in jobs]
    monkeypatch.setattr(batch_reader, "_BatchReader", lambda *given: workers.append(get_worker()) or encoder(*given))
    with LocalCluster(
        n_workers=2, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert [
            output(command, **options, scheduler=cluster.scheduler_address) for command, options in jobs
        ] == expected
    assert len(workers) == 2 + 10 + 2


def test_an_earlier_fault_is_told_before_a_file_is_called_short(small_shards):
    numbered = [f"{n}\t{line}" for n, line in enumerate(example("strings"))]
    message = refused(
        "align",
        source=write("a", numbered),
        target=write("b", numbered[:120] + numbered[121:]),
        read_as=["a=numbered", "b=numbered"],
    )
    assert "b, line 121: the id is 121" in message


@pytest.mark.parametrize("blank", [49, 50, 51, 120])
def test_blank_lines_are_pairs_unless_they_end_the_corpus_wherever_a_batch_ends(blank, small_shards):
    lines = list(map(" ||| ".join, invented_pairs(50)))
    links = output("align", bitext=write("pairs", [*lines, *[""] * blank, *lines, *[""] * blank]))
    assert list(map(bool, links)) == [True] * 50 + [False] * blank + [True] * 50


@pytest.mark.slow
def test_problems_wait_on_disk_and_come_back_whole():
    def problems():
        return (Problem(n // 2, "kind", "fi\udcffle", n, "'; --" * 20, n % 4 != 3) for n in range(30_000))

    log = ProblemLog()
    tracemalloc.start()
    for problem in problems():
        log.extend([problem, problem])
    summary = log.summary(20_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000 and summary.set_aside == 15_000
    assert summary.problems == list(problems()) == pickle.loads(pickle.dumps(summary)).problems


def test_run_trains_on_a_sample_and_extracts_from_all(small_shards):
    job = "run", *TEXT, "--sample", 100, "--views", 0, "--work-dir", "work"
    first = retrain(*job, out="out").stderr
    assert "a sample of 100 pairs" in first and "used 360 of 360" in first
    assert (
        read("out/links.txt")
        == output("realign", *TEXT, sample=100, views=0)
        == output("realign", *TEXT, load_model="out/model.npz")
    )
    assert read("out/table.gz") == output("extract", "ghkm", *TEXT, links="out/links.txt")
    assert "HMM pass" not in retrain(*job, out="again").stderr and read("again/table.gz") == read("out/table.gz")
    assert api.Model.load("out/model.npz").kind == "guided"


@pytest.mark.slow
@pytest.mark.parametrize("links", ["matrix", "load_model"])
def test_projection_is_the_same_in_small_batches_on_helpers(links, eager_helpers, monkeypatch):
    retrain("align", *TEXT, save_model="load_model", posteriors="matrix")
    blocks = (
        "".join(f"{word}\t{'O' if n % 3 else 'B-X'}\n" for n, word in enumerate(line.split(" ")))
        for line in example("strings")
    )
    text = write("text", [*output("leaves", TEXT[1]), *[""] * 60])
    job = "project", write("columns", blocks), text, f"--{links.replace('_', '-')}", links
    whole = output(*job, scores="whole")
    monkeypatch.setattr("retrain.projection.batches.SHARD_PAIRS", 20)
    monkeypatch.setattr("retrain.projection.found_links.SHARD_PAIRS", 20)
    monkeypatch.setattr("retrain.engine.runner.available_cores", lambda: 2)
    assert output(*job, scores="batches") == whole and read("batches") == read("whole") and len(read("whole")) == 360
    write("text", read("text")[:333])
    assert "text is short: it has only 333 sentences" in refused(*job, output="out") and not Path("out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("target", ["trees", "raw"])
def test_batches_leave_nothing_for_the_garbage_collector(target, models, small_shards):
    """The commands and their helpers seldom collect, so a cycle in each batch would fill the memory."""
    model = api.Model.load(models["guided"])
    lines = example("trees") if target == "trees" else output("leaves", TEXT[1])
    outputs = api.Outputs(links="links", scores="scores", posteriors="posteriors.gz")

    def garbage(pairs):
        sides = {"strings": write("source", example("strings")[:pairs]), "trees": write("target", lines[:pairs])}
        gc.collect()
        gc.disable()
        try:
            api.realign_corpus(api.Corpus(**sides, tokenize=target == "raw"), outputs, model=model)
            return gc.collect()
        finally:
            gc.enable()

    garbage(350)
    assert garbage(350) <= garbage(100)
