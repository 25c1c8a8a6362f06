"""Which of a structure's residues stay, and whether the ligand can sit among them."""

from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from openmm import app
from pdbfixer.pdbfixer import dnaResidues, proteinResidues, rnaResidues
from rdkit import Chem
from scipy.spatial import KDTree

from ncmcmove.chemistry.preparation.ligands import Ligand
from ncmcmove.chemistry.preparation.options import PreparationOptions
from ncmcmove.chemistry.preparation.protein_file import ProteinFile, Residue
from ncmcmove.chemistry.preparation.record import Record, listed
from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NCMCError

CAPS = "ACE", "NME", "NH2"
_POLYMER = {*proteinResidues, *dnaResidues, *rnaResidues, *CAPS}
# Buffers, salts and cryoprotectants, by their codes in the PDB.
_ADDITIVES = {
    *("SO4", "PO4", "NO3", "SCN", "AZI", "NH4", "ACT", "ACY", "FMT", "CIT", "FLC", "TLA", "MLI", "CAC"),
    *("GOL", "EDO", "PGO", "PEG", "PGE", "PG4", "1PE", "P6G", "MPD", "MRD", "DMS", "IPA", "EOH", "MOH"),
    *("TRS", "MES", "EPE", "BTB", "IMD", "BME", "HED", "DTT", "UNX"),
}
_NUCLEOPHILES = {
    "CYS": ("SG",),
    "SER": ("OG",),
    "THR": ("OG1",),
    "TYR": ("OH",),
    "LYS": ("NZ",),
    "HIS": ("ND1", "NE2"),
    "ASP": ("OD1", "OD2"),
    "GLU": ("OE1", "OE2"),
}
_ELECTROPHILES = 5, 6, 15, 16
# Between heavy atoms, in nm.
_SAME_PLACE, _ION_OVERLAP, _OVERLAP, _WATER_OVERLAP, _FAR = 0.05, 0.15, 0.2, 0.23, 0.6


class Contents(NamedTuple):
    polymer: list[Residue]
    others: list[Residue]  # ions, and molecules that the force field has
    waters: list[Residue]


def sort_contents(
    protein: ProteinFile,
    molecules: list[Ligand],
    options: PreparationOptions,
    templates: Collection[str],
    record: Record,
) -> Contents:
    """The first of `molecules` is the ligand. Cofactors get their residue names here."""
    if absent := [name for name in options.remove if all(each.name != name for each in protein.residues)]:
        raise NCMCError(f"remove names {listed(absent)}, but {options.protein} has no such residue.")
    kept, removed, stood_for = Contents([], [], []), defaultdict(list), {}
    for residue in protein.residues:
        if residue.name not in options.remove and (molecule := _replacement(residue, molecules)):
            stood_for[residue] = molecule
    replaced = {each.name for each, by in stood_for.items() if by is molecules[0]} - _POLYMER
    placed = KDTree(np.concatenate([each.heavy() for each in molecules]))
    for residue in protein.residues:
        gap = placed.query(residue.heavy)[0].min(initial=np.inf)
        if residue.name in options.remove:
            removed["as asked"].append(residue)
        elif residue in stood_for:
            removed[f"since {stood_for[residue].name} takes the place"].append(residue)
        elif residue.name in _ADDITIVES or not len(residue.heavy):
            removed["as crystallisation additives or stray atoms"].append(residue)
        elif residue.name == "HOH":
            (removed["for overlapping a ligand"] if gap < _WATER_OVERLAP else kept.waters).append(residue)
        elif residue.name in _POLYMER or _standardised(residue, options.standardise, record):
            kept.polymer.append(residue)
        elif len(residue.atoms) == 1:
            (removed["for overlapping a ligand"] if gap < _ION_OVERLAP else kept.others).append(residue)
        elif residue.name in replaced or _formula(residue.elements) == _formula(molecules[0].elements):
            removed["as further copies of the file's ligand"].append(residue)
        else:
            kept.others.append(residue)
    for reason, residues in removed.items():
        waters = sum(each.name == "HOH" for each in residues)
        names = [str(each) for each in residues if each.name != "HOH" or waters < 10]
        tell = record.note if reason == "as asked" else record.warn
        tell(f"Removed {reason}", *names, *[f"{waters} waters"] * (waters >= 10))
    if not kept.polymer:
        raise NCMCError(f"{options.protein} holds no protein. Give the protein first, then the ligand.")
    _check_known(kept.others, templates, options)
    _check_links(protein, set(kept.polymer), stood_for)
    for molecule in molecules:
        _check_placement(molecule, kept.polymer, options, record)
    _name_cofactors(molecules, stood_for, {*templates, *(each.name for each in kept.others)})
    return kept


def _formula(elements: np.ndarray) -> Counter[int]:
    return Counter(elements[elements > 1].tolist())


def _gaps(first: Floats, second: Floats) -> Floats:
    return np.linalg.norm(first[:, None] - second, axis=2)


def _replacement(residue: Residue, molecules: list[Ligand]) -> Ligand | None:
    """The molecule that lies where this residue does. An amino acid gives way only to its own likeness."""
    if (count := len(residue.heavy)) < 2:
        return None
    for molecule in molecules:
        gaps = _gaps(residue.heavy, molecule.heavy()).min(axis=1)
        if residue.name in _POLYMER or residue.parent:
            if (gaps < _SAME_PLACE).all():
                return molecule
        elif np.sum(gaps < _OVERLAP) >= min(3, count, len(molecule.heavy())):
            return molecule
    return None


