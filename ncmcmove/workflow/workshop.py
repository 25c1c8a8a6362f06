"""What one worker keeps between tasks: the settled model, and Samplers of it."""

import math
import pickle
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.chemistry.model import Model
from ncmcmove.core.context import platform_of, read_frame
from ncmcmove.core.units import plain, thermal_energy
from ncmcmove.drivers.chain_slots import Slot
from ncmcmove.drivers.sampler import Sampler
from ncmcmove.engines.base import Engine
from ncmcmove.md.device_turns import DeviceTurns
from ncmcmove.moves import Move
from ncmcmove.ncmc.binding import bind
from ncmcmove.ncmc.hold import Hold
from ncmcmove.ncmc.switch import Switch, thermal_velocities
from ncmcmove.ncmc.true_energy.borrowed_context import BorrowedContext
from ncmcmove.workflow.journal import Snapshot

_TINY_SWITCH = {"protocol": {"lambda_steps": 4}, "freeze": {"radius": "2 angstrom"}}


class Kit(NamedTuple):
    """All that a worker needs to begin."""

    token: str  # of this call of `sample`
    model: bytes  # pickled once, since that takes a second
    options: Mapping[str, Any]  # that every Sampler shares
    seed: int
    folder: Path
    slots: Sequence[Slot]  # which the workers take in turn

    def seed_of(self, *stream: int) -> int:
        return int(np.random.SeedSequence(self.seed, spawn_key=stream).generate_state(1, np.uint64)[0])


class Workshop:
    """Every Sampler starts from the one settled model, so all have the same rules for their mobile atoms."""

    def __init__(self, kit: Kit, number: int) -> None:
        self.kit, self._slot = kit, kit.slots[number % len(kit.slots)]
        self.model: Model = pickle.loads(kit.model)  # made by this call of `sample`, never read from a file
        self.chains: dict[int, Sampler] = {}
        self._bench: tuple[Mapping[str, Any], Bench] | None = None

    def sampler(self, **settings: Any) -> Sampler:
        place = {"platform": self._slot.platform, "platform_properties": self._slot.properties}
        sampler = Sampler(self.model, **{**self.kit.options, **place, **settings}, threads=1, progress=False)
        sampler.dynamics.turns = DeviceTurns(self._slot.turns)
        sampler.provider.shortcut.fixed_forces = True  # nobody else sees this Context
        return sampler

    @contextmanager
    def bench(self, settings: Mapping[str, Any], *stream: int) -> Iterator["Bench"]:
        if self._bench is None or self._bench[0] != settings:
            self.clear_bench()
            self._bench = settings, Bench(self.sampler(**settings, seed=self.kit.seed))
            self._bench[1].warm_up()
        bench = self._bench[1]
        bench.reseed(self.kit.seed_of(*stream))
        with bench.provider.shortcut.while_unchanged():
            yield bench

    def clear_bench(self) -> None:
        self._bench = None


class Bench:
    """A Sampler that records nothing, and can be put anywhere."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, self.provider, self.structure = sampler, sampler.provider, sampler.provider.structure
        self.kt = thermal_energy(plain(sampler.settings.temperature))
        self.confined_time = 0.0  # of the ps that `advance` last kept

    def reseed(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.provider.reseed(seed)
        self._md_stream: tuple[int, ...] | None = (seed,)

    def warm_up(self) -> None:
        """Loads the kernels of small switches, or compiles them, which no pilot should be charged for."""
        self.reseed(0)
        move = next(each.move for each in self.provider.repertoire.bound if each.proposal.coordinates)
        switch, engine = self.switches(move.replace(**_TINY_SWITCH))[0]
        if engine.name == "local":
            given = *self.snapshot, self.kt, self.rng
            switch.run(switch.place(engine, *given), *given)
        engine.release(switch.alchemy)

    @property
    def snapshot(self) -> Snapshot:
        return read_frame(self.sampler.context, self.structure.box is not None)

    def put(self, snapshot: Snapshot) -> None:
        put(self.sampler, snapshot, self.rng)

    def advance(self) -> float:
        """One iteration's dynamics. Returns the ps that were kept."""
        settings, kept, hold = self.sampler.settings, 0.0, self.provider.hold
        if settings.pocket:
            stretch = self.provider.stretch(self.sampler.context)
            kept += stretch.time * (stretch.outcome == "accepted")
            self.confined_time = stretch.confined_time(self.structure.movable_solute_count)
        if settings.md_steps:
            before = self.snapshot
            self.put(before)  # with fresh velocities, MD is reversible, and so may be rejected
            if self._md_stream:
                self.sampler.dynamics.begin(self._md_stream, settings.md_steps)
                self._md_stream = None
            after = self.sampler.dynamics.step(settings.md_steps, "between switches", lambda _: None)
            if hold is None or hold.has(after.positions):
                return kept + settings.md_steps * plain(settings.timestep)
            self.put(before)
        return kept

    @contextmanager
    def held(self, hold: Hold) -> Iterator[None]:
        self.provider.hold = hold
        try:
            yield
        finally:
            self.provider.hold = None

    def work(self, switch: Switch, engine: Engine, goal: Hold) -> float:
        """Of one switch from here, in kT, with its correction. Infinite if it fails or ends elsewhere."""
        given = *self.snapshot, self.kt, self.rng
        found = switch.run(switch.place(engine, *given), *given)
        if found.positions is None or not goal.admits(given[0], found.atoms, found.positions):
            return math.inf
        context, masses, periodic = (
            self.sampler.context,
            self.structure.masses,
            self.structure.box is not None,
        )
        with BorrowedContext(context, periodic, masses, self.kt, self.rng, self.provider.shortcut) as host:
            correction = host.energy_change(found.atoms, found.positions) - found.local_change
        work = found.work - found.log_ratio + correction
        return work if math.isfinite(work) else math.inf

    def switches(self, move: Move) -> list[tuple[Switch, Engine]]:
        settings, engines = self.sampler.settings, self.provider.repertoire.engines
        found = [
            each.switch(self.structure)
            for each in bind([move], self.structure, settings.protocol, settings.freeze)
        ]
        return [(each, engines.choose(each.alchemy, *platform_of(self.sampler.context))[0]) for each in found]


def put(sampler: Sampler, snapshot: Snapshot, rng: np.random.Generator) -> None:
    """With fresh velocities."""
    context, kt = sampler.context, thermal_energy(plain(sampler.settings.temperature))
    if snapshot[1] is not None:
        context.setPeriodicBoxVectors(*snapshot[1])
    context.setPositions(snapshot[0])
    context.setVelocities(thermal_velocities(sampler.provider.structure.masses, kt, rng))
    context.applyVelocityConstraints(1e-8)
