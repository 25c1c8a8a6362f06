"""Picks out the terms that act on a set of mobile atoms, and packs them for the kernels."""

from typing import NamedTuple

import numpy as np
import openmm

from ...arrays import Bools, Floats, Ints
from ...chemistry.structure import Structure
from ...errors import NCMCError
from ...units import plain_array
from ..base import Alchemy
from ..forcefield import ForceField, Table
from .constraints import Constraints, make_constraints
from .forces import Interactions
from .lanes import WIDTH
from .memory import aligned, aligned_copy
from .neighbours import Partners
from .pairs import MobilePairs
from .terms import Terms, blocks_for, pack
from .virtual_sites import ACTIVE, CROSS_WEIGHT, OFFSET, PARENTS


class Tables(NamedTuple):
    atoms: Ints  # the System's index of each local atom
    local: Ints  # the local index of each of the System's atoms, or -1
    n_mobile: int
    interactions: Interactions
    restraints: Table
    inverse_masses: Floats
    constraints: Constraints


def make_tables(structure: Structure, terms: ForceField, alchemy: Alchemy, mobile: Ints) -> Tables:
    is_mobile, is_faded = np.zeros((2, structure.n_atoms), bool)
    is_mobile[mobile] = is_faded[alchemy.atoms] = True

    def acting(table: Table) -> Table:
        return table.where(_any(is_mobile, table.atoms))

    bonds, angles, torsions = acting(terms.bonds), acting(terms.angles), acting(terms.torsions)
    impropers, cmaps, exceptions = acting(terms.impropers), acting(terms.cmaps), acting(terms.exceptions)
    sites = _virtual_sites(structure, [atom for atom in mobile.tolist() if atom in structure.virtual_sites])
    excluded = np.unique(np.sort(acting(terms.exclusions).atoms, axis=1), axis=0)
    among_mobile = is_mobile[excluded].all(axis=1)
    with_frozen = excluded[~among_mobile]
    with_frozen = np.where(is_mobile[with_frozen[:, :1]], with_frozen, with_frozen[:, ::-1])

    involved = [
        table.atoms.ravel() for table in (bonds, angles, torsions, impropers, cmaps, exceptions, sites)
    ]
    frozen = np.setdiff1d(np.concatenate([*involved, with_frozen[:, 1]]), mobile)
    ordered = np.concatenate([alchemy.atoms, mobile[~is_faded[mobile]]])
    atoms, local = np.concatenate([ordered, frozen]), np.full(structure.n_atoms, -1, np.int32)
    local[atoms] = np.arange(len(atoms))

    def packed(table: Table, dtype: type = np.float32) -> Terms:
        return pack(local[table.atoms], table.values, dtype)

    used = np.flatnonzero(torsions.values.any(axis=0)).max(initial=1)
    torsions = Table(torsions.atoms, torsions.values[:, : used + 1 + used % 2])
    turned = alchemy.turns(torsions.atoms)
    fading = _any(is_faded, exceptions.atoms) & alchemy.protocol.fade_14
    with_group = Table(
        exceptions.atoms, np.column_stack([exceptions.values, is_faded[exceptions.atoms].all(axis=1)])
    )
    smooth = Table(
        with_frozen, np.column_stack([terms.charges[with_frozen].prod(axis=1), is_faded[with_frozen[:, 0]]])
    )

    interactions = Interactions(
        packed(bonds),
        packed(angles),
        packed(torsions.where(~turned)),
        packed(torsions.where(turned)),
        packed(impropers),
        packed(cmaps),
        _stacked(terms.cmap_splines),
        packed(exceptions.where(~fading)),
        packed(with_group.where(fading)),
        packed(smooth.where(np.full(len(with_frozen), terms.ewald))),
        packed(sites, np.float64),
        _mobile_pairs(terms, ordered, len(alchemy.atoms), local[excluded[among_mobile]]),
        _partners(terms, ordered, local[with_frozen[:, 0]], with_frozen[:, 1]),
        np.minimum(np.arange(blocks_for(len(mobile)) * WIDTH), len(mobile) - 1)
        .astype(np.int32)
        .reshape(-1, WIDTH),
    )
    inverse_masses = aligned((len(mobile), 4), np.float64)
    masses = structure.masses[ordered, None]
    np.divide(1, masses, out=inverse_masses[:, :3], where=masses > 0)
    held = is_mobile[structure.constraints[:, 0]]
    pairs = structure.constraints[held]
    clusters = structure.clusters[pairs[:, 0]]
    constraints = make_constraints(
        local[pairs], structure.constraint_lengths[held], clusters, inverse_masses[:, 0]
    )
    return Tables(
        atoms, local, len(mobile), interactions, acting(terms.restraints), inverse_masses, constraints
    )


