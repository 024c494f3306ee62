"""Compiled kernels on disk, in place of numba's own cache.

That one misses changes in other modules, fails without a writable folder, and numbers its files through an index,
so that two first runs can store one signature's code under another's number.
"""

import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from retrain.base.files.output import atomic

logger = logging.getLogger(__name__)


@cache
def _package_digest() -> str:
    digest, package = hashlib.sha256(), Path(__file__).parents[2]
    for path in sorted(package.rglob("*.py")):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    digest.update(f"{sys.version} {numba.__version__} {llvmlite.__version__} {np.__version__}".encode())
    return digest.hexdigest()[:16]


def cache_folder() -> Path:
    """Each state of the source, and of the compiler, has its own."""
    own = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "retrain")
    return Path(numba.config.CACHE_DIR or own, _package_digest())


def is_writable() -> bool:
    with suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    return os.access(cache_folder(), os.W_OK)


@cache
def _warn_once(folder: Path, reason: str | None) -> None:
    remedy = "set NUMBA_CACHE_DIR to a folder that you can write in"
    logger.warning("%s: cannot be written (%s), so each run compiles again; %s", folder, reason, remedy)


class KernelCache(caching.NullCache):
    """A file is named after its function, signature and processor, and appears whole, so runs need no lock."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = f"{signature} {codegen.magic_tuple()} {numba.config.BOUNDSCHECK}"
        return cache_folder() / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # All that machine code needs. Refreshing the context, as numba does, would import the whole compiler.
        rtsys.initialize(target_context)
        try:
            data = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        # Torn machine code would crash.
        if data[:32] != hashlib.sha256(data[32:]).digest():
            return None
        signature, reduced = pickle.loads(data[32:])
        return compiler.CompileResult._rebuild(target_context, *reduced) if signature == sig else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return
        path, data = self._path(sig, cres.codegen), serialize.dumps((sig, cres._reduce()))
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic(path, durable=False) as file:
                file.write(hashlib.sha256(data).digest() + data)
        except OSError as error:
            _warn_once(path.parents[1], error.strerror)
