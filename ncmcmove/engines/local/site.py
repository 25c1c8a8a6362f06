"""The frozen surroundings of one set of mobile atoms, and legs run within them."""

import threading
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.space import lattice_shift
from ncmcmove.core.units import plain
from ncmcmove.engines.base import BlowUp, Film, Leg, Site
from ncmcmove.engines.forcefield import ForceField
from ncmcmove.engines.local.geometry import Cell
from ncmcmove.engines.local.holds import Holds, make_holds
from ncmcmove.engines.local.integrator import Dynamics, run_leg
from ncmcmove.engines.local.jit import entry_point
from ncmcmove.engines.local.listed_terms import BLEW_UP, LEFT_REGION, OK
from ncmcmove.engines.local.memory import aligned
from ncmcmove.engines.local.soft_pairs import SoftList, SoftPairs
from ncmcmove.engines.local.soft_tables import SoftRegion, make_soft_list, make_soft_region
from ncmcmove.engines.local.tables import Tables
from ncmcmove.moves.freeze import MobileSet
from ncmcmove.moves.protocol import Protocol


@entry_point
def _within(x: Floats, atoms: Ints, centre: Floats, to_cell: Floats, reach: Floats) -> Bools:
    """Which atoms have an image within `reach` of the centre along each box vector, as shares of those."""
    found = np.ones(len(atoms), np.bool_)
    for k, atom in enumerate(atoms):
        dx, dy, dz = x[atom, 0] - centre[0], x[atom, 1] - centre[1], x[atom, 2] - centre[2]
        for axis in range(3):
            share = dx * to_cell[0, axis] + dy * to_cell[1, axis] + dz * to_cell[2, axis]
            found[k] &= abs(share - np.rint(share)) <= reach[axis]
    return found


class Trace(NamedTuple):
    """A leg with its history: each lambda step's work, and the mobile atoms' positions at it."""

    leg: Leg
    work: Floats
    path: Floats


