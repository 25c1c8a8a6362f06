"""The side-chain torsions around a site."""

import numpy as np

from ncmcmove.chemistry.rotamers import Chi, find_chis
from ncmcmove.chemistry.selections import within
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Bools, Ints


def lining_chis(structure: Structure, atoms: Ints, reach: float) -> list[Chi]:
    """Of the side chains with a heavy atom within `reach` of one of these."""
    assert structure.positions is not None
    heavy = ~structure.is_hydrogen & ~structure.is_virtual
    near = heavy & within(structure.positions, structure.box, atoms[heavy[atoms]], reach)
    near[atoms] = False
    return chis_reaching(structure, near)


def chis_reaching(structure: Structure, region: Bools) -> list[Chi]:
    """Of the side chains that can turn one of these atoms."""
    chis = find_chis(structure, np.flatnonzero(region & ~structure.is_solvent))
    reaching = {chi.residue for chi in chis if region[chi.rotor.side].any()}
    return [chi for chi in chis if chi.residue in reaching and not _swaps_like_atoms(structure, chi)]


def _swaps_like_atoms(structure: Structure, chi: Chi) -> bool:
    """As the ring of Phe and a carboxylate do, whose two wells are one structure."""
    stalk, fork = chi.rotor.bond
    branches = [atom for atom in structure.neighbours(fork) if atom != stalk]
    kinds = {(structure.atomic_numbers[atom], len(structure.neighbours(atom))) for atom in branches}
    return len(chi.wells) == 2 and len(kinds) == 1
