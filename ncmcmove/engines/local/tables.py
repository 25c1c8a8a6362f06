"""Picks out the terms that act on a set of mobile atoms, and packs them for the kernels."""

from typing import NamedTuple

import numpy as np
import openmm

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain_array
from ncmcmove.engines.base import Alchemy
from ncmcmove.engines.forcefield import ForceField, Table
from ncmcmove.engines.local.constraints import Constraints, make_constraints
from ncmcmove.engines.local.listed_terms import Listed
from ncmcmove.engines.local.memory import aligned
from ncmcmove.engines.local.terms import Terms, pack
from ncmcmove.engines.local.virtual_sites import ACTIVE, CROSS_WEIGHT, OFFSET, PARENTS
from ncmcmove.moves.freeze import MobileSet
from ncmcmove.moves.torsion_bias import HeldTorsion


class Tables(NamedTuple):
    atoms: Ints  # the System's index of each local atom
    local: Ints  # the local index of each of the System's atoms, or -1
    n_mobile: int
    n_alchemical: int
    listed: Listed
    excluded: Ints  # local pairs, each with its lower index, which is mobile, first
    restraints: Table
    inverse_masses: Floats
    constraints: Constraints
    constrained: Ints  # local pairs, ordered likewise


def make_tables(structure: Structure, terms: ForceField, alchemy: Alchemy, chosen: MobileSet) -> Tables:
    mobile = chosen.atoms
    is_mobile, is_faded = np.zeros((2, structure.n_atoms), bool)
    is_mobile[mobile] = is_faded[alchemy.atoms] = True

    def acting(table: Table) -> Table:
        return table.where(_any(is_mobile, table.atoms))

    bonds, angles, torsions = acting(terms.bonds), acting(terms.angles), acting(terms.torsions)
    impropers, cmaps, exceptions = acting(terms.impropers), acting(terms.cmaps), acting(terms.exceptions)
    for bias in chosen.umbrellas:
        if isinstance(bias, HeldTorsion):
            impropers = impropers.plus(Table(bias.atoms[None], np.array([[bias.centre, bias.stiffness / 2]])))
        else:
            torsions = torsions.plus(Table(bias.atoms[None], bias.coefficients[None]))
    sites = _virtual_sites(structure, [atom for atom in mobile.tolist() if atom in structure.virtual_sites])
    excluded = acting(terms.exclusions).atoms
    involved = [
        table.atoms.ravel() for table in (bonds, angles, torsions, impropers, cmaps, exceptions, sites)
    ]
    soft_bonds = terms.soft_cores.bonds[:, :2]
    involved.append(soft_bonds[_any(is_mobile, soft_bonds)].ravel())
    frozen = np.setdiff1d(np.concatenate([*involved, excluded.ravel()]), mobile)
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
    listed = Listed(
        packed(bonds),
        packed(angles),
        packed(torsions.where(~turned)),
        packed(torsions.where(turned)),
        packed(impropers),
        packed(cmaps),
        _stacked(terms.cmap_splines),
        packed(exceptions.where(~fading)),
        packed(with_group.where(fading)),
        packed(sites, np.float64),
    )
    keys = np.unique(np.sort(local[excluded], axis=1) @ np.array([len(atoms), 1]))
    inverse_masses = aligned((len(mobile), 4), np.float64)
    masses = (structure.masses if alchemy.masses is None else alchemy.masses)[ordered, None]
    np.divide(1, masses, out=inverse_masses[:, :3], where=masses > 0)
    rigid = is_mobile[structure.constraints[:, 0]]
    pairs = structure.constraints[rigid]
    clusters = structure.clusters[pairs[:, 0]]
    constraints = make_constraints(
        local[pairs], structure.constraint_lengths[rigid], clusters, inverse_masses[:, 0]
    )
    return Tables(
        atoms,
        local,
        len(mobile),
        len(alchemy.atoms),
        listed,
        np.column_stack(np.divmod(keys, len(atoms))),
        acting(terms.restraints),
        inverse_masses,
        constraints,
        np.sort(local[pairs], axis=1),
    )


def _any(flags: Bools, atoms: Ints) -> Bools:
    return np.logical_or.reduce([flags[column] for column in atoms.T])


def _stacked(splines: list[Floats]) -> Floats:
    size = max(map(len, splines), default=0)
    stack = np.zeros((len(splines), size, size), np.float32)
    for layer, spline in zip(stack, splines, strict=True):
        layer[: len(spline), : len(spline)] = spline
    return stack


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
