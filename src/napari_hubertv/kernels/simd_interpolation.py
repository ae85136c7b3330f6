"""Linear interpolation at a vector of positions.

Fetching each lane's samples from memory is slow. Where the positions ascend by less than 2, their
samples all lie within two registers, and x86 processors can pick them from there in one step.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .simd import INDEX, LANES, features, lane_indices, spread

LONGEST_NEAR_STEP = 1.98
OVERRUN = 2 * LANES  # The samples beyond a position that may be read.

VECTOR = ir.VectorType(ir.FloatType(), LANES)


@intrinsic
def interpolate(_typing: Any, array: Any, start: Any, positions: Any, last: Any, near: Any) -> Any:
    """``array.flat[start:]`` at the positions, which are first held within 0 and ``last``.

    ``near`` promises that they ascend, by no more than LONGEST_NEAR_STEP.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        held, offset, at, highest, is_near = arguments
        data = builder.gep(context.make_array(array)(context, builder, held).data, [offset])
        for order, limit in ((">", VECTOR(None)), ("<", spread(builder, highest, LANES))):
            at = builder.select(builder.fcmp_ordered(order, at, limit), at, limit)
        indices = builder.fptosi(at, ir.VectorType(INDEX, LANES))
        share = builder.fsub(at, builder.sitofp(indices, VECTOR))
        width = 16 if "+avx512f" in features() else 8 if "+avx2" in features() else 0
        result = cgutils.alloca_once(builder, VECTOR)

        def blend(below: Any, above: Any) -> None:
            rise = builder.fmul(share, builder.fsub(above, below), flags=["contract"])
            builder.store(builder.fadd(below, rise, flags=["contract"]), result)

        with builder.if_else(is_near, likely=True) as (then, otherwise):
            with then:
                blend(*(_permuted if width else _fetched)(builder, data, indices, width))
            with otherwise:
                blend(*_fetched(builder, data, indices, width))
        return builder.load(result)

    assert (array.dtype, array.layout) == (types.float32, "C")
    return positions(array, types.intp, positions, types.float32, types.boolean), build


def _fetched(builder: Any, data: Any, indices: Any, _width: int) -> list[Any]:
    """The samples at the indices, and those after them."""
    pair = [VECTOR(ir.Undefined)] * 2
    for lane in map(INDEX, range(LANES)):
        address = builder.gep(data, [builder.extract_element(indices, lane)])
        samples = (builder.load(builder.gep(address, [INDEX(step)])) for step in (0, 1))
        pair = [builder.insert_element(*each, lane) for each in zip(pair, samples, strict=True)]
    return pair


def _permuted(builder: Any, data: Any, indices: Any, width: int) -> list[Any]:
    """The same, from registers of ``width`` lanes."""
    register, parts = ir.VectorType(ir.FloatType(), width), []
    for first in range(0, LANES, width):
        own = builder.shuffle_vector(indices, indices, lane_indices(range(first, first + width)))
        lowest = builder.extract_element(own, INDEX(0))
        window = builder.bitcast(builder.gep(data, [lowest]), register.as_pointer())
        low, high = (builder.load(builder.gep(window, [INDEX(k)]), align=4) for k in (0, 1))
        own = builder.sub(own, spread(builder, lowest, width))
        following = builder.add(own, lane_indices([1] * width))
        parts.append([_pick(builder, low, high, each) for each in (own, following)])
    if len(parts) == 1:
        return parts[0]
    halves = zip(*parts, strict=True)
    return [builder.shuffle_vector(*each, lane_indices(range(LANES))) for each in halves]


def _pick(builder: Any, low: Any, high: Any, indices: Any) -> Any:
    """Lanes of two registers, which are numbered as one."""

    def call(name: str, *arguments: Any) -> Any:
        kind = ir.FunctionType(low.type, [each.type for each in arguments])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    if low.type.count == 16:
        return call("llvm.x86.avx512.vpermi2var.ps.512", low, indices, high)
    is_high = builder.icmp_signed(">", indices, lane_indices([7] * 8))
    return builder.select(is_high, *(call("llvm.x86.avx2.permps", r, indices) for r in (high, low)))
