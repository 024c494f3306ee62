"""The decorators of compiled code. None of it holds the GIL, and none checks bounds unless NUMBA_BOUNDSCHECK is set."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from retrain.base.compiled.numba_internals import NO_ALLOCATION, compile_kernel, compile_step

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function that Python calls, and that may allocate arrays."""
    return cast(F, compile_kernel(function, allocates=True))


def filler(function: F) -> F:
    """Compile a function that Python calls, and that only fills the arrays it is given. It counts no references."""
    return cast(F, compile_kernel(function, allocates=False))


def step(function: F) -> F:
    """Compile a function that only compiled code calls. It may neither allocate nor return an array."""
    return cast(F, compile_step(function, is_inlined=False))


def inline(function: F) -> F:
    """Compile a `step` that is always inlined."""
    return cast(F, compile_step(function, is_inlined=True))


def accessor(function: F) -> F:
    """Inline a function that packs or unpacks a value. From Python it takes numbers or whole arrays."""
    return cast(F, register_jitable(forceinline=True, **NO_ALLOCATION)(function))


def slicer(function: F) -> F:
    """Paste a function that returns a slice into each caller, since a `step` may not return one."""
    return cast(F, numba.njit(inline="always")(function))


def record(kind: type, fields: str, floats: str = "") -> np.dtype[Any]:
    """Return the type of an array's rows, whose fields compiled code reads by name: `slots[n].state`."""
    return np.dtype([(name, kind) for name in fields.split()] + [(name, float) for name in floats.split()], align=True)
