"""Vectors for kernels: 64 bytes of floats, whose lanes one instruction works on at once.

They take + - * /, abs and comparisons, with each other and with numbers. A kernel that is written with them
uses the processor's full width, and keeps a filter's state in registers. numba's own vectoriser does neither,
and leaves most of a row of 19 channels to a scalar remainder. LLVM splits a vector where registers are
narrower, so the same code serves every processor.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

from zserver.engine.jit import Compiler, inline

_BYTES = 64
#: The lanes of a vector of float32, and of one of float64.
LANES_32, LANES_64 = _BYTES // 4, _BYTES // 8

#: It exists in compiled code only.
Vector: TypeAlias = Any

_INT = ir.IntType(32)
#: Turns a function from the arguments' types to a signature and LLVM code into one that kernels can call.
intrinsic: Compiler = numba.extending.intrinsic


def padded(*shape: int, dtype: DTypeLike = np.float64) -> NDArray:
    """Zeros whose rows are lengthened to whole vectors, each of which lies in one cache line."""
    size = np.dtype(dtype).itemsize
    shape = (*shape[:-1], shape[-1] + -shape[-1] % (_BYTES // size))
    memory = np.zeros(math.prod(shape) + _BYTES // size, dtype)
    start = -memory.ctypes.data % _BYTES // size
    return memory[start : start + math.prod(shape)].reshape(shape)


class _VectorType(types.Type):
    """A comparison gives one of booleans."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"{dtype}x{lanes}")


@register_model(_VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(
            manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes)
        )


def _vector_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _VectorType)), None)


def _repeat(builder: Any, value: Any, lanes: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, lanes)(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, lanes)(None))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """A number goes into every lane."""
    if isinstance(given, _VectorType):
        return value
    return _repeat(builder, context.cast(builder, value, given, wanted.dtype), wanted.lanes)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _suffix(vector: Any) -> str:
    return f"v{vector.count}{vector.element.intrinsic_name}"


def _define(function: Any, instruction: Callable[..., Any], compares: bool = False) -> None:
    """Give vectors a function of two arguments, of which either may be a number."""

    def result(first: Any, second: Any) -> Any:
        kind = _vector_among(first, second)
        return _VectorType(types.boolean, kind.lanes) if kind and compares else kind

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _vector_among(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return instruction(builder, *(_as_vector(context, builder, *pair, kind) for pair in pairs))

    type_callable(function)(lambda context: result)
    for kinds in (_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType):
        lower_builtin(function, *kinds)(generate)


def _define_operators() -> None:
    def arithmetic(name: str) -> Callable[..., Any]:
        # As in the rest of a kernel, a product may be fused with a sum.
        return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))

    def comparison(sign: str) -> Callable[..., Any]:
        return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)

    for name, instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
        _define(getattr(operator, name), arithmetic(instruction))
        _define(getattr(operator, f"i{name}"), arithmetic(instruction))
    for name, sign in ("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="):
        _define(getattr(operator, name), comparison(sign), compares=True)
    for function in operator.or_, operator.ior:
        _define(function, lambda builder, a, b: builder.or_(a, b))

    type_callable(abs)(lambda context: lambda x: _vector_among(x))
    lower_builtin(abs, _VectorType)(_elementwise("fabs"))


def _elementwise(name: str) -> Callable[..., Any]:
    return lambda context, builder, signature, x: _call(
        builder, f"llvm.{name}.{_suffix(x[0].type)}", x[0].type, x[0]
    )


_define_operators()


@intrinsic
def sqrt(typing: Any, x: Vector) -> Vector:
    return x(x), _elementwise("sqrt")


@intrinsic
def multiply_add(typing: Any, a: Vector, b: Vector, c: Vector) -> Vector:
    """a · b + c. In a sum of two products, it says which one is fused, so that all code rounds alike."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.{_suffix(values[0].type)}", values[0].type, *values)

    return a(a, a, a), generate


@intrinsic
def rint(typing: Any, x: Vector) -> Vector:
    return x(x), _elementwise("rint")


@intrinsic
def round_to_float32(typing: Any, x: Vector) -> Vector:
    """It stays a vector of float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fpext(
            builder.fptrunc(values[0], ir.VectorType(ir.FloatType(), x.lanes)), values[0].type
        )

    return x(x), generate


@intrinsic
def where(typing: Any, mask: Vector, yes: Vector, no: Vector) -> Vector:
    """Of the last two, either or both may be numbers."""
    kind = _vector_among(yes, no) or _VectorType(
        types.float32 if mask.lanes == LANES_32 else types.float64, mask.lanes
    )

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_as_vector(context, builder, *choice, kind) for choice in choices))

    return kind(mask, yes, no), generate


@inline
def minimum(a: Vector, b: Vector) -> Vector:
    """`b` where either is NaN."""
    return where(a < b, a, b)


@inline
def maximum(a: Vector, b: Vector) -> Vector:
    """`b` where either is NaN."""
    return where(a > b, a, b)


@intrinsic
def any_lane(typing: Any, mask: Vector) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.is_not_null(builder, builder.bitcast(values[0], ir.IntType(mask.lanes)))

    return types.boolean(mask), generate


