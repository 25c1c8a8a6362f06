"""Vector algebra on lanes."""

import math
from typing import NamedTuple

from ncmcmove.core.arrays import Floats
from ncmcmove.engines.local.jit import formula
from ncmcmove.engines.local.lanes import (
    Lanes,
    Vectors,
    absolute,
    components,
    maximum,
    minimum,
    nearest,
    vectors,
    where,
)
from ncmcmove.engines.local.memory import load, store

TINY = 1e-12  # keeps a degenerate geometry from dividing by zero


class Cell(NamedTuple):
    """OpenMM's reduced box vectors, and their inverse heights. All zero without a box."""

    ax: float
    bx: float
    by: float
    cx: float
    cy: float
    cz: float
    per_ax: float
    per_by: float
    per_cz: float


@formula
def dot(a: Vectors, b: Vectors) -> Lanes:
    x, y, z = components(a * b)
    return x + y + z


@formula
def cross(a: Vectors, b: Vectors) -> Vectors:
    ax, ay, az = components(a)
    bx, by, bz = components(b)
    return vectors(ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


@formula
def nearest_image(d: Vectors, cell: Cell) -> Vectors:
    x, y, z = components(d)
    shift = nearest(z * cell.per_cz)
    x, y, z = x - shift * cell.cx, y - shift * cell.cy, z - shift * cell.cz
    shift = nearest(y * cell.per_by)
    x, y = x - shift * cell.bx, y - shift * cell.by
    return vectors(x - nearest(x * cell.per_ax) * cell.ax, y, z)


@formula
def arctan2(y: Lanes, x: Lanes) -> Lanes:
    """Good to float32 round-off. The series is Abramowitz and Stegun's 4.4.49."""
    t = minimum(absolute(x), absolute(y)) / maximum(maximum(absolute(x), absolute(y)), TINY)
    t2 = t * t
    series = -0.0752896400 + t2 * (0.0429096138 + t2 * (-0.0161657367 + t2 * 0.0028662257))
    series = -0.3333314528 + t2 * (0.1999355085 + t2 * (-0.1420889944 + t2 * (0.1065626393 + t2 * series)))
    angle = t + t * t2 * series
    angle = where(absolute(y) > absolute(x), math.pi / 2 - angle, angle)
    angle = where(x < 0, math.pi - angle, angle)
    return where(y < 0, -angle, angle)


@formula
def load_vectors(table: Floats, block: int, row: int) -> Vectors:
    """Vectors from three rows of a (blocks, rows, lanes) table."""
    return vectors(
        load(table, (block, row, 0)), load(table, (block, row + 1, 0)), load(table, (block, row + 2, 0))
    )


@formula
def store_vectors(table: Floats, block: int, value: Vectors) -> None:
    x, y, z = components(value)
    store(table, (block, 0, 0), x)
    store(table, (block, 1, 0), y)
    store(table, (block, 2, 0), z)
