"""Step 5 for hard states: chains that are held in one state each, with long switches from their snapshots."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from time import perf_counter, time
from typing import Any

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.drivers.neighbours import Neighbours, Rotamers
from ncmcmove.engines.base import Engine
from ncmcmove.engines.choice import step_cost
from ncmcmove.moves import Frame, Move, Proposal, TorsionMove
from ncmcmove.moves.freeze import Freeze
from ncmcmove.moves.protocol import Protocol
from ncmcmove.moves.turn import Turn
from ncmcmove.ncmc.hold import Hold
from ncmcmove.ncmc.switch import Switch
from ncmcmove.storage.checkpoint import read_archive, write_archive
from ncmcmove.storage.files import explaining
from ncmcmove.workflow.journal import HELD, Snapshot
from ncmcmove.workflow.pace import lasting, pace_of
from ncmcmove.workflow.seed import force
from ncmcmove.workflow.targets import Target
from ncmcmove.workflow.workshop import Bench, Workshop

# Lambda steps, the radius of what moves in angstroms, and the cutoff in nm. Longer switches dissipate less
# only until the frozen cage sets a floor, so each frees more atoms, which need a longer cutoff.
LADDER = (1000, 4, 0.55), (4000, 5, 0.55), (16_000, 6.5, 0.8), (64_000, 8, 0.8)
PLANNED = -1  # the rung below those, which is the counted chains' own switch
_TIME_SHARES = 0.4, 1.0  # of the shorter and the longer switches, against the dynamics
_MOST_SWITCHES = 4  # of one length in an iteration
_FORCING = 1000, 200, 40  # lambda steps; in a long switch, a shallow state slides away
_DEAREST = 200.0  # kT
_SAVING = 10.0  # seconds between checkpoints
_STREAM = 5


@dataclass
class HeldChain:
    """All that a held chain has seen, and its checkpoint."""

    state: int
    positions: Floats
    box: Floats | None
    names: list[str]  # of the neighbours
    time: float = 0.0  # ps of dynamics kept
    neighbours: list[list[float]] = field(default_factory=list)  # a row an iteration
    switches: list[list[float]] = field(default_factory=list)  # iteration, end, steps, work, seconds
    confined_time: float = 0.0  # the part of `time` in which the solute around the pocket stood still
    chis: list[str] = field(default_factory=list)  # around the target
    rotamers: list[list[float]] = field(default_factory=list)  # a row an iteration; older chains start late

    def __len__(self) -> int:
        return len(self.neighbours)

    @classmethod
    def read(cls, path: Path) -> "HeldChain | None":
        with explaining(path.parent):
            stored = read_archive(path) if path.exists() else None
        return None if stored is None else cls(**stored)

    def write(self, path: Path) -> None:
        with explaining(path.parent):
            path.parent.mkdir(exist_ok=True)
            write_archive(path, {each.name: getattr(self, each.name) for each in fields(self)})


def file_of(home: Path, target: int, chain: int) -> Path:
    return home / HELD / f"target-{target + 1}-chain-{chain + 1}.npz"


def steps_at(rung: int, target: Target) -> int:
    return target.move.protocol_from(Protocol()).steps if rung == PLANNED else LADDER[rung][0]


def first_rung(target: Target, crossings: Ints) -> int:
    """The planned switch is far cheaper, and so is tried if it has led both into and out of every state."""
    proven = np.count_nonzero(crossings.any(axis=0) & crossings.any(axis=1)) >= len(target.wells)
    return PLANNED if proven and steps_at(PLANNED, target) < LADDER[0][0] else 0


class FixedTurn(Turn):
    """By the angle between two states, so that the switch back is its exact reverse."""

    def __init__(self, turn: Proposal, degrees: float) -> None:
        assert isinstance(turn, Turn)
        vars(self).update(vars(turn))
        self._turn, self._angle = turn, math.radians(degrees)

    def turned(self, x: Floats, angle: float) -> Floats:
        return self._turn.turned(x, angle)

    def choose(self, frame: Frame, rng: np.random.Generator) -> float:
        return self._angle


def extend(
    shop: Workshop,
    deadline: float,
    settings: Mapping[str, Any],
    target: Target,
    numbers: tuple[int, int],
    starts: Sequence[Snapshot],
    rung: int,
    length: int,
) -> int | None:
    """Brings one chain to `length` iterations. Returns its length, or None if its state cannot be reached."""
    path = file_of(shop.kit.folder, *numbers)
    chain = HeldChain.read(path)
    done = 0 if chain is None else len(chain)
    if done >= length or time() > deadline:
        return done
    with shop.bench(settings, _STREAM, *numbers, done) as bench:
        holder = _Holder(bench, target, numbers[1] % len(target.wells))
        if chain is None and (chain := holder.begin(starts, deadline)) is None:
            return None
        bench.put((chain.positions, chain.box))
        switches, saved = holder.switches(rung), time()
        with bench.held(holder.hold):
            while len(chain) < length and time() < deadline:
                holder.iterate(chain, switches, deadline)
                if time() > saved + _SAVING:
                    chain.write(path)
                    saved = time()
        for switch, engine, _ in switches:
            engine.release(switch.alchemy)
    chain.write(path)
    return len(chain)


class _Holder:
    """The other targets' moves go on, so that the answer is an average over their states too."""

    def __init__(self, bench: Bench, target: Target, state: int) -> None:
        self._bench, self._move, provider = bench, target.move, bench.provider
        own = next(each for each in provider.repertoire.bound if each.move == target.move)
        (coordinate,) = own.proposal.coordinates
        self.hold = Hold(coordinate.atoms, np.array(target.wells), state)
        self._neighbours, self._protocol = Neighbours(bench.structure, coordinate), own.protocol
        self._rotamers = Rotamers(bench.structure, coordinate)
        # A torsion's state may have several wells, which its own move mixes. A flip could only leave.
        idle = not isinstance(target.move, TorsionMove)
        self._attempts = (bench.sampler.settings.moves_per_iteration or 0) - idle * round(target.move.weight)
        factors = {each.label: float(not idle or each is not own.proposal) for each in provider.proposals}
        provider.lessons = {
            label: {"factor": value} for label, value in factors.items() if self._attempts > 0
        }

    def begin(self, starts: Sequence[Snapshot], deadline: float) -> HeldChain | None:
        bench, hold = self._bench, self.hold
        bench.put(next((each for each in starts if hold.has(each[0])), starts[0]))
        for steps in _FORCING:
            if not hold.has(x := bench.snapshot[0]):
                here = next(k for k in range(len(hold.centres)) if hold._replace(state=k).has(x))
                switch, engine = bench.switches(self._move_with(steps, *LADDER[0][1:]))[0]
                force(bench, self._turning(switch, here, hold.state), engine, hold.has, _DEAREST, deadline)
                engine.release(switch.alchemy)
        positions, box = bench.snapshot
        return (
            HeldChain(hold.state, positions, box, self._neighbours.columns) if hold.has(positions) else None
        )

    def switches(self, rung: int) -> list[tuple[Switch, Engine, float]]:
        """Of this rung and the next, with how many an iteration gets, which owes nothing to the chain."""
        if rung == PLANNED:
            return [(*self._bench.switches(self._move)[0], self._move.weight), self._at(0, _TIME_SHARES[0])]
        return [self._at(rung + k, share) for k, share in enumerate(_TIME_SHARES)]

    def _at(self, rung: int, share: float) -> tuple[Switch, Engine, float]:
        bench, settings = self._bench, self._bench.sampler.settings
        (switch, engine), atoms = bench.switches(self._move_with(*LADDER[rung]))[0], bench.structure.n_atoms
        platform = bench.sampler.context.getPlatform().getName()

        def cost(switch: Switch, engine: Engine) -> float:
            mobile = switch.alchemy.chooser.typical_count
            return switch.alchemy.protocol.steps * step_cost(engine.name, mobile, atoms, platform)

        dynamics = settings.md_steps * step_cost("openmm", atoms, atoms, platform)
        if stretching := bench.provider.repertoire.stretching:
            dynamics += cost(stretching.switch, stretching.engine)
        return switch, engine, min(share * dynamics / cost(switch, engine), _MOST_SWITCHES)

    def iterate(
        self, chain: HeldChain, switches: Sequence[tuple[Switch, Engine, float]], deadline: float
    ) -> None:
        bench, iteration, hold = self._bench, len(chain), self.hold
        if self._attempts > 0:
            bench.provider.attempt_many(bench.sampler.context, self._attempts)
        chain.time += bench.advance()
        chain.confined_time += bench.confined_time
        chain.positions, chain.box = bench.snapshot
        chain.neighbours.append(self._neighbours.of(chain.positions, chain.box))
        chain.chis = self._rotamers.columns
        chain.rotamers.append(self._rotamers.of(chain.positions))
        others = [k for k in range(len(hold.centres)) if k != hold.state]
        for switch, engine, rate in switches:
            steps = switch.alchemy.protocol.steps
            for number in range(math.floor(iteration * rate), math.floor((iteration + 1) * rate)):
                if time() + next((row[4] for row in chain.switches[::-1] if row[2] == steps), 0) > deadline:
                    return
                began, end = perf_counter(), others[number % len(others)]
                work = bench.work(self._turning(switch, hold.state, end), engine, hold._replace(state=end))
                chain.switches.append([iteration, end, steps, work, perf_counter() - began])

    def _move_with(self, steps: int, radius: float, cutoff: float) -> Move:
        """The freeze is a sphere around the bond, which is one rule for both directions."""
        pace = pace_of(self._bench.provider, self._bench.sampler.settings.pocket)
        protocol = lasting(self._protocol, steps * pace.timestep, pace) if pace else self._protocol
        return self._move.replace(
            protocol=protocol.replace(lambda_steps=steps, nprop=1, cutoff=f"{cutoff} nm"),
            freeze=Freeze(radius=f"{radius} angstrom", solvent="mobile", follow=True),
        )

    def _turning(self, switch: Switch, start: int, end: int) -> Switch:
        return switch.with_proposal(
            FixedTurn(switch.proposal, self.hold.centres[end] - self.hold.centres[start])
        )
