"""A system and its starting state, as OpenMM objects."""

import numpy as np
import openmm
from openmm import app, unit

from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import Quantity, plain_array


class Model:
    """A Topology, its System, and where the atoms start.

    `positions`, `velocities` and `box` are Quantities around arrays, copied from what was given.
    The box is the System's default one unless given, and None if the System is not periodic.
    """

    def __init__(
        self,
        topology: app.Topology,
        system: openmm.System,
        positions: Quantity,
        box: Quantity | None = None,
        velocities: Quantity | None = None,
    ) -> None:
        check_match(topology, system)
        self.topology = topology
        self.system = system
        n_atoms = system.getNumParticles()
        self.positions = _vectors("positions", positions, unit.nanometer, n_atoms)
        self.velocities: Quantity | None = None
        if velocities is not None:
            self.velocities = _vectors("velocities", velocities, unit.nanometer / unit.picosecond, n_atoms)
        self.box: Quantity | None = None
        if system.usesPeriodicBoundaryConditions():
            box = system.getDefaultPeriodicBoxVectors() if box is None else box
            self.box = _vectors("box vectors", box, unit.nanometer, 3)
            vectors = plain_array(self.box)
            if np.triu(vectors, 1).any() or (np.diag(vectors) <= 0).any():
                raise NCMCError(
                    "The box vectors must be rows in OpenMM's form, (ax, 0, 0), (bx, by, 0) and "
                    f"(cx, cy, cz) with ax, by and cz positive, not {vectors.tolist()} nm."
                )

    def __repr__(self) -> str:
        boundary = "no box" if self.box is None else "periodic"
        return f"<Model: {self.system.getNumParticles()} atoms, {boundary}>"


def check_match(topology: app.Topology, system: openmm.System) -> None:
    """Refuse a Topology and a System that cannot describe the same atoms."""
    for given, expected in ((topology, app.Topology), (system, openmm.System)):
        if not isinstance(given, expected):
            raise NCMCError(f"Expected an OpenMM {expected.__name__}, not a {type(given).__name__}.")
    if topology.getNumAtoms() != system.getNumParticles():
        raise NCMCError(
            f"The atom counts differ: the topology has {topology.getNumAtoms()} atoms, "
            f"and the System has {system.getNumParticles()}."
        )


def _vectors(name: str, given: Quantity, expected: unit.Unit, rows: int) -> Quantity:
    first = given[0] if isinstance(given, list | tuple) and given else given
    if not isinstance(first, Quantity) or not first.unit.is_compatible(expected):
        raise NCMCError(f"The {name} need a unit such as {expected}: multiply them by one from openmm.unit.")
    try:
        array = plain_array(given)
    except (TypeError, ValueError) as error:
        raise NCMCError(f"The {name} must be an array of numbers of shape ({rows}, 3).") from error
    if array.shape != (rows, 3):
        need = "A box needs" if name == "box vectors" else f"The System has {rows} atoms, and needs"
        raise NCMCError(f"{need} {name} of shape ({rows}, 3), not {array.shape}.")
    if len(bad := np.flatnonzero(~np.isfinite(array).all(axis=1))):
        raise NCMCError(f"The {name} are not finite: the first NaN or infinity is at index {bad[0]}.")
    return Quantity(array, expected)
