"""A rigid rotation of a whole ligand."""

import numpy as np
from pydantic import Field

from ..arrays import Floats, Ints
from ..chemistry.coordinates import Pose
from ..chemistry.structure import Structure
from ..errors import NCMCError
from ..settings import Selection
from ..space import rotation_about
from .base import Frame, Move, Proposal
from .registry import register


@register("rotation")
class RotationMove(Move):
    """Turns a molecule about its centroid, to an orientation that is uniform over all rotations."""

    ligand: Selection = Field(description="One whole molecule.")

    def proposals(self, structure: Structure) -> list[Proposal]:
        atoms = structure.select(self.ligand)
        molecules = np.unique(structure.molecules[atoms])
        if len(molecules) > 1:
            raise NCMCError(
                f"The ligand {self.ligand!r} is {len(molecules)} molecules. Give each its own rotation move."
            )
        whole = np.flatnonzero(structure.molecules == molecules[0])
        if len(lacking := np.setdiff1d(whole, [*atoms, *structure.virtual_sites])):
            raise NCMCError(
                f"The ligand {self.ligand!r} is only part of a molecule: "
                f"it lacks {structure.describe(lacking[0])}. Select all of it, or use a torsion move."
            )
        if len(whole) < 2:
            raise NCMCError(f"The ligand {self.ligand!r} is a single atom, which a rotation leaves as it is.")
        name = self.ligand if isinstance(self.ligand, str) else f"from atom {whole[0]}"
        return [Rotation(f"{self.type} {name}", structure, whole)]


class Rotation(Proposal):
    def __init__(self, label: str, structure: Structure, atoms: Ints) -> None:
        self.label, self.atoms, self.moved = label, atoms, atoms
        self._real = structure.masses[atoms] > 0
        self.anchor = atoms[self._real]
        self.pose = Pose(
            f"pose of {structure.describe_residue(int(structure.residue_index[atoms[0]]))}", structure, atoms
        )
        self.coordinates = (self.pose,)

    def choose(self, frame: Frame, rng: np.random.Generator) -> Floats:
        # A Gaussian quaternion is uniform over rotations. A uniform axis with a uniform angle is not.
        quaternion = rng.standard_normal(4)
        return rotation_about(quaternion[1:], 2 * np.arctan2(np.linalg.norm(quaternion[1:]), quaternion[0]))

    def displace(self, frame: Frame, choice: Floats) -> tuple[Floats, float]:
        centroid = frame.positions[self._real].mean(axis=0)
        return (frame.positions - centroid) @ choice.T + centroid, 0.0

    def reverse(self, frame: Frame, choice: Floats) -> Floats:
        return choice.T

    def state(self, positions: Floats) -> str:
        return self.pose.rough_name(positions)
