"""Sixteen lanes as a 4 x 4 table: lane 4 i + j pairs atom i of one cluster with atom j of another."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ncmcmove.engines.local.lanes import WIDTH, LanesType, shuffle
from ncmcmove.engines.local.memory import address, run_at

QUAD = 4
_LANES = LanesType(types.float32)


def _quad_at(context: Any, builder: Any, call: Any, values: Any, offset: Any = None) -> Any:
    pointer = address(context, builder, call.args[0], values[0], call.args[1], values[1])
    pointer = pointer if offset is None else cgutils.gep_inbounds(builder, pointer, offset)
    return run_at(context, builder, pointer, types.float32, QUAD)


def _loader(order: list[int]) -> Any:
    @intrinsic
    def function(_typing: Any, array: Any, index: Any) -> Any:
        def codegen(context: Any, builder: Any, call: Any, values: Any) -> Any:
            quad = builder.load(_quad_at(context, builder, call, values), align=4)
            return shuffle(builder, quad, quad, order)

        return _LANES(array, index), codegen

    return function


def _adder(halves: list[tuple[list[int], list[int]]]) -> Any:
    @intrinsic
    def function(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
        def codegen(context: Any, builder: Any, call: Any, values: Any) -> None:
            sums, place = values[2], _quad_at(context, builder, call, values)
            for half in halves:
                sums = builder.fadd(*(shuffle(builder, sums, sums, order) for order in half))
            builder.store(builder.fadd(builder.load(place, align=4), sums), place, align=4)

        return types.void(array, index, _LANES), codegen

    return function


# Four numbers from `array[index]` on, as the table's i or as its j.
load_i = _loader([lane // QUAD for lane in range(WIDTH)])
load_j = _loader([lane % QUAD for lane in range(WIDTH)])
# The table's sum for each i, or for each j, is added to four numbers from `array[index]` on.
add_to_i = _adder([([*range(0, n, 2)], [*range(1, n, 2)]) for n in (16, 8)])
add_to_j = _adder([([*range(n)], [*range(n, 2 * n)]) for n in (8, 4)])


def _row_places(context: Any, builder: Any, call: Any, values: Any) -> list[Any]:
    offsets = [builder.mul(values[2], values[2].type(row)) for row in range(QUAD)]
    return [_quad_at(context, builder, call, values, offset) for offset in offsets]


@intrinsic
def load_patch(_typing: Any, array: Any, index: Any, stride: Any) -> Any:
    """Four rows of four numbers, which start `stride` apart."""

    def codegen(context: Any, builder: Any, call: Any, values: Any) -> Any:
        a, b, c, d = (builder.load(place, align=4) for place in _row_places(context, builder, call, values))
        return shuffle(builder, shuffle(builder, a, b, range(8)), shuffle(builder, c, d, range(8)), range(16))

    return _LANES(array, index, types.int64), codegen


@intrinsic
def add_patch(_typing: Any, array: Any, index: Any, stride: Any, lanes: Any) -> Any:
    def codegen(context: Any, builder: Any, call: Any, values: Any) -> None:
        for row, place in enumerate(_row_places(context, builder, call, values)):
            part = shuffle(builder, values[3], values[3], range(QUAD * row, QUAD * (row + 1)))
            builder.store(builder.fadd(builder.load(place, align=4), part), place, align=4)

    return types.void(array, index, types.int64, _LANES), codegen
