"""Decorators for compiled code.

A `kernel` is called from Python, releases the GIL and may allocate. A `step` is called from compiled code
only and may not allocate, which spares it reference counting. An `inline` is a step that is always inlined.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from retrain.base.kernel_cache import KernelCache

logger = logging.getLogger(__name__)
F = TypeVar("F", bound=Callable[..., Any])

_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**_COMMON, "_nrt": False, "no_cpython_wrapper": True}


def kernel(function: F) -> F:
    compiled: Any = numba.njit(**_COMMON)(function)
    compiled._cache = KernelCache(function)
    return cast(F, compiled)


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
