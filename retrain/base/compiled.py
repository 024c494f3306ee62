"""Decorators for compiled code.

A `kernel` is called from Python, releases the GIL and may allocate. A `step` is called from compiled code
only and may not allocate, which spares it reference counting. An `inline` is a step that is always inlined.
"""

import hashlib
import logging
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import is_jitted, register_jitable

logger = logging.getLogger(__name__)
F = TypeVar("F", bound=Callable[..., Any])

_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**_COMMON, "_nrt": False, "no_cpython_wrapper": True}


def kernel(function: F) -> F:
    # numba reads the folder from its configuration while it decorates.
    configured = numba.config.CACHE_DIR
    root = configured or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "retrain")
    numba.config.CACHE_DIR = str(Path(root, _source_digest(function.__module__)))
    try:
        return cast(F, numba.njit(cache=True, **_COMMON)(function))
    finally:
        numba.config.CACHE_DIR = configured


def step(function: F) -> F:
    return cast(F, numba.njit(**_INNER)(function))


def inline(function: F) -> F:
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def accessor(function: F) -> F:
    """Packs or unpacks a value. It is inlined in compiled code, and in Python it takes numbers or whole arrays."""
    return cast(F, register_jitable(forceinline=True, _nrt=False)(function))


def view(function: F) -> F:
    """A function that returns a slice. A step may not, so its body is pasted into each caller."""
    return cast(F, numba.njit(inline="always")(function))


def record(kind: type, fields: str, floats: str = "") -> np.dtype[Any]:
    """The type of an array's rows, whose fields compiled code reads by name: `slots[n].state`."""
    return np.dtype([(name, kind) for name in fields.split()] + [(name, float) for name in floats.split()], align=True)


@cache
def _source_digest(name: str) -> str:
    """Digest a module and those it takes compiled code from: numba alone misses changes to the latter."""
    module = sys.modules[name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    for other in sorted({value.__module__ for value in vars(module).values() if is_jitted(value)} - {name}):
        digest.update(_source_digest(other).encode())
    return digest.hexdigest()[:16]


class _Notice(event.Listener):
    """Explains the wait once, if and when a kernel of ours is missing from the cache."""

    given = False

    def on_start(self, compilation: Any) -> None:
        if not self.given and compilation.data["dispatcher"].py_func.__module__.startswith("retrain."):
            self.given = True
            logger.info("compiling kernels, which takes a minute or so; later runs reuse them")

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Notice())
