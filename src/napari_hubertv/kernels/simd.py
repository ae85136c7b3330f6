"""A vector of floats that lives in registers.

The compiler vectorises a long loop by itself, but is slow on short rows, and cannot keep several in
registers from one turn of a loop to the next. A vector has `LANES`, which LLVM splits into whatever
registers the processor has, or else as many as fill one register, for kernels that hold dozens. It
takes +, − and ·, with a vector or a number, and a product that is added is fused where the
processor can. Nothing here checks bounds.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

LANES, HALF = 16, 8
INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int = LANES) -> None:
        super().__init__(f"hubertv_vector({dtype}, {lanes})")
        self.dtype, self.lanes = dtype, lanes


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        lane = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, kind.lanes))


@functools.cache
def features() -> list[str]:
    """Of the processor that numba compiles for, such as "+avx2"."""
    asked = numba.config.CPU_FEATURES
    return str(binding.get_host_cpu_features().flatten() if asked is None else asked).split(",")


def _register_for(array: Any) -> _Vector:
    """Processors with narrower registers than AVX2's mostly have twice as many."""
    return _Vector(array.dtype, (512 if "+avx512f" in features() else 256) // array.dtype.bitwidth)


def spread(builder: Any, value: Any, lanes: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, lanes)(ir.Undefined), value, INDEX(0))
    return builder.shuffle_vector(first, first, lane_indices([0] * lanes))


def lane_indices(lanes: Iterable[int]) -> Any:
    numbers = list(lanes)
    return ir.VectorType(INDEX, len(numbers))(numbers)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """They start on a vector's boundary, so that no load of one straddles two cache lines, and
    have one to spare at the end."""
    memory = np.zeros(math.prod(shape) + 2 * LANES, dtype)
    start = -(memory.ctypes.data // memory.itemsize) % LANES
    return memory[start : start + math.prod(shape)].reshape(shape)


# Memory


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any, lanes: int) -> Any:
    assert kind.layout == "C"
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_value_type(kind.dtype), lanes)
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def _masked(builder: Any, action: str, vector: Any, count: Any, arguments: list[Any]) -> Any:
    """LLVM's load or store of the first ``count`` lanes."""
    limit = spread(builder, builder.trunc(count, INDEX), vector.count)
    mask = builder.icmp_signed("<", lane_indices(range(vector.count)), limit)
    arguments, is_load = [*arguments, INDEX(4), mask], action == "load"
    arguments += [vector(None)] * is_load
    kind = ir.FunctionType(vector if is_load else ir.VoidType(), [each.type for each in arguments])
    name = f"llvm.masked.{action}.v{vector.count}{vector.element.intrinsic_name}.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (held, at), lanes = arguments, signature.return_type.lanes
    return builder.load(_address(context, builder, signature.args[0], held, at, lanes), align=4)


@intrinsic
def load(_typing: Any, array: Any, start: Any) -> Any:
    """``array.flat[start : start + LANES]``"""
    return _Vector(array.dtype)(array, types.intp), _load


@intrinsic
def register_lanes(_typing: Any, array: Any) -> Any:
    """How many of the array's numbers fill a register. It divides `LANES`."""
    lanes = _register_for(array).lanes
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, lanes)


@intrinsic
def load_register(_typing: Any, array: Any, start: Any) -> Any:
    return _register_for(array)(array, types.intp), _load


@intrinsic
def load_up_to(_typing: Any, array: Any, start: Any, stop: Any) -> Any:
    """A register, with zeros from ``stop`` on, where nothing is read."""
    kind = _register_for(array)

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        held, at, end = arguments
        place, count = _address(context, builder, array, held, at, kind.lanes), builder.sub(end, at)
        vector = context.get_value_type(kind)
        values = cgutils.alloca_once(builder, vector)
        is_whole = builder.icmp_signed(">=", count, at.type(kind.lanes))
        with builder.if_else(is_whole) as (whole, part):
            with whole:
                builder.store(builder.load(place, align=4), values)
            with part:
                builder.store(_masked(builder, "load", vector, count, [place]), values)
        return builder.load(values)

    return kind(array, types.intp, types.intp), build


@intrinsic
def store(_typing: Any, array: Any, start: Any, values: Any) -> Any:
    """``array.flat[start : start + len(values)] = values``"""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        held, at, lanes = arguments
        builder.store(lanes, _address(context, builder, array, held, at, values.lanes), align=4)

    return types.void(array, types.intp, values), build


