"""What the moves that turn one side of a bond have in common."""

import math
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ncmcmove.chemistry.coordinates import Dihedral
from ncmcmove.chemistry.rotors import Rotor, find_rotors, flat_ring, named_rotor
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats
from ncmcmove.core.settings import Selection
from ncmcmove.core.space import dihedral, rotation_about, wrap_angle
from ncmcmove.moves.base import Frame, Move, Proposal


def turned_about(axis: Floats, angle: float, x: Floats) -> Floats:
    """For the positions of a Turn's `atoms`. The axis goes through the bond's second atom."""
    return np.vstack([x[:3], (x[3:] - x[2]) @ rotation_about(axis, angle).T + x[2]])


def is_braced(structure: Structure, rotor: Rotor) -> bool:
    """By a constrained angle, which only a turn about the bond itself keeps."""
    first, second = rotor.bond
    partners = structure.constraints[(structure.constraints == first).any(axis=1)]
    return bool(np.isin(partners, rotor.side[rotor.side != second]).any())


class Turn(Proposal):
    """Turns a rotor by an angle drawn uniformly within `half_width` of 180 degrees: its own reverse."""

    def __init__(self, kind: str, structure: Structure, rotor: Rotor, half_width: float = math.pi) -> None:
        first, second = rotor.bond
        name = f"{structure.describe(first)}-{structure.describe(second)}"
        self.label = f"{kind} {name}"
        self.moved = rotor.side[rotor.side != second]
        self.anchor, self.bonds = np.array([second]), (rotor.bond,)
        self.dihedral_atoms = list(rotor.dihedral or (first, first, second, second))
        self.atoms = np.concatenate([self.dihedral_atoms[:3], self.moved])
        self._half_width = half_width
        self.coordinates = (Dihedral(f"dihedral {name}", self.dihedral_atoms, self.moved),)
        self._measured = [0, 1, 2, int(np.argmax(self.atoms == self.dihedral_atoms[3]))]

        ring = [] if is_braced(structure, rotor) else flat_ring(structure, second)
        self._ring = [3 + self.moved.tolist().index(atom) for atom in ring[1:]]

        # Without known wells, states are equal sectors, the first of them centred on the starting angle.
        tetrahedral = (
            np.count_nonzero(structure.bonds == first) != 3 != np.count_nonzero(structure.bonds == second)
        )
        start = math.pi if structure.positions is None else dihedral(structure.positions[self.dihedral_atoms])
        sectors = 3 if tetrahedral and half_width == math.pi else 2
        self.wells = tuple(wrap_angle(start + 2 * math.pi * k / sectors) for k in range(sectors))

    def angle(self, frame: Frame) -> float:
        return dihedral(frame.positions[self._measured])

    def nearest_well(self, angle: float) -> int:
        return min(range(len(self.wells)), key=lambda well: abs(wrap_angle(angle - self.wells[well])))

    def choose(self, frame: Frame, rng: np.random.Generator) -> Any:
        return math.pi + rng.uniform(-self._half_width, self._half_width)

    def displace(self, frame: Frame, choice: Any) -> tuple[Floats, float]:
        return self.turned(frame.positions, choice), 0.0

    def turned(self, x: Floats, angle: float) -> Floats:
        """The opposite angle undoes it."""
        return turned_about(x[2] - x[1], angle, x)

    def flipped_in_plane(self, x: Floats) -> Floats:
        """A half-turn of a flat ring, about the bond's projection on its plane.

        A bond is bent out of that plane by some degrees, and a half-turn about it would tilt the ring by
        twice as many. Seen from the ring, this one mirrors the bond, so it keeps volume and undoes itself.
        """
        bond, spokes = x[2] - x[1], x[self._ring] - x[2]
        normal = np.cross(spokes[:-1], spokes[1:]).sum(axis=0)
        return turned_about(bond - normal * (bond @ normal) / (normal @ normal), math.pi, x)

    def images(self, frame: Frame) -> Floats | None:
        return np.array([frame.positions, self.flipped_in_plane(frame.positions)]) if self._ring else None

    def reverse(self, frame: Frame, choice: Any) -> Any:
        return 2 * math.pi - choice

    def scatter(self, frame: Frame, rng: np.random.Generator) -> Floats:
        return Turn.turned(self, frame.positions, rng.uniform(0, 2 * math.pi))

    def state(self, positions: Floats) -> str:
        well = self.wells[self.nearest_well(dihedral(positions[self.dihedral_atoms]))]
        return f"{round(math.degrees(well))} deg"


class BondMove(Move):
    """A move about a named bond, or about the bonds that RDKit finds in a ligand."""

    bond: tuple[Selection, Selection] | None = Field(
        default=None, description="The second atom's side turns."
    )
    ligand: Selection | None = Field(default=None, description="Find the bonds in this molecule instead.")
    smiles: str | None = Field(
        default=None, description="The ligand's bond orders, in the place of perception."
    )
    sdf: Path | None = Field(default=None, description="The same from an SDF file.")

    @model_validator(mode="after")
    def _names_its_bonds_once(self) -> Self:
        if (self.bond is None) == (self.ligand is None):
            raise ValueError("Give either `bond`, a pair of atoms, or `ligand`, a selection.")
        if self.bond is not None and (self.smiles or self.sdf):
            raise ValueError("`smiles` and `sdf` go with `ligand`: a named bond needs neither.")
        return self

    def relative_to(self, folder: Path) -> Self:
        return self.replace(sdf=folder / self.sdf.expanduser()) if self.sdf else self

    def rotors(self, structure: Structure) -> list[Rotor]:
        if self.bond is not None:
            return [
                named_rotor(structure, structure.select_one(self.bond[0]), structure.select_one(self.bond[1]))
            ]
        return find_rotors(structure, structure.select(self.ligand), smiles=self.smiles, sdf=self.sdf)
