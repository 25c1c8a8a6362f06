"""A water's hop between a site and the bulk, or between two sites."""

import copy
import math
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ncmcmove.chemistry.cavities import CavityMap, EvenMap, heavy_atoms, is_polar
from ncmcmove.chemistry.regions import Occupancy, Sphere, anchor_near
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError, NeedsPositions
from ncmcmove.core.settings import Selection
from ncmcmove.core.space import distances, lattice_shift
from ncmcmove.core.units import Length, plain
from ncmcmove.moves.base import Cast, Frame, Move, Proposal, Venue
from ncmcmove.moves.freeze import CENTRE_SPREAD, Focus, FreedSphere
from ncmcmove.moves.protocol import Protocol
from ncmcmove.moves.registry import register_move

Shift = tuple[Length, Length, Length]

# A water leaves a dozen kT of hydrogen bonds at one end, and must find as many at the other.
LONG_SWITCH = Protocol(
    lambda_steps=4000,
    sterics=((0, 1), (0.35, 0.9), (0.6, 0.65), (1, 0.15)),
    electrostatics=((0, 1), (0.6, 0), (1, 0)),
    friction="2/ps",
    cutoff="0.65 nm",
)
HEAVIER = 40  # times, for the oxygen in a switch, or it would leave its sphere while it is faded
_SITE_SHELL = 0.2  # nm of mobile solvent beyond a site
_HELD_BY_LINING = 0.3  # nm; in a wider sphere, the freeze is measured from further out than its centre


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
    cavities: bool = Field(
        default=True, description="Aim at the places in a site that have room for a water."
    )

    @model_validator(mode="after")
    def _names_a_site(self) -> Self:
        if self.site is None and self.shift is None:
            raise ValueError("Give a `site`: the atoms that line it, or a water that sits in it.")
        if plain(self.bulk_shell) < 0:
            raise ValueError("`bulk_shell` must not be negative.")
        return self

    def proposals(self, structure: Structure) -> list[Proposal]:
        return [Hop(structure, _waters(structure), self._spheres(structure), self)]

    def protocol_from(self, protocol: Protocol) -> Protocol:
        return super().protocol_from(LONG_SWITCH if protocol == Protocol() else protocol)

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
        obstacles = np.setdiff1d(heavy_atoms(structure), self.moved)
        self._obstacles, self._polar = obstacles, is_polar(structure, obstacles)
        self._aims = move.cavities
        seen = [waters[:, 0], obstacles[: len(obstacles) * self._aims], *(site.atoms for site in sites)]
        self.atoms = np.concatenate([self.moved, np.setdiff1d(np.concatenate(seen), self.moved)])
        self._slots = np.full(structure.n_atoms, -1)
        self._slots[self.atoms] = np.arange(len(self.atoms))
        centres = np.array([site.centre(structure.positions[site.atoms], structure.box) for site in sites])
        centres -= lattice_shift(centres - centres[0], structure.box)
        self._ends = [_mobile_end(structure, *each) for each in zip(sites, centres, strict=True)]
        self.anchor = next((end.anchor for end in self._ends if len(end.anchor)), self.moved[:1])
        # Where the sites never move, mobile solvent can be centred on them with no tether.
        self._centre = centres.mean(axis=0) if self.anchor[0] == self.moved[0] else None
        middle = structure.positions[self.anchor[0]] if self._centre is None else self._centre
        reach = float(distances(centres, middle, structure.box).max()) + sites[0].radius + _SITE_SHELL
        self._reach = self._bulk.radius + plain(move.bulk_shell) if self._bulk else reach
        self._bulk_centre: Floats | None = None  # of a series
        spread = (sites[0].radius - _HELD_BY_LINING) * np.vstack([np.eye(3), -np.eye(3)])
        points = (centres[:, None] + spread).reshape(-1, 3) if sites[0].radius > _HELD_BY_LINING else centres
        self.focus = Focus(np.empty(0, int), points, self._reach)
        names = [site.name(structure) for site in sites]
        self.label = f"water_hop {' and '.join(names)}"
        self.coordinates = tuple(
            Occupancy(f"waters {name}", site, waters) for name, site in zip(names, sites, strict=True)
        )
        self._source, self._target, self._eligible = sites[0], sites[-1], 1

    def masses(self, structure: Structure) -> Floats:
        masses = structure.masses.copy()
        masses[self.moved[0]] *= HEAVIER
        return masses

    def venue(self, positions: Floats, box: Floats | None, rng: np.random.Generator) -> Venue:
        twin, spheres = copy.copy(self), list[FreedSphere]()
        for end in self._ends:
            centre = positions[end.anchor[0]] + rng.normal(0, CENTRE_SPREAD, 3) if len(end.anchor) else None
            spheres.append(end if centre is None else end._replace(centre=centre))
        if self._bulk:
            assert box is not None
            twin._bulk_centre = rng.random(3) @ box
            spheres.append(FreedSphere(self.moved[:0], twin._bulk_centre, self._reach))
        return Venue(twin, self._waters, tuple(spheres))

    def cast(self, positions: Floats, box: Floats | None, rng: np.random.Generator) -> Cast | None:
        spheres, centre = list(self._sites), self._centre
        if self._bulk:
            assert box is not None
            centre = rng.random(3) @ box if self._bulk_centre is None else self._bulk_centre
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
        return rng.random(4)

    def displace(self, frame: Frame, choice: Floats) -> tuple[Floats, float]:
        """The way back starts from this same midpoint, so it has the same two maps."""
        x, target = frame.positions.copy(), self._map(self._target, frame)
        place = target.place(choice)
        # No hop leads to a place outside a sphere, or from one.
        if not self.inside(self._source, frame) or np.linalg.norm(place) >= self._target.radius:
            return x, -math.inf
        x[: len(self.moved)] += place - self._offset(self._target, frame)
        back = self._map(self._source, frame).log_density(self._offset(self._source, frame))
        return x, back - target.log_density(place)

    def reverse(self, frame: Frame, choice: Floats) -> Floats:
        """For the hop in the other direction."""
        return self._map(self._source, frame).draw_for(self._offset(self._source, frame))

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

    def _map(self, sphere: Sphere, frame: Frame) -> CavityMap | EvenMap:
        """Bulk water closes over a faded water, so a map there would only hinder the way back."""
        if not self._aims or not any(sphere is site for site in self._sites):
            return EvenMap(sphere.radius)
        obstacles, lining = self._read(frame, self._obstacles), self._read(frame, sphere.atoms)
        return CavityMap(sphere.radius, sphere.offsets(obstacles, lining, frame.box), self._polar)

    def _read(self, frame: Frame, atoms: Ints) -> Any:
        return frame.positions[self._slots[atoms]]


def _mobile_end(structure: Structure, site: Sphere, centre: Floats) -> FreedSphere:
    """Mobile solvent around a site. If that can move, the sphere follows the solute's nearest atom."""
    assert structure.positions is not None
    atoms, moving = heavy_atoms(structure), site.atoms[structure.masses[site.atoms] > 0]
    lining = atoms[np.isin(structure.molecules[atoms], structure.molecules[moving])]
    anchor = anchor_near(structure, lining, centre, moving[:0])
    away = distances(structure.positions[anchor], centre, structure.box).sum()
    return FreedSphere(anchor, centre, site.radius + _SITE_SHELL + float(away))
