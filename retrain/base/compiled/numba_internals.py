"""numba's compiler, spared the work that it repeats. Nothing here changes how it treats other packages' functions.

Where a later numba lacks the private names that are used here, it simply does that work again.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core import compiler, types
from numba.core.types.misc import unliteral

_FUNCTION: Any = types.Function
_RESOLVE = _FUNCTION.get_call_type
_signatures: dict[Any, Any] = {}


def _resolve_once(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """numba tries every overload of `+` or `[]` anew at each use."""
    if keywords or not all(isinstance(argument, types.Type) for argument in arguments):
        return _RESOLVE(function, context, arguments, keywords)
    key = function, *arguments
    _signatures[key] = _signatures.get(key) or _RESOLVE(function, context, arguments, keywords)
    return _signatures[key]


class _KernelCompiler(compiler.Compiler):
    def __init__(self, typing_context: Any, target_context: Any, library: Any, *rest: Any) -> None:
        library = library or target_context.codegen().create_library("kernel")
        library.enable_object_caching()
        if all(hasattr(library, name) for name in ("_shared_module", "_final_module", "_optimize_final_module")):
            library._optimize_final_module = partial(self._finish, library, library._optimize_final_module)
        super().__init__(typing_context, target_context, library, *rest)

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        # numba holds its lock meanwhile, so no other thread compiles.
        before, _FUNCTION.get_call_type = _FUNCTION.get_call_type, _resolve_once
        try:
            return super().compile_extra(function)
        finally:
            _FUNCTION.get_call_type = before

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
        """A step needs no machine code of its own, since each kernel that calls it gets a copy."""
        library._shared_module = library._final_module.clone()
        linkages = Linkage.linkonce_odr, Linkage.available_externally
        for module, linkage in zip((library._shared_module, library._final_module), linkages, strict=True):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage


def _widened(kind: Any) -> Any:
    kind = unliteral(kind)
    return types.int64 if kind in types.signed_domain else kind


def compile_kernel(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(pipeline_class=_KernelCompiler, **options)(function)


def compile_step(function: Callable[..., Any], **options: Any) -> Any:
    """Once for each kind of arguments, where numba would do it again for each constant and each width of integer."""
    dispatcher = numba.njit(pipeline_class=_StepCompiler, **options)(function)
    if numba.config.DISABLE_JIT:
        return dispatcher
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template_for(tuple(map(_widened, arguments)), keywords)
    return dispatcher
