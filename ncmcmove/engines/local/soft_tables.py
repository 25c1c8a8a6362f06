"""Picks out the soft cores that act on a set of mobile atoms, and packs them for the kernel."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.forcefield import SOFT_CORE_SIGMA6
from ncmcmove.engines.local.forms import NO_CUTOFF
from ncmcmove.engines.local.lanes import WIDTH
from ncmcmove.engines.local.memory import aligned
from ncmcmove.engines.local.soft_pairs import CUTOFF6, FADED, SHIFT, SKIN, SoftList, SoftPairs
from ncmcmove.engines.local.tables import Tables
from ncmcmove.engines.local.terms import blocks_for
from ncmcmove.engines.soft_cores import PIECES, SoftCores, owning_kinds


class SoftRegion(NamedTuple):
    pairs: SoftPairs
    others: Floats  # where the points are that are not local atoms
    bonded: tuple[Ints, Ints, Floats]  # the list's first owners, partners and values


def make_soft_region(
    cores: SoftCores,
    tables: Tables,
    steric_cutoff: float,
    fade_14: bool,
    frozen_within: Callable[[float], tuple[Ints, Floats]],
) -> SoftRegion:
    """`frozen_within` gives the images of frozen atoms that are within a distance of the region."""
    if len(cores.cubics) == 1:
        return _no_soft_region()
    cutoff = min(cores.cutoff, NO_CUTOFF if cores.has_charges else steric_cutoff)
    atoms, x = frozen_within(cutoff)
    atoms, first = np.unique(atoms, return_index=True)
    is_other = tables.local[atoms] < 0
    kinds = cores.kinds[np.concatenate([tables.atoms, atoms[is_other]])]
    owners, interacts = _owned_pairs(cores, tables, kinds)
    count, sizes = len(cores.cubics), np.where(cores.sigma6 > 0, cores.sigma6, SOFT_CORE_SIGMA6)
    values = np.column_stack([PIECES * np.arange(count), sizes, cores.at(cutoff), np.full(count, cutoff**6)])
    bonded = _bonded_blocks(cores.bonds, tables, values, fade_14)
    arrays = cores.cubics.reshape(-1, 4), values.astype(np.float32), cores.rows, kinds, owners, interacts
    pairs = SoftPairs(*arrays, cutoff + SKIN, tables.n_alchemical, tables.n_mobile, len(bonded[0]))
    return SoftRegion(pairs, x[first[is_other]], bonded)


def make_soft_list(region: SoftRegion) -> SoftList:
    """With room for every pair. What is never written takes no memory."""
    pairs = region.pairs
    count, blocks = len(pairs.kinds), pairs.interacts.shape[1]
    room = pairs.n_bonded + int(np.count_nonzero(pairs.interacts))
    x, f = aligned((2, count, 4))
    x[count - len(region.others) :, :3] = region.others
    listed = np.zeros(room, np.int32), np.zeros((room, WIDTH), np.int32), aligned((room, FADED + 1, WIDTH))
    for array, bonded in zip(listed, region.bonded, strict=True):
        array[: pairs.n_bonded] = bonded
    in_order = np.minimum(np.arange(blocks * WIDTH, dtype=np.int32), count - 1).reshape(-1, WIDTH)
    return SoftList(x, f, aligned((blocks, 3, WIDTH)), np.full(1, -1), *listed, in_order)


def _owned_pairs(cores: SoftCores, tables: Tables, kinds: Ints) -> tuple[Ints, Ints]:
    soft, points = cores.rows > 0, np.arange(len(kinds))
    owns = owning_kinds(soft, cores.kinds)[kinds]
    owners, slots = np.flatnonzero(owns), np.cumsum(owns) - 1
    counted = soft[np.ix_(kinds[owners], kinds)] & (~owns | (points > owners[:, None]))
    counted[owners >= tables.n_mobile, tables.n_mobile :] = False
    for first, second in tables.excluded.T, tables.excluded.T[::-1]:
        counted[slots[first[owns[first]]], second[owns[first]]] = False
    counted = np.pad(counted, ((0, 0), (0, blocks_for(len(kinds)) * WIDTH - len(kinds))))
    bits = np.ascontiguousarray(np.packbits(counted, axis=1, bitorder="little"))
    return owners.astype(np.int32), bits.view("<u2").astype(np.uint16)


def _bonded_blocks(bonds: Ints, tables: Tables, row_values: Floats, fade: bool) -> tuple[Ints, Ints, Floats]:
    ends = tables.local[bonds[:, :2]]
    acting = np.flatnonzero(((ends >= 0) & (ends < tables.n_mobile)).any(axis=1))
    blocks = [
        own[start : start + WIDTH]
        for own in (acting[ends[acting, 0] == owner] for owner in np.unique(ends[acting, 0]))
        for start in range(0, len(own), WIDTH)
    ]
    owners = np.array([ends[block[0], 0] for block in blocks], np.int32)
    partners, values = np.repeat(owners[:, None], WIDTH, axis=1), np.zeros((len(blocks), FADED + 1, WIDTH))
    for k, block in enumerate(blocks):
        partners[k, : len(block)], used = ends[block, 1], values[k, :, : len(block)]
        used[:FADED] = row_values[bonds[block, 2]].T
        used[SHIFT], used[CUTOFF6] = 0, np.inf
        used[FADED] = fade * (ends[block] < tables.n_alchemical).sum(axis=1)
    return owners, partners, values


@cache
def _no_soft_region() -> SoftRegion:
    floats, ints = np.empty((0, 4), np.float32), np.empty((0, WIDTH), np.int32)
    none = np.empty(0, np.int32)
    pairs = SoftPairs(floats, floats, ints, none, none, np.empty((0, 0), np.uint16), 0.0, 0, 0, 0)
    return SoftRegion(pairs, np.empty((0, 3)), (none, ints, np.empty((0, FADED + 1, WIDTH))))
