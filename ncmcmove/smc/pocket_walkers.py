"""What is done to a walker that has a pocket of its own. Energies are in kT.

The target at each lambda is the whole box's energy, whichever atoms the pocket frees. A conformer and a
stretch are each proposed reversibly on a cheap energy, and then pass a Metropolis test against that target.
A stretch during which lambda moves has no test: what the cheap energy missed goes into the walker's weight.
"""

import threading
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.units import plain
from ncmcmove.engines.base import Alchemy, BlowUp, Engine
from ncmcmove.engines.openmm.alchemy import LAMBDAS
from ncmcmove.moves import Frame, Proposal
from ncmcmove.moves.pocket import Pocket
from ncmcmove.moves.pocket_edge import PocketChooser, site_parts
from ncmcmove.ncmc.stretch import pocket_switch
from ncmcmove.smc.chain import Chain
from ncmcmove.smc.coupling import Coupling
from ncmcmove.smc.decoupled import DecoupledEnergy, is_plain_pme
from ncmcmove.smc.turning_ramp import TurningRamp
from ncmcmove.smc.walkers import MD, Key, Walker, WalkerOperations

_SETTLING = 4, 20  # the fewest and the most rounds before a chain's first walker


class _Path(NamedTuple):
    """A proposal that is reversible with respect to a cheap energy."""

    end: Floats  # of all atoms
    atoms: Ints  # that moved
    cheap_change: float
    cheap_work: float = 0.0


class PocketDynamics(NamedTuple):
    alchemy: Alchemy
    ramp: TurningRamp


