"""Four floats that Numba handles as one SIMD value.

Arithmetic on `Lanes` is written like arithmetic on floats, so one source function serves a single step
and four steps at once. LLVM's own vectoriser gives up on loops that look up tables or touch this many
arrays. The functions here exist only inside kernels.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, overload, register_model, type_callable

from ivqnlp._support.compiler.structs import array_field
from ivqnlp._support.jit import CHECKED, INLINE_OPTIONS, Function, inline, intrinsic

WIDTH = 4
Lanes = float  # To a type checker, they are the floats that they stand in for.


_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.VectorType(ir.DoubleType(), 2)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("ivqnlp.Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _vector(builder: Any, values: Any) -> Any:
    vector = _VECTOR(ir.Undefined)
    for n, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(n))
    return vector


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, WIDTH)(order))


def _widened(builder: Any, value: Any) -> Any:
    return value if value.type == _VECTOR else _vector(builder, [value] * WIDTH)


def _define(operations: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Let `operations` take Lanes, beside which a float stands for all four."""

    def typer(*kinds: Any) -> Any:
        return _LANES if _LANES in kinds and all(kind in (_LANES, types.float64) for kind in kinds) else None

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return emit(builder, *(_widened(builder, value) for value in values))

    unary = operations[0] in (operator.neg, abs)
    mixes = [(_LANES,)] if unary else [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    for operation in operations:
        type_callable(operation)(
            lambda _context: (lambda a: typer(a)) if unary else (lambda a, b: typer(a, b))
        )
        for mix in mixes:
            lower_builtin(operation, *mix)(lower)


def _pick(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


_define((operator.add, operator.iadd), ir.IRBuilder.fadd)
_define((operator.sub, operator.isub), ir.IRBuilder.fsub)
_define((operator.mul, operator.imul), ir.IRBuilder.fmul)
_define((operator.truediv,), ir.IRBuilder.fdiv)
_define((operator.neg,), ir.IRBuilder.fneg)
_define((abs,), lambda builder, a: _pick(">")(builder, a, builder.fneg(a)))


@intrinsic
def larger(_context: Any, a: Any, b: Any) -> Any:
    """The larger in each lane. Unlike `max` it has no case for NaN, and so is one instruction."""
    return _LANES(a, b), lambda _c, builder, _s, values: _pick(">")(
        builder, *(_widened(builder, v) for v in values)
    )


@intrinsic
def smaller(_context: Any, a: Any, b: Any) -> Any:
    return _LANES(a, b), lambda _c, builder, _s, values: _pick("<")(
        builder, *(_widened(builder, v) for v in values)
    )


@intrinsic
def lanes(_context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return _LANES(*[types.float64] * WIDTH), lambda _c, builder, _s, values: _vector(builder, values)


@intrinsic
def splat(_context: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda _c, builder, _s, values: _widened(builder, values[0])


@intrinsic
def lane(_context: Any, vector: Any, n: Any) -> Any:
    return types.float64(_LANES, types.intp), lambda _c, builder, _s, values: builder.extract_element(*values)


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any, column: Any) -> Any:
    """The address of array[row, column], for a C-contiguous array of floats or of Lanes."""
    field = functools.partial(array_field, context, builder, kind, array)
    if CHECKED:
        for axis, index in enumerate((row, column)):
            cgutils.do_boundscheck(context, builder, index, builder.extract_value(field("shape"), axis))
    position = builder.add(builder.mul(row, builder.extract_value(field("shape"), 1)), column)
    data = builder.bitcast(field("data"), _VECTOR.as_pointer()) if kind.ndim == 3 else field("data")
    return builder.gep(data, [position], inbounds=True)


@intrinsic
def get(_context: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column, :] as Lanes."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _LANES(array, types.intp, types.intp), generate


@intrinsic
def put(_context: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """array[row, column] = value, which is a float for an array of two axes and Lanes for one of three."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        stored = _widened(builder, values[3]) if array.ndim == 3 else values[3]
        builder.store(stored, _address(context, builder, array, *values[:3]), align=8)

    return types.none(array, types.intp, types.intp, value), generate


def _flat_address(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    field = functools.partial(array_field, context, builder, kind, array)
    if CHECKED:
        cgutils.do_boundscheck(context, builder, place, field("nitems"))
    return builder.gep(field("data"), [place], inbounds=True)


@intrinsic
def read(_context: Any, array: Any, place: Any) -> Any:
    """array.flat[place], for a C-contiguous array."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_flat_address(context, builder, array, *values))

    return types.float64(array, types.intp), generate


@intrinsic
def write(_context: Any, array: Any, place: Any, value: Any) -> Any:
    """array.flat[place] = value, for a C-contiguous array."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _flat_address(context, builder, array, *values[:2]))

    return types.none(array, types.intp, types.float64), generate


@intrinsic
def gather(_context: Any, array: Any, rows: Any) -> Any:
    """See the array as rows of four floats, read one row for each lane, and return the four columns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        field = functools.partial(array_field, context, builder, array, values[0])
        indices = cgutils.unpack_tuple(builder, values[1])
        for index in indices if CHECKED else ():
            cgutils.do_boundscheck(context, builder, index, builder.udiv(field("nitems"), index.type(WIDTH)))
        data = builder.bitcast(field("data"), _VECTOR.as_pointer())
        a, b, c, d = (builder.load(builder.gep(data, [index]), align=8) for index in indices)
        shuffled = functools.partial(_shuffled, builder)
        pairs = [(shuffled(a, c, half), shuffled(b, d, half)) for half in ([0, 1, 4, 5], [2, 3, 6, 7])]
        columns = [shuffled(*pair, order) for pair in pairs for order in ([0, 4, 2, 6], [1, 5, 3, 7])]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_LANES, WIDTH)(array, types.UniTuple(types.intp, WIDTH)), generate


@intrinsic
def interpolate(_context: Any, array: Any, first: Any, position: Any) -> Any:
    """For each lane, array.flat[first + position], on a line between its neighbours.

    No position is negative.
    """

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        whole = builder.fptosi(values[2], ir.VectorType(_INDEX, WIDTH))
        pairs = []
        for n in range(WIDTH):
            place = builder.add(
                values[1], builder.zext(builder.extract_element(whole, _INDEX(n)), values[1].type)
            )
            _flat_address(context, builder, array, values[0], builder.add(place, place.type(1)))
            address = _flat_address(context, builder, array, values[0], place)
            pairs.append(builder.load(builder.bitcast(address, _PAIR.as_pointer()), align=8))
        even, odd = (_shuffled(builder, pairs[n], pairs[n + 2], [0, 1, 2, 3]) for n in (0, 1))
        left, right = (_shuffled(builder, even, odd, order) for order in ([0, 4, 2, 6], [1, 5, 3, 7]))
        share = builder.fsub(values[2], builder.sitofp(whole, _VECTOR))
        return builder.fadd(left, builder.fmul(share, builder.fsub(right, left)))

    return _LANES(array, types.intp, _LANES), generate


@intrinsic
def count_bits(_context: Any, bits: Any) -> Any:
    return types.intp(types.intp), lambda _c, builder, _s, values: builder.ctpop(values[0])


@inline
def clip(value: float, lowest: float, highest: float) -> float:
    value = value if value < highest else highest
    return value if value > lowest else lowest


@inline
def total(v: Lanes) -> float:
    return (lane(v, 0) + lane(v, 1)) + (lane(v, 2) + lane(v, 3))


@inline
def largest(v: Lanes) -> float:
    v = larger(v, lanes(lane(v, 2), lane(v, 3), lane(v, 0), lane(v, 1)))
    return lane(v, 0) if lane(v, 0) > lane(v, 1) else lane(v, 1)


def inline_or(for_lanes: Callable[..., Any]) -> Callable[[Function], Function]:
    """Like `inline`, but `for_lanes` is compiled instead if the second argument is Lanes or a tuple."""

    def decorate(function: Function) -> Function:
        @overload(function, jit_options=INLINE_OPTIONS, strict=False)
        def choose(*kinds: Any) -> Any:
            return for_lanes if isinstance(kinds[1], _LanesType | types.BaseTuple) else function

        return function

    return decorate
