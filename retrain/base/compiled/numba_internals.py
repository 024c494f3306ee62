"""The only module that uses private names of numba: to compile less, and to cache kernels in files of our own.

It checks those names once. If any is missing, kernels are compiled by plain `numba.njit` in every run, with the same
results. It changes only the objects that it makes for our own functions, so other code sees numba as it was.
"""

import copy
import logging
import pickle
from collections.abc import Callable
from functools import cache, partial
from pkgutil import resolve_name
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba import types

from retrain.base.compiled.cache import announce_compiling, read_kernel, write_kernel

logger = logging.getLogger(__name__)

PRIVATE_NAMES = (
    "numba.core.caching:NullCache",
    "numba.core.compiler:Compiler",
    "numba.core.compiler:CompileResult._rebuild",
    "numba.core.compiler:CompileResult._reduce",
    "numba.core.cpu:CPUTargetOptions._nrt",
    "numba.core.cpu:CPUTargetOptions.no_cfunc_wrapper",
    "numba.core.cpu:CPUTargetOptions.no_cpython_wrapper",
    "numba.core.dispatcher:Dispatcher.get_call_template",
    "numba.core.runtime:rtsys.initialize",
    "numba.core.serialize:dumps",
    "numba.core.typing:Context.resolve_function_type",
)
_PUBLIC_OPTIONS = {"nogil": True, "error_model": "numpy"}


def _find(name: str) -> Any:
    try:
        return resolve_name(name)
    except (ImportError, AttributeError):
        return None


_FOUND = {name.partition(":")[2]: _find(name) for name in PRIVATE_NAMES}
IS_USABLE = None not in _FOUND.values() and hasattr(numba.njit(lambda: None), "_cache")
"""Whether this numba has all that the module relies on. With the JIT disabled, it has not."""

_NullCache: Any = _FOUND["NullCache"] or object
_Compiler: Any = _FOUND["Compiler"] or object


class _KernelCache(_NullCache):
    """Stores one function's machine code for each signature and processor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    @staticmethod
    def _key(signature: Any, codegen: Any) -> str:
        return f"{signature} {codegen.magic_tuple()} {numba.config.BOUNDSCHECK}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # This is all that machine code needs. Refreshing the context, as numba does, would import the whole compiler.
        _FOUND["rtsys.initialize"](target_context)
        if data := read_kernel(self._name, self._key(sig, target_context.codegen())):
            signature, reduced = pickle.loads(data)
            if signature == sig:
                return _FOUND["CompileResult._rebuild"](target_context, *reduced)
        announce_compiling(self._name)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:
            write_kernel(self._name, self._key(sig, cres.codegen), _FOUND["dumps"]((sig, cres._reduce())))


_signatures: dict[Any, Any] = {}


def _resolve_once(resolve: Callable[..., Any], function: Any, arguments: Any, keywords: Any) -> Any:
    """Remember a call's signature, where numba would try every overload of `+` or `[]` anew at each use."""
    is_plain = isinstance(function, types.Function) or not isinstance(function, types.Type)
    if keywords or not is_plain or not all(isinstance(argument, types.Type) for argument in arguments):
        return resolve(function, arguments, keywords)
    key = function, *arguments
    _signatures[key] = _signatures.get(key) or resolve(function, arguments, keywords)
    return _signatures[key]


class _KernelCompiler(_Compiler):
    def __init__(self, typing_context: Any, target_context: Any, library: Any, *rest: Any) -> None:
        library = library or target_context.codegen().create_library("kernel")
        library.enable_object_caching()
        if all(hasattr(library, name) for name in ("_shared_module", "_final_module", "_optimize_final_module")):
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


@cache
def _warn_of_fallback() -> None:
    if not numba.config.DISABLE_JIT:
        cause = f"retrain cannot cache its kernels under numba {numba.__version__}, so each run compiles them"
        logger.warning("%s; the results are the same. Upgrade retrain, or install an older numba", cause)


def allocation_options(allocates: bool) -> dict[str, bool]:
    """Return the options that spare a function reference counting, if it allocates nothing."""
    return {"_nrt": False} if IS_USABLE and not allocates else {}


def compile_kernel(function: Callable[..., Any], allocates: bool) -> Any:
    """Return a dispatcher that Python calls, and whose machine code is cached."""
    if not IS_USABLE:
        _warn_of_fallback()
        return numba.njit(**_PUBLIC_OPTIONS)(function)
    options = _PUBLIC_OPTIONS | allocation_options(allocates)
    dispatcher: Any = numba.njit(pipeline_class=_KernelCompiler, no_cfunc_wrapper=True, **options)(function)
    dispatcher._cache = _KernelCache(function)
    return dispatcher


def compile_step(function: Callable[..., Any], is_inlined: bool) -> Any:
    """Return a dispatcher for compiled callers only.

    It compiles once for each kind of arguments, where numba would do it again for each constant and each width of
    integer.
    """
    options = _PUBLIC_OPTIONS | allocation_options(False) | {"forceinline": is_inlined}
    if not IS_USABLE:
        return numba.njit(**options)(function)
    options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    dispatcher = numba.njit(pipeline_class=_StepCompiler, **options)(function)
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template_for(tuple(map(_widened, arguments)), keywords)
    return dispatcher
