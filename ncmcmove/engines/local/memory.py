"""Moving lanes to and from arrays. Indices are tuples, and are not checked."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ncmcmove.engines.local.lanes import I32, WIDTH, LanesType, join, shuffle, split

CACHE_LINE = 64


def aligned(shape: tuple[int, ...], dtype: Any = np.float32) -> Any:
    """Zeros that start on a cache line, so that no load of lanes straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned_copy(values: Any, dtype: Any = np.float32) -> Any:
    copy = aligned(values.shape, dtype)
    copy[...] = values
    return copy


def address(context: Any, builder: Any, kind: Any, array: Any, index_kind: Any, index: Any) -> Any:
    parts = zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True)
    indices = [context.cast(builder, part, part_kind, types.intp) for part, part_kind in parts]
    return cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, array), indices
    )


def run_at(context: Any, builder: Any, pointer: Any, dtype: Any, length: int) -> Any:
    return builder.bitcast(pointer, ir.VectorType(context.get_value_type(dtype), length).as_pointer())


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """The sixteen elements from `array[index]` on."""

    def codegen(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        pointer = address(context, builder, array, values[0], index, values[1])
        return builder.load(run_at(context, builder, pointer, array.dtype, WIDTH), align=4)

    return LanesType(array.dtype)(array, index), codegen


@intrinsic
def store(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def codegen(context: Any, builder: Any, _call: Any, values: Any) -> None:
        pointer = address(context, builder, array, values[0], index, values[1])
        builder.store(values[2], run_at(context, builder, pointer, array.dtype, WIDTH), align=4)

    return types.void(array, index, LanesType(array.dtype)), codegen


def _rows(context: Any, builder: Any, call: Any, values: Any) -> list[Any]:
    """Pointers to the sixteen rows, four numbers wide, that `atoms[index]` onwards name."""
    array, atoms, index = call.args[:3]
    first = address(context, builder, atoms, values[1], index, values[2])
    data = run_at(
        context, builder, context.make_array(array)(context, builder, values[0]).data, array.dtype, 4
    )
    rows = [builder.load(cgutils.gep_inbounds(builder, first, lane)) for lane in range(WIDTH)]
    return [builder.gep(data, [builder.zext(row, ir.IntType(64))]) for row in rows]


def _transpose(builder: Any, rows: list[Any]) -> list[Any]:
    """Four 4 x 4 transposes side by side, in the shuffles that stay within 128 bits."""

    def mix(first: Any, second: Any, pattern: tuple[int, ...]) -> Any:
        return shuffle(builder, first, second, [k + quad for quad in range(0, WIDTH, 4) for k in pattern])

    low, high = (0, WIDTH, 1, WIDTH + 1), (2, WIDTH + 2, 3, WIDTH + 3)
    halves = [(mix(rows[0], rows[1], part), mix(rows[2], rows[3], part)) for part in (low, high)]
    return [mix(*half, (k, k + 1, WIDTH + k, WIDTH + k + 1)) for half in halves for k in (0, 2)]


def _columns(builder: Any, pointers: list[Any]) -> list[Any]:
    """The four columns of sixteen rows."""
    rows = [builder.load(row, align=4) for row in pointers]
    while len(rows) > 4:
        pairs = [(k, k + 4) for k in range(len(rows)) if k % 8 < 4]
        rows = [shuffle(builder, rows[a], rows[b], range(2 * rows[a].type.count)) for a, b in pairs]
    return _transpose(builder, rows)


@intrinsic
def look_up(_typing: Any, table: Any, numbers: Any) -> Any:
    """The four columns of the rows of a table whose whole numbers the lanes hold."""

    def codegen(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        first = run_at(context, builder, data, table.dtype, 4)
        whole = builder.fptosi(values[1], ir.VectorType(I32, WIDTH))
        rows = [builder.gep(first, [builder.extract_element(whole, I32(lane))]) for lane in range(WIDTH)]
        return cgutils.pack_array(builder, _columns(builder, rows))

    return types.UniTuple(LanesType(table.dtype), 4)(table, numbers), codegen


@intrinsic
def gather(_typing: Any, array: Any, atoms: Any, index: Any) -> Any:
    """The vectors of sixteen atoms, from an (atoms, 4) array whose last column is padding."""

    def codegen(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return join(builder, _columns(builder, _rows(context, builder, call, values))[:3])

    return LanesType(array.dtype, 3)(array, atoms, index), codegen


@intrinsic
def scatter_add(_typing: Any, array: Any, atoms: Any, index: Any, change: Any) -> Any:
    """Adds vectors to sixteen atoms' rows, one after the other, so that an atom may repeat."""

    def codegen(context: Any, builder: Any, call: Any, values: Any) -> None:
        parts = split(builder, values[3])
        quads = _transpose(builder, [*parts, parts[0].type(None)])
        for lane, row in enumerate(_rows(context, builder, call, values)):
            quad, start = quads[lane % 4], lane - lane % 4
            addition = shuffle(builder, quad, quad, range(start, start + 4))
            builder.store(builder.fadd(builder.load(row, align=4), addition), row, align=4)

    return types.void(array, atoms, index, LanesType(array.dtype, 3)), codegen
