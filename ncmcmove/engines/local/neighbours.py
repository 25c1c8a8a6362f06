"""Each mobile atom's own packed copy of the frozen atoms near it.

Frozen atoms never move, so a list goes stale only when its own atom has moved by the skin.
"""

from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.local.geometry import dot, load_vectors
from ncmcmove.engines.local.jit import formula, kernel
from ncmcmove.engines.local.lanes import WIDTH, absolute, bits_from_mask, lowest_bit, maximum, vectors
from ncmcmove.engines.local.memory import aligned
from ncmcmove.engines.local.terms import blocks_for, in_blocks

SKIN = 0.1
FAR_AWAY = 1e3  # nm, for the spare lanes of a block
COLUMN_WIDTH = 0.55  # nm: sixteen atoms of a liquid fill a cube of this side


class Pool(NamedTuple):
    """The images of frozen atoms that a mobile atom can reach, in spatially compact blocks."""

    blocks: Floats  # (blocks, x y z charge, lanes)
    bounds: Floats  # (groups of blocks, centre and half-size of each block, lanes)
    kinds: Ints  # Lennard-Jones type
    atoms: Ints  # index in the System
    reach: float  # the cutoff plus the skin


class Partners(NamedTuple):
    """What each mobile atom needs to fill its list."""

    charges: Floats
    kinds: Ints
    sterics: Floats  # (types, types, c12 c6)
    exclusion_starts: Ints
    exclusions: Ints  # frozen atoms, by index in the System


class Lists(NamedTuple):
    pairs: Floats  # (atoms x capacity, x y z charges c12 c6, lanes)
    lengths: Ints  # in blocks
    built_at: Floats  # (atoms, 4)
    capacity: int  # in blocks


def make_pool(positions: Floats, charges: Floats, kinds: Ints, atoms: Ints, cutoff: float) -> Pool:
    column = np.floor(positions[:, :2] / COLUMN_WIDTH)
    # Up one column and down the next, so that a block which spans two stays compact.
    height = np.where(column[:, 1] % 2 == 0, positions[:, 2], -positions[:, 2])
    order = np.lexsort((height, column[:, 1], column[:, 0]))
    positions = positions[order]
    starts = np.arange(0, len(order), WIDTH)
    low, high = np.minimum.reduceat(positions, starts), np.maximum.reduceat(positions, starts)
    return Pool(
        in_blocks(np.column_stack([positions, charges[order]]), np.inf),
        in_blocks(np.hstack([(high + low) / 2, (high - low) / 2]), (np.inf,) * 3 + (0.0,) * 3),
        kinds[order].astype(np.int32),
        atoms[order].astype(np.int32),
        cutoff + SKIN,
    )


def make_lists(n_mobile: int, neighbours: int) -> Lists:
    capacity = blocks_for(neighbours)
    pairs = aligned((n_mobile * capacity, 6, WIDTH))
    return Lists(pairs, np.zeros(n_mobile, np.int32), aligned((n_mobile, 4)), capacity)


@formula
def _excluded(partners: Partners, atom: int, other: int) -> bool:
    found = False
    for k in range(partners.exclusion_starts[atom], partners.exclusion_starts[atom + 1]):
        found |= partners.exclusions[k] == other
    return found


@kernel
def _fill(lists: Lists, pool: Pool, partners: Partners, x: Floats, atom: int) -> bool:
    here = vectors(x[atom, 0], x[atom, 1], x[atom, 2])
    reach2, charge, kind = pool.reach * pool.reach, partners.charges[atom], partners.kinds[atom]
    first, count = atom * lists.capacity, 0
    for group in range(len(pool.bounds)):
        gap = maximum(
            absolute(load_vectors(pool.bounds, group, 0) - here) - load_vectors(pool.bounds, group, 3), 0
        )
        near_blocks = bits_from_mask(dot(gap, gap) < reach2)
        while near_blocks:
            block = group * WIDTH + lowest_bit(near_blocks)
            near_blocks &= near_blocks - 1
            d = load_vectors(pool.blocks, block, 0) - here
            near = bits_from_mask(dot(d, d) < reach2)
            while near:
                lane = lowest_bit(near)
                near &= near - 1
                if _excluded(partners, atom, pool.atoms[block * WIDTH + lane]):
                    continue
                if count == lists.capacity * WIDTH:
                    return False
                row, slot = first + (count >> 4), count & 15
                for axis in range(3):
                    lists.pairs[row, axis, slot] = pool.blocks[block, axis, lane]
                lists.pairs[row, 3, slot] = charge * pool.blocks[block, 3, lane]
                lists.pairs[row, 4, slot] = partners.sterics[kind, pool.kinds[block * WIDTH + lane], 0]
                lists.pairs[row, 5, slot] = partners.sterics[kind, pool.kinds[block * WIDTH + lane], 1]
                count += 1
    while count & 15:
        for column in range(6):
            lists.pairs[first + (count >> 4), column, count & 15] = FAR_AWAY if column < 3 else 0.0
        count += 1
    lists.lengths[atom] = count >> 4
    for axis in range(3):
        lists.built_at[atom, axis] = x[atom, axis]
    return True


@kernel
def refresh(lists: Lists, pool: Pool, partners: Partners, x: Floats) -> bool:
    """Rebuilds the stale lists. False if one does not fit."""
    built_at = lists.built_at
    for atom in range(len(lists.lengths)):
        dx, dy, dz = (
            x[atom, 0] - built_at[atom, 0],
            x[atom, 1] - built_at[atom, 1],
            x[atom, 2] - built_at[atom, 2],
        )
        if dx * dx + dy * dy + dz * dz > SKIN * SKIN and not _fill(lists, pool, partners, x, atom):
            return False
    return True
