"""The local energy V for few mobile atoms, with every pair of them."""

from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.local import pairs
from ncmcmove.engines.local.geometry import load_vectors, store_vectors
from ncmcmove.engines.local.holds import Holds
from ncmcmove.engines.local.jit import kernel
from ncmcmove.engines.local.lanes import WIDTH, highest, maximum, vectors
from ncmcmove.engines.local.listed_terms import LEFT_REGION, LIST_FULL, OK, Listed, lambda_step, listed_forces
from ncmcmove.engines.local.memory import aligned, gather, scatter_add
from ncmcmove.engines.local.mesh import Mesh
from ncmcmove.engines.local.neighbours import Lists, Partners, Pool, make_lists, refresh
from ncmcmove.engines.local.pairs import Blocks, Forms, MobilePairs
from ncmcmove.engines.local.soft_pairs import SoftList, SoftPairs, soft_forces
from ncmcmove.engines.local.terms import Terms, blocks_for
from ncmcmove.engines.local.virtual_sites import pass_forces_to_parents, place_sites


class PairTables(NamedTuple):
    """What depends only on which atoms are mobile and alchemical."""

    mesh_exclusions: Terms
    mobile_pairs: MobilePairs
    partners: Partners
    block_atoms: Ints  # (blocks, lanes): the mobile atoms in order, the last one repeated to fill


class Surroundings(NamedTuple):
    """What depends on the box and the frozen coordinates. It serves mobile atoms within `region`."""

    forms: Forms
    pool: Pool
    mesh: Mesh
    region: Floats  # lowest and highest corner
    widest_unwrapped: Floats  # mobile atoms that span no more than this need no nearest images
    holds: Holds
    tables: PairTables


class Workspace(NamedTuple):
    x: Floats
    f: Floats
    blocks: Blocks
    lists: Lists
    scratch: Floats


def make_workspace(n_mobile: int, n_local: int, neighbours: int) -> Workspace:
    shape = (blocks_for(n_mobile), 3, WIDTH)
    blocks, lists = Blocks(aligned(shape), aligned(shape)), make_lists(n_mobile, neighbours)
    return Workspace(aligned((n_local, 4)), aligned((n_local, 4)), blocks, lists, aligned((2, WIDTH)))


@kernel
def _load_positions(
    positions: Floats, x: Floats, f: Floats, blocks: Blocks, atoms: Ints, region: Floats, widest: Floats
) -> tuple[bool, bool]:
    """Rounds to single precision. Says if all atoms are in the region, and if they need wrapping."""
    for atom in range(len(positions)):
        for axis in range(4):
            x[atom, axis], f[atom, axis] = positions[atom, axis], 0.0
    high = minus_low = vectors(-np.inf, -np.inf, -np.inf)
    for block in range(len(atoms)):
        here = gather(x, atoms, (block, 0))
        store_vectors(blocks.x, block, here)
        store_vectors(blocks.f, block, vectors(0, 0, 0))
        high, minus_low = maximum(here, high), maximum(-here, minus_low)
    top, minus_bottom = highest(high), highest(minus_low)
    inside, wrap = True, False
    for axis in range(3):
        inside &= -minus_bottom[axis] > region[0, axis] and top[axis] < region[1, axis]
        wrap |= top[axis] + minus_bottom[axis] > widest[axis]
    return inside, wrap


@kernel
def evaluate(
    listed: Listed,
    around: Surroundings,
    space: Workspace,
    soft: tuple[SoftPairs, SoftList],
    positions: Floats,
    couplings: Floats,
    row: int,
    blend: float,
    with_energy: bool,
) -> tuple[int, float, float]:
    """Takes the lambda step from one row of `couplings` to the next.

    Returns a status, the energy after the step (only `with_energy`) and the step's work. `space.f`
    receives the forces before and after the step, mixed with the weight `blend` on the latter.
    """
    x, f, blocks, lists, forms, mesh = space.x, space.f, space.blocks, space.lists, around.forms, around.mesh
    terms = around.tables
    place_sites(listed.virtual_sites, positions)
    inside, wrap = _load_positions(
        positions, x, f, blocks, terms.block_atoms, around.region, around.widest_unwrapped
    )
    if not inside:
        return LEFT_REGION, 0.0, 0.0
    if not refresh(lists, around.pool, terms.partners, x):
        return LIST_FULL, 0.0, 0.0

    energy, work = listed_forces(listed, around.holds, x, f, space.scratch, couplings, row, blend)
    if with_energy:
        energy += pairs.plain_forces_and_energy(terms.mobile_pairs, forms, lists, mesh, blocks, wrap, x, f)
    else:
        pairs.plain_forces(terms.mobile_pairs, forms, lists, mesh, blocks, wrap, x, f)

    step = lambda_step(couplings, row, blend)
    nonbonded = pairs.alchemical_atoms(terms.mobile_pairs, forms, lists, mesh, blocks, wrap, x, f, step)
    exclusions = pairs.mesh_exclusions(terms.mesh_exclusions, forms.frozen_coulomb, x, f, step)
    energy, work = energy + nonbonded[0] + exclusions[0], work + nonbonded[1] + exclusions[1]
    if len(soft[0].kinds):
        tabulated = soft_forces(soft[0], soft[1], around.holds.cell, x, f, step)
        energy, work = energy + tabulated[0], work + tabulated[1]

    for block in range(len(blocks.f)):
        scatter_add(f, terms.block_atoms, (block, 0), load_vectors(blocks.f, block, 0))
    pass_forces_to_parents(listed.virtual_sites, positions, f)
    return OK, energy, work
