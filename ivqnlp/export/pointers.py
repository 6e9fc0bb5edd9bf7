"""Memory that C owns, as kernels see it. The functions here exist only inside kernels."""

from typing import Any

import numpy as np
from numba import carray, types

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import intrinsic, portable


@intrinsic
def _pointer(_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.uint64), generate


@portable
def floats_at(address: int, shape: Any) -> Floats:
    return carray(_pointer(address), shape, np.float64)


@portable
def indices_at(address: int, count: int) -> Ints:
    return carray(_pointer(address), count, np.uint32)


@portable
def keep(values: Floats, address: int) -> None:
    flat = values.ravel()
    target = floats_at(address, len(flat))
    for n in range(len(flat)):
        target[n] = flat[n]


@intrinsic
def store_as(_context: Any, like: Any, value: Any, address: Any) -> Any:
    """Write a tuple of numbers in the types of `like`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        stored = context.cast(builder, values[1], value, like)
        builder.store(stored, builder.inttoptr(values[2], stored.type.as_pointer()))

    return types.none(like, value, types.uint64), generate


@intrinsic
def load_as(_context: Any, like: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[1], values[0].type.as_pointer()))

    return like(like, types.uint64), generate