@intrinsic
def every_lane(typing: Any, number: Any) -> Vector:
    """A float32 or a float64 in every lane."""
    kind = _VectorType(number, 8 * _BYTES // number.bitwidth)
    return kind(number), lambda context, builder, signature, values: _repeat(builder, values[0], kind.lanes)


@intrinsic
def lane_sum(typing: Any, x: Vector) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.extract_element(values[0], _INT(lane)) for lane in range(x.lanes)]
        while len(parts) > 1:
            parts = list(map(builder.fadd, parts[: len(parts) // 2], parts[len(parts) // 2 :]))
        return parts[0]

    return x.dtype(x), generate


def shuffling(*order: int) -> Any:
    """A function that gives these lanes of a vector of float32, in this order. The first fills the rest."""
    lanes = ir.VectorType(_INT, LANES_32)([*order, *order[:1] * (LANES_32 - len(order))])

    @intrinsic
    def shuffle(typing: Any, x: Vector) -> Vector:
        return x(x), lambda context, builder, signature, x: builder.shuffle_vector(x[0], x[0], lanes)

    return shuffle


@intrinsic
def exponent_and_mantissa(typing: Any, x: Vector) -> Any:
    """Of positive, normal float32: x = mantissa · 2^exponent, with the mantissa from √½ to √2."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers = ir.VectorType(_INT, x.lanes)
        bits, root_half, shift = builder.bitcast(values[0], integers), integers(0x3F3504F3), integers(23)
        exponent = builder.ashr(builder.sub(bits, root_half), shift)
        mantissa = builder.sub(bits, builder.shl(exponent, shift))
        parts = builder.sitofp(exponent, values[0].type), builder.bitcast(mantissa, values[0].type)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(x, 2)(x), generate


# These take an array and an index, and work on the values from there on along the last axis. Nothing checks
# the index. A whole vector must fit in the array's memory, so those with a `count` serve for a row's end.


def _pointer(context: Any, builder: Any, signature: Any, values: Any, lanes: int) -> Any:
    (array_kind, index_kinds), (array, index) = signature.args[:2], values[:2]
    given = zip(cgutils.unpack_tuple(builder, index), index_kinds, strict=True)
    indices = [context.cast(builder, *pair, types.intp) for pair in given]
    array = context.make_array(array_kind)(context, builder, array)
    first = cgutils.get_item_pointer(context, builder, array_kind, array, indices)
    return builder.bitcast(first, ir.VectorType(context.get_data_type(array_kind.dtype), lanes).as_pointer())


def _first_lanes(builder: Any, count: Any, lanes: int) -> Any:
    numbers = ir.VectorType(_INT, lanes)(list(range(lanes)))
    return builder.icmp_signed("<", numbers, _repeat(builder, builder.trunc(count, _INT), lanes))


def _if_whole(builder: Any, count: Any, lanes: int) -> Any:
    """A mask is used only where it must be, since some processors take far longer over one."""
    return builder.if_else(builder.icmp_signed(">=", count, count.type(lanes)), likely=True)


def _loaded(array: Any) -> Any:
    """Bytes are read as float32."""
    dtype = types.float32 if array.dtype == types.uint8 else array.dtype
    return _VectorType(dtype, 8 * _BYTES // dtype.bitwidth)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Vector:
    kind = _loaded(array)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.load(_pointer(context, builder, signature, values, kind.lanes), align=1)
        return vector if array.dtype == kind.dtype else builder.uitofp(vector, context.get_value_type(kind))

    return kind(array, index), generate


def _load_some(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    lanes, count = signature.return_type.lanes, values[2]
    stored = ir.VectorType(context.get_data_type(signature.args[0].dtype), lanes)
    pointer, slot = _pointer(context, builder, signature, values, lanes), cgutils.alloca_once(builder, stored)
    with _if_whole(builder, count, lanes) as (whole, part):
        with whole:
            builder.store(builder.load(pointer, align=1), slot)
        with part:
            name, mask = f"llvm.masked.load.{_suffix(stored)}.p0", _first_lanes(builder, count, lanes)
            builder.store(_call(builder, name, stored, pointer, _INT(1), mask, stored(None)), slot)
    return builder.fpext(builder.load(slot), context.get_value_type(signature.return_type))


@intrinsic
def load_some(typing: Any, array: Any, index: Any, count: Any) -> Vector:
    """At most `count` values, and zeros after them."""
    return _loaded(array)(array, index, types.int64), _load_some


@intrinsic
def load_as_float64(typing: Any, array: Any, index: Any, count: Any) -> Vector:
    """As `load_some`, from float32."""
    return _VectorType(types.float64, LANES_64)(array, index, types.int64), _load_some


@intrinsic
def store(typing: Any, array: Any, index: Any, x: Vector) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature, values, x.lanes), align=1)

    return (types.none(array, index, x), generate) if array.dtype == x.dtype else None


@intrinsic
def store_some(typing: Any, array: Any, index: Any, x: Vector, count: Any) -> Any:
    """At most `count` values. An array of float32 also takes float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, signature, values, x.lanes)
        vector, count = values[2:]
        if array.dtype != x.dtype:
            vector = builder.fptrunc(vector, ir.VectorType(ir.FloatType(), x.lanes))
        with _if_whole(builder, count, x.lanes) as (whole, part):
            with whole:
                builder.store(vector, pointer, align=1)
            with part:
                name, mask = (
                    f"llvm.masked.store.{_suffix(vector.type)}.p0",
                    _first_lanes(builder, count, x.lanes),
                )
                _call(builder, name, ir.VoidType(), vector, pointer, _INT(1), mask)

    return types.none(array, index, x, types.int64), generate
