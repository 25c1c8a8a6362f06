"""Which atoms move during a switch."""

import copy
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.settings import Selection, Settings
from ncmcmove.core.space import distances
from ncmcmove.core.units import Length, plain
from ncmcmove.moves.torsion_bias import TorsionBias

logger = logging.getLogger(__name__)

WALL_WIDTH = 0.1  # nm beyond the radius at which the wall reaches kT / 2
CENTRE_SPREAD = 0.1  # nm: the standard deviation of the centre around the anchor


class Freeze(Settings):
    """Atoms far from a move stand still during its switch. The move's own atoms never do."""

    radius: Length = Field(
        default="5 angstrom", description="Atoms this near to the alchemical atoms are mobile."
    )
    solvent: Literal["frozen", "mobile"] = Field(
        default="frozen", description="Water and ions within the radius."
    )
    mobile: Selection | None = Field(
        default=None, description="The mobile atoms, in the place of the radius."
    )
    around: Selection | None = Field(default=None, description="Measure the radius from these atoms instead.")
    whole_residues: bool = Field(
        default=False, description="A residue with one atom in the radius is all mobile."
    )
    follow: bool = Field(
        default=False, description="Choose the solute afresh too, for a ligand that wanders."
    )

    @field_validator("solvent", mode="before")
    @classmethod
    def _in_lower_case(cls, word: object) -> object:
        return word.strip().lower() if isinstance(word, str) else word

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if plain(self.radius) < 0:
            raise ValueError("A negative radius leaves nothing to move.")
        if self.mobile is not None and (self.around is not None or self.whole_residues or self.follow):
            raise ValueError(
                "`mobile` names the atoms outright: leave out `around`, `whole_residues` and `follow`."
            )
        if self.follow and (self.around is not None or self.whole_residues):
            raise ValueError(
                "`follow` uses a sphere around the move: leave out `around` and `whole_residues`."
            )
        return self


class Focus(NamedTuple):
    """Where a move acts. The atoms are mobile, and the freeze is measured from them and the points."""

    atoms: Ints
    points: Floats = np.empty((0, 3))
    solvent_radius: float = 0.0  # if set, solvent is mobile this near to a centre that each attempt gives


class FreedSphere(NamedTuple):
    """Its centre was drawn around the centroid of the anchor atoms."""

    anchor: Ints
    centre: Floats
    radius: float


class Tether(NamedTuple):
    """The stiffness for each square nm by which the anchor atoms' centroid is further out than the slack."""

    anchor: Ints
    centre: Floats
    slack: float
    stiffness: float


def beyond(points: Floats, spheres: Sequence[FreedSphere], box: Floats | None) -> Floats:
    """How far each point lies outside the nearest sphere."""
    return np.min([distances(points, each.centre, box) - each.radius for each in spheres], axis=0).clip(0)


@dataclass(frozen=True)
class MobileSet:
    """One choice of mobile atoms, with the wall and the tether that make a random choice exact."""

    atoms: Ints
    walled: Ints = field(default_factory=lambda: np.empty(0, int))
    anchor: Ints = field(default_factory=lambda: np.empty(0, int))
    centre: Floats = field(default_factory=lambda: np.zeros(3))
    radius: float = 0.0
    wall_stiffness: float = 0.0
    tether_stiffness: float = 0.0
    further_spheres: tuple[FreedSphere, ...] = ()
    umbrellas: tuple[TorsionBias, ...] = ()  # part of the target, as the wall is, so never corrected for
    leashes: tuple[Tether, ...] = ()  # the local engine's stand-ins for walls of the target, so no bias

    @property
    def spheres(self) -> tuple[FreedSphere, ...]:
        return FreedSphere(self.anchor, self.centre, self.radius), *self.further_spheres

    def bias(self, x: Floats, box: Floats | None) -> float:
        """The energy of the wall, the tether and the umbrellas, for positions `x` of the mobile atoms."""
        held = sum(each.energy(x[np.searchsorted(self.atoms, each.atoms)]) for each in self.umbrellas)
        if not len(self.anchor) and not len(self.walled):
            return float(held)
        excess = beyond(x[np.searchsorted(self.atoms, self.walled)], self.spheres, box)
        stretches = [
            distances(x[np.searchsorted(self.atoms, each.anchor)].mean(axis=0), each.centre, box)
            for each in self.spheres
            if len(each.anchor)
        ]
        return float(
            self.wall_stiffness * excess @ excess + self.tether_stiffness * np.square(stretches).sum() + held
        )