class PocketOperations(WalkerOperations):
    """A walker holds the atoms in which it differs from its snapshot of the whole box."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        pocket, structure, terms = self.settings.pocket, self.structure, self.engines.terms
        assert pocket is not None
        self.engines.for_pocket()  # or refuse now
        self.engine, self.reason = "local", "each walker has a pocket"
        self.alchemy, self._ramp = self.dynamics_in(pocket)
        self._per_thread = threading.local()
        self._coupling = Coupling(structure, terms, self.alchemy, self.splitting())
        self._decoupled = None
        if is_plain_pme(self.system, terms) and (splitting := self.splitting()):
            self._decoupled = DecoupledEnergy(
                self.system, terms, self.alchemy.atoms, self._coupling, splitting
            )

    @property
    def mobile_count(self) -> int:
        return self.alchemy.chooser.typical_count

    def dynamics_in(self, pocket: Pocket) -> PocketDynamics:
        """Sized on the input, so that no walker's state has a say. The target is the same for all pockets."""
        structure, group = self.structure, self.group
        plain_md = pocket_switch(pocket, structure, self.engines.terms, group.proposals).alchemy
        parts, given = site_parts(pocket, structure, group.proposals), plain_md.protocol
        protocol = group.alchemy.protocol.replace(
            timestep=given.timestep, substeps=given.substeps, friction=given.friction, cutoff=given.cutoff
        )
        chooser = PocketChooser(pocket, structure, parts, group.alchemy.atoms)
        return PocketDynamics(
            replace(group.alchemy, protocol=protocol, chooser=chooser, masses=plain_md.masses),
            TurningRamp(structure, group.proposals, self.settings, given, self.kt),
        )

    def release(self, dynamics: PocketDynamics) -> None:
        self._own_engine().release(dynamics.alchemy)

    def whole(self, walker: Walker) -> Walker:
        if walker.origin < 0:
            return walker
        x = self.snapshots[walker.origin].x.copy()
        x[walker.atoms] = walker.x
        return Walker(-1, x, walker.box)

    def moved_to(self, origin: int, x: Floats) -> Walker:
        snapshot = self.snapshots[origin]
        atoms = np.flatnonzero((x != snapshot.x).any(axis=1)).astype(np.int32)
        return Walker(origin, x[atoms], snapshot.box, atoms)

    def offspring(self, origin: int, count: int) -> list[tuple[Walker, bool]]:
        """The last of a chain of rounds at the first lambda, each with whether it is a new ancestor."""
        chain = Chain(self.moved_to(origin, self.snapshots[origin].x))
        settling = int(np.clip(count, *_SETTLING))
        walkers = [self.extend(chain) for _ in range(settling + count)][settling:]
        taken = range(settling + 1, settling + count + 1)
        return list(zip(walkers, chain.new_ancestors(taken), strict=True))

    def extend(self, chain: Chain, dynamics: PocketDynamics | None = None) -> Walker:
        """By one round. Between lambda 0 and 1 a conformer can stick that should not, so it is watched."""
        before, value = chain.end, self.settings.drawing_lambda
        chain.end, kept = self.stirred(before, (0, before.origin, len(chain.kept)), value, dynamics)
        chain.kept.append(kept)
        chain.changed.append(self.changes(before, chain.end) if 0 < value < 1 else [])
        return chain.end

    def changes(self, before: Walker, after: Walker) -> list[bool]:
        """Whether each of the moves' coordinates is in another state."""
        first, second = self.whole(before), self.whole(after)
        return [
            bool(each.differ(*(np.array([each.of(one.x, one.box)]) for one in (first, second)))[0])
            for each in self.group.coordinates
        ]

    def stirred(
        self, walker: Walker, key: Key, value: float, dynamics: PocketDynamics | None = None
    ) -> tuple[Walker, bool]:
        """After one round: a pick among conformers, and a stretch. With whether the stretch was kept."""
        rng, x = self.rng(MD, 1, *key), self.whole(walker).x
        x = self._with_conformer(x, walker.box, value, rng)
        path = self._path(x, walker.origin, (value, value), rng, dynamics)
        if path and self._passes(x, path, walker.box, value, rng):
            return self.moved_to(walker.origin, path.end), True
        return self.moved_to(walker.origin, x), False

    def raised(self, walker: Walker, key: Key, now: float, value: float) -> tuple[Walker, float]:
        """After a pick among conformers, and a stretch during which lambda rises. With the target's work."""
        rng = self.rng(MD, 1, *key)
        x = self._with_conformer(self.whole(walker).x, walker.box, now, rng)
        return self._ramped(walker, x, (now, value), rng)

    def lowered(self, walker: Walker, key: Key, now: float, value: float) -> tuple[Walker, float]:
        """As `raised`, but without the pick, since the rounds at the first lambda make enough of those."""
        return self._ramped(walker, self.whole(walker).x, (now, value), self.rng(MD, 2, *key))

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

    def _ramped(
        self, walker: Walker, x: Floats, ends: tuple[float, float], rng: np.random.Generator
    ) -> tuple[Walker, float]:
        if (path := self._path(x, walker.origin, ends, rng)) is None:
            return walker, np.inf
        work = path.cheap_work + self._missed(x, path, walker.box, *ends)
        return self.moved_to(walker.origin, path.end), work

    def _with_conformer(
        self, x: Floats, box: Floats | None, value: float, rng: np.random.Generator
    ) -> Floats:
        """All moves at once, and then each alone, which still finds room when that no longer does."""
        if self.settings.conformers == 1:
            return x
        proposals = self.group.proposals
        for only in [None, *proposals] if len(proposals) > 1 else [None]:
            x = self._picked(x, box, value, only, rng)
        for proposal in proposals:
            if (images := proposal.images(Frame(x[proposal.atoms], box))) is not None:
                x = self._among_images(x, box, value, proposal.atoms, images, rng)
        return x

    def _among_images(
        self,
        x: Floats,
        box: Floats | None,
        value: float,
        atoms: Ints,
        images: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """These still fit when no uniform conformer does. Charges tell them apart, so all terms count."""
        frames = np.repeat(x[None], len(images), axis=0)
        frames[:, atoms] = images
        energies = np.array([self._coupled(each, box, np.array([value]))[0] for each in frames])
        if not (pick := rng.choice(len(images), p=softmax(-energies))):
            return x
        path = _Path(frames[pick], atoms, energies[pick] - energies[0])
        return path.end if self._passes(x, path, box, value, rng) else x

    def _picked(
        self, x: Floats, box: Floats | None, value: float, only: Proposal | None, rng: np.random.Generator
    ) -> Floats:
        group, couplings = self.group, self.settings.couplings(value)
        shapes = group.conformers(x[group.atoms], box, self.settings.conformers, rng, only)
        shapes = shapes[:, np.searchsorted(group.atoms, group.moved)]
        rough = self._coupling.rough_energies(x, box, group.moved, shapes, couplings) / self.kt
        if not (pick := rng.choice(len(shapes), p=softmax(-rough))):
            return x
        after = x.copy()
        after[group.moved] = shapes[pick]
        path = _Path(after, group.moved, rough[pick] - rough[0])
        return after if self._passes(x, path, box, value, rng) else x

    def _path(
        self,
        x: Floats,
        origin: int,
        ends: tuple[float, float],
        rng: np.random.Generator,
        dynamics: PocketDynamics | None = None,
    ) -> _Path | None:
        """Dynamics from one lambda to another, by default in the walkers' pocket, unless it blows up."""
        alchemy, ramp = dynamics or (self.alchemy, self._ramp)
        snapshot, box = self.snapshots[origin].x, self.snapshots[origin].box
        # From the snapshot, since the cheap energy may not depend on where the mobile atoms start.
        leashes = self.group.leashes(snapshot[self.group.atoms], box, 1 - sum(ends) / 2)
        # A copy, so that no site is used again: which one came last would depend on the threads.
        mobile = replace(alchemy.chooser.draw(x, box, self.kt, rng), leashes=leashes)
        site, start = self._own_engine().site(alchemy, mobile, x, box), x[mobile.atoms]
        try:
            leg = ramp.run(site, x, ends, rng)
        except BlowUp:
            return None
        after = x.copy()
        after[mobile.atoms] = leg.positions
        held = mobile.bias(leg.positions, box) - mobile.bias(start, box)
        change = (leg.last_energy - leg.first_energy - held) / self.kt
        return _Path(after, mobile.atoms, change, leg.work / self.kt)

    def _passes(
        self, x: Floats, path: _Path, box: Floats | None, value: float, rng: np.random.Generator
    ) -> bool:
        """Stage 2."""
        return bool(self._missed(x, path, box, value, value) <= rng.exponential())

    def _missed(self, x: Floats, path: _Path, box: Floats | None, first: float, last: float) -> float:
        return self.target_change(x, path.end, box, path.atoms, first, last) - path.cheap_change

    def target_change(
        self,
        before: Floats,
        after: Floats,
        box: Floats | None,
        atoms: Ints,
        value: float,
        later_value: float | None = None,
    ) -> float:
        values = value, value if later_value is None else later_value
        first, last = (
            self._coupled(x, box, np.array([each]))[0]
            for x, each in zip((before, after), values, strict=True)
        )
        if self._decoupled and box is not None:
            return last - first + self._decoupled.change(before, after, box, atoms) / self.kt
        return last - first - self._decoupled_in_context(before, box) + self._decoupled_in_context(after, box)

    def _coupled(self, x: Floats, box: Floats | None, values: Floats) -> Floats:
        couplings = self.settings.couplings(values)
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
