"""A rigid rotation of a whole ligand."""

import numpy as np

from ..arrays import Floats, Ints
from ..chemistry.coordinates import Pose
from ..chemistry.structure import Structure
from ..errors import NCMCError
from ..space import rotation_about
from .base import Frame, Proposal
from .registry import register_move
from .rigid import LigandMove


@register_move("rotation")
class RotationMove(LigandMove):
    """Turns a molecule about its centroid, to an orientation that is uniform over all rotations."""

    def proposals(self, structure: Structure) -> list[Proposal]:
        whole = self.molecule(structure)
        if len(whole) < 2:
            raise NCMCError(f"The ligand {self.ligand!r} is a single atom, which a rotation leaves as it is.")
        return [Rotation(self.label_for(whole), structure, whole)]


class Rotation(Proposal):
    def __init__(self, label: str, structure: Structure, atoms: Ints) -> None:
        self.label, self.atoms, self.moved = label, atoms, atoms
        self._real = structure.masses[atoms] > 0
        self.anchor = atoms[self._real]
        self.pose = Pose.of_ligand(structure, atoms)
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

    def scatter(self, frame: Frame, rng: np.random.Generator) -> Floats:
        return Rotation.displace(self, frame, Rotation.choose(self, frame, rng))[0]

    def state(self, positions: Floats) -> str:
        return self.pose.rough_name(positions)
