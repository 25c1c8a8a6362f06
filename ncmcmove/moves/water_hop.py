"""A water's hop between a site and the bulk, or between two sites."""

import copy
import math
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..arrays import Floats, Ints
from ..chemistry.regions import Occupancy, Sphere, anchor_near
from ..chemistry.structure import Structure
from ..errors import NCMCError, NeedsPositions
from ..freeze import Focus
from ..settings import Selection
from ..space import lattice_shift
from ..units import Length, plain
from .base import Cast, Frame, Move, Proposal
from .registry import register_move

Shift = tuple[Length, Length, Length]


@register_move("water_hop")
class WaterHopMove(Move):
    """Takes a water from a sphere to the bulk or to a second sphere, or the other way."""

    lands_on_atoms = True

    site: Selection | None = Field(
        default=None, description="The sphere follows these atoms' centroid. A water marks where it starts."
    )
    shift: Shift | None = Field(
        default=None, description="Added to that centroid; without `site`, a fixed point."
    )
    radius: Length = Field(default="0.3 nm", description="Of the site's sphere, and of the other site's.")
    other_site: Selection | None = Field(default=None, description="A second site, in the place of the bulk.")
    other_shift: Shift | None = Field(default=None, description="Likewise.")
    bulk_radius: Length = Field(
        default="0.4 nm", description="The bulk is a sphere of this size, anywhere in the box."
    )
    bulk_shell: Length = Field(default="0.3 nm", description="Solvent is mobile this far beyond it.")

    @model_validator(mode="after")
    def _names_a_site(self) -> Self:
        if self.site is None and self.shift is None:
            raise ValueError("Give a `site`: the atoms that line it, or a water that sits in it.")
        if plain(self.bulk_shell) < 0:
            raise ValueError("`bulk_shell` must not be negative.")
        return self

    def proposals(self, structure: Structure) -> list[Proposal]:
        return [Hop(structure, _waters(structure), self._spheres(structure), self)]

    def pinned(self, structure: Structure) -> Self:
        keys = ("site", "shift"), ("other_site", "other_shift")
        pairs = zip(keys, self._spheres(structure), strict=False)
        return self.replace(
            **{k: v for names, s in pairs for k, v in zip(names, s.as_settings(), strict=True)}
        )

    def _spheres(self, structure: Structure) -> list[Sphere]:
        if structure.positions is None:
            raise NeedsPositions("The atoms that give way to a water are chosen from positions.")
        spheres = []
        for site, shift in (self.site, self.shift), (self.other_site, self.other_shift):
            if site is None and shift is None:
                continue
            atoms = np.empty(0, int) if site is None else structure.select(site)
            sphere = Sphere.given(structure, atoms, shift, self.radius)
            if structure.is_water[atoms].any():  # a region cannot follow what it moves
                marker = Sphere.around_start(structure, atoms[~structure.is_hydrogen[atoms]], sphere.radius)
                sphere = marker._replace(shift=marker.shift + sphere.shift)
            spheres.append(sphere)
        if len(spheres) == 1 and structure.box is None:
            raise NCMCError("Without a periodic box there is no bulk. Give an `other_site`.")
        return spheres


def _waters(structure: Structure) -> Ints:
    """One row of atoms for each water that can move, the oxygen first."""
    atoms = np.flatnonzero(structure.is_water)
    atoms = atoms[np.lexsort((-structure.atomic_numbers[atoms], structure.molecules[atoms]))]
    sizes = np.unique(np.unique(structure.molecules[atoms], return_counts=True)[1])
    rows = atoms.reshape(-1, sizes[0]) if len(sizes) == 1 else np.empty((0, 3), int)
    rows = rows[(structure.masses[rows[:, :3]] > 0).all(axis=1)]
    held = np.isin(structure.constraints[:, 0], rows)
    lengths = structure.constraint_lengths[held][
        np.argsort(structure.molecules[structure.constraints[held, 0]])
    ]
    alike = len(rows) and not len(lengths) % len(rows)
    if len(sizes) < 2 and not len(rows):
        raise NCMCError("There is no water that can move.")
    if not alike or np.ptp(np.sort(lengths.reshape(len(rows), -1)), axis=0).max(initial=0) > 1e-6:
        raise NCMCError("A water hop needs all waters to be of one model, with the same constraints.")
    return rows


