"""Side-chain torsions and their rotamer wells.

The wells are rounded and merged from the Top8000 rotamer central values: Hintze, Lewis, Richardson and
Richardson, Proteins 2016, 84, 1177; github.com/rlabduke/reference_data, CC BY 4.0.
"""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from ncmcmove.chemistry.numbering import is_as_first_read
from ncmcmove.chemistry.rotors import Rotor, named_rotor
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints

CORE = np.radians(35)  # a well counts as reached only this near its centre, so that wobbles are no crossings

# For each residue: the atoms that follow N, CA and CB along the side chain, and each chi's wells in degrees.
# The broad, overlapping wells of a terminal amide, carboxyl or phenyl group become two, 180 degrees apart.
_SIDE_CHAINS: dict[str, tuple[str, list[tuple[int, ...]]]] = {
    "SER": ("OG", [(66, 179, -64)]),
    "THR": ("OG1", [(61, -173, -60)]),
    "CYS": ("SG", [(65, -178, -65)]),
    "VAL": ("CG1", [(65, 176, -62)]),
    "ILE": ("CG1 CD1", [(62, -169, -62), (73, 169, -61)]),
    "LEU": ("CG CD1", [(66, -177, -66), (64, 174, -67)]),
    "ASP": ("CG OD1", [(63, -173, -69), (-15, 165)]),
    "ASN": ("CG OD1", [(64, -171, -69), (-20, 160)]),
    "HIS": ("CG ND1", [(64, -176, -65), (81, -178, -81)]),
    "PHE": ("CG CD1", [(64, -178, -67), (90, -90)]),
    "TYR": ("CG CD1", [(64, -178, -67), (90, -90)]),
    "TRP": ("CG CD1", [(61, -178, -67), (81, -7, -96)]),
    "MET": ("CG SD CE", [(65, -176, -66), (66, 179, -63), (74, -178, -71)]),
    "GLU": ("CG CD OE1", [(66, -177, -67), (73, 179, -71), (-3, 177)]),
    "GLN": ("CG CD OE1", [(66, -176, -66), (70, 179, -68), (0, 180)]),
    "LYS": ("CG CD CE NZ", [(65, -176, -66), (68, 180, -67), (72, -179, -72), (67, 180, -67)]),
    "ARG": ("CG CD NE CZ", [(65, -177, -66), (68, 180, -69), (65, -179, -65), (91, 179, -90)]),
}
_OTHER_NAMES = {
    "CYS": "CYM",
    "ASP": "ASH AS4 ASPP ASPH",
    "HIS": "HID HIE HIP HSD HSE HSP HISD HISE HISH",
    "GLU": "GLH GL4 GLUP GLUH",
    "LYS": "LYN LSN LYSN",
}
# Amber marks the ends of a chain with a prefix, as in NVAL and CVAL.
_STANDARD_NAME = {
    end + name: standard
    for standard in _SIDE_CHAINS
    for name in (standard, *_OTHER_NAMES.get(standard, "").split())
    for end in ("", "N", "C")
}
# A modified residue keeps its parent's atom names. The first whose atoms are all there is the parent.
_PARENTS = {
    "TRP": "CG CD1 NE1",
    "TYR": "CG CD1 CE1 CZ OH",
    "PHE": "CG CD1 CE1 CZ",
    "HIS": "CG ND1",
    "ARG": "CG CD NE CZ",
    "LYS": "CG CD CE NZ",
    "GLN": "CG CD OE1 NE2",
    "GLU": "CG CD OE1",
    "MET": "CG SD CE",
    "ASN": "CG OD1 ND2",
    "ASP": "CG OD1",
    "LEU": "CG CD1 CD2",
    "ILE": "CG1 CG2 CD1",
    "VAL": "CG1 CG2",
    "THR": "OG1",
    "CYS": "SG",
    "SER": "OG",
}


@dataclass(frozen=True)
class Chi:
    """One side-chain torsion."""

    label: str  # such as "VAL111 chi1"
    residue: int  # 0-based
    number: int  # 1 for chi1
    rotor: Rotor  # its dihedral is the standard one
    wells: tuple[float, ...]  # centres, in radians


