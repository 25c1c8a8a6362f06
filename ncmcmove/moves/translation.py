"""A rigid translation of a whole ligand, within a sphere."""

import math
from typing import Self

import numpy as np
from pydantic import Field

from ncmcmove.chemistry.coordinates import Pose
from ncmcmove.chemistry.regions import Sphere
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.settings import Selection
from ncmcmove.core.units import Length
from ncmcmove.moves.base import Frame, Proposal
from ncmcmove.moves.freeze import Tether
from ncmcmove.moves.registry import register_move
from ncmcmove.moves.rigid import LigandMove

_WALL = 4000.0  # kJ/mol/nm^2


@register_move("translation")
class TranslationMove(LigandMove):
    """Takes a molecule's centroid to a uniform point in a sphere, by default around where it starts."""

    lands_on_atoms = True

    radius: Length = Field(default="0.5 nm", description="The sphere's.")
    centre: Selection | None = Field(default=None, description="The sphere follows these atoms' centroid.")
    shift: tuple[Length, Length, Length] | None = Field(
        default=None, description="Added to that centroid; without `centre`, a fixed point."
    )

    def proposals(self, structure: Structure) -> list[Proposal]:
        atoms = self.molecule(structure)
        return [Translation(self.label_for(atoms), structure, atoms, self._sphere(structure, atoms))]

    def pinned(self, structure: Structure) -> Self:
        sphere = self._sphere(structure, self.molecule(structure))
        centre, shift = sphere.as_settings()
        return self.replace(centre=centre, shift=shift)

    def _sphere(self, structure: Structure, ligand: Ints) -> Sphere:
        atoms = np.empty(0, int) if self.centre is None else structure.select(self.centre)
        sphere = Sphere.given(structure, atoms, self.shift, self.radius)
        if self.centre is None and self.shift is None:
            return Sphere.around_start(structure, ligand, sphere.radius)
        if np.isin(atoms, ligand).any():
            raise NCMCError(
                "The centre must not hold atoms of the ligand: a region cannot follow what it moves."
            )
        return sphere


class Translation(Proposal):
    def __init__(self, label: str, structure: Structure, ligand: Ints, sphere: Sphere) -> None:
        self.label, self.moved, self.anchor, self._sphere = (
            label,
            ligand,
            ligand[structure.masses[ligand] > 0],
            sphere,
        )
        self.atoms, self._real = (
            np.concatenate([ligand, sphere.atoms]),
            np.flatnonzero(structure.masses[ligand] > 0),
        )
        self.coordinates = (Pose.of_ligand(structure, ligand),)

    def offset(self, frame: Frame) -> Floats:
        x = frame.positions
        return self._sphere.offsets(x[self._real].mean(axis=0), x[len(self.moved) :], frame.box)

    def inside(self, frame: Frame) -> bool:
        return bool(np.linalg.norm(self.offset(frame)) < self._sphere.radius)

    def choose(self, frame: Frame, rng: np.random.Generator) -> Floats:
        return self._sphere.draw(rng)

    def displace(self, frame: Frame, choice: Floats) -> tuple[Floats, float]:
        x = frame.positions.copy()
        if not self.inside(frame):  # no jump leads back there
            return x, -math.inf
        x[: len(self.moved)] += choice - self.offset(frame)
        return x, 0.0

    def reverse(self, frame: Frame, choice: Floats) -> Floats:
        return self.offset(frame)

    def scatter(self, frame: Frame, rng: np.random.Generator) -> Floats:
        return self.displace(frame, self.choose(frame, rng))[0]

    def confinement(self, frame: Frame) -> float:
        return _WALL * max(float(np.linalg.norm(self.offset(frame))) - self._sphere.radius, 0) ** 2

    def leash(self, frame: Frame) -> Tether:
        """The confinement, if its sphere stays where it is in this frame."""
        centre = frame.positions[self._real].mean(axis=0) - self.offset(frame)
        return Tether(self.anchor, centre, self._sphere.radius, _WALL)
