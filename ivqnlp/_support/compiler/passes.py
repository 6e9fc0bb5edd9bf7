"""Numba's own passes, with ours in place of the slowest, and the two kinds of result that they give."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

from numba import _dynfunc, types  # type: ignore[attr-defined]
from numba.core import compiler, typed_passes
from numba.core.compiler_machinery import register_pass
from numba.core.environment import Environment

from ivqnlp._support.compiler.inference import RememberingContext
from ivqnlp._support.compiler.linking import Part, Whole
from ivqnlp._support.compiler.lowering import LeanLower

# Numba would compile a function again for each set of options among its callers.
_parts: dict[Any, Any] = {}


@register_pass(mutates_CFG=True, analysis_only=False)
class _Inference(typed_passes.NopythonTypeInference):
    _name = "ivqnlp_inference"

    def run_pass(self, state: Any) -> Any:
        context, state.typingctx = state.typingctx, RememberingContext(state.typingctx)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = context


@register_pass(mutates_CFG=True, analysis_only=False)
class _Fusion(typed_passes.NopythonRewrites):
    """It fuses the arithmetic on whole arrays, which few kernels have."""

    _name = "ivqnlp_fusion"

    def run_pass(self, state: Any) -> Any:
        return any(isinstance(kind, types.Array) for kind in _results(state)) and super().run_pass(state)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "ivqnlp_lowering"
    lowering_class = LeanLower


_OURS = {step.__base__: step for step in (_Inference, _Fusion, _Lowering)}


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        (manager,) = super().define_pipelines()
        manager.passes = [(_OURS.get(step, step), text) for step, text in manager.passes]
        manager.finalize()
        return [manager]


def _results(state: Any) -> Iterator[Any]:
    for block in state.func_ir.blocks.values():
        yield from (state.calltypes[operation].return_type for operation in block.find_exprs("binop"))


def callee(function: Callable[..., Any], state: Any) -> Any:
    """The compiled function, for other compiled functions to call."""
    flags, context = state.flags.copy(), state.targetctx
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.release_gil = False
    key = function, tuple(state.args), state.return_type, flags.get_mangle_string()
    if key not in _parts:
        library = Part(context.codegen(), function.__qualname__)
        part = _Compiler(
            state.typingctx, context, library, state.args, state.return_type, flags, state.locals
        ).compile_extra(function)
        library.finalize()
        # Numba knows a compiled function by such an object, and never calls that of an overload.
        module, name = part.fndesc.lookup_module(), function.__name__
        handle = _dynfunc.make_function(module, name, "", 0, part.environment, ())
        context.insert_user_function(handle, part.fndesc, [library])
        _parts[key] = part._replace(entry_point=handle)
    return _parts[key]._replace(metadata={})


def entry_point(function: Callable[..., Any], state: Any) -> Any:
    """The compiled function as machine code, for Python to call."""
    part = callee(function, state)
    context, description = part.target_context, copy.copy(part.fndesc)
    # The wrapper keeps constants here. Another kernel may have stored the part's own without them.
    description.env_name += ".entry"
    environment = Environment.from_fndesc(description)
    library = Whole(context.codegen(), function.__qualname__)
    library.enable_object_caching()
    library.add_linking_library(part.library)
    with context.push_code_library(library):
        context.create_cpython_wrapper(
            library, description, environment, part.call_helper, state.flags.release_gil
        )
    library.link({description.llvm_func_name, description.llvm_cpython_wrapper_name})
    executable = context.get_executable(library, description, environment)
    context.insert_user_function(executable, description, [library])
    whole = part._replace(
        entry_point=executable, library=library, fndesc=description, environment=environment
    )
    for used in whole._find_referenced_environments():
        context.codegen().set_env(used.env_name, used)
    return whole
