"""Tuples and the headers of arrays are structs in LLVM's IR. Their long types make each use of them dear."""

from typing import Any

from llvmlite import ir

_STRUCT_LINES = (ir.InsertValue, ir.ExtractValue)


class FoldingBuilder(ir.IRBuilder):
    def extract_value(self, agg: Any, idx: Any, name: str = "") -> Any:
        """A field that was put into a struct is that value itself."""
        indices = list(idx) if isinstance(idx, tuple | list) else [idx]
        while len(indices) == 1 and isinstance(agg, ir.InsertValue) and len(agg.indices) == 1:
            if agg.indices[0] == indices[0]:
                return agg.value
            agg = agg.aggregate
        return super().extract_value(agg, indices, name)


def array_field(context: Any, builder: Any, kind: Any, array: Any, name: str) -> Any:
    """A field of an array's header, without the copy to the stack that Numba's `make_array` takes."""
    return context.data_model_manager[kind].get(builder, array, name)


def drop_unused_structs(function: Any) -> None:
    """What nothing uses need not be printed for LLVM to parse."""
    lines = [line for block in function.blocks for line in block.instructions]
    waiting = [line for line in lines if not isinstance(line, _STRUCT_LINES)]
    used = set(map(id, waiting))
    for line in waiting:
        operands = [value for value, _ in line.incomings] if isinstance(line, ir.PhiInstr) else line.operands
        for operand in operands:
            if isinstance(operand, _STRUCT_LINES) and id(operand) not in used:
                used.add(id(operand))
                waiting.append(operand)
    for block in function.blocks:
        block.instructions = [line for line in block.instructions if id(line) in used]
