"""Ligands and cofactors from SDF and MOL2 files."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from rdkit import Chem, rdBase
from rdkit.Chem import rdMolAlign

from ncmcmove.chemistry.molecules import LARGEST_LIGAND, LARGEST_SDF
from ncmcmove.chemistry.preparation.record import Record
from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NCMCError, suggest
from ncmcmove.core.text import read_text

_MOL2 = "@<TRIPOS>MOLECULE"
_LISTED = 30
_SAME_POSE = 0.5  # angstrom of RMSD


@dataclass
class Ligand:
    """One chemical species, with every hydrogen. Each pose is in nm, in the order of the molecule's atoms."""

    name: str
    file: Path
    molecule: Chem.Mol
    poses: list[Floats] = field(default_factory=list)
    added_hydrogens: int = 0
    residue: str = "LIG"
    problem: str | None = None  # it counts only if this ligand is the one chosen

    def __str__(self) -> str:
        return f"{self.name} in {self.file}"

    @property
    def smiles(self) -> str:
        return Chem.MolToSmiles(Chem.RemoveHs(self.molecule))

    @property
    def elements(self) -> np.ndarray:
        return np.array([atom.GetAtomicNum() for atom in self.molecule.GetAtoms()])

    def heavy(self, pose: int = 0) -> Floats:
        return self.poses[pose][self.elements > 1]


def chosen_ligand(file: Path, choice: str | None, record: Record) -> Ligand:
    ligands = read_ligands(file)
    named = [each for each in ligands if each.name == choice] or [
        each for each in ligands if choice and each.name.casefold() == choice.casefold()
    ]
    if choice is None:
        named = ligands
    elif not named and choice.isdecimal() and 0 < int(choice) <= len(ligands):
        named = [ligands[int(choice) - 1]]
    if len(named) != 1:
        if choice is None:
            cause = f"{file} holds {len(ligands)} different ligands."
        elif named:
            cause = f"{len(named)} different ligands in {file} are called {choice!r}."
        else:
            cause = f"{file} has no ligand {choice!r}.{suggest(choice, [each.name for each in ligands])}"
        raise NCMCError(
            f"{cause} Choose one by name or number, with --ligand (in Python, choose=):\n{_listing(ligands)}"
        )
    ligand = _accepted(named[0], "Ligand", record)
    if len(ligand.poses) > 1:
        _drop_repeats(ligand, record)
    return ligand


def _drop_repeats(ligand: Ligand, record: Record) -> None:
    """Docking finds a pose many times, and again for each symmetry of the molecule."""
    kept: dict[int, Chem.Mol] = {}
    for number, pose in enumerate(ligand.poses):
        molecule = Chem.Mol(ligand.molecule)
        molecule.GetConformer().SetPositions(10 * pose)
        heavy = Chem.RemoveAllHs(molecule)
        if all(rdMolAlign.CalcRMS(heavy, other, maxMatches=1000) > _SAME_POSE for other in kept.values()):
            kept[number] = heavy
    repeats = [str(k + 1) for k in range(len(ligand.poses)) if k not in kept]
    record.note(f"Poses left out, as within {_SAME_POSE} angstrom of an earlier one", *repeats)
    ligand.poses = [ligand.poses[k] for k in kept]


def cofactors_in(file: Path, record: Record) -> list[Ligand]:
    """Here a second record of one species is a second molecule."""
    found = [_accepted(each, "Cofactors", record) for each in read_ligands(file)]
    return [Ligand(each.name, file, each.molecule, [pose]) for each in found for pose in each.poses]


def _listing(ligands: list[Ligand]) -> str:
    lines = [
        f"  {number}. {each.name}: {each.problem or each.smiles}"
        + (f" ({len(each.poses)} poses)" if len(each.poses) > 1 else "")
        for number, each in enumerate(ligands[:_LISTED], 1)
    ]
    return "\n".join(lines + [f"  and {len(ligands) - _LISTED} more"] * (len(ligands) > _LISTED))


def _accepted(ligand: Ligand, heading: str, record: Record) -> Ligand:
    if ligand.problem:
        raise NCMCError(f"Cannot use {ligand}: {ligand.problem}.")
    charge, count = Chem.GetFormalCharge(ligand.molecule), len(ligand.poses)
    records = f", {count} records" * (count > 1)
    record.note(heading, f"{ligand.name} from {ligand.file.name}: {ligand.smiles}, charge {charge}{records}")
    if ligand.added_hydrogens:
        record.warn(
            "Hydrogens added to fit the file's formal charges, whatever the pH",
            f"{ligand.added_hydrogens} on {ligand.name}",
        )
    return ligand


