"""The decorators behind every compiled function.

A Pi compiles for minutes, so this also spares numba work whose result is never used.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types.misc import unliteral
from numba.extending import models, register_model

from cellgauge.kernel_cache import KernelCache

log = logging.getLogger(__name__)

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once why nothing seems to be happening."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith(
            "cellgauge"
        ):
            self.said = True
            log.info("Compiling kernels. This happens once, and takes up to a minute on a laptop.")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Notice())


class _StepLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A step's code, left for the kernel that links it to optimise and assemble.

    numba would also do both for each step alone, with all that it calls, and never run the result.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True
        whole = self._get_module_for_linking()
        # numba still stores a pointer in each function's environment variable.
        names = [v.name for v in whole.global_variables if "NumbaEnv" in v.name]
        self._finalized = False
        self._final_module = llvm.parse_assembly(
            "\n".join(f'@"{name}" = common global ptr null' for name in names)
        )
        super()._finalize_final_module()


@register_model(numba.types.NamedTuple)
class _WholeTuple(models.TupleModel):  # type: ignore[misc]
    """Passes this package's named tuples as one argument.

    numba spreads a tuple of arrays over hundreds of arguments at every call. Inlining undoes that,
    but writing it out was most of a compilation.
    """

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind)
        if kind.instance_class.__module__.startswith("cellgauge"):
            self.get_argument_type = self.get_value_type
            self.as_argument = self.from_argument = lambda builder, value: value


class _StepCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


# Division by zero gives inf instead of a branch, which would keep loops from vectorising.
# Of fastmath only fused multiply-add is allowed: the rest breaks the tests for NaN.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
# No reference counts, and no wrapper for Python to call.
_STEP_OPTIONS = _OPTIONS | {
    "_nrt": False,
    "no_cpython_wrapper": True,
    "pipeline_class": _StepCompiler,
}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(_Function, dispatcher)


def step(function: _Function) -> _Function:
    """Compile a function that only kernels call. It is inlined there, and may not allocate."""
    return _for_kernels(function, forceinline=True)


def rare_step(function: _Function) -> _Function:
    """A step that seldom runs, and so need not be copied into its callers."""
    return _for_kernels(function, forceinline=False)


def _for_kernels(function: _Function, forceinline: bool) -> _Function:
    dispatcher = numba.njit(forceinline=forceinline, **_STEP_OPTIONS)(function)
    # One version serves every constant argument. numba would compile one for each value.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, named: resolve(tuple(map(unliteral, args)), named)
    return cast(_Function, dispatcher)
