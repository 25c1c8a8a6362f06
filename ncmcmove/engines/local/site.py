"""The frozen surroundings of one set of mobile atoms, and legs run within them."""

import itertools
import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...freeze import MobileSet
from ...protocol import Protocol
from ...space import lattice_shift
from ...units import plain
from ..base import BlowUp, Film, Leg, Site
from ..forcefield import ForceField
from .forces import BLEW_UP, LEFT_REGION, OK, Surroundings, Workspace, make_workspace
from .forms import NO_CUTOFF, make_forms
from .integrator import Dynamics, run_leg
from .jit import entry_point
from .lanes import WIDTH
from .memory import aligned
from .mesh import FarFieldSolver, no_mesh
from .neighbours import SKIN, make_pool
from .tables import Tables
from .terms import pack

MARGIN = 0.4  # nm of room around the mobile atoms; it doubles whenever one gets further
DENSEST = 150  # atoms in a cubic nm, as a first guess at the length of the lists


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
        solver: FarFieldSolver | None,
    ) -> None:
        self.mobile, self.tables, self.positions, self.box = mobile, tables, positions, box
        self.forgotten = False
        self._terms, self._protocol, self._solver = terms, protocol, solver
        self._forms = make_forms(terms, box, plain(protocol.cutoff), protocol.soft_charges)
        self._cutoff = math.sqrt(self._forms.sterics.cutoff2)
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
        self._spectrum = None
        if solver is not None and len(self._frozen):
            self._spectrum = solver.spectrum(positions, terms.charges, self._frozen)
        x = self._to_local(positions[mobile.atoms])[0][: tables.n_mobile, :3]
        self._bounds = np.array([x.min(axis=0), x.max(axis=0)])
        self._surroundings = [self._surround(MARGIN)]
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
        dynamics = Dynamics(self._timestep, tables.inverse_masses, speeds, tables.constraints, shadow)
        schedule = self.schedules(np.asarray(lambdas, float).tobytes())
        work, path = np.zeros(steps + 1), np.zeros(((steps + 1) * keep_path, tables.n_mobile, 3))
        stream, level = rng.bit_generator.state, 0
        neighbours = DENSEST * 4.2 * (self._cutoff + SKIN) ** 3
        if not np.isfinite(x).all():
            raise BlowUp(0)
        while True:
            local_x, shift = self._to_local(x)
            local_v = aligned((tables.n_mobile, 4), np.float64)
            local_v[self._slots, :3] = v
            around = self._region(level)
            space = self._workspace(int(min(neighbours, len(around.pool.atoms))))
            status, made, first, last, kinetic = run_leg(
                tables.interactions, around, space, dynamics, local_x, local_v, *schedule, work, path, rng
            )
            if status in (OK, BLEW_UP):
                break
            level, neighbours = (level + 1, neighbours) if status == LEFT_REGION else (level, 2 * neighbours)
            rng.bit_generator.state = stream
        if film is not None:
            for step in [step for step in film.wanted if step <= made] + [made] * (status == BLEW_UP):
                film.taken[step] = path[step, self._slots] + shift, float(work[: step + 1].sum())
        if status == BLEW_UP:
            raise BlowUp(made)
        total = last - first + kinetic if shadow else float(work.sum())
        leg = Leg(local_x[self._slots, :3] + shift, local_v[self._slots, :3], total, first, last)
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

    def _region(self, level: int) -> Surroundings:
        with self._lock:
            while len(self._surroundings) <= level:
                self._surroundings.append(self._surround(MARGIN * 2 ** len(self._surroundings)))
            return self._surroundings[level]

    def _workspace(self, neighbours: int) -> Workspace:
        space = getattr(self._per_thread, "space", None)
        if space is None or space.lists.capacity * WIDTH < neighbours:
            space = self._per_thread.space = make_workspace(
                self.tables.n_mobile, len(self.tables.atoms), neighbours
            )
        space.lists.built_at[:] = np.inf
        return space

    def _surround(self, margin: float) -> Surroundings:
        terms, tables, mobile, box = self._terms, self.tables, self.mobile, self.box
        unbounded = not len(self._frozen) or self._cutoff == NO_CUTOFF
        region = self._bounds + np.array([[-1], [1]]) * (np.inf if unbounded else margin)
        atoms, x = self._images(region + np.array([[-1], [1]]) * self._cutoff)
        mesh = no_mesh()
        if self._solver is not None and self._spectrum is not None:
            mesh = self._solver.window(
                self._spectrum, self._origin, np.array(list(itertools.product(*region.T)))
            )
        mobile_cutoff = math.sqrt(self._forms.mobile_coulomb.cutoff2)

        held = np.pad(tables.restraints.values, ((0, 0), (0, 1)))
        wall = np.tile([*mobile.centre, mobile.wall_stiffness, mobile.radius], (len(mobile.walled), 1))
        springs = np.vstack([held, wall]) - np.pad(self._origin, (0, 2))
        return Surroundings(
            self._forms,
            make_pool(x, terms.charges[atoms], terms.kinds[atoms], atoms, self._cutoff),
            mesh,
            region,
            np.full(3, np.inf) if box is None else box.diagonal() - mobile_cutoff,
            pack(tables.local[np.vstack([tables.restraints.atoms, mobile.walled[:, None]])], springs),
            tables.local[mobile.anchor],
            mobile.centre - self._origin,
            float(mobile.tether_stiffness),
        )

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
