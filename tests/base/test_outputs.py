"""Nothing of the user's is lost or laid open, and nothing of ours is left behind."""

import os
import signal
import stat
import subprocess
import time
from pathlib import Path

import pytest

from support import COMMAND, TEXT, arguments, invented_pairs, read, retrain, write

PAIRS = ["le chat ||| the cat", "le chien ||| the dog"]


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o755])
def test_a_replaced_file_keeps_its_mode(mode):
    for name in ("links.gz", "model.npz"):
        Path(write(name, [])).chmod(mode)
    retrain("align", bitext=write("pairs", PAIRS), output="links.gz", save_model="model.npz", scores="new")
    modes = [stat.S_IMODE(os.stat(name).st_mode) for name in ("links.gz", "model.npz", "new", "pairs")]
    assert modes[:2] == [mode, mode] and modes[2] == modes[3] and len(read("links.gz")) == 2


@pytest.mark.parametrize("named", [{}, {"work_dir": "out/retrain-work"}])
def test_a_run_deletes_only_its_own_files(named):
    Path("out/retrain-work").mkdir(parents=True)
    write("out/retrain-work/notes", ["mine"])
    retrain("run", bitext=write("pairs", PAIRS), out="out", **named)
    assert read("out/retrain-work/notes") == ["mine"]
    assert Path("out/retrain-work/retrain-steps").exists() == bool(named)


def test_the_next_run_removes_what_a_killed_one_left_of_its_output():
    for name in (".links[1].0123abcd.partial", ".other.0123abcd.partial"):
        os.utime(write(name, ["0-0"]), (0, 0))
    retrain("align", bitext=write("pairs", PAIRS), output="links[1]")
    assert sorted(os.listdir()) == [".other.0123abcd.partial", "links[1]", "pairs"]


@pytest.mark.parametrize(("handler", "status"), [(signal.SIG_DFL, 130), (signal.SIG_IGN, 0)])
def test_a_closed_terminal_leaves_no_temporary_folder_and_nohup_holds(handler, status):
    Path("temporary").mkdir()
    with subprocess.Popen(
        [*COMMAND, "align", "--bitext", "-", "-o", "links"],
        env=os.environ | {"TMPDIR": str(Path("temporary").resolve())},
        stdin=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, handler),
    ) as process:
        while process.poll() is None and not list(Path("temporary").glob("*/retrain-scratch")):
            time.sleep(0.01)
        process.send_signal(signal.SIGHUP)
        process.communicate("\n".join(PAIRS).encode())
    assert (process.returncode, os.listdir("temporary")) == (status, [])


def test_a_full_disk_is_blamed_on_the_file_that_is_on_it():
    with open("/dev/full", "wb") as full:
        told = subprocess.run([*COMMAND, *arguments("leaves", TEXT[1])], stdout=full, stderr=subprocess.PIPE, text=True)
    assert "error: standard output: No space" in told.stderr and told.returncode == 1
    sources, targets = zip(*invented_pairs(400), strict=True)
    job = "project", write("tagged", (f"<b>{line}</b>" for line in sources)), write("text", targets), "-o", "out"
    told = subprocess.run(["bash", "-c", 'ulimit -f 100; "$@"', "-", *COMMAND, *job], capture_output=True, text=True)
    assert "set TMPDIR" in told.stderr and "error: out" not in told.stderr and told.returncode == 1