class LocalSite(Site):
    """Works in coordinates measured from an origin at the site, with every molecule in its nearest image.

    V is periodic, and the region that is prepared only speeds it up: a leg that leaves the region runs
    again, with the same random numbers, in a larger one.
    """

    _cutoff: float  # of Lennard-Jones

    def __init__(
        self,
        terms: ForceField,
        tables: Tables,
        protocol: Protocol,
        schedules: Callable[[bytes], tuple[Floats, Floats]],
        mobile: MobileSet,
        molecules: Ints,
        positions: Floats,
        box: Floats | None,
    ) -> None:
        self.mobile, self.tables, self.positions, self.box = mobile, tables, positions, box
        self.forgotten = False
        self._terms, self._protocol = terms, protocol
        self._timestep, self.schedules = plain(protocol.timestep), schedules
        self._slots = tables.local[mobile.atoms]
        inverse = tables.inverse_masses[self._slots, 0]
        self.masses = np.divide(1, inverse, out=np.zeros(len(inverse)), where=inverse > 0)
        _, first, molecule = np.unique(molecules[tables.atoms], return_index=True, return_inverse=True)
        self._leaders = first[molecule]
        self._origin = positions[tables.atoms[0]]

        is_frozen = np.ones(len(positions), bool)
        is_frozen[mobile.atoms] = False
        self._frozen = np.flatnonzero(is_frozen)
        x = self._to_local(positions[mobile.atoms])[0][: tables.n_mobile, :3]
        self._bounds = np.array([x.min(axis=0), x.max(axis=0)])
        self._surroundings, self._soft_regions = list[Any](), dict[int, SoftRegion]()
        self._lock, self._per_thread = threading.Lock(), threading.local()

    def leg(
        self,
        x: Floats,
        v: Floats,
        lambdas: Floats,
        kt: float,
        rng: np.random.Generator,
        film: Film | None = None,
    ) -> Leg:
        return self.trace(x, v, lambdas, kt, rng, film is not None, film).leg

    def energy_and_forces(self, x: Floats, lambdas: Floats) -> tuple[float, Floats]:
        """V and the forces on the mobile atoms, for one row of lambdas."""
        leg = self.leg(x, np.zeros_like(x), np.array([lambdas, lambdas]), 0.0, np.random.default_rng(0))
        return leg.last_energy, self._per_thread.space.f[self._slots, :3].astype(float)

    def trace(
        self,
        x: Floats,
        v: Floats,
        lambdas: Floats,
        kt: float,
        rng: np.random.Generator,
        keep_path: bool = True,
        film: Film | None = None,
    ) -> Trace:
        tables, steps, shadow = self.tables, len(lambdas) - 2, self._protocol.shadow_work
        speeds = np.sqrt(kt * tables.inverse_masses[:, 0])
        substeps = self._protocol.substeps if steps else 1
        listed = tables.listed._replace(stiff_share=1 / substeps)
        dynamics = Dynamics(
            self._timestep, substeps, tables.inverse_masses, speeds, tables.constraints, shadow
        )
        schedule = self.schedules(np.asarray(lambdas, float).tobytes())
        work, path = np.zeros(steps + 1), np.zeros(((steps + 1) * keep_path, tables.n_mobile, 3))
        stream, level, room = rng.bit_generator.state, 0, 1
        if not np.isfinite(x).all():
            raise BlowUp(0)
        while True:
            local_x, shift = self._to_local(x)
            local_v = aligned((tables.n_mobile, 4), np.float64)
            local_v[self._slots, :3] = v
            around = self._region(level)
            space = self._workspace(around, room, local_x)
            soft = self._soft(around, level)
            status, made, first, last, kinetic = run_leg(
                listed, around, space, soft, dynamics, local_x, local_v, *schedule, work, path, rng
            )
            if status in (OK, BLEW_UP):
                break
            level, room = (level + 1, room) if status == LEFT_REGION else (level, 2 * room)
            rng.bit_generator.state = stream
        if film is not None:
            for step in [step for step in film.wanted if step <= made] + [made] * (status == BLEW_UP):
                film.taken[step] = path[step, self._slots] + shift, float(work[: step + 1].sum())
        if status == BLEW_UP:
            raise BlowUp(made)
        total, protocol_work = last - first + kinetic, float(work.sum())
        end = local_x[self._slots, :3] + shift, local_v[self._slots, :3]
        leg = Leg(*end, total if shadow else protocol_work, first, last, total - protocol_work)
        return Trace(leg, work, path[:, self._slots] + shift)

    def serves(self, mobile: MobileSet, positions: Floats, box: Floats | None) -> bool:
        """Whether nothing but the mobile atoms has moved since it was built."""
        if self.forgotten:
            return False
        if mobile is not self.mobile or not (box is self.box or np.array_equal(box, self.box)):  # type: ignore[arg-type]
            return False
        changed = positions != self.positions
        changed[mobile.atoms] = False
        return not changed.any()

    def _to_local(self, x: Floats) -> tuple[Floats, Floats]:
        """Local positions, and what to add to the mobile atoms' to return them to the host's images."""
        host = self.positions[self.tables.atoms]
        host[self._slots] = x
        shift = self._origin + lattice_shift(host[self._leaders] - self._origin, self.box)
        local = aligned((len(host), 4), np.float64)
        local[:, :3] = host - shift
        return local, shift[self._slots]

    def _region(self, level: int) -> Any:
        with self._lock:
            while len(self._surroundings) <= level:
                self._surroundings.append(self._surround(2 ** len(self._surroundings)))
            return self._surroundings[level]

    def _soft(self, around: Any, level: int) -> tuple[SoftPairs, SoftList]:
        """The host's soft cores in a region, and this thread's list of them, with no trace of a leg."""

        def frozen_within(reach: float) -> tuple[Ints, Floats]:
            return self._images(around.region + np.array([[-reach], [reach]]))

        with self._lock:
            if level not in self._soft_regions:
                self._soft_regions[level] = make_soft_region(
                    self._terms.soft_cores, self.tables, self._cutoff, self._protocol.fade_14, frozen_within
                )
        own, region = self._per_thread, self._soft_regions[level]
        if getattr(own, "soft_region", None) is not region:
            own.soft_region, own.soft_list = region, make_soft_list(region)
        own.soft_list.length[0] = -1
        return region.pairs, own.soft_list

    @abstractmethod
    def _surround(self, widening: int) -> Any:
        """What the kernel needs of the frozen atoms, for a region with this many times the usual margin."""

    @abstractmethod
    def _workspace(self, around: Any, room: int, x: Floats) -> Any:
        """This thread's arrays, with `room` times the usual space for lists, and no trace of earlier legs."""

    def _holds(self, cell: Cell) -> Holds:
        return make_holds(self.tables.restraints, self.mobile, self.tables.local, self._origin, cell)

    def _images(self, bounds: Floats) -> tuple[Ints, Floats]:
        """Every image of a frozen atom between two corners."""
        atoms = self._frozen
        if self.box is not None and len(atoms) and np.isfinite(bounds).all():
            # A first sieve, so that the rest costs the same in any box.
            centre, half = self._origin + bounds.mean(axis=0), np.ptp(bounds, axis=0) / 2
            to_cell = np.linalg.inv(self.box)
            atoms = atoms[_within(self.positions, atoms, centre, to_cell, half @ np.abs(to_cell) + 1e-9)]
        x = self.positions[atoms] - self._origin
        for axis in (2, 1, 0) if len(atoms) else ():
            low, high = bounds[:, axis]
            if self.box is None:
                inside = (x[:, axis] >= low) & (x[:, axis] <= high)
                atoms, x = atoms[inside], x[inside]
                continue
            # In a reduced box, each vector leaves the later axes alone.
            period = self.box[axis, axis]
            first, last = np.ceil((low - x[:, axis]) / period), np.floor((high - x[:, axis]) / period)
            copies = (last - first + 1).astype(int)
            source = np.repeat(np.arange(len(atoms)), copies)
            image = first[source] + np.arange(len(source)) - (np.cumsum(copies) - copies)[source]
            atoms, x = atoms[source], x[source] + image[:, None] * self.box[axis]
        return atoms, x