def _any(flags: Bools, atoms: Ints) -> Bools:
    return np.logical_or.reduce([flags[column] for column in atoms.T])


def _stacked(splines: list[Floats]) -> Floats:
    size = max(map(len, splines), default=0)
    stack = np.zeros((len(splines), size, size), np.float32)
    for layer, spline in zip(stack, splines, strict=True):
        layer[: len(spline), : len(spline)] = spline
    return stack


def _mobile_pairs(terms: ForceField, atoms: Ints, n_alchemical: int, excluded: Ints) -> MobilePairs:
    count, blocks = len(atoms), blocks_for(len(atoms))
    padded = np.resize(atoms, blocks * WIDTH)
    kinds, rows = np.unique(terms.kinds[atoms], return_inverse=True)
    sterics = terms.sterics[np.ix_(kinds, terms.kinds[padded])].reshape(len(kinds), blocks, WIDTH, 2)

    def below(limit: Ints | int) -> Ints:
        """For each block, the bits of the atoms before `limit`."""
        return ((1 << np.clip(limit - np.arange(blocks, dtype=np.int32) * WIDTH, 0, WIDTH)) - 1).astype(
            np.uint16
        )

    interacts = below(count) & ~below(np.arange(1, count + 1, dtype=np.int32)[:, None])
    first, second = excluded.min(axis=1), excluded.max(axis=1)
    np.bitwise_and.at(interacts, (first, second // WIDTH), ~(1 << second % WIDTH).astype(np.uint16))
    return MobilePairs(
        n_alchemical,
        aligned_copy(terms.charges[padded]),
        rows.astype(np.int32),
        aligned_copy(sterics.transpose(0, 1, 3, 2)),
        interacts,
        below(n_alchemical),
    )


def _partners(terms: ForceField, atoms: Ints, owners: Ints, excluded: Ints) -> Partners:
    order = np.argsort(owners)
    return Partners(
        terms.charges[atoms].astype(np.float32),
        terms.kinds[atoms].astype(np.int32),
        np.ascontiguousarray(terms.sterics, np.float32),
        np.searchsorted(owners[order], np.arange(len(atoms) + 1)).astype(np.int32),
        excluded[order].astype(np.int32),
    )


def _virtual_sites(structure: Structure, sites: list[int]) -> Table:
    atoms, values = np.empty((len(sites), PARENTS + 1), int), np.zeros((len(sites), ACTIVE + 1))
    for row, atom in enumerate(sites):
        if not structure.has_plain_site(atom):
            raise NCMCError(f"Only the openmm engine can place the virtual site {structure.describe(atom)}.")
        site, parents = structure.system.getVirtualSite(atom), structure.virtual_sites[atom]
        atoms[row] = [*parents, *[parents[0]] * (PARENTS - len(parents)), atom]
        weights = np.zeros((len(parents), 3))
        if isinstance(site, openmm.OutOfPlaneSite):
            w12, w13 = site.getWeight12(), site.getWeight13()
            weights[:] = [[1 - w12 - w13, -1, -1], [w12, 1, 0], [w13, 0, 1]]
            values[row, CROSS_WEIGHT] = site.getWeightCross()
        elif isinstance(site, openmm.LocalCoordinatesSite):
            weights[:] = np.transpose([site.getOriginWeights(), site.getXWeights(), site.getYWeights()])
            values[row, OFFSET : OFFSET + 3] = plain_array(site.getLocalPosition())
        else:
            weights[:, 0] = [site.getWeight(k) for k in range(len(parents))]
        values[row, : weights.size], values[row, ACTIVE] = weights.ravel(), 1
    return Table(atoms, values)
