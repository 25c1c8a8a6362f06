"""What every reader of a topology returns."""

from collections.abc import Callable
from typing import NamedTuple

import openmm
from openmm import app

from ncmcmove.chemistry.loading.coordinates import Frame
from ncmcmove.chemistry.numbering import Address
from ncmcmove.core.arrays import Floats


class Source(NamedTuple):
    """A topology file that has been read, and the coordinates of its atoms."""

    topology: app.Topology
    frame: Frame
    create_system: Callable[..., openmm.System]
    names: list[tuple[str, str]] | None = None  # the file's own residue and atom name, for each atom
    has_implicit_solvent: bool = False
    restraints: Floats | None = None  # rows of an atom and its stiffness along x, y and z


def addresses_in(frame: Frame, topology: app.Topology) -> list[Address] | None:
    """Those that the coordinate file gives the topology's residues, if it draws the same borders."""
    if frame.addresses is None or len(frame.addresses) != topology.getNumAtoms():
        return None
    found: list[Address] = []
    for residue in topology.residues():
        own = {frame.addresses[atom.index] for atom in residue.atoms()}
        if len(own) != 1:
            return None
        found += own
    return found if len(found) == 1 or len(set(found)) > 1 else None