def find_chis(structure: Structure, atoms: Ints) -> list[Chi]:
    """The chis of every residue that holds one of the atoms, in order.

    A modified residue has its parent's. GLY, ALA and PRO have none, nor does a tethered side chain.
    """
    residues = np.unique(structure.residue_index[atoms]).tolist()
    return [chi for residue in residues for chi in _chis_of(structure, residue)]


def wells_of(angles: Floats, centres: Floats) -> Ints:
    """-1 between wells. `centres` is one row for all angles, or a row for each."""
    gaps = np.abs((angles[:, None] - centres + np.pi) % (2 * np.pi) - np.pi)
    return np.where(gaps.min(axis=1) < CORE, gaps.argmin(axis=1), -1)


def turns_with_a_chi(residue: str, atom: str) -> bool:
    """By the names alone, of a residue and of one of its heavy atoms."""
    return residue in _STANDARD_NAME and re.fullmatch(r"[CNOS][GDEZH]\d?", atom) is not None


def why_no_chi(structure: Structure, residue: int) -> str:
    """For a residue that has none."""
    by_name, title = _atoms_by_name(structure, residue), structure.residue_title(residue)
    if not {"N", "CA", "C"} <= by_name.keys():
        return f"{title} is no amino acid"
    if "CB" not in by_name:
        return f"{title} has no side chain"
    if not (beyond := [a for a in structure.neighbours(by_name["CB"]) if not structure.is_hydrogen[a]])[1:]:
        return f"{title} has only a methyl group"
    if by_name["CA"] in beyond:
        if structure.in_ring(by_name["CA"], by_name["CB"]):
            return f"the side chain of {title} closes a ring"
        if (structure.residue_index[structure.side_of(by_name["CA"], by_name["CB"])] != residue).any():
            return f"the side chain of {title} is bonded to another residue"
    return f"the atoms of {title} have no standard side chain's names, so name its bond in a torsion move"


def _atoms_by_name(structure: Structure, residue: int) -> dict[str, int]:
    members = np.flatnonzero(structure.residue_index == residue).tolist()
    by_name = dict(zip(structure.atom_names[members].tolist(), members, strict=True))
    if "CG1" in by_name and "CD" in by_name:  # isoleucine in CHARMM and GROMACS
        by_name["CD1"] = by_name["CD"]
    if "SE" in by_name:  # selenium in the place of sulfur
        by_name["SD" if "CG" in by_name else "SG"] = by_name["SE"]
    return by_name


def _parent(structure: Structure, residue: int, by_name: dict[str, int]) -> str | None:
    if is_as_first_read(structure.topology) or not {"N", "CA", "C", "CB"} <= by_name.keys():
        return None
    linked = structure.neighbours(by_name["N"]) + structure.neighbours(by_name["C"])
    if (structure.residue_index[linked] == residue).all():  # a ligand may use these names for anything
        return None
    return next((parent for parent, atoms in _PARENTS.items() if set(atoms.split()) <= by_name.keys()), None)


def _chis_of(structure: Structure, residue: int) -> list[Chi]:
    by_name = _atoms_by_name(structure, residue)
    name = str(structure.residue_names[residue]).upper()
    if (standard := _STANDARD_NAME.get(name) or _parent(structure, residue, by_name)) is None:
        return []
    further, wells = _SIDE_CHAINS[standard]
    chain = [by_name.get(atom, -1) for atom in ("N", "CA", "CB", *further.split())]

    chis = []
    for number, centres in enumerate(wells, start=1):
        before, first, second, after = dihedral = tuple(chain[number - 1 : number + 3])
        if -1 in dihedral or second not in structure.neighbours(first) or structure.in_ring(first, second):
            break
        rotor = replace(named_rotor(structure, first, second), dihedral=(before, first, second, after))
        if (structure.residue_index[rotor.side] != residue).any():
            break
        label = f"{structure.residue_title(residue)} chi{number}"
        chis.append(Chi(label, residue, number, rotor, tuple(map(math.radians, centres))))
    return chis
