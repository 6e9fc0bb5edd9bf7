"""From a typed function to LLVM's IR, without the many instructions that LLVM would only delete again.

Whenever one field of a named tuple is read, Numba copies the tuple and counts references to its arrays. For
each index it copies the array's header to the stack. Whatever has no shorter way here is left to Numba.
"""

import collections
import operator
from typing import Any

import numba
from numba.core import cgutils, ir, lowering
from numba.np.arrayobj import load_item, store_item

from ivqnlp._support.compiler.inference import RememberingContext
from ivqnlp._support.compiler.structs import FoldingBuilder, array_field, drop_unused_structs

types: Any = numba.types
_NumbaLower: Any = lowering.Lower
_ARITHMETIC = {operator.add, operator.sub, operator.mul, operator.truediv}
_COMPARISONS = {operator.lt, operator.le, operator.gt, operator.ge}


class LeanLower(_NumbaLower):
    """A variable is fixed if it only ever holds a constant, an argument or a field of one.

    Such a variable needs no slot on the stack, and no counted reference, as the caller holds one.
    """

    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.builder = FoldingBuilder(self.entry_block)
        self._typing = RememberingContext(self.context.typing_context)
        self._fixed: dict[str, Any] = {}

    def pre_lower(self) -> None:
        super().pre_lower()
        assignments = [line for block in self.blocks.values() for line in block.find_insts(ir.Assign)]
        times = collections.Counter(line.target.name for line in assignments)
        for line in assignments:
            name = line.target.name
            if times[name] == 1 and (value := self._fixed_value(self.typeof(name), line.value)) is not None:
                self._fixed[name] = value
        for block in self.blocks.values():
            block.body = [line for line in block.body if _variable_of(line) not in self._fixed]

    def lower_normal_function(self, description: Any) -> None:
        super().lower_normal_function(description)
        drop_unused_structs(self.function)

    def loadvar(self, name: str) -> Any:
        return self._fixed[name] if name in self._fixed else super().loadvar(name)

    def getvar(self, name: str) -> Any:
        if name in self._fixed:
            raise LookupError(f"{name} has no slot on the stack.")
        return super().getvar(name)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op in ("getitem", "static_getitem"):
            owner, is_static = self.typeof(expression.value.name), expression.op == "static_getitem"
            index = expression.index
            if isinstance(owner, types.BaseTuple) and type(index) is int and owner[index] == kind:
                item = self.builder.extract_value(self.loadvar(expression.value.name), index % len(owner))
                self.incref(kind, item)
                return item
            address = self._address(expression.value, expression.index_var if is_static else index)
            if address is not None:
                item = load_item(self.context, self.builder, owner, address)
                return self.context.cast(self.builder, item, owner.dtype, kind)
        return super().lower_expr(kind, expression)

    def lower_inst(self, line: Any) -> None:
        if isinstance(line, ir.SetItem | ir.StaticSetItem):
            index = line.index if isinstance(line, ir.SetItem) else line.index_var
            if (address := self._address(line.target, index)) is not None:
                array = self.typeof(line.target.name)
                value = self._cast_var(line.value, array.dtype)
                return store_item(self.context, self.builder, array, value, address)
        return super().lower_inst(line)

    def lower_binop(self, kind: Any, expression: Any, operation: Any) -> Any:
        """Numba would resolve the operator again, and first look for a form that takes a constant."""
        if operation not in _ARITHMETIC | _COMPARISONS or isinstance(kind, types.Array):
            return super().lower_binop(kind, expression, operation)
        function = self._typing.resolve_value_type(operation)
        signature = self._typing.resolve_function_type(function, self.fndesc.calltypes[expression].args, {})
        operands = tuple(map(self._cast_var, (expression.lhs, expression.rhs), signature.args))
        result = self.context.get_function(function, signature)(self.builder, operands)
        return self.context.cast(self.builder, result, signature.return_type, kind)

    def _fixed_value(self, kind: Any, source: Any) -> Any:
        if isinstance(source, ir.Arg):
            return self.fnargs[source.index] if self.fndesc.argtypes[source.index] == kind else None
        if isinstance(source, ir.Var):
            return self._fixed.get(source.name) if self.typeof(source.name) == kind else None
        if isinstance(source, ir.Const | ir.Global | ir.FreeVar):
            return self._constant(kind, source.value)
        if isinstance(source, ir.Expr) and source.op == "getattr" and source.value.name in self._fixed:
            owner, value = self.typeof(source.value.name), self._fixed[source.value.name]
            if isinstance(owner, types.Module):
                return self._constant(kind, getattr(owner.pymod, source.attr))
            if isinstance(owner, types.BaseNamedTuple) and source.attr in owner.fields:
                place = owner.fields.index(source.attr)
                return self.builder.extract_value(value, place) if owner[place] == kind else None
        return None

    def _constant(self, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Function | types.Module):
            return self.context.get_dummy_value()
        if isinstance(kind, types.Integer | types.Float) and type(value) in (int, float):
            return self.context.get_constant(types.unliteral(kind), value)
        if isinstance(kind, types.BaseNamedTuple) and all(type(item) in (int, float) for item in value):
            return self.context.get_constant_generic(self.builder, kind, value)
        return None

    def _address(self, array: Any, index: Any) -> Any:
        """The address of one number in an array, or None for any other kind of indexing."""
        kind = self.typeof(array.name)
        if index is None or type(kind) is not types.Array or not isinstance(kind.dtype, types.Number):
            return None
        if self.context.enable_boundscheck:
            return None
        is_tuple = isinstance(self.typeof(index.name), types.BaseTuple)
        index_kinds = list(self.typeof(index.name)) if is_tuple else [self.typeof(index.name)]
        if len(index_kinds) != kind.ndim or not all(isinstance(each, types.Integer) for each in index_kinds):
            return None
        context, builder, position = self.context, self.builder, self.loadvar(index.name)
        data, shape, strides = (
            array_field(context, builder, kind, self.loadvar(array.name), name)
            for name in ("data", "shape", "strides")
        )
        shape, strides = cgutils.unpack_tuple(builder, shape), cgutils.unpack_tuple(builder, strides)
        indices = cgutils.unpack_tuple(builder, position) if is_tuple else [position]
        places = list(map(self._from_the_start, indices, index_kinds, shape))
        return cgutils.get_item_pointer2(context, builder, data, shape, strides, kind.layout, places)

    def _from_the_start(self, index: Any, kind: Any, length: Any) -> Any:
        if isinstance(kind, types.IntegerLiteral) and kind.literal_value >= 0:
            return length.type(kind.literal_value)
        builder, index = self.builder, self.context.cast(self.builder, index, kind, types.intp)
        if not kind.signed:
            return index
        is_negative = builder.icmp_signed("<", index, index.type(0))
        return builder.select(is_negative, builder.add(index, length), index)


def _variable_of(line: Any) -> str | None:
    if isinstance(line, ir.Assign):
        return line.target.name
    return line.value if isinstance(line, ir.Del) else None
