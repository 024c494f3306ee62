"""The cache of compiled kernels is never stale, never needed, and safe to share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT, write

SCRIPT = """
import sys
import numpy as np
from retrain.base.arrays.ragged import Ragged
from retrain.base.arrays.fingerprints import fingerprints
from retrain.base.arrays import sparse_counts
for kind in sys.argv[1:]:
    print(fingerprints(Ragged(np.array([0, 2]), np.array([3, 4], kind)))[0], sparse_counts._pair_keys(np.array([5]))[0])
from retrain.data.matrix import Matrices
from retrain.data.matrix import format_matrices
print(format_matrices(Matrices(np.array([0, 1]), np.array([65538], np.int32), np.array([0.123456789])), True).decode())
print("compiled", sum(fingerprints.stats.cache_misses.values()))
"""


def start(*kinds, cache="cache"):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    command = [sys.executable, "-c", SCRIPT, *kinds]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def printed(process):
    text = process.communicate()[0]
    assert process.returncode == 0, text
    return text


@pytest.mark.slow
def test_a_change_anywhere_in_the_package_is_compiled():
    shutil.copytree(ROOT / "retrain", "retrain")
    assert "1-2:0.123457" in printed(start("int32")) and "compiled 0" in printed(start("int32"))
    buffer = Path("retrain/base/arrays/byte_buffer.py")
    buffer.write_text(buffer.read_text().replace("0.000", "0,000"))
    assert "1-2:0,123457" in printed(start("int32"))


@pytest.mark.slow
def test_without_a_writable_folder_kernels_are_compiled_with_one_warning():
    text = printed(start("int32", cache=f"{write('file', [])}/cache"))
    assert text.count("so each run compiles again; set NUMBA_CACHE_DIR") == 1 and "1-2:0.123457" in text


@pytest.mark.slow
def test_first_runs_may_race_and_damaged_files_are_compiled_again():
    kinds = "int8", "int32", "int64"
    (line,) = {printed(process).splitlines()[0] for process in [start(kind) for kind in kinds]}
    assert printed(start(*kinds)).splitlines()[::5] == [line, "compiled 0"]
    for path in Path("cache").glob("*/*fingerprints*"):
        path.write_bytes(path.read_bytes()[:-100])
    assert printed(start(*kinds)).splitlines()[2::3] == [line, "compiled 3"]
