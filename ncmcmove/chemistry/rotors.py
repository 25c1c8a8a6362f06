"""Bonds that can turn: those a user names, and those RDKit finds in a ligand."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import openmm

from ncmcmove.chemistry.molecules import LARGEST_LIGAND, check_ligand_size, ligand_molecule
from ncmcmove.chemistry.provenance import provenance_of
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Ints
from ncmcmove.core.errors import NCMCError

_SINGLE_BOND = "[!$(*#*)&!$([D2](=*)=*)]-&!@[!$(*#*)&!$([D2](=*)=*)]"  # and neither atom is linear
_AMIDE = "[#6D3;$(*~!@[#8D1,#16D1]),$(*=!@[#7])]-[#7]"  # with thioamides, ureas and amidines


@dataclass(frozen=True)
class Rotor:
    """A bond outside any ring. The second atom's side turns."""

    bond: tuple[int, int]
    side: Ints = field(compare=False)  # sorted, with the second atom
    dihedral: tuple[int, int, int, int] | None  # None if the first atom has no other neighbour
    is_ring_flip: bool  # the second atom is in a flat ring


def named_rotor(structure: Structure, first: int, second: int) -> Rotor:
    """The rotor about any bond outside a ring, whatever its order."""
    first, second = int(first), int(second)
    side = structure.side_of(first, second)
    before, after = _outer_atom(structure, first, second), _outer_atom(structure, second, first)
    if after is None or _is_straight(structure, side):
        raise NCMCError(
            f"Nothing would turn about the bond from {structure.describe(first)} to "
            f"{structure.describe(second)}: the second atom's side turns, and it lies on the axis."
        )
    dihedral = None if before is None else (before, first, second, after)
    return Rotor((first, second), side, dihedral, bool(flat_ring(structure, second)))


def _outer_atom(structure: Structure, atom: int, across: int) -> int | None:
    others = [other for other in structure.neighbours(atom) if other != across]
    return min(others, key=lambda other: bool(structure.is_hydrogen[other]), default=None)


def _is_straight(structure: Structure, side: Ints) -> bool:
    """Whether the force field holds a side in a line with its bond, as in a nitrile."""
    atoms = side[~structure.is_virtual[side]].tolist()
    if any(len(structure.neighbours(atom)) > 2 for atom in atoms):
        return False
    straight = {
        middle
        for force in structure.system.getForces()
        if isinstance(force, openmm.HarmonicAngleForce)
        for _, middle, _, angle, _ in map(force.getAngleParameters, range(force.getNumAngles()))
        if middle in atoms and angle._value > math.radians(175)
    }
    return len(straight) >= len(atoms) - 1


def flat_ring(structure: Structure, atom: int) -> list[int]:
    """The atom's ring of five to seven atoms, none of them tetrahedral. Empty if it is in none."""
    paths = [[atom]]
    while paths:
        path = paths.pop()
        bonded = structure.neighbours(path[-1])
        if len(bonded) > 3 or len(path) > 7:
            continue
        if len(path) >= 5 and atom in bonded:
            return path
        paths += [[*path, other] for other in bonded if other not in path]
    return []


def find_ligand(structure: Structure) -> str | None:
    """A mask for the one molecule that is not solvent, a biopolymer, or one of many copies."""
    if (provenance := provenance_of(structure.topology)) and provenance.ligand in structure.residue_names:
        return f":{provenance.ligand}"
    residues_of: dict[int, set[int]] = {}
    for atom in np.flatnonzero(~structure.is_solvent).tolist():
        residues_of.setdefault(int(structure.molecules[atom]), set()).add(int(structure.residue_index[atom]))
    alone = sorted({min(residues) for residues in residues_of.values() if len(residues) == 1})
    copies = Counter(structure.residue_names[alone].tolist())
    unique = [residue for residue in alone if copies[structure.residue_names[residue]] == 1]
    candidates = unique or alone
    if len(candidates) > 1:
        listed = [f"{structure.describe_residue(r)} ({structure.residue_names[r]})" for r in candidates[:8]]
        raise NCMCError(
            f"Several molecules could be the ligand: {', '.join(listed)}. Name one with --ligand."
        )
    return structure.describe_residue(candidates[0]) if candidates else None


def find_rotors(
    structure: Structure, ligand_atoms: Ints, smiles: str | None = None, sdf: str | Path | None = None
) -> list[Rotor]:
    """A ligand's rotatable bonds, each with its smaller side turning.

    Left out are ring bonds, amides, multiple bonds and their linear neighbours, and the bonds to terminal
    groups: those with one heavy atom (methyl, hydroxyl) or three like ones on a stalk (CF3, tert-butyl).
    """
    check_ligand_size(np.count_nonzero(~structure.is_virtual[ligand_atoms]))
    labels = structure.molecules[ligand_atoms]
    copies = (np.asarray(ligand_atoms)[labels == label] for label in np.unique(labels))
    return [rotor for atoms in copies for rotor in _rotors_of_one(structure, atoms, smiles, sdf)]


def _rotors_of_one(
    structure: Structure, ligand_atoms: Ints, smiles: str | None, sdf: str | Path | None
) -> list[Rotor]:
    from rdkit import Chem

    molecule = ligand_molecule(structure, ligand_atoms, smiles, sdf)
    index = {atom.GetIdx(): atom.GetIntProp("index") for atom in molecule.GetAtoms() if atom.HasProp("index")}

    def bonds(smarts: str) -> set[tuple[int, ...]]:
        matches = molecule.GetSubstructMatches(Chem.MolFromSmarts(smarts), maxMatches=10 * LARGEST_LIGAND)
        return {tuple(sorted(index[atom] for atom in pair)) for pair in matches if set(pair) <= index.keys()}

    rotors = []
    for first, second in sorted(bonds(_SINGLE_BOND) - bonds(_AMIDE)):
        if _is_terminal(structure, first, second) or _is_terminal(structure, second, first):
            continue
        if structure.in_ring(first, second):  # a ring may close outside the selected atoms
            continue
        if len(structure.side_of(second, first)) < len(structure.side_of(first, second)):
            first, second = second, first
        rotors.append(named_rotor(structure, first, second))
    return rotors


def _is_terminal(structure: Structure, atom: int, across: int) -> bool:
    def heavy(atom: int, across: int) -> list[int]:
        return [
            other
            for other in structure.neighbours(atom)
            if other != across and not structure.is_hydrogen[other]
        ]

    branches = heavy(atom, across)
    kinds = {(structure.atomic_numbers[branch], len(structure.neighbours(branch))) for branch in branches}
    threefold = len(branches) == 3 and len(kinds) == 1 and not any(heavy(branch, atom) for branch in branches)
    return threefold or not branches
