"""Compiling less: a function that only compiled code calls needs no machine code of its own.

numba would optimise and assemble it alone, again inside each caller, and once more for each constant argument.
Where a later numba lacks the private names used here, it simply does all that again.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from numba.core import compiler
from numba.core.types.misc import unliteral


def _leave_to_callers(library: Any) -> None:
    library._shared_module = library._final_module.clone()
    for module, linkage in ((library._shared_module, "linkonce_odr"), (library._final_module, "available_externally")):
        for function in module.functions:
            if not function.is_declaration:
                function.linkage = linkage


class _InnerCompiler(compiler.Compiler):
    def __init__(self, typing_context: Any, target_context: Any, library: Any, *rest: Any) -> None:
        library = library or target_context.codegen().create_library("inner")
        if hasattr(library, "_shared_module") and hasattr(library, "_final_module"):
            library._optimize_final_module = partial(_leave_to_callers, library)
        super().__init__(typing_context, target_context, library, *rest)


def compile_inner(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(pipeline_class=_InnerCompiler, **options)(function)
    if numba.config.DISABLE_JIT:
        return dispatcher
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template_for(tuple(map(unliteral, arguments)), keywords)
    return dispatcher
