"""Decorators for compiled code.

A `kernel` is called from Python, releases the GIL and may allocate. A `filler` is a kernel that only fills the arrays
it is given, which spares it reference counting. A `step` is a filler that is called from compiled code only, and an
`inline` is a step that is always inlined.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from retrain.base.compiled.cache import KernelCache
from retrain.base.compiled.numba_internals import compile_kernel, compile_step

logger = logging.getLogger(__name__)
F = TypeVar("F", bound=Callable[..., Any])

_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**_COMMON, "_nrt": False, "no_cpython_wrapper": True}


def _cached(function: F, **options: Any) -> F:
    compiled: Any = compile_kernel(function, **_COMMON, **options)
    compiled._cache = KernelCache(function)
    return cast(F, compiled)


def kernel(function: F) -> F:
    return _cached(function)


def filler(function: F) -> F:
    return _cached(function, _nrt=False)


def step(function: F) -> F:
    return cast(F, compile_step(function, forceinline=False, **_INNER))


def inline(function: F) -> F:
    return cast(F, compile_step(function, forceinline=True, **_INNER))


def accessor(function: F) -> F:
    """Packs or unpacks a value. It is inlined in compiled code, and in Python it takes numbers or whole arrays."""
    return cast(F, register_jitable(forceinline=True, _nrt=False)(function))


def view(function: F) -> F:
    """A function that returns a slice. A step may not, so its body is pasted into each caller."""
    return cast(F, numba.njit(inline="always")(function))


def record(kind: type, fields: str, floats: str = "") -> np.dtype[Any]:
    """The type of an array's rows, whose fields compiled code reads by name: `slots[n].state`."""
    return np.dtype([(name, kind) for name in fields.split()] + [(name, float) for name in floats.split()], align=True)


_PARTS = {"models.hmm": "the aligner", "forest": "derivation forests", "extract": "extraction", "tables": "tables"}


class _Notice(event.Listener):
    """Explains the wait and tells how far it is, if and when kernels of ours are missing from the cache."""

    def __init__(self) -> None:
        self._lines = {"": "compiling kernels, which takes some seconds; later runs reuse them"}
        self._lines |= {package: f"compiling {part}" for package, part in _PARTS.items()}

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__
        for package in [each for each in self._lines if module.startswith(f"retrain.{each}")]:
            logger.info("%s", self._lines.pop(package))

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Notice())
