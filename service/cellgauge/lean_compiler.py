"""A shorter way through numba's compiler, for plain arithmetic that allocates nothing.

numba's usual way allows for reference counts, closures, generators and array expressions, and
assembles each function by itself. Leaving that out halves a first start, which on a Pi takes
minutes. This leans on numba's internals, so `compiled` takes the usual way whenever it raises.
"""

import gc
import hashlib
import operator
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import llvmlite.binding as llvm
from numba import _dynfunc
from numba.core import compiler, errors, interpreter, ir, lowering, ssa, typed_passes, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.rewrites.static_getitem import RewriteConstGetitems


def compile_lean(function: Any, *given: Any) -> Any:
    """numba's `CompileResult`. A function without a wrapper for Python is a step."""
    typing, target, _, arguments, _, flags, _ = given  # as for numba's `Compiler`
    is_step, flags = flags.no_cpython_wrapper, flags.copy()
    flags.nrt, flags.no_compile = False, is_step
    named = map(function.__globals__.get, function.__code__.co_names)
    if any(getattr(callee, "targetoptions", {}).get("nogil") for callee in named):
        raise TypeError("It calls a kernel, which may allocate.")
    library = (_StepLibrary if is_step else _KernelLibrary)(target.codegen(), function.__qualname__)
    library.enable_object_caching()
    with _remembering_signatures(), _collecting_garbage_once(generation=0 if is_step else 1):
        pipeline = _Compiler(typing, target, library, arguments, None, flags, {})
        pipeline.state.targetctx.mangler = _short_name
        try:
            result = pipeline.compile_extra(function)
        finally:
            typing.callstack._fail_cache.clear()  # or the usual way would be refused likewise
        result.fndesc.typemap = result.fndesc.calltypes = None  # they would keep all the IR alive
    if is_step:  # numba finds a function's code by its entry point, even if that leads nowhere
        nowhere = _dynfunc.make_function(gc, function.__name__, "", 0, result.environment, ())
        result = result._replace(entry_point=nowhere)
        target.insert_user_function(result.entry_point, result.fndesc, [library])
    elif target.data_model_manager[result.signature.return_type].contains_nrt_meminfo():
        raise TypeError("An array that goes back to Python needs its reference count.")
    return result


def _short_name(name: str, arguments: Any, abi_tags: Any = (), uid: Any = None) -> str:
    """numba's symbols spell out every field of every record, in kilobytes at each call."""
    kinds = hashlib.sha256(repr(([kind.name for kind in arguments], abi_tags)).encode())
    return f"_ZN{name}.{uid}.{kinds.hexdigest()[:16]}"


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = PassManager("lean")
        passes.add_pass(_Everything)
        passes.finalize()
        return [passes]


@register_pass(mutates_CFG=True, analysis_only=False)
class _Everything(FunctionPass):  # type: ignore[misc]
    """numba's essential passes, without the analysis of lifetimes that it repeats after each."""

    _name = "cellgauge_lean"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        state.func_ir = _Interpreter(state.func_id).interpret(state.bc)
        _mark_constants(state)
        code = ssa.reconstruct_ssa(state.func_ir)
        code._definitions = build_definitions(code.blocks)
        typed_passes.NopythonTypeInference().run_pass(state)
        typed_passes.PreLowerStripPhis()._strip_phi_nodes(code)
        _Lowering().run_pass(state)
        typed_passes.NoPythonBackend().run_pass(state)
        return True


class _Interpreter(interpreter.Interpreter):  # type: ignore[misc]
    def post_process(self, _: Any, code: Any) -> Any:
        """Nothing here has `with`, or builds lists and dictionaries."""
        return code


def _mark_constants(state: Any) -> None:
    """A tuple needs its subscripts marked. A square becomes a product, where numba would loop."""
    code, subscripts = state.func_ir, RewriteConstGetitems(state)
    for label, block in code.blocks.items():
        for power in block.find_exprs("binop"):
            with suppress(errors.ConstantInferenceError):
                if power.fn is operator.pow and repr(code.infer_constant(power.rhs)) == "2":
                    power.fn, power.rhs = operator.mul, power.lhs
        if subscripts.match(code, block, None, None):
            code.blocks[label] = subscripts.apply()


