"""Compiling kernels before they are needed. numba compiles on one core, so other processes rehearse small jobs."""

import logging
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from retrain.base.checks import check_count
from retrain.base.compiled.cache import cache_folder, is_writable
from retrain.base.errors import RetrainError
from retrain.corpus.inputs import example_file
from retrain.engine.runner import available_cores
from retrain.engine.session import Resources
from retrain.extract.settings import Extraction
from retrain.models.settings import Training

logger = logging.getLogger(__name__)

_TEXT = "--trees trees.txt --strings strings.txt"
_LINKED = f"{_TEXT} --links links.txt"
_REHEARSALS = {
    "tree rules": [f"extract ghkm {_LINKED}", f"extract ghkm {_LINKED} --unscored --binarize left"],
    "the aligner": [
        f"align {_TEXT} --train-gold gold.txt --scores scores",
        f"realign {_TEXT} --save-model model",
        "rules model",
    ],
    "tree rules from matrices": [f"extract ghkm {_TEXT} --matrix links.txt"],
    "derivation forests": [f"realign {_LINKED} --evidence 1"],
    "plain and size": [f"realign {_LINKED} --model size --save-model model", f"explain model {_LINKED} --line 1"],
    "parse forests": [
        "pack --trees trees.txt --trees other.txt -o packed",
        "extract ghkm --trees packed --strings strings.txt --links links.txt",
    ],
    "phrases": [
        f"extract phrases {_LINKED} --reordering order -o table",
        f"extract phrases {_LINKED} --test-set strings.txt",
        "compare table --test-set strings.txt",
    ],
    "span alignment": [
        f"span-align {_LINKED}",
        "symmetrize links.txt gold.txt",
        "evaluate --gold gold.txt --trees trees.txt links.txt",
    ],
}
"""The commands that need each group of kernels, slowest first."""
_LAST_KERNELS = {
    "tree rules": "retrain.extract.ghkm.",
    "tree rules from matrices": "retrain.extract.ghkm.",
    "phrases": "retrain.extract.phrases.",
    "derivation forests": "retrain.derivations.sampler.",
    "plain and size": "retrain.derivations.cky.",
}


@contextmanager
def _stage() -> Iterator[str]:
    """A folder with the bundled corpus, and a second parser's trees."""
    with tempfile.TemporaryDirectory(prefix="retrain-", ignore_cleanup_errors=True) as folder:
        for name in ("trees.txt", "strings.txt", "links.txt", "gold.txt"):
            shutil.copy(example_file(name), folder)
        Path(folder, "other.txt").write_bytes(example_file("trees.txt").read_bytes().replace(b"(NP", b"(N"))
        yield folder


def _start(command: str, folder: str) -> "subprocess.Popen[bytes]":
    """On one core, so that it starts no helpers of its own."""
    paths = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "NUMBA_CACHE_DIR": str(cache_folder().parent.absolute()),
        "TMPDIR": folder,
    }
    words = [sys.executable, "-m", "retrain", *command.split(), "-q", *["--jobs=1"] * command.startswith("realign")]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    return subprocess.Popen(words, cwd=folder, env=os.environ | paths, **streams)  # type: ignore[call-overload]


def _rehearse(group: str) -> str:
    with _stage() as folder:
        for command in _REHEARSALS[group]:
            process = _start(command, folder)
            if (message := process.communicate()[1]) and process.returncode:
                raise RetrainError(f"compiling {group} failed: {message.decode(errors='replace').strip()}")
    return group


def compile_kernels(*, jobs: int | None = None) -> Path:
    """`retrain compile`: fill the cache for every command, and return its folder."""
    check_count("jobs", jobs)
    if not is_writable():
        raise RetrainError(f"{cache_folder().parent}: cannot be written; set NUMBA_CACHE_DIR to a folder that can")
    with ThreadPoolExecutor(jobs or available_cores()) as pool:
        for number, done in enumerate(as_completed([pool.submit(_rehearse, group) for group in _REHEARSALS]), 1):
            logger.info("compiled %d of %d: %s", number, len(_REHEARSALS), done.result())
    logger.info("the kernels are in %s", cache_folder())
    return cache_folder()


@contextmanager
def compiling_ahead(groups: Sequence[str], resources: Resources | None) -> Iterator[None]:
    """Meanwhile, spare cores compile those of the groups that are missing. If they fail, the job does it itself."""
    cores = min((resources and resources.jobs) or available_cores(), available_cores())
    with ExitStack() as stack:
        for group in [
            each for each in groups if is_writable() and not any(cache_folder().glob(f"{_LAST_KERNELS[each]}*"))
        ][: cores - 1]:
            with suppress(OSError):
                process = _start(_REHEARSALS[group][0], stack.enter_context(_stage()))
                stack.callback(process.communicate)
                stack.callback(process.kill)
        yield


def forest_kernels(training: Training) -> str:
    return "derivation forests" if training.model == "guided" else "plain and size"


def extraction_kernels(rules: Extraction) -> str:
    if rules.kind != "ghkm":
        return "phrases"
    return "tree rules from matrices" if rules.weighted or rules.spmt else "tree rules"
