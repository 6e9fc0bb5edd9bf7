"""Arrays cross a call with only those fields of their header that cannot be worked out again.

Numba passes and returns a tuple word by word. A `Program` has dozens of arrays, and moving their headers
about took more code than all the arithmetic. With no Python, an array has no parent object either.
"""

import functools
import itertools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import default_manager, models
from numba.np.numpy_support import as_dtype

_WORD = ir.IntType(64)
_POINTERS = "meminfo", "data"


class _ShortArray(models.ArrayModel):
    """In a function an array is as Numba has it. Only its forms as an argument and as data are shorter."""

    @property
    def _sizes(self) -> tuple[str, ...]:
        return ("shape",) if self.fe_type.layout == "C" else ("shape", "strides")

    def get_argument_type(self) -> Any:
        meminfo, data = (self.get_value_type().elements[self.get_field_position(name)] for name in _POINTERS)
        return meminfo, data, *[_WORD] * (self.fe_type.ndim * len(self._sizes))

    def as_argument(self, builder: Any, value: Any) -> Any:
        sizes = (cgutils.unpack_tuple(builder, self.get(builder, value, name)) for name in self._sizes)
        return *(self.get(builder, value, name) for name in _POINTERS), *itertools.chain(*sizes)

    def from_argument(self, builder: Any, value: Any) -> Any:
        meminfo, data, *sizes = value
        shape, strides = sizes[: self.fe_type.ndim], sizes[self.fe_type.ndim :]
        itemsize = _WORD(as_dtype(self.fe_type.dtype).itemsize)
        strides = strides or [
            functools.reduce(builder.mul, shape[n + 1 :], itemsize) for n in range(len(shape))
        ]
        array = ir.Constant(self.get_value_type(), None)
        for name, field in (
            ("meminfo", meminfo),
            ("nitems", functools.reduce(builder.mul, shape, _WORD(1))),
            ("itemsize", itemsize),
            ("data", data),
            ("shape", cgutils.pack_array(builder, shape, _WORD)),
            ("strides", cgutils.pack_array(builder, strides, _WORD)),
        ):
            array = self.set(builder, array, field, name)
        return array

    def get_data_type(self) -> Any:
        return ir.LiteralStructType(self.get_argument_type())

    def as_data(self, builder: Any, value: Any) -> Any:
        return cgutils.pack_struct(builder, self.as_argument(builder, value))

    def from_data(self, builder: Any, value: Any) -> Any:
        return self.from_argument(builder, cgutils.unpack_tuple(builder, value, len(value.type)))

    def load_from_data_pointer(self, builder: Any, ptr: Any, align: Any = None) -> Any:
        return self.from_data(builder, builder.load(ptr, align=align))

    as_return, from_return = as_data, from_data


class _ShortTuple(models.UniTupleModel):
    """Numba returns a tuple of like items as it is, and any other as data."""

    get_return_type = models.UniTupleModel.get_data_type
    as_return, from_return = models.UniTupleModel.as_data, models.UniTupleModel.from_data


def use_short_headers() -> None:
    """Call this before anything is compiled, and only in a process that runs no kernel."""
    default_manager.register(types.Array, _ShortArray)
    for kind in (types.UniTuple, types.NamedUniTuple):
        default_manager.register(kind, _ShortTuple)
