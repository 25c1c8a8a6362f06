"""Amber's prmtop."""

import logging
import re
from pathlib import Path
from typing import Any

import openmm
from openmm import app

from ncmcmove.chemistry.loading.coordinates import Frame
from ncmcmove.chemistry.loading.elements import correct_elements
from ncmcmove.chemistry.loading.options import InputOptions
from ncmcmove.chemistry.loading.source import Source, addresses_in
from ncmcmove.chemistry.numbering import Address, give_address
from ncmcmove.core.errors import NCMCError

logger = logging.getLogger(__name__)

_REFUSED = {
    "AMOEBA_": "the AMOEBA force field",
    "POL_GAUSS_": "polarisable Gaussian multipoles",
    "LES_": "locally enhanced sampling",
    "LENNARD_JONES_D": "pairwise 12-6-4 terms",
}
# Applied by OpenMM, or without effect on the energy.
_KNOWN = re.compile(
    r"C?TITLE|POINTERS|FORCE_FIELD_TYPE|CHARGE|MASS|RADII|RADIUS_SET|SCREEN|SOLTY|HBCUT|IPOL|IROTAT|JOIN_ARRAY"
    r"|POLARIZABILITY|DIPOLE_DAMP_FACTOR|AMBER_ATOM_TYPE|TREE_CHAIN_CLASSIFICATION|NONBONDED_PARM_INDEX"
    r"|(NUMBER_)?EXCLUDED_ATOMS.*|SC(EE|NB)_SCALE_FACTOR|SOLVENT_POINTERS|BOX_DIMENSIONS"
    r"|(ATOM|RESIDUE_|BOND|ANGLE|DIHEDRAL|HBOND_|LENNARD_JONES_|CHARMM_|CMAP_).*"
)


def read_amber(path: Path, options: InputOptions, frame: Frame) -> Source:
    sections = dict(re.findall(r"^%FLAG +(\w+).*\n(?:%.*\n)*?%FORMAT.*\n([^%]*)", path.read_text(), re.M))
    _check_sections(sections, options.topology)
    file = app.AmberPrmtopFile(str(path))
    topology, atoms = file.topology, range(file.topology.getNumAtoms())
    correct_elements(topology, file._prmtop.getMasses(), options.topology)
    file.elements = [atom.element for atom in topology.atoms()]
    own = _addresses(sections, topology.getNumResidues()) or addresses_in(frame, topology)
    for residue, address in zip(topology.residues(), own or [], strict=False):
        give_address(residue, address)
    names = [
        (file._prmtop.getResidueLabel(iAtom=atom).strip(), file._prmtop.getAtomName(atom).strip())
        for atom in atoms
    ]

    def create_system(**arguments: Any) -> openmm.System:
        if topology.getPeriodicBoxVectors() is not None:
            file._prmtop.getIfBox = lambda: 1  # OpenMM 8.2 would not see a box that came from elsewhere
        return file.createSystem(**arguments)

    return Source(topology, frame, create_system, names)


def _check_sections(sections: dict[str, str], file: Path) -> None:
    found = [(flag, what) for flag in sections for start, what in _REFUSED.items() if flag.startswith(start)]
    if sections.get("IPOL", "0").strip() not in ("", "0"):
        found.append(("IPOL", "induced dipoles"))
    if found:
        raise NCMCError(
            f"{file} holds {found[0][1]} (%FLAG {found[0][0]}), which would not be applied. "
            "Build the topology with a plain fixed-charge force field."
        )
    if unknown := [flag for flag in sections if not _KNOWN.fullmatch(flag)]:
        logger.warning("%s: these sections are unknown, and not applied: %s.", file, ", ".join(unknown))


def _addresses(sections: dict[str, str], count: int) -> list[Address] | None:
    """What ParmEd's addPDB keeps of the original PDB file. Solvent that was added later has the number 0."""

    def column(flag: str, width: int) -> list[str]:
        lines = [line.ljust(80) for line in sections.get(flag, "").splitlines()]
        return [line[k : k + width].strip() for line in lines for k in range(0, 80, width)] + [""] * count

    if "RESIDUE_NUMBER" not in sections:
        return None
    numbers = sections["RESIDUE_NUMBER"].split()
    if len(numbers) != count:  # numbers that fill their columns touch
        numbers = column("RESIDUE_NUMBER", 4)
    rows = zip(range(count), column("RESIDUE_CHAINID", 4), numbers, column("RESIDUE_ICODE", 4), strict=False)
    return [
        Address(chain, int(number) if re.fullmatch(r"-?\d+", number) else index + 1, code)
        for index, chain, number, code in rows
    ]
