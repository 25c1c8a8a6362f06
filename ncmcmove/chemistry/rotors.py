"""Bonds that can turn: those a user names, and those RDKit finds in a ligand."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import openmm

from ncmcmove.arrays import Ints
from ncmcmove.chemistry.structure import Structure
from ncmcmove.errors import NCMCError
from ncmcmove.text import read_text

if TYPE_CHECKING:
    from rdkit.Chem import Mol

_LARGEST_LIGAND = 1000  # atoms
_LARGEST_SDF = 2**26  # bytes
_LONGEST_SMILES = 10_000
# RDKit's search for bond orders grows exponentially with the number of heteroatoms.
_LARGEST_PERCEIVED = 200  # atoms
_PERCEPTION_ITERATIONS = 20_000
_PERCEPTION_SECONDS = 10

_SINGLE_BOND = "[!$(*#*)&!$([D2](=*)=*)]-&!@[!$(*#*)&!$([D2](=*)=*)]"  # and neither atom is linear
_AMIDE = "[#6D3;$(*~!@[#8D1,#16D1]),$(*=!@[#7])]-[#7]"  # with thioamides, ureas and amidines
_IMPLAUSIBLE = "[$([#6;!+0,!v4]),$([!#7;+]),$([#7;-]),$([!h0])]"  # odd ions, radicals and missing hydrogens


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
    return Rotor((first, second), side, dihedral, _in_flat_ring(structure, second))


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


def _in_flat_ring(structure: Structure, atom: int) -> bool:
    """Whether the atom is in a ring of five to seven atoms, none of them tetrahedral."""
    paths = [[atom]]
    while paths:
        path = paths.pop()
        bonded = structure.neighbours(path[-1])
        if len(bonded) > 3 or len(path) > 7:
            continue
        if len(path) >= 5 and atom in bonded:
            return True
        paths += [[*path, other] for other in bonded if other not in path]
    return False


def find_rotors(
    structure: Structure, ligand_atoms: Ints, smiles: str | None = None, sdf: str | Path | None = None
) -> list[Rotor]:
    """A ligand's rotatable bonds, each with its smaller side turning.

    Left out are ring bonds, amides, multiple bonds and their linear neighbours, and the bonds to terminal
    groups: those with one heavy atom (methyl, hydroxyl) or three like ones on a stalk (CF3, tert-butyl).
    """
    from rdkit import Chem

    molecule = ligand_molecule(structure, ligand_atoms, smiles, sdf)
    index = {atom.GetIdx(): atom.GetIntProp("index") for atom in molecule.GetAtoms() if atom.HasProp("index")}

    def bonds(smarts: str) -> set[tuple[int, ...]]:
        matches = molecule.GetSubstructMatches(Chem.MolFromSmarts(smarts), maxMatches=10 * _LARGEST_LIGAND)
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


def ligand_molecule(
    structure: Structure, atoms: Ints, smiles: str | None = None, sdf: str | Path | None = None
) -> Mol:
    """The atoms as an RDKit molecule, with bond orders perceived from the topology or taken from a template.

    Its atoms are in order of index, which each holds as the property "index". Virtual sites are left out,
    and a bond to an atom outside the selection ends in an extra hydrogen.
    """
    from rdkit import Chem, rdBase

    real = [atom for atom in np.unique(atoms).tolist() if not structure.is_virtual[atom]]
    if len(real) > _LARGEST_LIGAND:
        raise NCMCError(f"The ligand selection has {len(real)} atoms, too many for a ligand. Narrow it.")
    skeleton = _skeleton(structure, real)
    with rdBase.BlockLogs():
        if smiles is not None or sdf is not None:
            return _with_template(skeleton, _template(smiles, sdf))
        # United atoms and bead models do not show their valences, so every bond counts as single.
        if not _is_all_atom(skeleton):
            skeleton.UpdatePropertyCache(strict=False)
            Chem.FastFindRings(skeleton)
            return skeleton
        return _perceived(skeleton, net_charge(structure, real))


def _skeleton(structure: Structure, atoms: list[int]) -> Mol:
    from rdkit import Chem

    molecule = Chem.RWMol()
    local = {atom: molecule.AddAtom(Chem.Atom(int(structure.atomic_numbers[atom]))) for atom in atoms}
    for atom in atoms:
        molecule.GetAtomWithIdx(local[atom]).SetIntProp("index", atom)
        for other in structure.neighbours(atom):
            if other not in local:
                molecule.AddBond(local[atom], molecule.AddAtom(Chem.Atom(1)), Chem.BondType.SINGLE)
            elif other > atom:
                molecule.AddBond(local[atom], local[other], Chem.BondType.SINGLE)
    return molecule.GetMol()


def _hydrogens(atom: Mol) -> int:
    return sum(other.GetAtomicNum() == 1 for other in atom.GetNeighbors())


def _is_all_atom(skeleton: Mol) -> bool:
    carbons = [atom for atom in skeleton.GetAtoms() if atom.GetAtomicNum() == 6]
    return any(map(_hydrogens, carbons)) and all(atom.GetAtomicNum() for atom in skeleton.GetAtoms())


def net_charge(structure: Structure, atoms: list[int]) -> int:
    sites = [site for site, parents in structure.virtual_sites.items() if parents[0] in atoms]
    forces = [force for force in structure.system.getForces() if isinstance(force, openmm.NonbondedForce)]
    return round(sum(force.getParticleParameters(i)[0]._value for force in forces for i in atoms + sites))


def _perceived(skeleton: Mol, charge: int) -> Mol:
    """Bond orders by RDKit's search, or from valences where that fails or gives an implausible form."""
    from rdkit import Chem
    from rdkit.Chem.rdDetermineBonds import DetermineBondOrders

    if skeleton.GetNumAtoms() > _LARGEST_PERCEIVED:
        return _by_valence(skeleton, charge)
    molecule = Chem.Mol(skeleton)
    try:
        DetermineBondOrders(molecule, charge, embedChiral=False, maxIterations=_PERCEPTION_ITERATIONS)
        Chem.SanitizeMol(molecule)
    except (ValueError, RuntimeError, IndexError):
        return _by_valence(skeleton, charge)
    if molecule.HasSubstructMatch(Chem.MolFromSmarts(_IMPLAUSIBLE)):
        return _by_valence(skeleton, charge)
    return molecule