def read_ligands(file: Path) -> list[Ligand]:
    """Records of the same species, stereochemistry included, are poses of one ligand."""
    if not file.expanduser().is_file():
        raise NCMCError(f"The ligand file {file} {'is a folder' if file.is_dir() else 'does not exist'}.")
    text = read_text(file.expanduser(), "ligand", LARGEST_SDF).replace("\N{NO-BREAK SPACE}", " ")
    if not (blocks := _blocks(text)):
        raise NCMCError(
            f"The ligand file {file} {'is neither an SDF nor a MOL2 file' if text.strip() else 'is empty'}. "
            "It must give bond orders and a pose, as docking programs write them."
        )
    species: dict[str, Ligand] = {}
    with rdBase.BlockLogs():
        for number, (title, block) in enumerate(blocks, 1):
            ligand = _ligand(" ".join(title.split()) or f"record {number}", file, block)
            first = species.setdefault(f"#{number}" if ligand.problem else ligand.smiles, ligand)
            if first is not ligand:
                order = ligand.molecule.GetSubstructMatch(first.molecule, useChirality=True)
                first.poses.append(
                    ligand.poses[0][list(order or ligand.molecule.GetSubstructMatch(first.molecule))]
                )
    return list(species.values())


def _blocks(text: str) -> list[tuple[str, str]]:
    """Each record's title and text."""
    if _MOL2 in text:
        return [((part + "\n").split("\n")[1], f"{_MOL2}{part}\n") for part in text.split(_MOL2)[1:]]
    if not re.search(r"V[23]000|^M  END", text, re.MULTILINE):
        return []
    found = []
    for part in filter(str.strip, re.split(r"^\$\$\$\$.*\n?", text, flags=re.MULTILINE)):
        lines = part.split("\n")
        # Three lines of header come before the counts, but editors add and drop blank ones.
        counts = next((k for k, line in enumerate(lines) if re.search(r"\d +V[23]000\s*$", line)), 3)
        header = ["", "", "", *lines[:counts]][-3:]
        found.append((header[0], "\n".join(["", "", "", *lines[counts:], ""])))
    return found


def _ligand(name: str, file: Path, block: str) -> Ligand:
    is_mol2 = block.startswith(_MOL2)
    given = (Chem.MolFromMol2Block if is_mol2 else Chem.MolFromMolBlock)(
        block, sanitize=False, removeHs=False
    )
    if given is None or not given.GetNumAtoms():
        return Ligand(name, file, Chem.Mol(), problem="RDKit cannot read it. Check that it is whole")
    if problem := _problem(given, is_mol2):
        return Ligand(name, file, given, problem=problem)
    given.GetConformer().Set3D(True)
    assign_stereochemistry(given)
    whole = Chem.AddHs(given, addCoords=True)
    for atom in whole.GetAtoms():
        atom.SetAtomMapNum(0)
    pose = whole.GetConformer().GetPositions() / 10
    return Ligand(name, file, whole, [pose], whole.GetNumAtoms() - given.GetNumAtoms())


def assign_stereochemistry(molecule: Chem.Mol) -> None:
    """From its positions. A phosphate is no centre, whichever oxygen the file gives the double bond."""
    Chem.AssignStereochemistryFrom3D(molecule)
    for centre, *_ in molecule.GetSubstructMatches(Chem.MolFromSmarts("[P,S](=[OX1])[OX1-]")):
        molecule.GetAtomWithIdx(centre).SetChiralTag(Chem.ChiralType.CHI_UNSPECIFIED)


def _problem(molecule: Chem.Mol, is_mol2: bool) -> str | None:
    """Sanitises the molecule, if it can."""
    if molecule.GetNumAtoms() > LARGEST_LIGAND:
        return f"it has {molecule.GetNumAtoms()} atoms, and the limit is {LARGEST_LIGAND}"
    if any(atom.GetAtomicNum() == 0 for atom in molecule.GetAtoms()):
        return "it has an attachment point (R or *). Covalent ligands are not supported"
    positions = molecule.GetConformer().GetPositions()
    if np.ptp(positions[:, 2]) < 1e-3:
        return "it is a 2D drawing, with the same z for every atom. Dock it, and give the 3D pose"
    try:
        Chem.SanitizeMol(molecule)
    except ValueError as error:
        hint = (
            "A MOL2 file needs all its hydrogens" if is_mol2 else "Check its bond orders and formal charges"
        )
        return f"its valences are impossible ({error}). {hint}"
    if (parts := len(Chem.GetMolFrags(molecule))) > 1:
        return f"it has {parts} unconnected parts. Remove counter-ions, and give other molecules as cofactors"
    if radicals := [atom for atom in molecule.GetAtoms() if atom.GetNumRadicalElectrons()]:
        return (
            f"atom {radicals[0].GetIdx() + 1} ({radicals[0].GetSymbol()}) has an open valence, from a "
            "missing hydrogen or charge, or a bond to the protein. Covalent ligands are not supported"
        )
    return None
