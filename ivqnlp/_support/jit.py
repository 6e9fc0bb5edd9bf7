"""How kernels are compiled and cached.

`kernel` marks an entry point that Python calls. `inner` and `inline` mark functions that kernels call:
they get no Python wrapper and no reference counting, which cuts both compile time and run time, so they
can neither allocate nor return an array. Called from Python, they run as plain Python.
"""

import contextlib
import functools
import mmap
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending
from numba.core.imputils import impl_ret_borrowed
from numba.extending import overload, register_jitable

from ivqnlp._support.arrays import Floats
from ivqnlp._support.compiler.pipeline import Callee, EntryPoint
from ivqnlp._support.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record")
intrinsic: Any = extending.intrinsic  # Its own types count the context as an argument.

# For tests: check every index, and the types that a `hot_kernel` is given. It is many times slower.
CHECKED = os.environ.get("IVQNLP_CHECKED") == "1"
_LONG_ROW = 100_000
_SMALL_ARRAY = 100_000
# No fastmath. All of it would remove the checks for NaN, and even fused multiply-adds alone made freshly
# compiled and cached code differ in the last bit.
_OPTIONS: Any = {
    "error_model": "numpy",
    "fastmath": False,
    "no_cfunc_wrapper": True,
    "boundscheck": CHECKED,
    "pipeline_class": Callee,
}
INLINE_OPTIONS: Any = {**_OPTIONS, "_nrt": False, "forceinline": True}


def kernel(function: Function, *, nogil: bool = True) -> Function:
    """Compile an entry point: cached on disk, with the GIL released."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(Function, _refuse_to_run)
    dispatcher = numba.njit(nogil=nogil, **_OPTIONS | {"pipeline_class": EntryPoint})(function)
    dispatcher._cache = KernelCache(function, "checked" if CHECKED else "fast")
    return cast(Function, dispatcher)


def _refuse_to_run(*_args: Any, **_keywords: Any) -> None:
    raise RuntimeError(
        "ivqnlp cannot run with Numba's compiler switched off, as its kernels use SIMD types that Python "
        "lacks. Unset NUMBA_DISABLE_JIT."
    )


def hot_kernel(function: Function, *, nogil: bool = False) -> Function:
    """A `kernel` that is called thousands of times a second, always with the types of its first call.

    Later calls skip Numba's look at the types, which for our named tuples takes longer than most kernels
    run. So pass only arrays that the library made itself. It keeps the GIL by default, because
    under threads getting it back takes longer than a short kernel.
    """
    dispatcher: Any = kernel(function, nogil=nogil)
    compiled = dispatcher if dispatcher is _refuse_to_run else None

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = dispatcher.compile(tuple(map(numba.typeof, args)))
        return compiled(*args)

    first_kinds: list[Any] = []

    @functools.wraps(function)
    def checked_call(*args: Any) -> Any:
        kinds = list(map(numba.typeof, args))
        first_kinds[:] = first_kinds or kinds
        if kinds != first_kinds:
            raise TypeError(f"{function.__name__} was first given {first_kinds}, and now {kinds}.")
        return call(*args)

    chosen = checked_call if CHECKED else call
    overload(chosen, jit_options=_OPTIONS, strict=False)(lambda *_kinds: function)
    return cast(Function, chosen)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return register_jitable(_nrt=False, **_OPTIONS)(function)


def inline(function: Function) -> Function:
    """Like `inner`, for a small function in a hot loop."""
    return register_jitable(**INLINE_OPTIONS)(function)


def portable(function: Function) -> Function:
    """A function that may allocate: plain Python when Python calls it, compiled when a kernel does."""
    return register_jitable(**_OPTIONS)(function)


def in_kernels(compiled: Callable[..., Any]) -> Callable[[Function], Function]:
    """For a function that Python runs as written, while a kernel that calls it gets `compiled`."""

    def decorate(function: Function) -> Function:
        overload(function, jit_options=_OPTIONS, strict=False)(lambda *_kinds: compiled)
        return function

    return decorate


def replaced(record: Record, field: str, value: Any) -> Record:
    """A named tuple with one field changed. Unlike `_replace`, kernels can call it, with a literal name."""
    return cast(Any, record)._replace(**{field: value})


@intrinsic(prefer_literal=True)
def _replaced_in_kernel(_context: Any, record: Any, field: Any, value: Any) -> Any:
    if not isinstance(field, numba.types.StringLiteral):
        return None
    kind = record.type if isinstance(record, numba.types.Optional) else record  # None then raises.
    place = kind.fields.index(field.literal_value)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        old, new = (
            context.cast(builder, values[0], record, kind),
            context.cast(builder, values[2], value, kind[place]),
        )
        # The C library makes some tuples in its own way, so the old one is not just written to.
        items = [new if n == place else builder.extract_value(old, n) for n in range(len(kind))]
        return impl_ret_borrowed(context, builder, kind, context.make_tuple(builder, kind, items))

    return kind(record, field, value), generate


overload(replaced, prefer_literal=True, strict=False)(
    lambda record, field, value: lambda record, field, value: _replaced_in_kernel(record, field, value)
)


def zeros(rows: int, columns: int) -> Floats:
    """`np.zeros`, but a small one keeps the GIL: under threads, getting it back takes longer than a solve."""
    if rows * columns <= _SMALL_ARRAY:
        return np.ndarray((rows, columns), np.float64, bytearray(8 * rows * columns))
    if columns > _LONG_ROW:
        # NumPy asks for huge pages, with which a row in use makes its unused neighbours take memory too.
        with contextlib.suppress(OSError):
            pages = mmap.mmap(-1, 8 * rows * columns, access=mmap.ACCESS_COPY)
            return np.ndarray((rows, columns), np.float64, pages)
    return np.zeros((rows, columns))


overload(zeros, strict=False)(lambda rows, columns: lambda rows, columns: np.zeros((rows, columns)))
