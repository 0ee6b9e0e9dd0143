"""Vectors for numba, so that a kernel says which lanes it means instead of hoping that a loop is vectorised.

They are LLVM's own vectors, which it fits to any processor. Memory is reached by address, with no check.
Arithmetic keeps the type of the lanes, and a plain number on the right of an operator stands for every lane.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_BYTE, _INDEX = ir.IntType(8), ir.IntType(32)


class Vector(types.Type):
    def __init__(self, lane: Any, count: int) -> None:
        self.lane, self.count, self.size = lane, count, lane.bitwidth // 8 * count
        self.is_float = isinstance(lane, types.Float)
        self.llvm = ir.VectorType(ir.FloatType() if self.is_float else ir.IntType(lane.bitwidth), count)
        super().__init__(f"{lane}x{count}")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _shuffle(builder: Any, lanes: Iterable[int], first: Any, second: Any = None) -> Any:
    chosen = [int(each) for each in lanes]
    return builder.shuffle_vector(first, second or first, ir.Constant(ir.VectorType(_INDEX, len(chosen)), chosen))


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    lane = context.cast(builder, value, given, vector.lane)
    return _shuffle(builder, [0] * vector.count, builder.insert_element(vector.llvm(None), lane, _INDEX(0)))


def _define(function: Callable[..., Any], signed: str, unsigned: str, floating: str = "") -> None:
    """The names are those of LLVM's instructions, or the comparison that chooses the first operand."""

    def typer(left: Any, right: Any) -> Any:
        return left if isinstance(left, Vector) and (right == left or isinstance(right, types.Number)) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, given = signature.args
        left, right = values[0], _spread(context, builder, values[1], given, vector)
        name = floating if vector.is_float else signed if vector.lane.signed else unsigned
        if name.isidentifier():
            return getattr(builder, name)(left, right, flags=["contract"] if vector.is_float else [])
        compare = (
            builder.fcmp_ordered
            if vector.is_float
            else builder.icmp_signed
            if vector.lane.signed
            else builder.icmp_unsigned
        )
        return builder.select(compare(name, left, right), left, right)

    type_callable(function)(lambda _: typer)
    for right in (Vector, types.Number):
        lower_builtin(function, Vector, right)(lower)


def at_most(vector: Any, limit: Any) -> Any:
    raise NotImplementedError("only for kernels")


def at_least(vector: Any, limit: Any) -> Any:
    raise NotImplementedError("only for kernels")


_define(operator.add, "add", "add", "fadd")
_define(operator.sub, "sub", "sub", "fsub")
_define(operator.mul, "mul", "mul", "fmul")
_define(operator.and_, "and_", "and_")
_define(operator.or_, "or_", "or_")
_define(operator.xor, "xor", "xor")
_define(operator.lshift, "shl", "shl")
_define(operator.rshift, "ashr", "lshr")
_define(at_most, "<", "<", "<")
_define(at_least, ">", ">", ">")


def constant(lane: Any, values: Iterable[int]) -> Any:
    """A function that gives these values."""
    lanes = [int(each) for each in values]
    vector = Vector(lane, len(lanes))
    return intrinsic(lambda _: (vector(), lambda *_: ir.Constant(vector.llvm, lanes)))


def picker(lanes: Iterable[int]) -> Any:
    """A function that gives these lanes of a vector, in this order."""
    chosen = list(lanes)

    def pick(_: Any, vector: Vector) -> Any:
        assert max(chosen) < vector.count
        return Vector(vector.lane, len(chosen))(vector), lambda c, builder, s, v: _shuffle(builder, chosen, v[0])

    return intrinsic(pick)


@intrinsic
def join(_: Any, first: Vector, second: Vector) -> Any:
    """Two vectors of one type, end to end."""
    assert first == second
    joined = Vector(first.lane, 2 * first.count)
    return joined(first, second), lambda c, builder, s, values: _shuffle(builder, range(joined.count), *values)