class _Lower(lowering.Lower):  # type: ignore[misc]
    def _find_singly_assigned_variable(self) -> None:
        """numba keeps a variable in memory if two blocks use it, and so copies a tuple of arrays,
        field by field, at each mention. In SSA form only those that are assigned twice need it."""
        blocks = self.func_ir.blocks.values()
        counts = Counter(a.target.name for block in blocks for a in block.find_insts(ir.Assign))
        self._singly_assigned_vars = {name for name, count in counts.items() if count == 1}
        self._blk_local_varmap: dict[str, Any] = {}

    def lower_binop(self, kind: Any, expression: Any, function: Any) -> Any:
        """Without numba's three tries at constant operands, of which none is marked."""
        context, signature = self.context, self.fndesc.calltypes[expression]
        function = context.typing_context.resolve_value_type(function)
        operands = tuple(
            context.cast(self.builder, self.loadvar(given.name), self.typeof(given.name), wanted)
            for given, wanted in zip((expression.lhs, expression.rhs), signature.args, strict=True)
        )
        chosen = function.get_call_type(context.typing_context, signature.args, {})
        result = context.get_function(function, chosen)(self.builder, operands)
        return context.cast(self.builder, result, signature.return_type, kind)

    def lower_inst(self, statement: Any) -> None:
        """numba would first put each into words, for a log that is off."""
        if isinstance(statement, ir.Assign):
            name = statement.target.name
            self.storevar(self.lower_assign(self.typeof(name), statement), name)
        else:
            super().lower_inst(statement)

    def setup_function(self, description: Any) -> None:
        """Tell LLVM what it needs to vectorise a loop over records or lanes: that they may be read
        ahead of a branch, and that nothing else reaches a lane's memory."""
        super().setup_function(description)
        kinds, pointers = description.argtypes, {a.name: a for a in self.function.args}
        for name, kind in zip(description.args, kinds, strict=True):
            is_lane = hasattr(kind, "is_alone_among")
            if is_lane or isinstance(kind, types.Record):
                facts = pointers[f"arg.{name}"].attributes
                facts.dereferenceable, facts.align = kind.size, kind.dtype.alignment
                if is_lane and not description.inline and kind.is_alone_among(kinds):
                    facts.add("noalias")


class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    lowering_class = _Lower


class _Library(JITCodeLibrary):  # type: ignore[misc]
    _final_module: Any

    def add_ir_module(self, module: Any) -> None:
        if root := module.globals.get("sqrt"):  # as an instruction, it needs no branch around it
            root.name = "llvm.sqrt.f64"
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Optimising the whole kernel does this too."""
        module.data_layout = self._codegen._data_layout

    def _link_into(self, module: Any) -> None:
        """All that this calls, once each. Callers go first, as only what is called is linked."""
        order: dict[Any, None] = {}

        def visit(caller: Any) -> None:
            for library in caller._linking_libraries:
                if library not in order:
                    if isinstance(library, _StepLibrary):
                        visit(library)
                    order[library] = None

        visit(self)
        for library in reversed(order):
            if isinstance(library, _StepLibrary):
                module.link_in(llvm.parse_bitcode(library.bitcode))
            else:
                module.link_in(library._get_module_for_linking(), preserve=True)


class _StepLibrary(_Library):
    """A step's own code, left for the kernel that links it to optimise and assemble."""

    def finalize(self) -> None:
        module = self._final_module
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.linkage.name in ("external", "common"):
                value.linkage = "linkonce_odr"
        self.bitcode, self._final_module, self._finalized = module.as_bitcode(), None, True

    def _get_module_for_linking(self) -> Any:
        """For a kernel that is compiled the usual way."""
        module = llvm.parse_bitcode(self.bitcode)
        self._link_into(module)
        return module


class _KernelLibrary(_Library):
    def finalize(self) -> None:
        module = self._final_module
        self._link_into(module)
        for function in module.functions:
            if function.linkage.name == "linkonce_odr":  # so that unused arguments can be dropped
                function.linkage = "internal"
                # The JIT would offer it, less those arguments, to a later kernel that names it.
                function.name += ".own"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(module, builder)
        module.verify()
        self._finalize_final_module()


_SIGNATURES: dict[Any, Any] = {}


@contextmanager
def _remembering_signatures() -> Iterator[None]:
    """numba tries dozens of templates for each `a + b`, and does so several times over."""
    kind: Any = types.Function
    resolve = kind.get_call_type
    if "get_call_type" in vars(kind):  # by a caller that is being compiled
        yield
        return

    def remembered(function: Any, context: Any, arguments: Any, named: Any) -> Any:
        key = function, tuple(arguments), tuple(dict(named).items())
        if key not in _SIGNATURES:
            try:
                _SIGNATURES[key] = resolve(function, context, arguments, named)
            except errors.TypingError:
                _SIGNATURES[key] = None
        if _SIGNATURES[key] is None:
            raise errors.TypingError(f"{function} does not take {arguments}")
        return _SIGNATURES[key]

    kind.get_call_type = remembered
    try:
        yield
    finally:
        del kind.get_call_type


@contextmanager
def _collecting_garbage_once(generation: int) -> Iterator[None]:
    """A function's IR is all alive until it is compiled, and then all garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.collect(generation)
        if was_enabled:
            gc.enable()
