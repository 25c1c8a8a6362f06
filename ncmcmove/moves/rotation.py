"""A rigid rotation of a whole ligand."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from ncmcmove.chemistry.coordinates import Pose
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.space import rotation_about
from ncmcmove.core.units import Angle, Count, plain
from ncmcmove.moves.base import Frame, Proposal
from ncmcmove.moves.registry import register_move
from ncmcmove.moves.rigid import LigandMove

AXES = "short", "middle", "long"  # by rising extent


@register_move("rotation")
class RotationMove(LigandMove):
    """Turns a molecule about its centroid, by default to a uniformly random orientation."""

    turns: tuple[Literal["uniform", "half", "symmetry", "small"], ...] = Field(
        default=("uniform",),
        min_length=1,
        description="One or more of `uniform`, `half`, `symmetry` and `small`.",
    )
    fold: Count = Field(
        default=6,
        ge=2,
        le=360,
        description="A symmetry turn is a multiple of 360 / fold degrees, about the roundest axis.",
    )
    angle: Angle = Field(default="30 degrees", description="The largest small turn.")

    @field_validator("turns", mode="before")
    @classmethod
    def _as_words(cls, turns: Any) -> Any:
        words = turns if isinstance(turns, list | tuple) else [turns]
        return [word.strip().lower() if isinstance(word, str) else word for word in words]

    @field_validator("angle")
    @classmethod
    def _within_half_a_circle(cls, angle: Any) -> Any:
        if not 0 < plain(angle) <= math.pi:
            raise ValueError("It must lie between 0 and 180 degrees.")
        return angle

    def proposals(self, structure: Structure) -> list[Proposal]:
        whole = self.molecule(structure)
        if len(whole) < 2:
            raise NCMCError(f"The ligand {self.ligand!r} is a single atom, which a rotation leaves as it is.")
        label, found = self.label_for(whole), list[Proposal]()
        if "uniform" in self.turns:
            found.append(Rotation(label, structure, whole))
        for axis, name in enumerate(AXES if "half" in self.turns else ()):
            found.append(AxisTurn(f"{label}, half-turn about its {name} axis", structure, whole, 2, axis))
        if "symmetry" in self.turns:
            found.append(AxisTurn(f"{label}, symmetry turn", structure, whole, self.fold))
        if "small" in self.turns:
            found.append(SmallRotation(f"{label}, small turn", structure, whole, plain(self.angle)))
        return found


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


class SmallRotation(Rotation):
    """About a uniform axis, so that each turn is as likely as its inverse."""

    def __init__(self, label: str, structure: Structure, atoms: Ints, largest: float) -> None:
        super().__init__(label, structure, atoms)
        self._largest = largest

    def choose(self, frame: Frame, rng: np.random.Generator) -> Floats:
        return rotation_about(rng.standard_normal(3), self._largest * rng.random() ** (1 / 3))


class AxisTurn(Rotation):
    """About a principal axis of the heavy atoms at the midpoint, which the turn leaves as it is."""

    def __init__(
        self, label: str, structure: Structure, atoms: Ints, fold: int, axis: int | None = None
    ) -> None:
        super().__init__(label, structure, atoms)
        self._fold, self._axis, self._heavy = fold, axis, np.searchsorted(atoms, self.pose.ligand)

    def choose(self, frame: Frame, rng: np.random.Generator) -> Any:
        return 2 * math.pi * int(rng.integers(1, self._fold)) / self._fold

    def displace(self, frame: Frame, choice: Any) -> tuple[Floats, float]:
        centroid = frame.positions[self._heavy].mean(axis=0)
        x = frame.positions[self._heavy] - centroid
        extents, axes = np.linalg.eigh(x.T @ x)
        # A disc is round about its short axis, and a rod about its long one.
        roundest = 0 if extents[1] ** 2 >= (extents[0] + 0.02 * extents[2]) * extents[2] else 2
        axis = axes[:, roundest if self._axis is None else self._axis]
        # The molecule sets the axis' sense, so that the reverse turn finds the same.
        sense = np.sqrt(np.arange(len(frame.positions))) @ (frame.positions - centroid) @ axis
        return (frame.positions - centroid) @ rotation_about(
            axis, choice if sense > 0 else -choice
        ).T + centroid, 0.0

    def reverse(self, frame: Frame, choice: Any) -> Any:
        return 2 * math.pi - choice

    def images(self, frame: Frame) -> Floats:
        angles = 2 * math.pi * np.arange(1, self._fold) / self._fold
        return np.array([frame.positions, *(self.displace(frame, angle)[0] for angle in angles)])
