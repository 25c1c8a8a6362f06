"""Ligands as RDKit molecules, with bond orders perceived from the topology or taken from a template."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import openmm

from ncmcmove.chemistry.provenance import provenance_of
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.text import read_text

if TYPE_CHECKING:
    from rdkit.Chem import Mol

LARGEST_LIGAND = 1000  # atoms
LARGEST_SDF = 2**26  # bytes
_LONGEST_SMILES = 10_000
# RDKit's search for bond orders grows exponentially with the number of heteroatoms.
_LARGEST_PERCEIVED = 200  # atoms
_PERCEPTION_ITERATIONS = 20_000
_PERCEPTION_SECONDS = 10
_IMPLAUSIBLE = "[$([#6;!+0,!v4]),$([!#7;+]),$([#7;-]),$([!h0])]"  # odd ions, radicals and missing hydrogens


def check_ligand_size(atoms: int | np.integer) -> None:
    if atoms > LARGEST_LIGAND:
        raise NCMCError(f"The ligand selection has {atoms} atoms, too many for a ligand. Narrow it.")


def ligand_molecule(
    structure: Structure, atoms: Ints, smiles: str | None = None, sdf: str | Path | None = None
) -> Mol:
    """The atoms as an RDKit molecule, with bond orders perceived from the topology or taken from a template.

    Its atoms are in order of index, which each holds as the property "index". Virtual sites are left out,
    and a bond to an atom outside the selection ends in an extra hydrogen.
    """
    from rdkit import rdBase

    real = [atom for atom in np.unique(atoms).tolist() if not structure.is_virtual[atom]]
    check_ligand_size(len(real))
    bonds = [
        (atom, other)
        for atom in real
        for other in structure.neighbours(atom)
        if other > atom or other not in real
    ]
    skeleton = skeleton_of({atom: int(structure.atomic_numbers[atom]) for atom in real}, bonds)
    if smiles is None and sdf is None:
        return with_bond_orders(skeleton, net_charge(structure, real), stated_smiles(structure, real))
    with rdBase.BlockLogs():
        return _with_template(skeleton, _template(smiles, sdf))


def skeleton_of(elements: Mapping[int, int], bonds: Iterable[Sequence[int]]) -> Mol:
    """Atoms by index, joined by single bonds. A bond to any other atom ends in a hydrogen."""
    from rdkit import Chem

    molecule = Chem.RWMol()
    local = {atom: molecule.AddAtom(Chem.Atom(element)) for atom, element in elements.items()}
    for atom, place in local.items():
        molecule.GetAtomWithIdx(place).SetIntProp("index", atom)
    for bond in bonds:
        ends = [local[atom] if atom in local else molecule.AddAtom(Chem.Atom(1)) for atom in bond]
        molecule.AddBond(*ends, Chem.BondType.SINGLE)
    return molecule.GetMol()


def stated_smiles(structure: Structure, atoms: list[int]) -> str | None:
    """That of a molecule which `prepare` read from an SDF or MOL2 file."""
    provenance = provenance_of(structure.topology)
    names = set(structure.residue_names[structure.residue_index[atoms]].tolist())
    return provenance.smiles.get(names.pop()) if provenance and len(names) == 1 else None


def with_bond_orders(skeleton: Mol, charge: int, smiles: str | None = None) -> Mol:
    """The SMILES is used if it fits, which it does not where the skeleton is part of a molecule."""
    from rdkit import Chem, rdBase

    with rdBase.BlockLogs():
        if smiles is not None:
            with suppress(NCMCError):
                return _with_template(skeleton, _template(smiles, None))
        if _is_all_atom(skeleton):
            return _perceived(skeleton, charge)
        # United atoms and bead models do not show their valences, so every bond counts as single.
        skeleton.UpdatePropertyCache(strict=False)
        Chem.FastFindRings(skeleton)
        return skeleton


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
        template = Chem.MolFromMolBlock(read_text(Path(sdf), "SDF", LARGEST_SDF))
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
