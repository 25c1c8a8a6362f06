"""PDB and mmCIF files, with what OpenMM's readers would drop in silence."""

import logging
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from openmm import app
from openmm.app.internal.pdbstructure import PdbStructure
from openmm.app.internal.pdbx.reader.PdbxReader import PdbxReader

from ncmcmove.chemistry.numbering import addresses, give_address

logger = logging.getLogger(__name__)

_REPEAT = "\0"  # no name in a text file holds it


def read_pdb(path: Path, file: Path) -> app.PDBFile:
    """OpenMM keeps one atom of each name in a residue, so repeats go by other names while it reads."""
    with path.open() as lines, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "WARNING: (duplicate atom|two consecutive residues)")
        structure = PdbStructure(lines, load_all_models=True)
    if not structure.models or not any(True for _ in structure.iter_residues()):
        raise ValueError("it holds no atoms")
    for residue in (each for model in structure.iter_models(True) for each in model.iter_residues()):
        seen = Counter[str]()
        for atom in residue.atoms:
            name = atom.name
            if seen[name] and atom.residue_name == residue.get_name():
                atom._name = f"{name}{_REPEAT}{seen[name]}"
            seen[name] += atom.residue_name == residue.get_name()
        if max(seen.values()) > 1:
            residue.atoms_by_name = dict(enumerate(residue.atoms))
    atoms = (atom for residue in structure.iter_residues() for atom in residue.atoms)
    _note_alternatives(file, sum(len(atom.locations) > 1 for atom in atoms))
    pdb = app.PDBFile(structure)
    for atom in pdb.topology.atoms():
        atom.name = atom.name.partition(_REPEAT)[0]
    return pdb


def read_mmcif(path: Path, file: Path) -> app.PDBxFile:
    """OpenMM may name chains by label_asym_id, where papers and viewers use the author's names."""
    cif, blocks = app.PDBxFile(str(path)), list[Any]()
    with path.open() as lines:
        PdbxReader(lines).read(blocks)
    table = blocks[0].getObj("atom_site")
    serial, author, other = map(table.getAttributeIndex, ("id", "auth_asym_id", "label_alt_id"))
    kept = {atom.id for atom in cif.topology.atoms()}
    if other >= 0:
        _note_alternatives(file, sum(r[other] not in ".?" and r[serial] in kept for r in table.getRowList()))
    if author >= 0:
        chains = {row[serial]: row[author] for row in table.getRowList()}
        for residue, address in zip(cif.topology.residues(), addresses(cif.topology), strict=True):
            give_address(residue, address._replace(chain=chains[next(residue.atoms()).id]))
    return cif


def _note_alternatives(file: Path, atoms: int) -> None:
    if atoms:
        logger.warning("%s gives %d atoms alternate locations, and only the first is used.", file, atoms)
