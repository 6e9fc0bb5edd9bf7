"""How kernels are compiled and cached.

`kernel` marks an entry point that Python calls. `inner` and `inline` mark functions that kernels call:
they get no Python wrapper and no reference counting, which cuts both compile time and run time, so they
can neither allocate nor return an array. Called from Python, they run as plain Python.
"""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import overload, register_jitable

from ivqnlp._typing import Floats

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_SMALL_ARRAY = 100_000
_IMPORT = re.compile(rb"^from (ivqnlp[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# No fastmath. All of it would remove the checks for NaN, and even fused multiply-adds alone made freshly
# compiled and cached code differ in the last bit.
_OPTIONS: Any = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
INLINE_OPTIONS: Any = {**_OPTIONS, "_nrt": False, "forceinline": True}


@functools.cache
def _source(module: str) -> bytes:
    try:
        return _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:
        return b""


@functools.cache
def _imports(module: str) -> list[str]:
    found = []
    for package, names in _IMPORT.findall(_source(module)):
        found += [package, *(package + b"." + name for name in re.findall(rb"\b[a-z_]+\b", names))]
    return [name for name in map(bytes.decode, found) if _source(name)]


@functools.cache
def source_digest(module: str) -> str:
    """A hash of a module and of every module of ours that it imports, however indirectly."""
    seen = [module]
    for name in seen:
        seen.extend(imported for imported in _imports(name) if imported not in seen)
    return hashlib.sha256(b"".join(map(_source, seen))).hexdigest()


class _ImportAwareCache(FunctionCache):
    """Numba's own cache misses a change to a function that is called from another file."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), source_digest(self._py_func.__module__))


def kernel(function: Function, *, nogil: bool = True) -> Function:
    """Compile an entry point: cached on disk, with the GIL released."""
    dispatcher = numba.njit(nogil=nogil, **_OPTIONS)(function)
    # With no writable folder at all, each process compiles for itself.
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _ImportAwareCache(function)
    return cast(Function, dispatcher)


def hot_kernel(function: Function, *, nogil: bool = False) -> Function:
    """A `kernel` that is called thousands of times a second, always with the types of its first call.

    Later calls skip Numba's look at the types, which for our named tuples takes longer than most kernels
    run. So pass only arrays that the library made itself. It keeps the GIL by default, because
    under threads getting it back takes longer than a short kernel.
    """
    dispatcher: Any = kernel(function, nogil=nogil)
    compiled = None

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = dispatcher.compile(tuple(map(numba.typeof, args)))
        return compiled(*args)

    overload(call, jit_options=_OPTIONS, strict=False)(lambda *_kinds: lambda *args: dispatcher(*args))
    return cast(Function, call)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return register_jitable(_nrt=False, **_OPTIONS)(function)


def inline(function: Function) -> Function:
    """Like `inner`, for a small function in a hot loop."""
    return register_jitable(**INLINE_OPTIONS)(function)


def portable(function: Function) -> Function:
    """A function that may allocate: plain Python when Python calls it, compiled when a kernel does."""
    return register_jitable(**_OPTIONS)(function)


def zeros(rows: int, columns: int) -> Floats:
    """`np.zeros`, but a small one keeps the GIL: under threads, getting it back takes longer than a solve."""
    if rows * columns > _SMALL_ARRAY:
        return np.zeros((rows, columns))
    return np.ndarray((rows, columns), np.float64, bytearray(8 * rows * columns))


overload(zeros, strict=False)(lambda rows, columns: lambda rows, columns: np.zeros((rows, columns)))
