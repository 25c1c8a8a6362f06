"""What is done to one walker: energies, conformers and MD, on either engine. Energies are in kT."""

import copy
import secrets
import threading
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import openmm

from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.context import read_frame
from ncmcmove.core.space import overlaid
from ncmcmove.core.units import plain, plain_array, thermal_energy
from ncmcmove.engines.base import BlowUp, Site
from ncmcmove.engines.choice import EngineChooser
from ncmcmove.engines.forcefield import has_energy
from ncmcmove.engines.openmm.alchemy import LAMBDAS, alchemical_system
from ncmcmove.md.dynamics import Dynamics, simulated_system
from ncmcmove.md.platforms import find_platform, spelt_properties
from ncmcmove.moves.freeze import MobileSet
from ncmcmove.ncmc.switch import thermal_velocities
from ncmcmove.smc.coupling import Coupling, Splitting
from ncmcmove.smc.decoupled import ewald_splitting
from ncmcmove.smc.group import Group
from ncmcmove.smc.settings import SMCSettings

Key = tuple[int, ...]  # of a random stream
MOBILE, CONFORMERS, MD, RESAMPLING, EQUILIBRATION, RENEWAL = range(6)


class Walker(NamedTuple):
    """On the local engine, `x` holds the mobile atoms, and the rest are those of the snapshot `origin`."""

    origin: int  # -1 where `x` holds all atoms
    x: Floats
    box: Floats | None
    atoms: Ints | None = None  # those in `x`, for a walker with a pocket


