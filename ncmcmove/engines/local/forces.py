"""The local energy V: every term, added up."""

from typing import NamedTuple

import numpy as np
from numba import float32

from ...arrays import Floats, Ints
from . import bonded, pairs
from .geometry import load_vectors, store_vectors
from .jit import formula, kernel
from .lanes import WIDTH, highest, maximum, vectors
from .memory import aligned, gather, scatter_add
from .mesh import Mesh
from .neighbours import Lists, Partners, Pool, make_lists, refresh
from .pairs import Blocks, Forms, LambdaStep, MobilePairs
from .potentials import Coupling
from .terms import Terms, blocks_for
from .virtual_sites import pass_forces_to_parents, place_sites

OK, BLEW_UP, LEFT_REGION, LIST_FULL = range(4)

# A row of couplings: three for pairs across the alchemical boundary, three for pairs within, and one more.
ACROSS, WITHIN, TORSIONS = 0, 3, 6


class Interactions(NamedTuple):
    """What depends only on which atoms are mobile and alchemical.

    Atoms are numbered locally: alchemical, other mobile, then frozen ones that share a term with those.
    """

    bonds: Terms
    angles: Terms
    torsions: Terms
    faded_torsions: Terms
    impropers: Terms
    cmaps: Terms
    cmap_splines: Floats
    exceptions: Terms
    faded_exceptions: Terms
    mesh_exclusions: Terms
    virtual_sites: Terms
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
    restraints: Terms
    anchor: Ints
    tether_point: Floats
    tether_stiffness: float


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


@formula
def _coupling(couplings: Floats, row: int, column: int) -> Coupling:
    return Coupling(couplings[row, column], couplings[row, column + 1], couplings[row, column + 2])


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
    terms: Interactions,
    around: Surroundings,
    space: Workspace,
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
    place_sites(terms.virtual_sites, positions)
    inside, wrap = _load_positions(
        positions, x, f, blocks, terms.block_atoms, around.region, around.widest_unwrapped
    )
    if not inside:
        return LEFT_REGION, 0.0, 0.0
    if not refresh(lists, around.pool, terms.partners, x):
        return LIST_FULL, 0.0, 0.0

    energy = bonded.bonds(terms.bonds, x, f) + bonded.angles(terms.angles, x, f)
    energy += bonded.torsions(terms.torsions, x, f, 1.0) + bonded.impropers(terms.impropers, x, f)
    energy += bonded.cmaps(terms.cmaps, terms.cmap_splines, x, f, space.scratch)
    energy += bonded.restraints(around.restraints, forms.cell, x, f)
    energy += bonded.tether(around.anchor, around.tether_point, around.tether_stiffness, forms.cell, x, f)
    energy += pairs.exceptions(terms.exceptions, x, f)
    if with_energy:
        energy += pairs.plain_forces_and_energy(terms.mobile_pairs, forms, lists, mesh, blocks, wrap, x, f)
    else:
        pairs.plain_forces(terms.mobile_pairs, forms, lists, mesh, blocks, wrap, x, f)

    step = LambdaStep(
        _coupling(couplings, row, ACROSS),
        _coupling(couplings, row + 1, ACROSS),
        _coupling(couplings, row, WITHIN),
        _coupling(couplings, row + 1, WITHIN),
        float32(blend),
    )
    nonbonded = pairs.alchemical_atoms(terms.mobile_pairs, forms, lists, mesh, blocks, wrap, x, f, step)
    exceptions = pairs.faded_exceptions(terms.faded_exceptions, x, f, step)
    exclusions = pairs.mesh_exclusions(terms.mesh_exclusions, forms.frozen_coulomb, x, f, step)
    before, after = couplings[row, TORSIONS], couplings[row + 1, TORSIONS]
    torsions = bonded.torsions(terms.faded_torsions, x, f, before + (after - before) * blend)
    energy += nonbonded[0] + exceptions[0] + exclusions[0] + torsions * after
    work = nonbonded[1] + exceptions[1] + exclusions[1] + torsions * (after - before)

    for block in range(len(blocks.f)):
        scatter_add(f, terms.block_atoms, (block, 0), load_vectors(blocks.f, block, 0))
    pass_forces_to_parents(terms.virtual_sites, positions, f)
    return OK, energy, work
