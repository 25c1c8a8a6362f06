"""The protonation state of each residue: the file's where it states one, else the usual one at the pH."""

import numpy as np

from ncmcmove.chemistry.preparation.protein_file import Residue
from ncmcmove.core.arrays import Floats

NEUTRAL = 7.0
# The pH up to which a residue has its proton, as in OpenMM's Modeller, and its variants below and above.
_TITRATION = {
    "ASP": (4.4, "ASH", "ASP"),
    "GLU": (4.4, "GLH", "GLU"),
    "HIS": (6.5, "HIP", None),  # Modeller picks the tautomer by hydrogen bonds
    "CYS": (8.5, "CYS", "CYM"),
    "LYS": (10.0, "LYS", "LYN"),
}
_NOT_AT_AN_END = "ASH", "GLH", "CYM", "LYN"  # Amber has no such terminal residues
_BOND_TO_HYDROGEN, _BOND_TO_METAL = 0.14, 0.28  # nm


def choose_variant(residue: Residue, ph: float | None, metals: Floats, is_end: bool) -> str | None:
    """A `ph` overrules the file, but not a metal."""
    if residue.name not in _TITRATION:
        return None
    limit, below, above = _TITRATION[residue.name]
    stated = None if ph is not None else residue.variant or _by_hydrogens(residue)
    usual = below if (NEUTRAL if ph is None else ph) <= limit else above
    variant = stated or _by_metals(residue, metals) or usual
    return residue.name if is_end and variant in _NOT_AT_AN_END else variant


def _near(residue: Residue, atom: str, others: Floats, reach: float) -> int:
    place = residue.at(atom)
    return 0 if place is None else int(np.sum(np.linalg.norm(others - place, axis=1) < reach))


def _by_hydrogens(residue: Residue) -> str | None:
    """A lack of hydrogens says little: refinement leaves out those of acids, thiols and histidine."""

    def count(atom: str) -> int:
        return _near(residue, atom, residue.positions[residue.elements == 1], _BOND_TO_HYDROGEN)

    match residue.name:
        case "HIS":
            return (None, "HID", "HIE", "HIP")[bool(count("ND1")) + 2 * bool(count("NE2"))]
        case "LYS":
            return "LYN" if count("NZ") == 2 else None
        case "CYS":
            return "CYS" if count("SG") else None
    first, second = ("OD1", "OD2") if residue.name == "ASP" else ("OE1", "OE2")
    if count(first) and not count(second):  # the force field has the proton on the second oxygen
        residue.atoms = [{first: second, second: first}.get(atom, atom) for atom in residue.atoms]
    return _TITRATION[residue.name][1] if count(second) else None


def _by_metals(residue: Residue, metals: Floats) -> str | None:
    """An atom that binds a metal has no proton."""
    bare = {"CYS": {"SG": "CYM"}, "HIS": {"NE2": "HID", "ND1": "HIE"}}.get(residue.name, {})
    return next((name for atom, name in bare.items() if _near(residue, atom, metals, _BOND_TO_METAL)), None)