def _by_valence(skeleton: Mol, net_charge: int) -> Mol:
    """The bond orders that fill the most valences, carbon's first: a small integer programme."""
    from rdkit import Chem
    from scipy.optimize import LinearConstraint, milp

    molecule = Chem.Mol(skeleton)
    numbers, degrees = np.array([(atom.GetAtomicNum(), atom.GetDegree()) for atom in molecule.GetAtoms()]).T
    ends = np.array([(bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in molecule.GetBonds()])
    is_c, is_n, is_o, is_p, is_s = (numbers == number for number in (6, 7, 8, 15, 16))
    valences = np.select(
        [is_c, is_n, is_o, is_p, is_s], [4, 3, 2, 5, np.maximum(2, 2 * degrees - 2)], degrees
    )
    unfilled = np.maximum(valences - degrees, 0)
    incidence = (ends[None] == np.arange(len(numbers))[:, None, None]).sum(axis=2)
    ionises = is_n | is_o | (is_s & (degrees < 2))
    # The unknowns: each bond's order above one, the nitrogens that take a further bond as cations,
    # and the net charge's shortfall and excess. The last two kinds come at a price.
    cations = np.eye(len(numbers))[:, is_n & (degrees < 4)]
    n_cations = cations.shape[1]
    costs = np.r_[-np.where(is_c, 10, 2) @ incidence, np.full(n_cations, 3), 2, 2]
    limits = (0, np.r_[np.full(len(ends), 2), np.ones(n_cations), np.inf, np.inf])
    needed = net_charge - ionises @ (degrees - valences)
    rules = [
        LinearConstraint(np.hstack([incidence, -cations, np.zeros((len(numbers), 2))]), ub=unfilled),
        LinearConstraint(np.r_[ionises @ incidence, np.zeros(n_cations), 1, -1], needed, needed),
    ]
    best = milp(
        costs, constraints=rules, integrality=1, bounds=limits, options={"time_limit": _PERCEPTION_SECONDS}
    )
    if not best.success:
        raise NCMCError(
            f"The ligand's bond orders were not found in {_PERCEPTION_SECONDS} s. Give a SMILES or an SDF."
        )
    extra = np.rint(best.x[: len(ends)])
    for bond, order in zip(molecule.GetBonds(), extra, strict=True):
        bond.SetBondType(Chem.BondType.values[1 + int(order)])
    charges = ionises * (degrees + incidence @ extra - valences)
    for atom, charge in zip(molecule.GetAtoms(), charges, strict=True):
        atom.SetFormalCharge(int(charge))
        atom.SetNoImplicit(True)
    molecule.UpdatePropertyCache(strict=False)
    Chem.SanitizeMol(molecule, Chem.SANITIZE_ALL ^ Chem.SANITIZE_PROPERTIES)
    return molecule


def _template(smiles: str | None, sdf: str | Path | None) -> Mol:
    from rdkit import Chem

    if smiles is not None and sdf is not None:
        raise NCMCError("Give a SMILES or an SDF for the ligand, not both.")
    if sdf is not None and not Path(sdf).is_file():
        raise NCMCError(f"The SDF file {sdf} does not exist.")
    if len(smiles or "") > _LONGEST_SMILES:
        raise NCMCError(f"The SMILES is longer than the limit of {_LONGEST_SMILES} characters.")
    if sdf is None:
        template = Chem.MolFromSmiles(smiles)
    else:
        template = Chem.MolFromMolBlock(read_text(Path(sdf), "SDF", _LARGEST_SDF))
    if template is None:
        raise NCMCError(f"RDKit cannot read the {f'SDF file {sdf}' if sdf else f'SMILES {smiles!r}'}.")
    template = Chem.AddHs(template)
    Chem.Kekulize(template, clearAromaticFlags=True)
    return template


def _heavy_graph(molecule: Mol, count_hydrogens: bool) -> tuple[Mol, list[int]]:
    """The heavy atoms and their bonds, without orders or charges, and the atoms' original indices."""
    from rdkit import Chem

    graph = Chem.RWMol()
    heavy = [atom.GetIdx() for atom in molecule.GetAtoms() if atom.GetAtomicNum() != 1]
    for atom in map(molecule.GetAtomWithIdx, heavy):
        node = Chem.Atom(atom.GetAtomicNum())
        node.SetIsotope(1 + count_hydrogens * _hydrogens(atom))  # a label that matching respects
        graph.AddAtom(node)
    for bond in molecule.GetBonds():
        if bond.GetBeginAtomIdx() in heavy and bond.GetEndAtomIdx() in heavy:
            ends = heavy.index(bond.GetBeginAtomIdx()), heavy.index(bond.GetEndAtomIdx())
            graph.AddBond(*ends, Chem.BondType.SINGLE)
    return graph, heavy


def _with_template(skeleton: Mol, template: Mol) -> Mol:
    from rdkit import Chem

    all_atom = _is_all_atom(skeleton)
    (ours, our_atoms), (theirs, their_atoms) = (_heavy_graph(each, all_atom) for each in (skeleton, template))
    same_size = (ours.GetNumAtoms(), ours.GetNumBonds()) == (theirs.GetNumAtoms(), theirs.GetNumBonds())
    if not same_size or not (match := ours.GetSubstructMatch(theirs)):
        raise NCMCError(
            "The SMILES or SDF does not match the ligand: the bonds, protonation and tautomer must agree. "
            f"It has {template.GetNumAtoms()} atoms, {len(their_atoms)} of them heavy; "
            f"the ligand has {skeleton.GetNumAtoms()} and {len(our_atoms)}."
        )
    mapped = {their: our_atoms[our] for their, our in zip(their_atoms, match, strict=True)}
    for their, our in mapped.items():
        skeleton.GetAtomWithIdx(our).SetFormalCharge(template.GetAtomWithIdx(their).GetFormalCharge())
        for bond in template.GetAtomWithIdx(their).GetBonds():
            if (other := bond.GetOtherAtomIdx(their)) in mapped:
                skeleton.GetBondBetweenAtoms(our, mapped[other]).SetBondType(bond.GetBondType())
    Chem.SanitizeMol(skeleton)
    return skeleton
