"""What is done to a walker that has a pocket of its own. Energies are in kT.

The target at each lambda is the whole box's energy, whichever atoms the pocket frees. A conformer and a
stretch are each proposed reversibly on a cheap energy, and then pass a Metropolis test against that target.
"""

import threading
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.units import plain
from ncmcmove.engines.base import BlowUp, Engine
from ncmcmove.engines.openmm.alchemy import LAMBDAS
from ncmcmove.moves.pocket_edge import PocketChooser, site_parts
from ncmcmove.ncmc.stretch import pocket_switch
from ncmcmove.ncmc.switch import thermal_velocities
from ncmcmove.smc.coupling import Coupling
from ncmcmove.smc.decoupled import DecoupledEnergy, is_plain_pme
from ncmcmove.smc.walkers import MD, Key, Walker, WalkerOperations

_SETTLING = 4, 20  # the fewest and the most rounds before a snapshot's first walker


class PocketOperations(WalkerOperations):
    """A walker holds the atoms in which it differs from its snapshot of the whole box."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        pocket, structure, group, terms = self.settings.pocket, self.structure, self.group, self.engines.terms
        assert pocket is not None
        self.engines.for_pocket()  # or refuse now
        self.engine, self.reason = "local", "each walker has a pocket"
        plain_md = pocket_switch(pocket, structure, terms, group.proposals).alchemy
        parts, given = site_parts(pocket, structure, group.proposals), plain_md.protocol
        self.alchemy = replace(
            group.alchemy,
            protocol=group.alchemy.protocol.replace(
                timestep=given.timestep, friction=given.friction, cutoff=given.cutoff
            ),
            chooser=PocketChooser(pocket, structure, parts, group.alchemy.atoms),
            masses=plain_md.masses,
        )
        self._steps, self._per_thread = given.steps, threading.local()
        self._coupling = Coupling(structure, terms, self.alchemy, self.splitting())
        self._decoupled = None
        if is_plain_pme(self.system, terms) and (splitting := self.splitting()):
            self._decoupled = DecoupledEnergy(
                self.system, terms, self.alchemy.atoms, self._coupling, splitting
            )

    @property
    def mobile_count(self) -> int:
        return self.alchemy.chooser.typical_count

    def whole(self, walker: Walker) -> Walker:
        if walker.origin < 0:
            return walker
        x = self.snapshots[walker.origin].x.copy()
        x[walker.atoms] = walker.x
        return Walker(-1, x, walker.box)

    def offspring(self, origin: int, count: int) -> list[tuple[Walker, bool]]:
        """The last of a chain of rounds at lambda 0, each with whether its stretch was kept."""
        walker = Walker(origin, np.empty((0, 3)), self.snapshots[origin].box, np.empty(0, int))
        chain = list[tuple[Walker, bool]]()
        for number in range(int(np.clip(count, *_SETTLING)) + count):
            chain.append(self.stirred(chain[-1][0] if chain else walker, (0, origin, number), 0.0))
        return chain[-count:]

    def stirred(self, walker: Walker, key: Key, value: float) -> tuple[Walker, bool]:
        """After one round: a pick among conformers, and a stretch. With whether the stretch was kept."""
        rng, x = self.rng(MD, 1, *key), self.whole(walker).x
        x = self._with_conformer(x, walker.box, value, rng)
        after = self._stretched(x, walker.box, value, rng)
        x = x if after is None else after
        atoms = np.flatnonzero((x != self.snapshots[walker.origin].x).any(axis=1)).astype(np.int32)
        return Walker(walker.origin, x[atoms], walker.box, atoms), after is not None

    def coupled(self, walker: Walker, values: Floats) -> Floats:
        """The target's energy at each lambda, less that with the group decoupled."""
        return self._coupled(self.whole(walker).x, walker.box, values)

    def mismatch(self, walker: Walker) -> float:
        """The true energy less the target's at lambda 1."""
        if self._decoupled:
            return self._coupling.tail(walker.box) / self.kt
        whole = self.whole(walker)
        target = self._decoupled_in_context(whole.x, whole.box) + self.coupled(whole, np.ones(1))[0]
        return self._whole_energy(self._true, whole, None) - target

    def _with_conformer(
        self, x: Floats, box: Floats | None, value: float, rng: np.random.Generator
    ) -> Floats:
        group, couplings = self.group, self.settings.couplings(value)
        if self.settings.conformers == 1:
            return x
        shapes = group.conformers(x[group.atoms], box, self.settings.conformers, rng)
        shapes = shapes[:, np.searchsorted(group.atoms, group.moved)]
        rough = self._coupling.rough_energies(x, box, group.moved, shapes, couplings) / self.kt
        if not (pick := rng.choice(len(shapes), p=softmax(-rough))):
            return x
        after = x.copy()
        after[group.moved] = shapes[pick]
        return after if self._passes(x, after, box, group.moved, value, rough[pick] - rough[0], rng) else x

    def _stretched(
        self, x: Floats, box: Floats | None, value: float, rng: np.random.Generator
    ) -> Floats | None:
        # A copy, so that no site is used again: which one came last would depend on the threads.
        mobile = replace(self.alchemy.chooser.draw(x, box, self.kt, rng))
        site, start = self._own_engine().site(self.alchemy, mobile, x, box), x[mobile.atoms]
        rows = np.tile(self.settings.couplings(value), (self._steps + 2, 1))
        try:
            leg = site.leg(start, thermal_velocities(site.masses, self.kt, rng), rows, self.kt, rng)
        except BlowUp:
            return None
        after = x.copy()
        after[mobile.atoms] = leg.positions
        held = mobile.bias(leg.positions, box) - mobile.bias(start, box)
        change = (leg.last_energy - leg.first_energy - held) / self.kt
        return after if self._passes(x, after, box, mobile.atoms, value, change, rng) else None

    def _passes(
        self,
        before: Floats,
        after: Floats,
        box: Floats | None,
        atoms: Ints,
        value: float,
        cheap_change: float,
        rng: np.random.Generator,
    ) -> bool:
        """Stage 2, for a proposal that was reversible with respect to the cheap energy."""
        return bool(self.target_change(before, after, box, atoms, value) - cheap_change <= rng.exponential())

    def target_change(
        self, before: Floats, after: Floats, box: Floats | None, atoms: Ints, value: float
    ) -> float:
        first, last = (self._coupled(x, box, np.array([value]))[0] for x in (before, after))
        if self._decoupled and box is not None:
            return last - first + self._decoupled.change(before, after, box, atoms) / self.kt
        return last - first - self._decoupled_in_context(before, box) + self._decoupled_in_context(after, box)

    def _coupled(self, x: Floats, box: Floats | None, values: Floats) -> Floats:
        couplings = np.array([self.settings.couplings(value) for value in values])
        wall = (1 - values) * self.group.confinement(x[self.group.atoms], box)
        return (self._coupling.energies(x, box, couplings) + wall) / self.kt

    def _decoupled_in_context(self, x: Floats, box: Floats | None) -> float:
        with self._lock:
            context = self._placed(self._faded, Walker(-1, x, box), 0.0)
            if LAMBDAS[2] in context.getParameters():
                context.setParameter(LAMBDAS[2], 0.0)
            return plain(context.getState(getEnergy=True).getPotentialEnergy()) / self.kt

    def _own_engine(self) -> Engine:
        """An engine remembers its last site, so each thread has one."""
        from ncmcmove.engines.local.engine import LocalEngine

        if not hasattr(self._per_thread, "engine"):
            self._per_thread.engine = LocalEngine(self.structure, self.engines.terms)
        return self._per_thread.engine
