"""A shorter way through LLVM than Numba's own.

Numba optimises every function twice and makes machine code of it, and does both again for each
caller that it is linked into. Only kernels are ever called from Python, so here a routine is just
translated, and a kernel is optimised once, together with all its routines. Numba's passes for
closures, `with`, array expressions and `literal_unroll` are left out, so kernels cannot use those.
"""

import functools
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler, targetconfig

_ENVIRONMENT = "_ZN08NumbaEnv"  # the start of the name of a function's Python environment
_IDLE_PASSES = (
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "inline_overloads",
    "nopython_rewrites",
    "annotate_types",
)


class _Routine(codegen.JITCodeLibrary):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._environments: set[str] = set()
        self._final_module: Any

    def add_ir_module(self, module: Any) -> None:
        names = (value.name for value in module.global_values)
        self._environments.update(name for name in names if name.startswith(_ENVIRONMENT))
        code = llvm.parse_assembly(str(module))
        code.data_layout = self._codegen._data_layout
        self._final_module.link_in(code)

    def finalize(self) -> None:
        code = self._shared_module = self._final_module
        _relink(code, llvm.Linkage.external, llvm.Linkage.linkonce_odr)
        # Numba stores each environment's address, so these variables alone get machine code.
        lines = (f'@"{name}" = common global ptr null' for name in self._environments)
        self._final_module = stub = llvm.parse_assembly("\n".join(lines))
        stub.triple, stub.data_layout = code.triple, code.data_layout
        self._finalize_final_module()


class _Kernel(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        callees_first: dict[Any, None] = {}

        def visit(libraries: list[Any]) -> None:
            for library in libraries:
                if library not in callees_first:
                    visit(library._linking_libraries if isinstance(library, _Routine) else [])
                    callees_first[library] = None

        visit(self._linking_libraries)
        # The linker drops a function that nothing calls yet, so callers go first.
        self._linking_libraries: list[Any] = list(reversed(callees_first))
        super().finalize()

    def _optimize_final_module(self) -> None:
        _relink(self._final_module, llvm.Linkage.linkonce_odr, llvm.Linkage.internal)
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


def _relink(module: Any, old: Any, new: Any) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage == old:
            function.linkage = new


class _Inherited(compiler.Flags):
    """The options that a callee takes from its caller. Numba compiles a callee again for callers
    whose options differ in any way, and compares them one by one at every look-up."""

    __eq__, __hash__ = object.__eq__, object.__hash__


@functools.cache
def _inherited(forceinline: bool) -> _Inherited:
    flags = _Inherited()
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", forceinline
    return flags


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].name() not in _IDLE_PASSES]
        pipeline.finalize()
        run = pipeline.run

        def run_with_shared_options(state: Any) -> None:
            with targetconfig.ConfigStack().enter(_inherited(state.flags.forceinline)):
                run(state)

        pipeline.run = run_with_shared_options
        return [pipeline]


class RoutineCompiler(_Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Routine(self.state.targetctx.codegen(), "routine")
        return super().define_pipelines()


class KernelCompiler(_Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Kernel(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()
        return super().define_pipelines()


# Kernels never allocate, so they need no reference counting, which would cost an atomic operation
# for each array of a named tuple at each call.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
KERNEL_OPTIONS = _OPTIONS | {"pipeline_class": KernelCompiler}
ROUTINE_OPTIONS = _OPTIONS | {"pipeline_class": RoutineCompiler}
