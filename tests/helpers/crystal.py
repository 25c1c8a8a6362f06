"""A small peptide and a ligand beside it, to be written out in the forms that people's files have."""

from functools import cache
from typing import NamedTuple

import numpy as np
from rdkit import Chem
from rdkit.Chem import AllChem

SEQUENCE = "GCHDKSMCVG"  # residues 11 to 20, with a disulfide from 12 to 18


class Atom(NamedTuple):
    name: str
    residue: str
    number: int
    place: np.ndarray  # angstroms
    element: str
    location: str = " "
    occupancy: float = 1.0
    chain: str = "A"


def embedded(molecule):
    molecule = Chem.AddHs(molecule)
    assert AllChem.EmbedMolecule(molecule, randomSeed=7, useRandomCoords=True) == 0
    AllChem.MMFFOptimizeMolecule(molecule, maxIters=100)
    return molecule


@cache
def peptide():
    """Its heavy atoms."""
    molecule = Chem.RWMol(Chem.MolFromSequence(SEQUENCE))
    sulfurs = [a.GetIdx() for a in molecule.GetAtoms() if a.GetPDBResidueInfo().GetName().strip() == "SG"]
    molecule.AddBond(*sulfurs, Chem.BondType.SINGLE)
    Chem.SanitizeMol(molecule)
    molecule = embedded(molecule)
    return tuple(
        Atom(info.GetName().strip(), info.GetResidueName(), info.GetResidueNumber() + 10, x, atom.GetSymbol())
        for atom, x in zip(molecule.GetAtoms(), molecule.GetConformer().GetPositions(), strict=True)
        if (info := atom.GetPDBResidueInfo())
    )


def beside(number, name, distance):
    """A place at this distance from one of the peptide's atoms, as clear as can be of the others."""
    (atom,) = (each for each in peptide() if (each.number, each.name) == (number, name))
    others = np.array([each.place for each in peptide() if each is not atom])
    directions = np.random.default_rng(0).normal(size=(500, 3))
    places = atom.place + distance * directions / np.linalg.norm(directions, axis=1)[:, None]
    return places[np.linalg.norm(places[:, None] - others, axis=2).min(axis=1).argmax()]


def moved(molecule, shift):
    copy = Chem.Mol(molecule)
    copy.GetConformer().SetPositions(places(molecule) + shift)
    return copy


def places(molecule):
    return molecule.GetConformer().GetPositions()


@cache
def posed(smiles="C[C@H](O)c1ccccc1", direction=(1, 0, 0)):
    """Brought in along a direction, until an atom is 3 angstroms from the peptide."""
    molecule, protein = embedded(Chem.MolFromSmiles(smiles)), np.array([each.place for each in peptide()])
    molecule.SetProp("_Name", "probe")
    x = places(molecule)
    shifts = (protein.mean(axis=0) - x.mean(axis=0) + k * np.array(direction) for k in np.arange(30, 0, -0.1))
    return moved(
        molecule, next(s for s in shifts if np.linalg.norm((x + s)[:, None] - protein, axis=2).min() < 3)
    )


def as_atoms(molecule, residue, number):
    heavy = Chem.RemoveHs(molecule)
    return [
        Atom(f"{atom.GetSymbol()}{atom.GetIdx() + 1}", residue, number, x, atom.GetSymbol())
        for atom, x in zip(heavy.GetAtoms(), places(heavy), strict=True)
    ]


def pdb_text(atoms):
    return "".join(
        f"ATOM  {serial:5d} {a.name if len(a.element) == 2 else ' ' + a.name:4}{a.location}"
        f"{a.residue:>3} {a.chain}{a.number:4d}    {a.place[0]:8.3f}{a.place[1]:8.3f}{a.place[2]:8.3f}"
        f"{a.occupancy:6.2f}  0.00          {a.element.upper():>2}\n"
        for serial, a in enumerate(atoms, 1)
    )


def mmcif_text(atoms):
    """With labels that differ from the author's chain and numbers, as in the archive."""
    columns = (
        "group_PDB id type_symbol label_atom_id label_alt_id label_comp_id label_asym_id label_seq_id "
        "pdbx_PDB_ins_code Cartn_x Cartn_y Cartn_z occupancy auth_seq_id auth_asym_id pdbx_PDB_model_num"
    )
    rows = [
        f"ATOM {serial} {a.element} {a.name} {a.location.strip() or '.'} {a.residue} Q {a.number - 10} ? "
        f"{a.place[0]:.3f} {a.place[1]:.3f} {a.place[2]:.3f} {a.occupancy} {a.number} {a.chain} 1"
        for serial, a in enumerate(atoms, 1)
    ]
    return "\n".join(["data_test", "#", "loop_", *(f"_atom_site.{c}" for c in columns.split()), *rows, "#\n"])


def sdf_text(*molecules):
    return "".join(f"{Chem.MolToMolBlock(each)}$$$$\n" for each in molecules)


def mol2_text(molecule):
    """For molecules of saturated and aromatic atoms."""
    atoms = [
        f"{a.GetIdx() + 1} {a.GetSymbol()}{a.GetIdx() + 1} {x[0]:.4f} {x[1]:.4f} {x[2]:.4f} {a.GetSymbol()}"
        f"{'.ar' if a.GetIsAromatic() else '.3' * (a.GetAtomicNum() > 1)} 1 LIG 0.0"
        for a, x in zip(molecule.GetAtoms(), places(molecule), strict=True)
    ]
    bonds = [
        f"{b.GetIdx() + 1} {b.GetBeginAtomIdx() + 1} {b.GetEndAtomIdx() + 1} "
        f"{'ar' if b.GetIsAromatic() else 1}"
        for b in molecule.GetBonds()
    ]
    header = ["@<TRIPOS>MOLECULE", "probe", f"{len(atoms)} {len(bonds)} 1", "SMALL", "NO_CHARGES", ""]
    return "\n".join([*header, "@<TRIPOS>ATOM", *atoms, "@<TRIPOS>BOND", *bonds, ""])


def write_inputs(folder, protein=None, ligand=None, protein_name="protein.pdb", ligand_name="ligand.sdf"):
    """Each may be given as text."""
    protein, ligand = peptide() if protein is None else protein, posed() if ligand is None else ligand
    (folder / protein_name).write_text(protein if isinstance(protein, str) else pdb_text(protein))
    (folder / ligand_name).write_text(ligand if isinstance(ligand, str) else sdf_text(ligand))
    return folder / protein_name, folder / ligand_name
