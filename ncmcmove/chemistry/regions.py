"""Spheres that follow the receptor, and never the atoms that a move displaces."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import NeedsPositions
from ..space import lattice_shift
from .coordinates import ReceptorFrame
from .structure import Structure


class Sphere(NamedTuple):
    """Its centre is the centroid of `atoms`, if there are any, plus `shift`."""

    atoms: Ints
    shift: Floats
    radius: float

    @classmethod
    def around_start(cls, structure: Structure, ligand: Ints, radius: float) -> "Sphere":
        if structure.positions is None:
            raise NeedsPositions("A region around the ligand's starting place needs positions.")
        pocket = cls(ReceptorFrame(structure, ligand).atoms, np.zeros(3), radius)
        x = structure.positions
        return pocket._replace(shift=pocket.offsets(x[ligand].mean(axis=0), x[pocket.atoms], structure.box))

    def offsets(self, points: Floats, x: Floats, box: Floats | None) -> Floats:
        """From the centre to the nearest image of each point. `x` holds the positions of `atoms`."""
        centroid = (x - lattice_shift(x - x[0], box)).mean(axis=0) if len(x) else 0.0
        offsets = points - centroid - self.shift
        return offsets - lattice_shift(offsets, box)

    def draw(self, rng: np.random.Generator) -> Floats:
        """An offset that is uniform over the volume."""
        direction = rng.standard_normal(3)
        return direction / np.linalg.norm(direction) * self.radius * rng.random() ** (1 / 3)
