"""The decorators behind every compiled function."""

import logging
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core import event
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
            log.info("Compiling kernels. This happens once, and takes half a minute on a laptop.")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Notice())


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


class _Compiler:
    """Tries the lean way. A kernel that allocates, or a numba that has changed, takes the usual."""

    def __init__(self, *given: Any) -> None:
        self._given = given

    def compile_extra(self, function: Any) -> Any:
        try:
            from cellgauge.lean_compiler import compile_lean

            return compile_lean(function, *self._given)
        except Exception as error:
            log.debug("%s is compiled the usual way: %s", function.__qualname__, error)
        return Compiler(*self._given).compile_extra(function)


# Division by zero gives inf instead of a branch, which would keep loops from vectorising.
# Of fastmath only fused multiply-add is allowed: the rest breaks the tests for NaN.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "pipeline_class": _Compiler,
}
# No reference counts, and no wrapper for Python to call.
_STEP_OPTIONS = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(_Function, dispatcher)


def step(function: _Function) -> _Function:
    """Compile a function that only kernels call. It is inlined there, and may not allocate."""
    return cast(_Function, _Step(function, forceinline=True))


def rare_step(function: _Function) -> _Function:
    """A step that seldom runs, and so need not be copied into its callers."""
    return cast(_Function, _Step(function, forceinline=False))


class _Step:
    """Becomes numba's dispatcher when a kernel names it. A start with a warm cache needs none."""

    def __init__(self, function: Callable[..., Any], forceinline: bool) -> None:
        self._function, self._forceinline = function, forceinline

    @cached_property
    def _numba_type_(self) -> Any:
        self._dispatcher: Any = numba.njit(forceinline=self._forceinline, **_STEP_OPTIONS)(
            self._function
        )
        # One version serves every constant argument. numba would compile one for each value.
        resolve = self._dispatcher.get_call_template
        self._dispatcher.get_call_template = lambda args, named: resolve(
            tuple(map(unliteral, args)), named
        )
        return numba.typeof(self._dispatcher)
