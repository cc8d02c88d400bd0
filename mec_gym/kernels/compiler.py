"""A shorter way through LLVM than Numba's own.

Numba optimises every function twice and makes machine code of it, and does both again for each
caller that it is linked into. Only kernels are ever called from Python, so here a routine is just
translated, and a kernel is optimised once, together with all its routines.

This leans on Numba's internals, so any release but the tested ones gets Numba's own way.
"""

from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler

_TESTED = ((0, 68),)
_ENVIRONMENT = "_ZN08NumbaEnv"  # the start of the name of a function's Python environment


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


class _RoutineCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Routine(self.state.targetctx.codegen(), "routine")
        return super().define_pipelines()


class _KernelCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Kernel(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()
        return super().define_pipelines()


_SHORT = numba.version_info.short in _TESTED
KERNELS = _KernelCompiler if _SHORT else compiler.Compiler
ROUTINES = _RoutineCompiler if _SHORT else compiler.Compiler
