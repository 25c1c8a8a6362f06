"""Step 4: force the targets into their candidate states, and relax the pocket around each."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from time import time
from typing import Any

import numpy as np

from ncmcmove.core.arrays import Floats
from ncmcmove.engines.base import Engine
from ncmcmove.moves import Frame
from ncmcmove.moves.dart import Dart, Throw
from ncmcmove.moves.turn import Turn
from ncmcmove.ncmc.switch import Switch
from ncmcmove.workflow.crew import Crew
from ncmcmove.workflow.journal import Snapshot
from ncmcmove.workflow.prepared import starting_poses
from ncmcmove.workflow.targets import Target
from ncmcmove.workflow.workshop import Bench, Workshop

SHARE = 0.04  # of the budget, at the most
# In kT. A state that was not asked for is not worth wrecking the pocket.
_DEAREST = {"named": 200.0, "ligand": 25.0, "pocket": 8.0}
_FEWEST_TRIES, _MOST_TRIES = 4, 30
_RELAXATION = 20  # iterations of dynamics
# Water has filled a pose that the ligand is not in.
_MAKING_ROOM = {
    "protocol": {"lambda_steps": 2000, "sterics": [1, 0]},
    "freeze": {"radius": "5 angstrom", "solvent": "mobile"},
}
_HEAVIER = 100  # times, or the ligand would drift off again while it is faded
_STREAM = 3


def chain_count(cores: int, states: int) -> int:
    """One a core, or as many more as it takes to start in every state."""
    return cores * math.ceil(max(states, 2) / cores)


def seed(
    crew: Crew,
    targets: Sequence[Target],
    bench: Mapping[str, Any],
    snapshots: list[Snapshot],
    count: int,
    seconds: float,
) -> tuple[list[Snapshot], list[str]]:
    """A start for each chain, and notes. There are `count` chains, or more for a dart's many poses."""
    count = max([count, *(chain_count(crew.size, starting_poses(each.move)) for each in targets)])
    tasks = [(bench, targets, snapshots[k % len(snapshots)], k) for k in range(count)]
    starts, names = zip(*crew.map(_start, tasks, seconds), strict=True)
    notes = [
        f"{target.title}: the chains' starts are {'; '.join(states)}."
        for target, states in zip(targets, zip(*names, strict=True), strict=True)
        if any(states)
    ]
    return list(starts), notes


class _Placement(Dart):
    """Into one pose, even for a ligand that has drifted out of them all."""

    def __init__(self, dart: Dart, end: int) -> None:
        vars(self).update(vars(dart))
        self._throw = Throw(end, end)

    def choose(self, frame: Frame, rng: np.random.Generator) -> Throw:
        return self._throw

    def displace(self, frame: Frame, choice: Throw) -> tuple[Floats, float]:
        return self.placed(frame, choice.end), 0.0


def _placing(bench: Bench, target: Target, number: int) -> tuple[Switch, Engine]:
    switch, engine = bench.switches(target.move.replace(**_MAKING_ROOM))[0]
    dart = switch.proposal
    assert isinstance(dart, Dart)
    masses = bench.structure.masses.copy()
    masses[dart.moved] *= _HEAVIER
    alchemy = replace(switch.alchemy, masses=masses)
    return Switch(_Placement(dart, number % dart.count), alchemy, bench.structure.clusters), engine


def force(
    bench: Bench,
    switch: Switch,
    engine: Engine,
    arrived: Callable[[Floats], bool],
    dearest: float,
    until: float,
) -> bool:
    """Takes the cheapest of some switches that arrive, with no test. Returns whether there was one."""
    positions, box = bench.snapshot
    site, best = switch.place(engine, positions, box, bench.kt, bench.rng), None
    for tried in range(_MOST_TRIES):
        if tried >= _FEWEST_TRIES and (time() > until or (best is not None and dearest < 1)):
            break
        found = switch.run(site, positions, box, bench.kt, bench.rng)
        if found.positions is not None and found.work < dearest:
            end = positions.copy()
            end[found.atoms] = found.positions
            best, dearest = (end, found.work) if arrived(end) else (best, dearest)
    if best is not None:
        bench.put((best, box))
    return best is not None


def _start(
    shop: Workshop,
    deadline: float,
    settings: Mapping[str, Any],
    targets: Sequence[Target],
    snapshot: Snapshot,
    number: int,
) -> tuple[Snapshot, list[str]]:
    with shop.bench(settings, _STREAM, number) as bench:
        bench.put(snapshot)
        switches = [bench.switches(each.move)[0] if each.labels else None for each in targets]
        is_posed = any(pair and isinstance(pair[0].proposal, Dart) for pair in switches)
        for done, (target, pair) in enumerate(zip(targets, switches, strict=True)):
            if is_posed and target.origin == "ligand":  # the poses are the ligand's starting states
                continue
            if pair and (arrived := _test_for(pair[0], bench.snapshot, number)):
                (switch, engine), until = pair, time() + (deadline - time()) / 2 / (len(targets) - done)
                if isinstance(switch.proposal, Dart):
                    switch, engine = _placing(bench, target, number)
                force(bench, switch, engine, arrived, _DEAREST[target.origin], until)
                engine.release(switch.alchemy)

        def states(snapshot: Snapshot) -> list[str]:
            return [pair[0].proposal.state_in(*snapshot) if pair else "" for pair in switches]

        # A state that does not fit the pocket yet would be left before the pocket had fitted it.
        seeded = states(end := bench.snapshot)
        for _ in range(_RELAXATION):
            bench.advance()
            if states(now := bench.snapshot) == seeded:
                end = now
            else:
                bench.put(end)
            if time() > deadline:
                break
        return end, seeded


def _test_for(switch: Switch, snapshot: Snapshot, number: int) -> Callable[[Floats], bool] | None:
    """Whether positions are in the state that this chain should start in. None if it is there already."""
    proposal, box = switch.proposal, snapshot[1]
    here = proposal.state_in(*snapshot)
    if isinstance(proposal, Dart):
        wanted = f"pose {number % proposal.count + 1}"
    elif isinstance(proposal, Turn):
        wanted = f"{round(math.degrees(proposal.wells[number % len(proposal.wells)]))} deg"
    else:
        return (lambda x: proposal.state_in(x, box) != here) if number % 2 else None
    return None if wanted == here else lambda x: proposal.state_in(x, box) == wanted
