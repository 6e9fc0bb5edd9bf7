"""How our tables travel through a user's Numba code: as one value whose type is not a tuple.

`prange` rejects nested named tuples. And Numba's cache sees no change in our files, but it does see a change
in the type of an argument. So that type holds a digest of our sources.
"""

import functools
import uuid
from typing import Any, Generic, TypeVar

import numba
from numba import types
from numba.core.imputils import impl_ret_borrowed, lower_constant
from numba.extending import NativeValue, box, models, overload, register_model, unbox

from ivqnlp._support.jit import INLINE_OPTIONS, intrinsic
from ivqnlp._support.sources import source_digest

Content = TypeVar("Content")
# The type of a handle only names that of its content. A user's cache pickles it, and must be able to load
# that pickle after an upgrade has renamed our named tuples.
_content_types: dict[str, Any] = {}


class Handle(Generic[Content]):
    """It is opaque: only pass it on."""

    def __init__(self, content: Content) -> None:
        self.content = content
        kind = numba.typeof(content)
        self._numba_type_ = _HandleType(f"ivqnlp.Handle({kind})", _sources())
        _content_types[self._numba_type_.name] = kind

    def __reduce__(self) -> tuple[Any, ...]:
        return Handle, (self.content,)


def opened(handle: Handle[Content]) -> Content:
    return handle.content


@functools.cache
def _sources() -> str:
    return source_digest("ivqnlp.kernels") or uuid.uuid4().hex


class _HandleType(types.Type):
    def __init__(self, name: str, sources: str) -> None:
        self.sources = sources
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, self.sources

    @property
    def content(self) -> Any:
        return _content_types[self.name]


@register_model(_HandleType)
class _HandleModel(models.StructModel):
    """It is the same in memory as in registers, even with a flag in it, because `prange` assumes so."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("content", kind.content)])

    def get_data_type(self) -> Any:
        return self.get_value_type()

    def load_from_data_pointer(self, builder: Any, ptr: Any, align: Any = None) -> Any:
        return builder.load(ptr, align=align)

    def as_data(self, builder: Any, value: Any) -> Any:
        return value

    from_data = as_return = from_return = as_data


def _wrapped(context: Any, builder: Any, kind: Any, content: Any) -> Any:
    return builder.insert_value(context.get_constant_undef(kind), content, 0)


@unbox(_HandleType)
def _from_python(kind: Any, handle: Any, c: Any) -> Any:
    content = c.pyapi.object_getattr_string(handle, "content")
    native = c.unbox(kind.content, content)
    c.pyapi.decref(content)
    return NativeValue(_wrapped(c.context, c.builder, kind, native.value), native.is_error, native.cleanup)


@box(_HandleType)
def _to_python(kind: Any, value: Any, c: Any) -> Any:
    content = c.box(kind.content, c.builder.extract_value(value, 0))
    constructor = c.pyapi.unserialize(c.pyapi.serialize_object(Handle))
    handle = c.pyapi.call_function_objargs(constructor, [content])
    c.pyapi.decref(content)
    c.pyapi.decref(constructor)
    return handle


@lower_constant(_HandleType)
def _from_global(context: Any, builder: Any, kind: Any, handle: Any) -> Any:
    content = context.get_constant_generic(builder, kind.content, handle.content)
    return _wrapped(context, builder, kind, content)


@intrinsic
def _content_of(_context: Any, handle: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return impl_ret_borrowed(context, builder, handle.content, builder.extract_value(values[0], 0))

    return (handle.content(handle), generate) if isinstance(handle, _HandleType) else None


# It counts references only if its caller does.
_OPTIONS: Any = {name: value for name, value in INLINE_OPTIONS.items() if name != "_nrt"}
overload(opened, jit_options=_OPTIONS)(lambda handle: lambda handle: _content_of(handle))