@intrinsic
def view(_: Any, vector: Vector, lane: Any) -> Any:
    """The same bytes as lanes of another type."""
    result = Vector(lane.instance_type, vector.size * 8 // lane.instance_type.bitwidth)
    return result(vector, lane), lambda c, builder, s, values: builder.bitcast(values[0], result.llvm)


@intrinsic
def cast(_: Any, vector: Vector, lane: Any) -> Any:
    """The same values as another type. Floats go to and from int32 only, and lose their fraction."""
    result = Vector(lane.instance_type, vector.count)
    if vector.is_float or result.is_float:
        name = "fptosi" if vector.is_float else "sitofp"
    else:
        name = "trunc" if result.size < vector.size else "sext" if vector.lane.signed else "zext"
    return result(vector, lane), lambda c, builder, s, values: getattr(builder, name)(values[0], result.llvm)


@intrinsic
def dot_pairs(_: Any, first: Vector, second: Vector) -> Any:
    """The products of int16 lanes, with neighbours added, as int32. Most processors have an instruction for it."""
    assert first == second and first.lane == types.int16

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        products = builder.mul(*(builder.sext(each, ir.VectorType(_INDEX, first.count)) for each in values))
        return builder.add(*(_shuffle(builder, range(start, first.count, 2), products) for start in (0, 1)))

    return Vector(types.int32, first.count // 2)(first, second), lower


def _pointer(builder: Any, address: Any, to: Any = _BYTE) -> Any:
    return builder.inttoptr(address, to.as_pointer())


@intrinsic
def load(_: Any, address: Any, kind: Any) -> Any:
    """A vector, or a plain number."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(builder, values[0], context.get_value_type(kind.instance_type)), align=1)

    return kind.instance_type(types.int64, kind), lower


@intrinsic
def store(_: Any, address: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[1], _pointer(builder, values[0], values[1].type), align=1)

    return types.void(types.int64, value), lower


def _rounded_up(vector: Vector) -> Vector:
    """LLVM carries a vector across a branch lane by lane, unless its length is a power of two."""
    return Vector(vector.lane, 1 << (vector.count - 1).bit_length())


@intrinsic
def load_within(_: Any, address: Any, kind: Any, room: Any) -> Any:
    """Reads no more than `room` bytes, which is above 0. Lanes beyond them are 0."""
    vector, wide = kind.instance_type, _rounded_up(kind.instance_type)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, _, room = values
        result, part = (cgutils.alloca_once(builder, wide.llvm) for _ in range(2))
        with builder.if_else(builder.icmp_signed(">=", room, room.type(wide.size)), likely=True) as (whole, short):
            with whole:
                builder.store(builder.load(_pointer(builder, address, wide.llvm), align=1), result)
            with short:
                builder.store(wide.llvm(None), part)
                cgutils.raw_memcpy(builder, part, _pointer(builder, address), room, 1)
                builder.store(builder.load(part), result)
        return _shuffle(builder, range(vector.count), builder.load(result))

    return vector(types.int64, kind, types.int64), lower


@intrinsic
def store_within(_: Any, address: Any, vector: Vector, room: Any) -> Any:
    """Writes no more than `room` bytes, which is above 0. Within them, what follows the vector may be spoilt."""
    wide = _rounded_up(vector)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, value, room = values
        value = _shuffle(builder, range(wide.count), value, vector.llvm(ir.Undefined))
        part = cgutils.alloca_once(builder, wide.llvm)
        with builder.if_else(builder.icmp_signed(">=", room, room.type(wide.size)), likely=True) as (whole, short):
            with whole:
                builder.store(value, _pointer(builder, address, wide.llvm), align=1)
            with short:
                builder.store(value, part)
                cgutils.raw_memcpy(builder, _pointer(builder, address), part, room, 1)

    return types.void(types.int64, vector, types.int64), lower


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Starts to bring 64 bytes into the cache. It touches nothing, so any address will do."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [_BYTE.as_pointer(), _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [_pointer(builder, values[0]), _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.void(types.int64), lower


@intrinsic(prefer_literal=True)
def scratch(_: Any, size: Any) -> Any:
    """The address of that many zeros on the stack."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(_BYTE, size.literal_value)
            room.align = 64
        cgutils.memset(builder, room, values[0], 0)
        return builder.ptrtoint(room, ir.IntType(64))

    return types.int64(size), lower
