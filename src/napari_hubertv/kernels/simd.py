"""A vector of float32 that lives in registers.

The compiler vectorises a long loop by itself, but cannot keep several short rows in registers from
one turn of a loop to the next, which is what makes a product of small matrices fast. LLVM splits
this vector into whatever registers the processor has. Nothing here checks bounds.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

LANES, HALF = 16, 8
VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    pass


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


vector = _VectorType("hubertv_vector")


def _address(context: Any, builder: Any, signature: Any, arguments: Any, lanes: int = LANES) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    kind = ir.VectorType(VECTOR.element, lanes)
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), kind.as_pointer())


def is_packed(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


@intrinsic
def load(_typing: Any, array: Any, start: Any) -> Any:
    """``array.flat[start : start + LANES]``"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (vector(array, types.intp), build) if is_packed(array) else None


@intrinsic
def store(_typing: Any, array: Any, start: Any, values: Any) -> Any:
    """``array.flat[start : start + LANES] = values``"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, types.intp, vector), build) if is_packed(array) else None


@intrinsic
def store_half(_typing: Any, array: Any, start: Any, values: Any) -> Any:
    """``array.flat[start : start + HALF] = values[:HALF]``"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        half = builder.shuffle_vector(arguments[2], arguments[2], lane_indices(range(HALF)))
        builder.store(half, _address(context, builder, signature, arguments, HALF), align=4)

    return (types.void(array, types.intp, vector), build) if is_packed(array) else None


@intrinsic
def even_lanes(_typing: Any, values: Any) -> Any:
    """``values[::2]``, twice over."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.shuffle_vector(*2 * arguments, lane_indices(range(0, 2 * LANES, 2)))

    return vector(vector), build


@intrinsic
def interleave(_typing: Any, a: Any, b: Any) -> Any:
    """a[0], b[0], a[1], b[1], …"""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        lanes = [lane // 2 + lane % 2 * LANES for lane in range(LANES)]
        return builder.shuffle_vector(*arguments, lane_indices(lanes))

    return vector(vector, vector), build


@intrinsic
def transpose_square(_typing: Any, source: Any, rows: Any, target: Any, columns: Any) -> Any:
    """Copy `HALF` × `HALF` numbers. ``rows`` and ``columns`` are each a flat (start, step)."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def places(at: int) -> list[Any]:
            start, step = (builder.extract_value(arguments[at + 1], each) for each in (0, 1))
            starts = (builder.add(start, builder.mul(step, step.type(k))) for k in range(HALF))
            kinds = types.void(signature.args[at])
            return [_address(context, builder, kinds, (arguments[at], s), HALF) for s in starts]

        lines = [builder.load(each, align=4) for each in places(0)]
        for bit in (1, 2, 4):  # Swap that bit of the row's number with that of the column's.
            low = lane_indices([k - bit + HALF if k & bit else k for k in range(HALF)])
            high = lane_indices([k + HALF if k & bit else k + bit for k in range(HALF)])
            lines = [
                builder.shuffle_vector(lines[k & ~bit], lines[k | bit], high if k & bit else low)
                for k in range(HALF)
            ]
        for line, place in zip(lines, places(2), strict=True):
            builder.store(line, place, align=4)

    pair = types.UniTuple(types.intp, 2)
    is_fit = is_packed(source) and is_packed(target)
    return (types.void(source, pair, target, pair), build) if is_fit else None


@intrinsic
def broadcast(_typing: Any, value: Any) -> Any:
    """``value`` in every lane."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(VECTOR(ir.Undefined), arguments[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))

    return vector(types.float32), build


@intrinsic
def subtract(_typing: Any, a: Any, b: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fsub(*arguments)

    return vector(vector, vector), build


@intrinsic
def multiply_add(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, fused where the processor can."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*arguments[:2], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return vector(vector, vector, vector), build


@intrinsic
def lane_sum(_typing: Any, values: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        lanes = [builder.extract_element(arguments[0], ir.IntType(32)(k)) for k in range(LANES)]
        return functools.reduce(builder.fadd, lanes)

    return types.float32(vector), build


@intrinsic
def lane_numbers(_typing: Any) -> Any:
    """0, 1, 2, …"""
    return vector(), lambda *_: VECTOR([float(lane) for lane in range(LANES)])


@intrinsic
def differences(_typing: Any, earlier: Any, values: Any) -> Any:
    """Each lane less the one before it, which for the first is the last of ``earlier``."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        before = lane_indices(range(LANES - 1, 2 * LANES - 1))
        return builder.fsub(arguments[1], builder.shuffle_vector(*arguments, before))

    return vector(vector, vector), build


def aligned_zeros(shape: tuple[int, ...]) -> NDArray[np.float32]:
    """They start on a vector's boundary, so that no load of one straddles two cache lines, and
    have one to spare at the end."""
    memory = np.zeros(math.prod(shape) + 2 * LANES, np.float32)
    start = -(memory.ctypes.data // memory.itemsize) % LANES
    return memory[start : start + math.prod(shape)].reshape(shape)


def lane_indices(lanes: Sequence[int]) -> Any:
    return ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))