class Hop(Proposal):
    """The first water is the one that is faded. `cast` has it trade places with the water that is picked."""

    casts = True

    def __init__(self, structure: Structure, waters: Ints, sites: list[Sphere], move: WaterHopMove) -> None:
        assert structure.positions is not None
        self._waters, self._sites, self.moved = waters, sites, waters[0]
        self._bulk = (
            Sphere.given(structure, np.empty(0, int), None, move.bulk_radius) if len(sites) == 1 else None
        )
        self.atoms = np.concatenate(
            [self.moved, np.setdiff1d([*waters[:, 0], *(a for s in sites for a in s.atoms)], self.moved)]
        )
        self._order = np.argsort(self.atoms)
        centres = np.array([site.centre(structure.positions[site.atoms], structure.box) for site in sites])
        centres -= lattice_shift(centres - centres[0], structure.box)
        lining = np.concatenate([site.atoms for site in sites])
        self.anchor = anchor_near(structure, lining, centres.mean(axis=0), self.moved[:1])
        # Where the sites never move, mobile solvent can be centred on them with no tether.
        self._centre = centres.mean(axis=0) if self.anchor[0] == self.moved[0] else None
        reach = self._bulk.radius + plain(move.bulk_shell) if self._bulk else 0.0
        self.focus = Focus(np.empty(0, int), centres, reach)
        names = [site.name(structure) for site in sites]
        self.label = f"water_hop {' and '.join(names)}"
        self.coordinates = tuple(
            Occupancy(f"waters {name}", site, waters) for name, site in zip(names, sites, strict=True)
        )
        self._source, self._target, self._eligible = sites[0], sites[-1], 1

    def cast(self, positions: Floats, box: Floats | None, rng: np.random.Generator) -> Cast | None:
        spheres, centre = list(self._sites), self._centre
        if self._bulk:
            assert box is not None
            centre = rng.random(3) @ box
            spheres.append(self._bulk._replace(shift=centre))
        twin = copy.copy(self)
        twin._source, twin._target = spheres[:: rng.choice((1, -1))]
        inside = np.flatnonzero(
            twin._source.holds(positions[self._waters[:, 0]], positions[twin._source.atoms], box)
        )
        if not len(inside):
            return None
        twin._eligible = len(inside)
        return Cast(twin, self.moved, self._waters[rng.choice(inside)], centre)

    def choose(self, frame: Frame, rng: np.random.Generator) -> Floats:
        return self._target.draw(rng)

    def displace(self, frame: Frame, choice: Floats) -> tuple[Floats, float]:
        x = frame.positions.copy()
        if not self.inside(self._source, frame):  # no hop leads back there
            return x, -math.inf
        x[: len(self.moved)] += choice - self._offset(self._target, frame)
        return x, 3 * math.log(self._target.radius / self._source.radius)

    def reverse(self, frame: Frame, choice: Floats) -> Floats:
        """For the hop in the other direction."""
        return self._offset(self._source, frame)

    def finish(self, frame: Frame, choice: Floats) -> float:
        return self.count_ratio(frame) if self.inside(self._target, frame) else -math.inf

    def count_ratio(self, frame: Frame) -> float:
        """The way back must pick this water from all that are in the target by then."""
        oxygens, lining = self._read(frame, self._waters[:, 0]), self._read(frame, self._target.atoms)
        return math.log(self._eligible / max(int(self._target.holds(oxygens, lining, frame.box).sum()), 1))

    def inside(self, sphere: Sphere, frame: Frame) -> bool:
        return bool(np.linalg.norm(self._offset(sphere, frame)) < sphere.radius)

    def state_in(self, positions: Floats, box: Floats | None) -> str:
        return " and ".join(f"{each.of(positions, box)[0]:.0f}" for each in self.coordinates) + " waters"

    def _offset(self, sphere: Sphere, frame: Frame) -> Floats:
        return sphere.offsets(frame.positions[0], self._read(frame, sphere.atoms), frame.box)

    def _read(self, frame: Frame, atoms: Ints) -> Any:
        return frame.positions[self._order[np.searchsorted(self.atoms, atoms, sorter=self._order)]]
