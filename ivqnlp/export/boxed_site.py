"""Inside another tuple, a `ScaledSite` crosses a call as the address of a copy: its box.

It is half of every `Program`, which the order of attempts only hands on. Each site that is made leaves its
box in the arena until C's call ends, and a call makes only a few. Given by itself, a site is still passed
field by field, so the hot kernels are as in Python.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import base, cgutils
from numba.core.datamodel import default_manager, models

from ivqnlp.physics.scaled_site import ScaledSite

_numbas_make_tuple = base.BaseContext.make_tuple


class _Site(models.StructModel):
    """In a function it is its fields and then its box. LLVM drops the loads of fields that are not used."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [*zip(kind.fields, kind.types, strict=True), ("box", types.voidptr)])
        self._content = manager.lookup(types.Tuple(kind.types))

    def get_data_type(self) -> Any:
        return cgutils.voidptr_t

    def as_data(self, builder: Any, value: Any) -> Any:
        return self.get(builder, value, "box")

    def from_data(self, builder: Any, value: Any) -> Any:
        # Numba reads a result before it asks whether the call has failed, and the box is then null.
        empty = cgutils.add_global_variable(builder.module, self._content.get_data_type(), "empty_box")
        empty.linkage, empty.initializer = "internal", ir.Constant(empty.value_type, None)
        box = builder.select(cgutils.is_null(builder, value), empty, builder.bitcast(value, empty.type))
        fields = cgutils.unpack_tuple(builder, self._content.load_from_data_pointer(builder, box))
        return cgutils.pack_struct(builder, [*fields, value])

    def load_from_data_pointer(self, builder: Any, ptr: Any, align: Any = None) -> Any:
        return self.from_data(builder, builder.load(ptr, align=align))

    as_return, from_return = as_data, from_data

    def traverse(self, builder: Any) -> list[Any]:
        """The box holds the references to its arrays, so none needs counting."""
        return []


class _NestedSite(_Site):
    get_argument_type, as_argument, from_argument = _Site.get_data_type, _Site.as_data, _Site.from_data


def _is_site(kind: Any) -> bool:
    return isinstance(kind, types.NamedTuple) and kind.instance_class is ScaledSite


def _model_of(manager: Any, kind: Any) -> Any:
    if _is_site(kind):
        return _Site(manager, kind)
    model: Any = models.TupleModel(manager, kind)
    model._models = tuple(_NestedSite(manager, each) if _is_site(each) else manager[each] for each in kind)
    return model


def _make_tuple(context: Any, builder: Any, kind: Any, values: Any) -> Any:
    if not _is_site(kind):
        return _numbas_make_tuple(context, builder, kind, values)
    plain, content = types.Tuple(kind.types), cgutils.pack_struct(builder, values)
    stored = context.data_model_manager[plain].as_data(builder, content)
    box = context.nrt.allocate(builder, cgutils.sizeof(builder, stored.type.as_pointer()))
    builder.store(stored, builder.bitcast(box, stored.type.as_pointer()))
    context.nrt.incref(builder, plain, content)
    return cgutils.pack_struct(builder, [*values, box])


def use_boxed_sites() -> None:
    """Call this before anything is compiled, and only in a process that runs no kernel."""
    default_manager.register(types.NamedTuple, _model_of)
    base.BaseContext.make_tuple = _make_tuple  # type: ignore[method-assign,assignment]
