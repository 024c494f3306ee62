"""Compiling kernels before they are needed. numba compiles on one core, so other processes run small jobs."""

import logging
import os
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
from retrain.base.files.output import TEMPORARY
from retrain.engine.processes import available_cores, can_start_python
from retrain.engine.session import Resources
from retrain.extract.settings import Extraction, uses_matrix_code
from retrain.models.settings import Training

logger = logging.getLogger(__name__)

_GROUPS = (
    "tree rules",
    "the aligner",
    "tree rules from matrices",
    "derivation forests",
    "plain and size",
    "parse forests",
    "re-structuring",
    "phrases",
    "span alignment",
    "grammars",
    "documents",
)
"""The groups of kernels in `warm_up.py`, slowest first."""
_LAST_KERNELS = {
    "tree rules": "retrain.extract.tree_rules.",
    "tree rules from matrices": "retrain.extract.tree_rules.",
    "phrases": "retrain.extract.phrases.",
    "derivation forests": "retrain.core.sampler.",
    "plain and size": "retrain.core.cky.",
}
"""By group: the module whose kernels are compiled last, so that the group is whole if the cache has those."""


@contextmanager
def _warming_up(group: str, jobs: int = sys.maxsize) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a group's first jobs in another process, which is ended with the block."""
    with tempfile.TemporaryDirectory(prefix=TEMPORARY, ignore_cleanup_errors=True) as folder:
        paths = {"NUMBA_CACHE_DIR": str(cache_folder().parent.absolute()), "TMPDIR": folder}
        paths |= {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        with subprocess.Popen(
            [sys.executable, "-m", "retrain.api.warm_up", group, str(jobs)],
            cwd=folder,
            env=os.environ | paths,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        ) as process:
            try:
                yield process
            finally:
                process.kill()


def _compile_group(group: str) -> str:
    with _warming_up(group) as process:
        message = process.communicate()[1].decode(errors="replace").strip()
        if process.returncode:
            raise RetrainError(f"compiling {group} failed: {message}")
    return group


def compile_kernels(*, jobs: int | None = None) -> Path:
    """Compile every kernel, as `retrain compile` does, and return the folder of the cache.

    Args:
        jobs: How many processes compile at once. By default, one for each core.
    """
    check_count("jobs", jobs)
    if not can_start_python():
        raise RetrainError("a frozen application has no Python to compile in; its jobs compile their own kernels")
    if not is_writable():
        raise RetrainError(f"{cache_folder().parent}: cannot be written; set NUMBA_CACHE_DIR to a folder that can")
    with ThreadPoolExecutor(jobs or available_cores()) as pool:
        for number, done in enumerate(as_completed([pool.submit(_compile_group, group) for group in _GROUPS]), 1):
            logger.info("compiled %d of %d: %s", number, len(_GROUPS), done.result())
    logger.info("the kernels are in %s", cache_folder())
    return cache_folder()


@contextmanager
def compiling_ahead(groups: Sequence[str], resources: Resources | None) -> Iterator[None]:
    """Let spare cores compile the missing groups during the block. If they fail, the job compiles them itself."""
    cores = min((resources and resources.jobs) or available_cores(), available_cores())
    missing = [group for group in groups if not any(cache_folder().glob(f"{_LAST_KERNELS[group]}*"))]
    with ExitStack() as stack:
        for group in missing[: cores - 1] if can_start_python() and is_writable() else ():
            with suppress(OSError):
                stack.enter_context(_warming_up(group, jobs=1))
        yield


def forest_kernels(training: Training) -> str:
    return "derivation forests" if training.model == "guided" else "plain and size"


def extraction_kernels(rules: Extraction) -> str:
    if rules.kind != "ghkm":
        return "phrases"
    return "tree rules from matrices" if uses_matrix_code(rules) else "tree rules"