def _standardised(residue: Residue, wanted: bool, record: Record) -> bool:
    """Selenomethionine is only ever there for the crystallographer."""
    if residue.parent not in proteinResidues or not (wanted or residue.name == "MSE"):
        return False
    record.warn("Modified residues replaced", f"{residue} by {residue.parent}")
    if residue.name == "MSE" and "SE" in residue.atoms:
        selenium = residue.atoms.index("SE")
        residue.atoms[selenium], residue.elements[selenium] = "SD", 16
    residue.name = str(residue.parent)
    residue.keep(residue.elements > 1)
    return True


def _check_known(others: list[Residue], templates: Collection[str], options: PreparationOptions) -> None:
    unknown = [each for each in others if len(each.atoms) > 1 and each.name not in templates]
    if modified := [each for each in others if each.parent and len(each.atoms) > 1]:
        raise NCMCError(
            f"{options.protein} has modified residues, unknown here: {listed(map(str, modified))}. "
            f"--standardise turns each into its parent, as {modified[0].name} into {modified[0].parent}."
        )
    if unknown:
        raise NCMCError(
            f"{options.protein} has residues unknown to the force field: {listed(map(str, unknown))}. "
            "Give each as an SDF file with --cofactor, or leave it out with "
            f"--remove {','.join(dict.fromkeys(each.name for each in unknown))}."
        )


def _covalent(molecule: Ligand, evidence: str) -> NCMCError:
    return NCMCError(
        f"{molecule} is covalently bound: {evidence}. Covalent ligands are not supported. Build such a "
        "system with another tool, or give a pose that is clear of that atom."
    )


def _check_links(protein: ProteinFile, polymer: set[Residue], stood_for: dict[Residue, Ligand]) -> None:
    for first, first_atom, second, second_atom in protein.links:
        for ours, atom, theirs in (first, first_atom, second), (second, second_atom, first):
            if ours in stood_for and theirs in polymer:
                gaps = _gaps(ours.positions[[ours.atoms.index(atom)]], stood_for[ours].heavy())
                if gaps.min() < _SAME_PLACE:
                    raise _covalent(stood_for[ours], f"the protein file bonds {ours} to {theirs}")
        usual = {first_atom, second_atom} in ({"C", "N"}, {"SG"}, {"O3'", "P"})
        if first in polymer and second in polymer and not usual:
            raise NCMCError(
                f"The protein file bonds {first_atom} of {first} to {second_atom} of {second}. The force "
                "field has no such cross-link. Remove that record, or build the system with another tool."
            )


def _check_placement(
    molecule: Ligand, polymer: list[Residue], options: PreparationOptions, record: Record
) -> None:
    owners = [each for each in polymer for _ in each.heavy]
    protein = KDTree(np.concatenate([each.heavy for each in polymer]))
    for pose in range(len(molecule.poses)):
        gaps, nearest = protein.query(molecule.heavy(pose))
        if gaps.min() > _FAR:
            raise NCMCError(
                f"{f'Pose {pose + 1} of ' * (len(molecule.poses) > 1)}{molecule} is far from the protein: "
                f"{10 * gaps.min():.1f} angstrom at its nearest. "
                f"Give a pose in the frame of {options.protein}."
            )
        if pose == 0 and gaps.min() < _OVERLAP:
            _check_not_bonded(molecule, polymer)
            where = f"{10 * gaps.min():.1f} angstrom from {owners[nearest[gaps.argmin()]]}"
            record.warn("Overlaps left to the minimiser", f"{molecule.name} is {where}")


def _check_not_bonded(molecule: Ligand, polymer: list[Residue]) -> None:
    """A clash could be anywhere. A bond joins a nucleophile to an electrophile, at a bond's length."""
    radius = Chem.GetPeriodicTable().GetRcovalent
    reactive = np.isin(molecule.elements, _ELECTROPHILES)
    radii = np.array([radius(number) for number in molecule.elements[reactive].tolist()])
    for residue in polymer:
        for atom in _NUCLEOPHILES.get(residue.name, ()):
            if (place := residue.at(atom)) is not None:
                gaps = 10 * np.linalg.norm(molecule.poses[0][reactive] - place, axis=1)
                bonded = np.abs(gaps - radii - radius(app.Element.getBySymbol(atom[0]).atomic_number)) < 0.25
                if bonded.any():
                    raise _covalent(
                        molecule, f"it is {gaps[bonded].min():.2f} angstrom from {atom} of {residue}"
                    )


def _name_cofactors(molecules: list[Ligand], stood_for: dict[Residue, Ligand], taken: set[str]) -> None:
    """By the protein file's name for each, or its own if that is a residue's, or CF1, CF2 and so on."""
    names: dict[str, str] = {}
    for molecule in molecules[1:]:
        own = [each.name for each, by in stood_for.items() if by is molecule] + [molecule.name.upper()]
        free = (
            name
            for name in (*own, *(f"CF{k}" if k < 10 else f"C{k}" for k in range(1, 100)))
            if len(name) == 3 and name.isascii() and name.isalnum()
            if name not in {*taken, *names.values(), molecules[0].residue}
        )
        molecule.residue = names.setdefault(molecule.smiles, next(free))
