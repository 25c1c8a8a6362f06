"""What holds mobile atoms in place: position restraints, and the wall and tethers of a random choice."""

from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.forcefield import Table
from ncmcmove.engines.local.geometry import TINY, Cell, dot, load_vectors, nearest_image
from ncmcmove.engines.local.jit import kernel
from ncmcmove.engines.local.lanes import WIDTH, inverse_sqrt, maximum, spread, total, vectors, where
from ncmcmove.engines.local.memory import gather, load, scatter_add
from ncmcmove.engines.local.terms import Terms, pack
from ncmcmove.moves.freeze import MobileSet, Tether


class Holds(NamedTuple):
    restraints: Terms
    walled: Terms
    spheres: Floats  # (spheres, x y z radius)
    tethers: Floats  # (tethers, x y z slack)
    stiffnesses: Floats
    anchors: Ints  # of one tether after the other
    anchor_starts: Ints
    cell: Cell


def make_holds(restraints: Table, mobile: MobileSet, local: Ints, origin: Floats, cell: Cell) -> Holds:
    spheres = mobile.spheres
    tethers = [Tether(each.anchor, each.centre, 0.0, mobile.tether_stiffness) for each in spheres]
    tethers += mobile.leashes
    return Holds(
        pack(local[restraints.atoms], restraints.values - np.append(origin, 0)),
        pack(local[mobile.walled[:, None]], np.full((len(mobile.walled), 1), mobile.wall_stiffness)),
        np.array([[*(each.centre - origin), each.radius] for each in spheres], np.float32),
        np.array([[*(each.centre - origin), each.slack] for each in tethers], np.float32),
        np.array([each.stiffness for each in tethers], float),
        local[np.concatenate([each.anchor for each in tethers])],
        np.cumsum([0, *(len(each.anchor) for each in tethers)]),
        cell,
    )


@kernel
def _restraints(terms: Terms, cell: Cell, x: Floats, f: Floats) -> float:
    """k (distance to a point)^2"""
    atoms, values = terms
    energy = spread(0)
    for block in range(len(atoms)):
        k = load(values, (block, 3, 0))
        d = nearest_image(gather(x, atoms, (block, 0, 0)) - load_vectors(values, block, 0), cell)
        energy += k * dot(d, d)
        scatter_add(f, atoms, (block, 0, 0), d * (-2 * k))
    return 1.0 * total(energy)


@kernel
def _wall(terms: Terms, spheres: Floats, cell: Cell, x: Floats, f: Floats) -> float:
    """k (distance to the nearest sphere)^2, outside all of them."""
    atoms, values = terms
    energy = spread(0)
    for block in range(len(atoms)):
        here, excess, outwards = gather(x, atoms, (block, 0, 0)), spread(1e6), vectors(0, 0, 0)
        for sphere in range(len(spheres)):
            d = nearest_image(
                here - vectors(spheres[sphere, 0], spheres[sphere, 1], spheres[sphere, 2]), cell
            )
            r2 = maximum(dot(d, d), TINY)
            per_r = inverse_sqrt(r2)
            beyond = maximum(r2 * per_r - spheres[sphere, 3], 0)
            excess, outwards = (
                where(beyond < excess, beyond, excess),
                where(beyond < excess, d * per_r, outwards),
            )
        k = load(values, (block, 0, 0))
        energy += k * excess * excess
        scatter_add(f, atoms, (block, 0, 0), outwards * (-2 * k * excess))
    return 1.0 * total(energy)


@kernel
def _tether(holds: Holds, number: int, x: Floats, f: Floats) -> float:
    """k (distance from the anchor atoms' centroid to the centre, less the slack)^2"""
    first, end, tethers = holds.anchor_starts[number], holds.anchor_starts[number + 1], holds.tethers
    if first == end:
        return 0.0
    share = 1 / (end - first)
    d = -vectors(tethers[number, 0], tethers[number, 1], tethers[number, 2])
    for slot in range(first, end):
        atom = holds.anchors[slot]
        d += vectors(x[atom, 0], x[atom, 1], x[atom, 2]) * share
    offset = total(nearest_image(d, holds.cell) * (1 / WIDTH))
    square, k = (
        offset[0] * offset[0] + offset[1] * offset[1] + offset[2] * offset[2],
        holds.stiffnesses[number],
    )
    if tethers[number, 3] > 0:
        taut = max(1 - tethers[number, 3] / np.sqrt(square + TINY), 0.0)  # the share beyond the slack
        share, square = share * taut, np.float32(square * taut * taut)
    for slot in range(first, end):
        for axis in range(3):
            f[holds.anchors[slot], axis] -= 2 * k * share * offset[axis]
    return k * square


@kernel
def held(holds: Holds, x: Floats, f: Floats) -> float:
    energy = _restraints(holds.restraints, holds.cell, x, f) + _wall(
        holds.walled, holds.spheres, holds.cell, x, f
    )
    for number in range(len(holds.tethers)):
        energy += _tether(holds, number, x, f)
    return energy