class MobileChooser:
    """Fixes the mobile solute once, from the structure's positions, and draws the rest on demand."""

    def __init__(
        self,
        freeze: Freeze | None,
        structure: Structure,
        alchemical: Ints,
        anchor: Ints,
        focus: Focus | None = None,
    ) -> None:
        assert structure.positions is not None
        focus = focus or Focus(alchemical)
        places = np.vstack([structure.positions[focus.atoms], focus.points])
        self._structure = structure
        self._movable = structure.masses > 0
        self._movable[list(structure.virtual_sites)] = True
        self.anchor = anchor = anchor if self._movable[anchor].all() else alchemical
        own = np.zeros(structure.n_atoms, bool)
        own[alchemical] = own[anchor] = True
        own[focus.atoms] |= self._movable[focus.atoms]
        if not self._movable[own].all():
            held = structure.describe(int(np.flatnonzero(own & ~self._movable)[0]))
            raise NCMCError(
                f"The atom {held} has no mass, which holds it in place, so a move cannot act on it."
            )

        self._eligible, self._radius = np.zeros(structure.n_atoms, bool), 0.0
        if freeze is not None:
            self._eligible = np.where(structure.is_solvent, freeze.solvent == "mobile", freeze.follow)
            # An anchor that is itself a stand-in, far from the move, leaves the centre to the attempt.
            stands_in = not len(focus.atoms) and np.isin(anchor, alchemical).all()
            centroid = (places if stands_in else structure.positions[anchor]).mean(axis=0)
            self._radius = plain(freeze.radius) + float(distances(places, centroid, structure.box).max())
            if focus.solvent_radius:
                self._eligible, self._radius = structure.is_solvent, focus.solvent_radius
        self._fix(self._with_clusters(own | self._fixed(freeze, own, places)))

    def memory(self) -> dict[str, Any]:
        """What was taken from the positions. Taking it again from later ones would be a bias."""
        edges = np.flatnonzero(np.diff(np.isin(np.arange(-1, self._structure.n_atoms + 1), self.fixed.atoms)))
        return {"edges": " ".join(map(str, edges)), "radius": self._radius}

    def recall(self, memory: Mapping[str, Any]) -> None:
        edges, self._radius = np.array(memory["edges"].split(), int), memory["radius"]
        self._fix(np.searchsorted(edges, np.arange(self._structure.n_atoms), "right") % 2 == 1)

    def _fix(self, fixed: Bools) -> None:
        self.fixed = MobileSet(np.flatnonzero(fixed))
        heavy = np.flatnonzero(self._eligible & ~fixed & (self._structure.masses > 0))
        self.leaders = heavy[np.unique(self._structure.clusters[heavy], return_index=True)[1]]

    @property
    def follows(self) -> bool:
        """Whether the set is drawn afresh, rather than fixed."""
        return len(self.leaders) > 0

    @property
    def typical_count(self) -> int:
        structure = self._structure
        assert structure.positions is not None
        return len(self.draw(structure.positions, structure.box, 1.0, np.random.default_rng(0)).atoms)

    def ever_mobile(self) -> Ints:
        return self._fixed_and(self.leaders)

    def draw(
        self,
        positions: Floats,
        box: Floats | None,
        kt: float,
        rng: np.random.Generator,
        centre: Floats | None = None,
    ) -> MobileSet:
        """A `centre` that owes nothing to the positions needs no tether."""
        if not self.follows:
            return self.fixed
        anchor = self.anchor if centre is None else self.anchor[:0]
        if centre is None:
            centre = positions[anchor].mean(axis=0) + rng.normal(0, CENTRE_SPREAD, 3)
        return self._freed_by([FreedSphere(anchor, centre, self._radius)], positions, box, kt, rng)

    def drawn_alike(self, molecules: Ints, spheres: Sequence[FreedSphere], *frame: Any) -> MobileSet:
        """A draw in which no one of the `molecules` is singled out, so that the mobile ones can trade places.

        `frame` holds the arguments of `draw`.
        """
        if not np.isin(self.leaders, molecules).any():  # they are all mobile
            return self.fixed
        fixed = np.zeros(self._structure.n_atoms, bool)
        fixed[np.concatenate([self.fixed.atoms, *(each.anchor for each in spheres)])] = True
        fixed[molecules] = False
        twin = copy.copy(self)
        twin._fix(self._with_clusters(fixed))
        return twin._freed_by(spheres, *frame)

    def _freed_by(
        self,
        spheres: Sequence[FreedSphere],
        positions: Floats,
        box: Floats | None,
        kt: float,
        rng: np.random.Generator,
    ) -> MobileSet:
        spheres = [each._replace(radius=_fitting(each.radius, box)) for each in spheres]
        tethered = any(len(each.anchor) for each in spheres)
        wall, tether = kt / (2 * WALL_WIDTH**2), kt / (2 * CENTRE_SPREAD**2) * tethered
        excess = beyond(positions[self.leaders], spheres, box)
        freed = self.leaders[rng.random(len(excess)) < np.exp(-wall * excess**2 / kt)]
        return MobileSet(self._fixed_and(freed), freed, *spheres[0], wall, tether, tuple(spheres[1:]))

    def _fixed_and(self, leaders: Ints) -> Ints:
        chosen = np.zeros(self._structure.n_atoms, bool)
        chosen[self.fixed.atoms] = chosen[leaders] = True
        return np.flatnonzero(self._with_clusters(chosen))

    def _with_clusters(self, chosen: Bools) -> Bools:
        return _whole_groups(chosen, self._structure.clusters) & self._movable

    def _fixed(self, freeze: Freeze | None, own: Bools, places: Floats) -> Bools:
        structure = self._structure
        chosen = np.full(structure.n_atoms, freeze is None)
        if freeze is None or freeze.follow:
            return chosen
        if freeze.mobile is not None:
            try:
                chosen[structure.select(freeze.mobile)] = True
            except NCMCError as error:
                raise NCMCError(f"The freeze leaves nothing to move. {error}") from None
            if not chosen[own].any():
                logger.warning(
                    "The freeze's mobile selection lacks a move's own atoms, which move all the same."
                )
            return chosen
        assert structure.positions is not None
        solute = np.flatnonzero(~structure.is_solvent)
        positions = structure.positions[solute]
        for place in (
            places if freeze.around is None else structure.positions[structure.select(freeze.around)]
        ):
            chosen[solute] |= distances(positions, place, structure.box) <= plain(freeze.radius)
        return _whole_groups(chosen, structure.residue_index) if freeze.whole_residues else chosen


def _fitting(radius: float, box: Floats | None) -> float:
    """In a slanted box, the distance to the nearest image jumps at the cell's faces, and so would a wall.

    So a sphere either keeps clear of those faces, or holds the whole box and needs no wall.
    """
    if box is None or not (slanted := np.tril(box, -1).any(axis=1)).any():
        return radius
    widths = np.diagonal(box)
    if radius <= (clear := widths[slanted].min() / 2 - 4 * WALL_WIDTH):
        return radius
    return float(np.linalg.norm(widths) / 2 if 4 / 3 * np.pi * radius**3 > widths.prod() / 2 else clear)


def _whole_groups(chosen: Bools, labels: Ints) -> Bools:
    touched = np.zeros(labels.max() + 1, bool)
    touched[labels[chosen]] = True
    return touched[labels]
