"""Spheres that follow the receptor, and never the atoms that a move displaces."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.chemistry.coordinates import Coordinate, ReceptorFrame
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.errors import NCMCError, NeedsPositions
from ncmcmove.core.space import distances, lattice_shift
from ncmcmove.core.units import Quantity, plain


class Sphere(NamedTuple):
    """Its centre is the centroid of `atoms`, if there are any, plus `shift`."""

    atoms: Ints
    shift: Floats
    radius: float

    @classmethod
    def given(
        cls, structure: Structure, atoms: Ints, shift: Sequence[Quantity] | None, radius: Quantity
    ) -> "Sphere":
        if (
            not 0
            < plain(radius)
            < (math.inf if structure.box is None else structure.box.diagonal().min() / 2)
        ):
            raise NCMCError("The radius must be positive, and under half the width of the box.")
        return cls(atoms, np.array([plain(part) for part in shift]) if shift else np.zeros(3), plain(radius))

    @classmethod
    def around_start(cls, structure: Structure, ligand: Ints, radius: float) -> "Sphere":
        if structure.positions is None:
            raise NeedsPositions("A region around the ligand's starting place needs positions.")
        pocket = cls(ReceptorFrame(structure, ligand).atoms, np.zeros(3), radius)
        x = structure.positions
        return pocket._replace(shift=pocket.offsets(x[ligand].mean(axis=0), x[pocket.atoms], structure.box))

    def as_settings(self) -> tuple[list[int] | None, list[str]]:
        """Its atoms and its shift."""
        return self.atoms.tolist() or None, [f"{value!r} nm" for value in self.shift.tolist()]

    def name(self, structure: Structure) -> str:
        """By the nearest of its atoms, or else by its place."""
        assert structure.positions is not None
        x = structure.positions[self.atoms]
        centre = self.centre(x, structure.box)
        place = f"at ({', '.join(f'{value:.2f}' for value in centre + 0.0)}) nm"
        if not len(x):
            return place
        nearest = self.atoms[distances(x, centre, structure.box).argmin()]
        return f"near {structure.describe(int(nearest))}"

    def centre(self, x: Floats, box: Floats | None) -> Floats:
        return self.shift + ((x - lattice_shift(x - x[0], box)).mean(axis=0) if len(x) else 0.0)

    def holds(self, points: Floats, x: Floats, box: Floats | None) -> Bools:
        return distances(points, self.centre(x, box), box) < self.radius

    def offsets(self, points: Floats, x: Floats, box: Floats | None) -> Floats:
        """From the centre to the nearest image of each point. `x` holds the positions of `atoms`."""
        offsets = points - self.centre(x, box)
        return offsets - lattice_shift(offsets, box)

    def draw(self, rng: np.random.Generator) -> Floats:
        """An offset that is uniform over the volume."""
        direction = rng.standard_normal(3)
        return direction / np.linalg.norm(direction) * self.radius * rng.random() ** (1 / 3)


class Occupancy(Coordinate):
    """The number of waters whose oxygens are in a sphere."""

    def __init__(self, label: str, sphere: Sphere, waters: Ints) -> None:
        self.label, self.moved, self._sphere = label, waters[0], sphere
        self._atoms = np.concatenate([sphere.atoms, waters[:, 0]])

    @property
    def atoms(self) -> Ints:
        return self._atoms

    def measure(self, x: Floats, box: Floats | None) -> Floats:
        lining, oxygens = np.split(x, [len(self._sphere.atoms)])
        return np.array([np.count_nonzero(self._sphere.holds(oxygens, lining, box))], float)

    def describe(self) -> dict[str, Any]:
        sphere = self._sphere
        shape = {"atoms": sphere.atoms.tolist(), "shift": sphere.shift.tolist(), "radius": sphere.radius}
        return {"kind": "occupancy", "label": self.label} | shape


def anchor_near(structure: Structure, atoms: Ints, point: Floats, otherwise: Ints) -> Ints:
    """The nearest of the atoms that can move. A tether on the molecule that jumps would hold it back."""
    assert structure.positions is not None
    movable = atoms[structure.masses[atoms] > 0]
    if not len(movable):
        return otherwise[structure.masses[otherwise] > 0]
    return movable[[distances(structure.positions[movable], point, structure.box).argmin()]]
