"""Tabulated pairs: a host's soft cores. A few atoms own them all, and each lists its own partners."""

from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.local.geometry import Cell, dot, load_vectors, nearest_image, store_vectors
from ncmcmove.engines.local.jit import formula, kernel
from ncmcmove.engines.local.lanes import (
    WIDTH,
    Lanes,
    bits_from_mask,
    inverse_sqrt,
    lowest_bit,
    maximum,
    minimum,
    nearest,
    spread,
    total,
    vectors,
    where,
)
from ncmcmove.engines.local.memory import gather, load, look_up, scatter_add
from ncmcmove.engines.local.pairs import LambdaStep
from ncmcmove.engines.local.potentials import CLOSEST_SQUARED
from ncmcmove.engines.soft_cores import MIDDLE, PIECES

SKIN = 0.14  # nm
# A listed pair's values: its curve's first piece, size and energy at the cutoff, that cutoff's sixth power,
# and how many of its two atoms fade.
FIRST_PIECE, SIGMA6, SHIFT, CUTOFF6, FADED = range(5)


class SoftPairs(NamedTuple):
    """Points are the local atoms, then the other frozen atoms within reach, each in one image."""

    cubics: Floats  # (rows x pieces, 4)
    row_values: Floats  # (rows, the values before `FADED`)
    rows: Ints  # for each pair of kinds
    kinds: Ints  # of the points
    owners: Ints
    interacts: Ints  # (owners, blocks of points): a bit for each pair that this owner counts
    reach: float  # the cutoff plus the skin
    n_alchemical: int
    n_mobile: int
    n_bonded: int  # the first blocks of the list, which never change


class SoftList(NamedTuple):
    """Each block of pairs has one owner. A spare lane's cutoff is zero."""

    x: Floats  # (points, 4)
    f: Floats
    built_at: Floats  # (blocks of points, x y z, lanes)
    length: Ints  # one number, of blocks; negative until the list is built
    owners: Ints
    partners: Ints  # (blocks, lanes)
    values: Floats  # (blocks, values, lanes)
    in_order: Ints  # (blocks of points, lanes)


@formula
def _is_stale(soft: SoftPairs, found: SoftList) -> bool:
    stale = found.length[0] < 0
    for block in range((soft.n_mobile + WIDTH - 1) >> 4):
        d = gather(found.x, found.in_order, (block, 0)) - load_vectors(found.built_at, block, 0)
        stale |= bits_from_mask(dot(d, d) > SKIN * SKIN / 4) != 0
    return stale


@kernel
def _rebuild(soft: SoftPairs, found: SoftList, cell: Cell) -> None:
    for block in range(len(found.in_order)):
        store_vectors(found.built_at, block, gather(found.x, found.in_order, (block, 0)))
    count = soft.n_bonded * WIDTH
    for number in range(len(soft.owners)):
        owner, first = soft.owners[number], count >> 4
        here = vectors(found.x[owner, 0], found.x[owner, 1], found.x[owner, 2])
        for block in range(len(found.in_order)):
            if not soft.interacts[number, block]:
                continue
            d = nearest_image(load_vectors(found.built_at, block, 0) - here, cell)
            near = bits_from_mask(dot(d, d) < soft.reach * soft.reach) & soft.interacts[number, block]
            while near:
                other, at, lane = block * WIDTH + lowest_bit(near), count >> 4, count & 15
                near &= near - 1
                row = soft.rows[soft.kinds[owner], soft.kinds[other]]
                for column in range(FADED):
                    found.values[at, column, lane] = soft.row_values[row, column]
                found.values[at, FADED, lane] = (owner < soft.n_alchemical) + (other < soft.n_alchemical)
                found.partners[at, lane], count = other, count + 1
        while count & 15:
            at, lane = count >> 4, count & 15
            found.partners[at, lane], count = owner, count + 1
            found.values[at, CUTOFF6, lane] = found.values[at, FADED, lane] = 0.0
        for block in range(first, count >> 4):
            found.owners[block] = owner
    found.length[0] = count >> 4


@formula
def _curve(cubics: Floats, values: Floats, block: int, r2: Lanes, softness: Lanes) -> tuple[Lanes, Lanes]:
    """The energy with r^6 padded as in `soft_core`, and the force divided by the distance."""
    r6 = minimum(r2 * r2 * r2 + load(values, (block, SIGMA6, 0)) * softness, 1e12)
    per_r3 = inverse_sqrt(r6)
    w = inverse_sqrt(per_r3)
    per_sum = 1 / (w + MIDDLE)
    u = w * per_sum * PIECES
    piece = minimum(maximum(nearest(u - 0.5), 0), PIECES - 1)
    c0, c1, c2, c3 = look_up(cubics, load(values, (block, FIRST_PIECE, 0)) + piece)
    t, near = u - piece, r6 < load(values, (block, CUTOFF6, 0))
    energy = c0 + t * (c1 + t * (c2 + t * c3)) - load(values, (block, SHIFT, 0))
    stretch = u * per_sum * (1.5 * MIDDLE) * (r2 * per_r3) * (r2 * per_r3)  # du/dr, over r
    return where(near, energy, 0), where(near, -stretch * (c1 + t * (2 * c2 + t * (3 * c3))), 0)


@formula
def _by_fading(faded: Lanes, none: float, across: float, within: float) -> Lanes:
    return where(faded > 1.5, within, where(faded > 0.5, across, none))


@kernel
def soft_forces(
    soft: SoftPairs, found: SoftList, cell: Cell, x: Floats, f: Floats, step: LambdaStep
) -> tuple[float, float]:
    """The energy after a lambda step, and the step's work. These pairs fade as Lennard-Jones does."""
    for atom in range(len(x)):
        for axis in range(4):
            found.x[atom, axis], found.f[atom, axis] = x[atom, axis], 0.0
    if _is_stale(soft, found):
        _rebuild(soft, found, cell)
    total_energy = total_work = 0.0
    for block in range(found.length[0]):
        owner, faded = found.owners[block], load(found.values, (block, FADED, 0))
        here = vectors(found.x[owner, 0], found.x[owner, 1], found.x[owner, 2])
        d = nearest_image(gather(found.x, found.partners, (block, 0)) - here, cell)
        r2 = maximum(dot(d, d), CLOSEST_SQUARED)
        if bits_from_mask(faded > 0.5):
            was = _by_fading(faded, 1, step.before.sterics, step.before_within.sterics)
            now = _by_fading(faded, 1, step.after.sterics, step.after_within.sterics)
            softness = _by_fading(faded, 0, step.before.softness, step.before_within.softness)
            old, old_force = _curve(soft.cubics, found.values, block, r2, softness)
            softness = _by_fading(faded, 0, step.after.softness, step.after_within.softness)
            new, new_force = _curve(soft.cubics, found.values, block, r2, softness)
            energy, force = new * now, old_force * was * (1 - step.blend) + new_force * now * step.blend
            total_work += total(energy - old * was)
        else:
            energy, force = _curve(soft.cubics, found.values, block, r2, spread(0))
        total_energy += total(energy)
        push = d * force
        scatter_add(found.f, found.partners, (block, 0), push)
        given = total(push)
        for axis in range(3):
            found.f[owner, axis] -= given[axis]
    for atom in range(soft.n_mobile):
        for axis in range(3):
            f[atom, axis] += found.f[atom, axis]
    return np.float64(total_energy), np.float64(total_work)
