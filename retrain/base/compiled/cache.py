"""Files of compiled kernels, in place of numba's own cache.

That one misses changes in other modules, fails without a writable folder, and numbers its files through an index,
so that two first runs can store one signature's code under another's number. Here a file is named after its content's
key and appears whole, so runs need no lock.
"""

import hashlib
import logging
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np

from retrain.base.files.output import atomic, user_cache

logger = logging.getLogger(__name__)


@cache
def _package_digest() -> str:
    digest = hashlib.sha256()
    package = Path(__file__).parents[2]
    for path in sorted(package.rglob("*.py")):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    digest.update(f"{sys.version} {numba.__version__} {llvmlite.__version__} {np.__version__}".encode())
    return digest.hexdigest()[:16]


def cache_folder() -> Path:
    """Each state of the source, and of the compiler, has its own."""
    return Path(numba.config.CACHE_DIR or user_cache(), _package_digest())


def is_writable() -> bool:
    """Make the cache's folder if need be, and return whether kernels can be stored in it."""
    with suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    return os.access(cache_folder(), os.W_OK)


@cache
def _warn_once(folder: Path, reason: str | None) -> None:
    remedy = "set NUMBA_CACHE_DIR to a folder that you can write in"
    logger.warning("%s: cannot be written (%s), so each run compiles again; %s", folder, reason, remedy)


def _path(name: str, key: str) -> Path:
    return cache_folder() / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


def read_kernel(name: str, key: str) -> bytes | None:
    """Return what was stored for a function under this key, or None if it is missing or damaged."""
    try:
        data = _path(name, key).read_bytes()
    except OSError:
        return None
    # Torn machine code would crash.
    return data[32:] if data[:32] == hashlib.sha256(data[32:]).digest() else None


def write_kernel(name: str, key: str, data: bytes) -> None:
    """Store a compiled function. If that is not possible, warn once."""
    path = _path(name, key)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path, durable=False) as file:
            file.write(hashlib.sha256(data).digest() + data)
    except OSError as error:
        _warn_once(path.parents[1], error.strerror)


_NOTICES = {
    "retrain": "compiling kernels, which takes some seconds; later runs reuse them",
    "retrain.models.components": "compiling the aligner",
    "retrain.core": "compiling derivation forests",
    "retrain.extract": "compiling extraction",
    "retrain.tables": "compiling tables",
}


def announce_compiling(name: str) -> None:
    """Explain the wait, once for each package whose kernels are missing from the cache."""
    for package in [each for each in _NOTICES if name.startswith(f"{each}.")]:
        logger.info("%s", _NOTICES.pop(package))
