"""The only module that uses private names of numba: to compile less, and to cache kernels in files of our own.

So pyproject.toml bounds numba's version from above too. The module changes only the objects that it makes for our own
functions, and other code sees numba as it was.
"""

import copy
import pickle
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba import types
from numba.core.caching import NullCache
from numba.core.compiler import Compiler, CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from retrain.base.compiled.cache import announce_compiling, read_kernel, write_kernel

_PUBLIC_OPTIONS = {"nogil": True, "error_model": "numpy"}
NO_ALLOCATION = {"_nrt": False}
"""It spares a function reference counting."""


class _KernelCache(NullCache):
    """Stores one function's machine code for each signature and processor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    @staticmethod
    def _key(signature: Any, codegen: Any) -> str:
        return f"{signature} {codegen.magic_tuple()} {numba.config.BOUNDSCHECK}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # This is all that machine code needs. Refreshing the context, as numba does, would import the whole compiler.
        rtsys.initialize(target_context)
        if data := read_kernel(self._name, self._key(sig, target_context.codegen())):
            signature, reduced = pickle.loads(data)
            if signature == sig:
                return CompileResult._rebuild(target_context, *reduced)
        announce_compiling(self._name)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:
            write_kernel(self._name, self._key(sig, cres.codegen), dumps((sig, cres._reduce())))


_signatures: dict[Any, Any] = {}


def _resolve_once(resolve: Callable[..., Any], function: Any, arguments: Any, keywords: Any) -> Any:
    """Remember a call's signature, where numba would try every overload of `+` or `[]` anew at each use."""
    is_plain = isinstance(function, types.Function) or not isinstance(function, types.Type)
    if keywords or not is_plain or not all(isinstance(argument, types.Type) for argument in arguments):
        return resolve(function, arguments, keywords)
    key = function, *arguments
    _signatures[key] = _signatures.get(key) or resolve(function, arguments, keywords)
    return _signatures[key]


class _KernelCompiler(Compiler):
    def __init__(self, typing_context: Any, target_context: Any, library: Any, *rest: Any) -> None:
        library = library or target_context.codegen().create_library("kernel")
        library.enable_object_caching()
        library._optimize_final_module = partial(self._finish, library, library._optimize_final_module)
        # The context is shared with all other compiled code, so only a copy of it may remember signatures.
        own_context = copy.copy(typing_context)
        own_context.resolve_function_type = partial(_resolve_once, typing_context.resolve_function_type)
        super().__init__(own_context, target_context, library, *rest)

    @staticmethod
    def _finish(library: Any, optimise: Callable[[], None]) -> None:
        for function in library._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and "retrain" in function.name:
                # LLVM can then drop the hundreds of arguments that a step does not use.
                function.linkage = Linkage.internal
        optimise()


class _StepCompiler(_KernelCompiler):
    @staticmethod
    def _finish(library: Any, optimise: Callable[[], None]) -> None:
        """Make no machine code for a step, since each kernel that calls it gets a copy."""
        library._shared_module = library._final_module.clone()
        linkages = Linkage.linkonce_odr, Linkage.available_externally
        for module, linkage in zip((library._shared_module, library._final_module), linkages, strict=True):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage


def _widened(kind: Any) -> Any:
    kind = types.unliteral(kind)
    return types.int64 if kind in types.signed_domain else kind


def compile_kernel(function: Callable[..., Any], allocates: bool) -> Any:
    """Return a dispatcher that Python calls, and whose machine code is cached."""
    options = _PUBLIC_OPTIONS | ({} if allocates else NO_ALLOCATION)
    dispatcher: Any = numba.njit(pipeline_class=_KernelCompiler, no_cfunc_wrapper=True, **options)(function)
    dispatcher._cache = _KernelCache(function)
    return dispatcher


def compile_step(function: Callable[..., Any], is_inlined: bool) -> Any:
    """Return a dispatcher for compiled callers only.

    It compiles once for each kind of arguments, where numba would do it again for each constant and each width of
    integer.
    """
    options = _PUBLIC_OPTIONS | NO_ALLOCATION | {"forceinline": is_inlined}
    options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    dispatcher = numba.njit(pipeline_class=_StepCompiler, **options)(function)
    if numba.config.DISABLE_JIT:
        return dispatcher
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template_for(tuple(map(_widened, arguments)), keywords)
    return dispatcher
