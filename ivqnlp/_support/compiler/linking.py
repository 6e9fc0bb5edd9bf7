"""Optimise a kernel, and turn it into machine code, once and as a whole.

Numba does both for every function, and again for the copy of it that each caller links. Here a function
is only a `Part`, and a `Whole` gathers the parts that an entry point reaches.
"""

import graphlib
from typing import Any

from llvmlite import binding as llvm
from numba.core import codegen

_NumbaLibrary: Any = codegen.JITCodeLibrary


class _Library(_NumbaLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Only take variables off the stack. The rest is done once the callees are there to be inlined."""
        if not hasattr(self.codegen, "_pass_builder"):  # Older versions have LLVM's old pass manager.
            return super()._optimize_functions(module)
        module.data_layout = str(self.codegen.target_data)
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        return passes.run(module, self.codegen._pass_builder())

    def _link_callees(self, module: Any) -> None:
        callees: dict[Any, list[Any]] = {}
        waiting: list[Any] = [self]
        for library in waiting:
            if library not in callees:
                callees[library] = library._linking_libraries if isinstance(library, _Library) else []
                waiting += callees[library]
        # Callers come first, because the linker takes only the functions that are already asked for.
        _, *others = reversed(list(graphlib.TopologicalSorter(callees).static_order()))
        for other in others:
            code = other._final_module if isinstance(other, Part) else other._get_module_for_linking()
            module.link_in(code, preserve=True)


class Part(_Library):
    """The code of one function, without its callees. It never becomes machine code by itself."""

    _shared_module: Any

    def finalize(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that Numba compiles in its own way, and that expects the callees to be included."""
        if self._shared_module is None:
            module = self._final_module.clone()
            self._link_callees(module)
            self._shared_module = module
        return self._shared_module


class Whole(_Library):
    """An entry point with all that it calls."""

    def link(self, exported: set[str]) -> None:
        """LLVM can drop the unused arguments of a function that is not exported, and most are unused."""
        self._link_callees(self._final_module)
        self._linking_libraries: list[Any] = []
        for function in self._final_module.functions:
            if function.name in exported:
                function.linkage = "external"
            # Numba finds the calls of its runtime by name, to cancel pairs of counted references.
            elif not function.is_declaration and not function.name.startswith("NRT_"):
                # The new name keeps a copy with fewer arguments from standing in for the original.
                function.linkage, function.name = "internal", f"{function.name}.own"
        # Unused environments are then dropped. Each would import its module when the kernel is loaded.
        for variable in self._final_module.global_variables:
            if variable.linkage == llvm.Linkage.common:
                variable.linkage = "linkonce_odr"
        self.finalize()