@intrinsic
def store_up_to(_typing: Any, array: Any, start: Any, stop: Any, values: Any) -> Any:
    """The same, but nothing is written from ``stop`` on."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        (held, at, end, lanes), width = arguments, values.lanes
        place, count = _address(context, builder, array, held, at, width), builder.sub(end, at)
        with builder.if_else(builder.icmp_signed(">=", count, at.type(width))) as (whole, part):
            with whole:
                builder.store(lanes, place, align=4)
            with part:
                _masked(builder, "store", lanes.type, count, [lanes, place])

    return types.void(array, types.intp, types.intp, values), build


@intrinsic
def store_half(_typing: Any, array: Any, start: Any, values: Any) -> Any:
    """``array.flat[start : start + HALF] = values[:HALF]``"""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        held, at, lanes = arguments
        half = builder.shuffle_vector(lanes, lanes, lane_indices(range(HALF)))
        builder.store(half, _address(context, builder, array, held, at, HALF), align=4)

    return types.void(array, types.intp, values), build


@intrinsic
def transpose_square(_typing: Any, source: Any, rows: Any, target: Any, columns: Any) -> Any:
    """Copy `HALF` × `HALF` numbers. ``rows`` and ``columns`` are each a flat (start, step)."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def places(at: int) -> list[Any]:
            start, step = (builder.extract_value(arguments[at + 1], each) for each in (0, 1))
            starts = (builder.add(start, builder.mul(step, step.type(k))) for k in range(HALF))
            kind = signature.args[at]
            return [_address(context, builder, kind, arguments[at], s, HALF) for s in starts]

        lines = [builder.load(each, align=4) for each in places(0)]
        for bit in (1, 2, 4):  # Swap that bit of the row's number with that of the column's.
            low = lane_indices(k - bit + HALF if k & bit else k for k in range(HALF))
            high = lane_indices(k + HALF if k & bit else k + bit for k in range(HALF))
            lines = [
                builder.shuffle_vector(lines[k & ~bit], lines[k | bit], high if k & bit else low)
                for k in range(HALF)
            ]
        for line, place in zip(lines, places(2), strict=True):
            builder.store(line, place, align=4)

    assert source.dtype == target.dtype
    pair = types.UniTuple(types.intp, 2)
    return types.void(source, pair, target, pair), build


# Arithmetic


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Any) -> Any:
    if isinstance(kind, _Vector):
        return value
    return spread(builder, context.cast(builder, value, kind, vector.dtype), vector.lanes)


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    def typer(a: Any, b: Any) -> Any:
        return next((kind for kind in (a, b) if isinstance(kind, _Vector)), None)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        typed = zip(arguments, signature.args, strict=True)
        operands = (_as_vector(context, builder, *each, signature.return_type) for each in typed)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    for function in operators:
        type_callable(function)(lambda _: typer)
        for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
            lower_builtin(function, *kinds)(build)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)


@intrinsic
def broadcast(_typing: Any, value: Any) -> Any:
    """``value`` in every lane, in single precision."""
    signature = _Vector(types.float32)(types.float32)
    return signature, lambda _context, builder, _signature, given: spread(builder, given[0], LANES)


@intrinsic
def zeros_for(_typing: Any, array: Any) -> Any:
    """A register of zeros, in the array's precision."""
    vector = _register_for(array)
    return vector(array), lambda context, *_: context.get_value_type(vector)(None)


@intrinsic
def lane_numbers(_typing: Any) -> Any:
    """0, 1, 2, …"""
    vector, numbers = _Vector(types.float32), [float(lane) for lane in range(LANES)]
    return vector(), lambda context, *_: context.get_value_type(vector)(numbers)


@intrinsic
def clip(_typing: Any, values: Any, limit: Any) -> Any:
    """Held within ±``limit``, which is a number."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        lanes, highest = arguments
        for order, end in (("<", highest), (">", builder.fneg(highest))):
            ends = spread(builder, end, values.lanes)
            lanes = builder.select(builder.fcmp_ordered(order, lanes, ends), lanes, ends)
        return lanes

    return values(values, values.dtype), build


# Across lanes


def _shuffle(lanes: Iterable[int]) -> Callable[..., Any]:
    """Builds a pick from the lanes of one or two vectors, which are numbered as one."""
    picks = lane_indices(lanes)
    return lambda _context, builder, _signature, v: builder.shuffle_vector(v[0], v[-1], picks)


@intrinsic
def even_lanes(_typing: Any, values: Any) -> Any:
    """``values[::2]``, twice over."""
    return values(values), _shuffle(range(0, 2 * LANES, 2))


@intrinsic
def swap_pairs(_typing: Any, values: Any) -> Any:
    """values[1], values[0], values[3], values[2], …"""
    return values(values), _shuffle(lane ^ 1 for lane in range(LANES))


@intrinsic
def interleave(_typing: Any, a: Any, b: Any) -> Any:
    """a[0], b[0], a[1], b[1], …"""
    return a(a, a), _shuffle(lane // 2 + lane % 2 * LANES for lane in range(LANES))


@intrinsic
def shifted(_typing: Any, earlier: Any, values: Any) -> Any:
    """In each lane the one before it, which for the first is the last of ``earlier``."""
    return values(values, values), _shuffle(range(LANES - 1, 2 * LANES - 1))


@intrinsic
def lane_sum(_typing: Any, values: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        total = arguments[0]
        for bit in reversed(range(values.lanes.bit_length() - 1)):
            partners = lane_indices(lane ^ 1 << bit for lane in range(values.lanes))
            total = builder.fadd(total, builder.shuffle_vector(total, total, partners))
        return builder.extract_element(total, INDEX(0))

    return values.dtype(values), build
