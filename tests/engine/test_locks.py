"""One run at a time holds a folder."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from retrain.engine.locks import hold
from support import TEXT, output, refused, retrain

HOLDER = """
import errno, fcntl, pathlib, sys
from retrain.engine.locks import hold

def unsupported(*_):
    raise OSError(errno.ENOSYS, "no locks")

fcntl.flock = unsupported if sys.argv[1] == "False" else fcntl.flock
with hold(pathlib.Path("work"), "retrain.lock"):
    print(flush=True)
    input()
"""


@pytest.mark.filterwarnings("ignore:flock not supported")
@pytest.mark.parametrize("has_flock", [True, False])
def test_a_folder_is_held_until_its_run_is_killed(has_flock, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    if not has_flock:
        monkeypatch.setattr("fcntl.flock", unsupported)
    job = "align", *TEXT, "--work-dir", "work"
    links = output(*job)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-W", "ignore", "-c", HOLDER, str(has_flock)], **pipes) as holder:
        holder.stdout.readline()
        assert "another run" in refused(*job)
        holder.kill()
    result = retrain(*job)
    assert "resuming" in result.stderr and result.stdout.splitlines() == links


def test_run_lets_go_of_its_work_folder_before_it_deletes_it(monkeypatch):
    """Windows cannot delete an open file."""
    taken = []

    def take(folder):
        with hold(folder, "retrain.lock"):
            taken.append(folder)

    monkeypatch.setattr("retrain.api.full_run.remove_workspace", take)
    retrain("run", *TEXT, views=0, out="out")
    assert taken == [Path("out/retrain-work")]
