"""Harmonic restraints that hold atoms near their starting positions."""

from collections.abc import Sequence
from typing import Any

import openmm
from pydantic import Field, field_validator

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.settings import Selection, Settings
from ncmcmove.core.units import Stiffness, plain


class Restraint(Settings):
    """Adds `stiffness * d**2` for each of `atoms`, where d is its distance from where it started."""

    atoms: Selection = Field(description="Each is held near its place in the input.")
    stiffness: Stiffness = Field(description="Times the squared distance, with no factor of one half.")

    @field_validator("stiffness")
    @classmethod
    def _not_negative(cls, stiffness: Any) -> Any:
        if plain(stiffness) < 0:
            raise ValueError("A stiffness cannot be negative.")
        return stiffness


def restraint_force(restraints: Sequence[Restraint], structure: Structure) -> openmm.CustomExternalForce:
    """One force for all the restraints, centred on the structure's positions."""
    positions, periodic = structure.positions, structure.box is not None
    assert positions is not None
    # periodicdistance would make a system without a box periodic.
    squared = "periodicdistance(x, y, z, x0, y0, z0)^2" if periodic else "((x-x0)^2 + (y-y0)^2 + (z-z0)^2)"
    force = openmm.CustomExternalForce(f"k*{squared}")
    force.setName("PositionRestraints")
    for name in ("k", "x0", "y0", "z0"):
        force.addPerParticleParameter(name)
    for restraint in restraints:
        stiffness = plain(restraint.stiffness)
        for atom in structure.select(restraint.atoms):
            force.addParticle(int(atom), [stiffness, *positions[atom].tolist()])
    return force
