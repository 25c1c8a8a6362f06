"""A hybrid of two ligands: names for its atoms, and the moves that suit it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from openmm import app

from ncmcmove.chemistry.rotamers import find_chis
from ncmcmove.chemistry.rotors import find_rotors
from ncmcmove.chemistry.selections import within
from ncmcmove.chemistry.structure import Structure
from ncmcmove.moves import FlipMove, Move, SidechainMove, TorsionMove

FIRST, SECOND = "LIG", "NEW"  # the residues: the first ligand, and the atoms that only the second has
POCKET = 0.4  # nm between heavy atoms


class EndState(NamedTuple):
    """One of the two plain Systems that a hybrid was made from."""

    structure: Structure
    ligand: Sequence[int]  # in the order of the ligand's own file
    smiles: str
    to_hybrid: Mapping[int, int]


def name_ligands(topology: app.Topology, first: EndState, second: EndState) -> None:
    """Each atom is called by its element and its number in its ligand's file, from 1."""
    atoms, named = list(topology.atoms()), set[int]()
    for residue, end in (FIRST, first), (SECOND, second):
        for number, index in enumerate((end.to_hybrid[atom] for atom in end.ligand), 1):
            if index not in named:
                named.add(index)
                atoms[index].name = f"{atoms[index].element.symbol}{number}"
                atoms[index].residue.name = residue


def find_moves(hybrid: Structure, ends: Sequence[EndState]) -> list[Move]:
    """Either ligand's rotors, and the side chains that touch them, with as many attempts for each sort."""
    flips: dict[tuple[int, int], bool] = {}
    for end in ends:
        for rotor in find_rotors(end.structure, np.array(end.ligand), end.smiles):
            first, second = sorted(end.to_hybrid[atom] for atom in rotor.bond)
            if hybrid.in_ring(first, second):  # closed by the other ligand's atoms
                continue
            if len(hybrid.side_of(second, first)) < len(hybrid.side_of(first, second)):
                first, second = second, first
            flips[first, second] = flips.get((first, second), True) and rotor.is_ring_flip
    moves: list[Move] = [
        (FlipMove if is_flip else TorsionMove)(bond=tuple(map(hybrid.describe, bond)))
        for bond, is_flip in flips.items()
    ]
    assert hybrid.positions is not None
    ligand = np.unique([end.to_hybrid[atom] for end in ends for atom in end.ligand])
    heavy = ~hybrid.is_hydrogen & ~hybrid.is_virtual
    near = heavy & within(hybrid.positions, hybrid.box, ligand[heavy[ligand]], POCKET)
    near[ligand] = False
    lining = {chi.residue for chi in find_chis(hybrid, np.flatnonzero(near)) if near[chi.rotor.side].any()}
    if lining:
        residues = list(map(hybrid.describe_residue, sorted(lining)))
        moves.append(SidechainMove(residues=residues, weight=max(len(moves), 1)))
    return moves
