"""Lists of like terms, packed sixteen to a block."""

from typing import Any, NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.local.lanes import WIDTH
from ncmcmove.engines.local.memory import aligned_copy


class Terms(NamedTuple):
    atoms: Ints  # (blocks, atoms of a term, lanes)
    values: Floats  # (blocks, parameters of a term, lanes)


def blocks_for(count: int) -> int:
    return -(-count // WIDTH)


def pack(atoms: Ints, values: Floats, dtype: Any = np.float32) -> Terms:
    """Spare lanes repeat real atoms, for a sane geometry, with all parameters zero."""
    count, blocks = len(atoms), blocks_for(len(atoms))
    slots = np.arange(blocks * WIDTH)
    source = slots % max(count, 1)
    padded = np.where((slots < count)[:, None], values[source], 0.0)

    # Neighbouring terms share atoms, so they go to different blocks and do not wait for each other's stores.
    def deal(table: Any) -> Any:
        return table.reshape(WIDTH, blocks, table.shape[1]).transpose(1, 2, 0)

    return Terms(np.ascontiguousarray(deal(atoms[source]), np.int32), aligned_copy(deal(padded), dtype))


def in_blocks(columns: Floats, fill: Any = 0.0) -> Floats:
    """An (items, columns) table as (blocks, columns, lanes), in order."""
    count, width = columns.shape
    padded = np.empty((blocks_for(count) * WIDTH, width), np.float32)
    padded[:count], padded[count:] = columns, fill
    return aligned_copy(padded.reshape(-1, WIDTH, width).transpose(0, 2, 1))
