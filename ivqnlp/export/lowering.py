"""`python -m ivqnlp.export.lowering FILE` writes the entries and all that they call as LLVM bitcode.

The bitcode must suit any processor, so here even Numba's own helpers are only translated, and not optimised
for this one. No kernel can run after that, which is why this needs a process of its own.
"""

import gc
import sys
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding as llvm
from numba import types
from numba.core import codegen, itanium_mangler
from numba.np import arrayobj

from ivqnlp._support.compiler.linking import Part
from ivqnlp._support.compiler.pipeline import Callee
from ivqnlp._support.jit import inner
from ivqnlp.export import entries, records
from ivqnlp.export.assembling import ENTRY, HOT, optimise
from ivqnlp.export.boxed_site import use_boxed_sites
from ivqnlp.export.short_headers import use_short_headers
from ivqnlp.solvers.grid import sweep
from ivqnlp.solvers.riccati import method

# Nearly all the time goes into these.
_HOT_KERNELS = method.iterate, sweep.sweep_back


class _PartWithoutRuntime(Part):
    def add_ir_module(self, ir_module: Any) -> None:
        if self.name != "nrt":  # arena.c stands in for that.
            super().add_ir_module(ir_module)


@inner
def _refuse_shapes(_given: Any, _needed: Any) -> None:
    raise ValueError("The shapes differ.")


def _translate_only() -> None:
    for owner, name, replacement in (
        (codegen.JITCPUCodegen, "_library_class", _PartWithoutRuntime),
        (codegen.JITCPUCodegen, "set_env", lambda *_arguments: None),
        # Numba's own message has the shapes in it, and so needs its strings and Python.
        (arrayobj, "raise_with_shape_context", _refuse_shapes),
    ):
        setattr(owner, name, replacement)


def _linked_entries() -> Any:
    structs = records.SITE, records.JOB, records.KEPT, records.RESULT, records.BATTERY
    site, job, kept, result, battery = map(numba.from_dtype, structs)
    whole = llvm.parse_assembly("")
    for function, signature in (
        (entries.plan, (site, job, kept, result)),
        (entries.prepare, (site, kept)),
        (entries.set_point, (site, kept, types.float64, types.float64)),
        (entries.simulate, (site, battery)),
    ):
        dispatcher: Any = numba.njit(signature, pipeline_class=Callee, error_model="numpy")(function)
        compiled = dispatcher.overloads[signature]
        module = compiled.library._get_module_for_linking()
        entry = module.get_function(compiled.fndesc.mangled_name)
        entry.name, entry.linkage = ENTRY + function.__name__, "external"
        whole.link_in(module)
    for symbol in (*whole.functions, *whole.global_variables):
        if not (symbol.is_declaration or symbol.name.startswith(ENTRY)):
            symbol.linkage = "internal"
    return whole


def _name_hot_kernels(module: Any) -> None:
    """Keep each a function of its own, with the arguments that it has now."""
    for hot in _HOT_KERNELS:
        mangled = itanium_mangler.mangle_identifier(f"{hot.__module__}.{hot.__name__}")[:-1]
        versions = [function for function in module.functions if function.name.startswith(f"_Z{mangled}B")]
        assert versions, hot
        for n, function in enumerate(versions):
            function.name, function.linkage = f"{HOT}{hot.__name__}{n}", "external"
            function.add_function_attribute("noinline")


if __name__ == "__main__":
    gc.disable()  # Numba keeps all that it makes, so looking for garbage only takes time.
    _translate_only()
    use_short_headers()
    use_boxed_sites()
    module = _linked_entries()
    _name_hot_kernels(module)
    # This round is the same for every target, and leaves each far less to do.
    optimise(module, llvm.Target.from_default_triple().create_target_machine(), 1)
    Path(sys.argv[1]).write_bytes(module.as_bitcode())