class WalkerOperations:
    """It travels to other processes as its model, settings and snapshots, and is rebuilt there."""

    def __init__(
        self,
        model: Model,
        settings: SMCSettings,
        repeat: int = 0,
        snapshots: dict[int, Walker] | None = None,
        splitting: Splitting | None = None,
    ) -> None:
        self.model, self.settings, self.kt = model, settings, thermal_energy(plain(settings.temperature))
        self.system, box = (
            simulated_system(model, settings),
            None if model.box is None else plain_array(model.box),
        )
        self.structure = Structure(model.topology, self.system, plain_array(model.positions), box)
        self.group, self.engines = (
            Group(self.structure, settings),
            EngineChooser(settings.engine, self.structure),
        )
        self.engine, self.reason = self.engines.pick(
            self.group.alchemy, find_platform(settings.platform, bool(settings.platform_properties)).getName()
        )
        self._lock, self._noise, self._splitting = threading.RLock(), settings.seed, splitting
        self.repeat, self.snapshots, self._sites = repeat, snapshots or {}, dict[int, Site]()

    def __reduce__(self) -> tuple[Any, ...]:
        return _elsewhere, (
            type(self),
            self.model,
            self.settings,
            self.repeat,
            self.snapshots,
            self._splitting,
        )

    @property
    def mobile_count(self) -> int:
        return self.group.alchemy.chooser.typical_count

    def splitting(self) -> Splitting | None:
        """Of the true energy's Ewald sum, if it has one."""
        if self._splitting is None and self.engines.terms.ewald:
            self._splitting = ewald_splitting(self._true.context)
        return self._splitting

    def beyond_paper(self, walker: Walker) -> float:
        """The true energy less that of the paper's lambda 1."""
        return self._true_coupling.beyond_direct_space(self.whole(walker).x, walker.box) / self.kt

    def use(self, repeat: int, snapshots: dict[int, Walker]) -> None:
        """Keeps what was built for the snapshots that stay."""
        built = self._sites if repeat == self.repeat else {}
        self.repeat, self.snapshots = repeat, snapshots
        self._sites = {origin: site for origin, site in built.items() if origin in snapshots}

    def rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(
            np.random.SeedSequence(self.settings.seed, spawn_key=(2, self.repeat, *key))
        )

    def begin(self, *key: int) -> None:
        """Gives whole-box MD a stream that a resumed run has not used."""
        for name in _WHOLE_BOX:
            getattr(self, name).begin((3, self.repeat, *key), self.settings.md_steps)

    def from_snapshot(self, origin: int) -> tuple[Walker, float]:
        """A walker, and its U - V at lambda 0."""
        snapshot = self.snapshots[origin]
        if self.engine == "openmm":
            return snapshot, 0.0
        walker = Walker(origin, snapshot.x[self._site(origin).mobile.atoms], snapshot.box)
        return walker, self._whole_energy(self._faded, snapshot, 0.0) - self._unbiased_energy(walker, 0.0)

    def mismatch(self, walker: Walker) -> float:
        """U - V at lambda 1."""
        return self._whole_energy(self._true, self.whole(walker), None) - self._unbiased_energy(walker, 1.0)

    def whole(self, walker: Walker) -> Walker:
        if walker.origin < 0:
            return walker
        x = self.snapshots[walker.origin].x.copy()
        x[self._mobile(walker.origin).atoms] = walker.x
        return Walker(-1, x, walker.box)

    def conformers(self, walker: Walker, key: Key, count: int) -> Floats:
        """Positions of the moved atoms."""
        group = self.group
        found = group.conformers(self._seen(walker), walker.box, count, self.rng(CONFORMERS, *key))
        return found[:, np.searchsorted(group.atoms, group.moved)]

    def reshaped(self, walker: Walker, conformer: Floats) -> Walker:
        x, moved = walker.x.copy(), self.group.moved
        x[moved if walker.origin < 0 else np.searchsorted(self._mobile(walker.origin).atoms, moved)] = (
            conformer
        )
        return walker._replace(x=x)

    def energies(self, walker: Walker, conformers: Floats | None, value: float) -> Floats:
        """At one lambda, with the confinement, for each conformer or else for the walker as it is."""
        shapes = [walker] if conformers is None else (self.reshaped(walker, each) for each in conformers)
        found = np.array([self._energy(each, value) + self._wall(each, value) for each in shapes])
        return np.where(np.isfinite(found), found, np.inf)

    def propagate(self, walker: Walker, key: Key, value: float | None, steps: int) -> Walker:
        """MD from fresh velocities, on the true energy if `value` is None. The wall acts by Metropolis."""
        rng = self.rng(MD, *key)
        try:
            after = (
                self._whole_md(walker, value, steps, rng)
                if walker.origin < 0
                else self._local_md(walker, value, steps, rng)
            )
        except BlowUp:
            return walker
        return (
            after
            if value is None or self._wall(after, value) - self._wall(walker, value) <= rng.exponential()
            else walker
        )

    def minimized(self) -> Walker:
        """On the energy that its first dynamics has."""
        structure, settings, limit = self.structure, self.settings, self.settings.minimize
        assert structure.positions is not None
        start = Walker(-1, structure.positions, structure.box)
        true = settings.renews_at_lambda_one
        dynamics, value = (self._true, None) if true else (self._faded, settings.first_lambda)
        context = self._placed(dynamics, start, value)
        context.applyConstraints(1e-6)
        context.computeVirtualSites()
        if limit:
            dynamics.minimize(0 if limit is True else limit)
        return Walker(-1, *read_frame(context, structure.box is not None))

    def true_context(self, walker: Walker) -> openmm.Context:
        return self._placed(self._true, walker, None)

    def true_start_energy(self) -> float:
        assert self.structure.positions is not None
        return self.kt * self._whole_energy(
            self._true, Walker(-1, self.structure.positions, self.structure.box), None
        )

    @cached_property
    def _true_coupling(self) -> Coupling:
        return Coupling(self.structure, self.engines.terms, self.group.alchemy, self.splitting())

    @cached_property
    def _true(self) -> Dynamics:
        return self._dynamics(self.system)

    @cached_property
    def _faded(self) -> Dynamics:
        system = alchemical_system(
            self.structure, self.engines.terms, self.group.alchemy, self.structure.masses
        )
        for force in self.system.getForces():
            if not has_energy(force) and not isinstance(force, openmm.CMMotionRemover):
                system.addForce(copy.deepcopy(force))
        return self._dynamics(system)

    def _dynamics(self, system: openmm.System) -> Dynamics:
        """On a device that takes one Context, it replaces the other, with noise that neither has used."""
        for name in _WHOLE_BOX:
            if name in vars(self) and vars(self)[name].fills_its_device():
                del vars(self)[name]
                self._noise = secrets.randbits(32)
        return Dynamics(self.model, system, self.settings.replace(seed=self._noise))

    def _mobile(self, origin: int) -> MobileSet:
        snapshot, chooser = self.snapshots[origin], self.group.alchemy.chooser
        site = self._sites.get(origin)
        return (
            site.mobile if site else chooser.draw(snapshot.x, snapshot.box, self.kt, self.rng(MOBILE, origin))
        )

    def _site(self, origin: int) -> Site:
        with self._lock:
            if origin not in self._sites:
                alchemy, snapshot = self.group.alchemy, self.snapshots[origin]
                platform = find_platform(self.settings.platform, bool(self.settings.platform_properties))
                properties = spelt_properties(platform, self.settings.platform_properties)
                engine = self.engines.choose(alchemy, platform.getName(), properties)[0]
                self._sites[origin] = engine.site(alchemy, self._mobile(origin), snapshot.x, snapshot.box)
            return self._sites[origin]

    def _seen(self, walker: Walker) -> Floats:
        wanted: Ints = self.group.atoms
        if walker.origin < 0:
            return walker.x[wanted]
        return overlaid(self.snapshots[walker.origin].x, wanted, self._mobile(walker.origin).atoms, walker.x)

    def _wall(self, walker: Walker, value: float) -> float:
        return (1 - value) * self.group.confinement(self._seen(walker), walker.box) / self.kt

    def _energy(self, walker: Walker, value: float) -> float:
        if walker.origin < 0:
            return self._whole_energy(self._faded, walker, value)
        rows = np.tile(self.settings.couplings(value), (2, 1))
        try:
            return (
                self._site(walker.origin).leg(walker.x, 0 * walker.x, rows, 0.0, _UNUSED).last_energy
                / self.kt
            )
        except BlowUp:
            return np.inf

    def _unbiased_energy(self, walker: Walker, value: float) -> float:
        """The wall and the tether of mobile solvent belong to the target as well."""
        bias = 0.0 if walker.origin < 0 else self._mobile(walker.origin).bias(walker.x, walker.box)
        return self._energy(walker, value) - bias / self.kt

    def _whole_energy(self, dynamics: Dynamics, walker: Walker, value: float | None) -> float:
        with self._lock:
            context = self._placed(dynamics, walker, value)
            return plain(context.getState(getEnergy=True).getPotentialEnergy()) / self.kt

    def _placed(self, dynamics: Dynamics, walker: Walker, value: float | None) -> openmm.Context:
        context = dynamics.context
        if walker.box is not None:
            context.setPeriodicBoxVectors(*walker.box)
        context.setPositions(walker.x)
        if value is not None:
            for name, coupling in zip(LAMBDAS, self.settings.couplings(value), strict=True):
                if name in context.getParameters():
                    context.setParameter(name, coupling)
        return context

    def _whole_md(self, walker: Walker, value: float | None, steps: int, rng: np.random.Generator) -> Walker:
        with self._lock:
            dynamics = self._true if value is None else self._faded
            context = self._placed(dynamics, walker, value)
            context.setVelocitiesToTemperature(self.settings.temperature, int(rng.integers(1, 2**31)))
            frame = dynamics.step(steps, f"at lambda {1 if value is None else value:.3g}", lambda _: None)
        return Walker(-1, np.array(frame.positions), None if walker.box is None else np.array(frame.box))

    def _local_md(self, walker: Walker, value: float | None, steps: int, rng: np.random.Generator) -> Walker:
        assert value is not None, "the true energy needs a whole box"
        site, rows = self._site(walker.origin), np.tile(self.settings.couplings(value), (steps + 2, 1))
        return walker._replace(
            x=site.leg(walker.x, thermal_velocities(site.masses, self.kt, rng), rows, self.kt, rng).positions
        )


_WHOLE_BOX = "_true", "_faded"
_UNUSED = np.random.default_rng(0)  # an energy draws no random numbers


def _elsewhere(kind: type[WalkerOperations], *arguments: Any) -> WalkerOperations:
    operations = kind(*arguments)
    operations._noise = secrets.randbits(32)  # or every worker's integrator would repeat the same noise
    return operations
