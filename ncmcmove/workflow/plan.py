"""Step 3: pick each target's protocol, freeze and effort, from short pilots on several snapshots."""

import math
from collections.abc import Mapping, Sequence
from time import monotonic, time
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.core.units import plain
from ncmcmove.moves import Move, WaterHopMove
from ncmcmove.moves.freeze import Freeze
from ncmcmove.moves.protocol import Protocol
from ncmcmove.planning.tuning.trials import Trial, TrialRunner
from ncmcmove.planning.tuning.tuner import MOST_FAILED, performance_of
from ncmcmove.workflow.crew import Crew
from ncmcmove.workflow.journal import Snapshot
from ncmcmove.workflow.pace import Pace, lasting
from ncmcmove.workflow.targets import Target
from ncmcmove.workflow.workshop import Workshop

SHARE = 0.12  # of the budget, at the most
# The least work, in kT, up to which another state counts as within reach. A ligand's are worth more effort.
REACH = {"named": math.inf, "ligand": 12.0, "pocket": 3.0}
MOST_FOUND = 6  # targets; more would share the budget too thinly
_SCREEN_SHARE, _FINAL_SHARE, _FINALISTS = 0.35, 0.5, 3
_LONGEST_PILOT, _OR_PICOSECONDS = 15, 40  # iterations' worth of time, or of the pocket's if that is more
# One lucky snapshot can flatter a switch tenfold, so quick ones see many. Each needs a few attempts.
_FEWEST_SNAPSHOTS, _ATTEMPTS_ON_EACH = 4, 8
_LEAST_TIME, _MOST_TIME = 0.5, 3  # for attempts that are seldom accepted, against the dynamics
_MOST_ATTEMPTS = 100  # of one move in an iteration
_LONG_SWITCH = 3  # times the length of a stretch
_STREAM = 2


class Kind(NamedTuple):
    """Of switch."""

    time: float  # ps
    sterics: float  # at the midpoint
    charged: bool
    freeze: Freeze
    fade_hydrogens: bool = True

    def settings(self, pace: Pace | None) -> dict[str, Any]:
        charges = {"electrostatics": [1, 1], "friction": "2/ps"} if self.charged else {}
        protocol = Protocol(sterics=[1, self.sterics], fade_hydrogens=self.fade_hydrogens, **charges)
        return {"protocol": lasting(protocol, self.time, pace), "freeze": self.freeze}


def _within(radius: float, **freeze: Any) -> Freeze:
    return Freeze(radius=f"{radius} angstrom", **freeze)


# The defaults, then from quick to thorough. Which serves depends on how tight and how wet the site is.
SWITCHES = (
    Kind(2, 0.3, False, _within(5)),
    Kind(0.4, 0.4, True, _within(2), fade_hydrogens=False),
    Kind(0.8, 0.0, False, _within(2)),
    Kind(1, 0.45, True, _within(3, whole_residues=True), fade_hydrogens=False),
    Kind(2, 0.3, True, _within(3, solvent="mobile"), fade_hydrogens=False),
    Kind(6, 0.3, True, _within(4, solvent="mobile"), fade_hydrogens=False),
)
SCREENING = Kind(1.2, 0.3, True, _within(3, solvent="mobile"))


class Pilot(NamedTuple):
    move: Move
    trial: Trial

    @property
    def least_work(self) -> float:
        """In kT, of a switch that ended in another state."""
        best = self.trial.chances.max()
        return -math.log(best) if best else math.inf

    def rate(self, seconds: float, stretch: float = math.inf) -> float:
        """Transitions an hour, if the dynamics of an iteration takes these `seconds` for `stretch` ps.

        Where brief stretches bring new surroundings, long switches gain least, and a lucky pilot costs most.
        """
        sound = self.trial.failed_share <= MOST_FAILED
        rate = performance_of(self.move, self.trial, seconds).transitions_per_hour * (1 if sound else 1e-3)
        return rate / 2 if _duration(self.move) > _LONG_SWITCH * stretch else rate


def _duration(move: Move) -> float:
    protocol = move.protocol_from(Protocol())
    return protocol.steps * plain(protocol.timestep)


class Plan(NamedTuple):
    targets: list[Target]  # each move's weight is its attempts in an iteration
    notes: list[str]


def plan(
    crew: Crew,
    targets: Sequence[Target],
    bench: Mapping[str, Any],
    snapshots: list[Snapshot],
    iteration: float,
    pace: Pace | None,
    seconds: float,
) -> Plan:
    """The dynamics of an iteration takes `iteration` seconds, and the attempts get as long, or more."""
    deadline, batches = monotonic() + seconds, iter(range(3))
    stretch = plain(bench["pocket"].time) if bench["pocket"] else math.inf
    longest = iteration * max(_LONGEST_PILOT, _OR_PICOSECONDS / stretch)

    def piloted(entries: Sequence[tuple[int, Move]], share: float, thorough: bool) -> dict[int, list[Pilot]]:
        """By target. A pilot for which no time is left is dropped, but never a target's first."""
        batch, found = next(batches), dict[int, list[Pilot]]()
        first = {number: k for k, (number, _) in reversed(list(enumerate(entries)))}
        seen = snapshots[:: -1 if batch % 2 else 1]  # the finalists start on others than they won on
        tasks = [
            (bench, move, seen, thorough, longest, first[number] == k, batch, k)
            for k, (number, move) in enumerate(entries)
        ]
        trials = crew.map(_pilot, tasks, share * max(deadline - monotonic(), 0)) if tasks else []
        for (number, move), trial in zip(entries, trials, strict=True):
            found.setdefault(number, []).extend([Pilot(move, trial)] if trial else [])
        return found

    screening = SCREENING.settings(pace)
    found = [(k, _with(each.move, screening)) for k, each in enumerate(targets) if each.origin != "named"]
    works = {k: pilots[0].least_work for k, pilots in piloted(found, _SCREEN_SHARE, False).items()}
    chosen, notes = _within_reach(targets, works)

    ladders = {k: _options(targets[k].move, pace) for k in chosen if targets[k].labels}
    entries = [(k, moves[n]) for n in range(len(SWITCHES)) for k, moves in ladders.items() if n < len(moves)]
    pilots = piloted(entries, 1 - _FINAL_SHARE, True)
    for each in pilots.values():
        # The defaults stay in, since a few pilots on one snapshot can miss what they do on the others.
        each[1:] = sorted(each[1:], key=lambda pilot: -pilot.rate(iteration, stretch))[: _FINALISTS - 1]
    # Picking the best of a few noisy figures flatters it, so the finalists are tried again.
    entries = [
        (k, each[n].move) for n in range(_FINALISTS) for k, each in pilots.items() if len(each) > max(n, 1)
    ]
    for k, again in piloted(entries, 1, True).items():
        pilots[k] = [
            Pilot(a.move, _pooled(a.trial, b.trial)) for a in pilots[k] for b in again if a.move == b.move
        ]

    planned = []
    for k in chosen:
        move, attempts = targets[k].move, 1
        if k in pilots:
            move, trial = max(pilots[k], key=lambda pilot: pilot.rate(iteration, stretch))
            wanted = performance_of(move, trial, iteration).attempts
            attempts = attempts_for(trial.acceptance, wanted, iteration / len(pilots) / trial.cost)
            notes.append(_describe(targets[k], move, trial, attempts))
        planned.append(targets[k]._replace(move=move.replace(weight=attempts)))
    return Plan(planned, notes)


def attempts_for(acceptance: float, wanted: int, as_long: float) -> int:
    """In an iteration. `wanted` give the pilots most transitions, and `as_long` take the dynamics' time.

    Where few are accepted, they are what the chain waits for, and not new surroundings. The pilots then want
    too few, since their surroundings all favour the starting state, and so undo a change at once.
    """
    needed = 0.5 / max(acceptance, 1e-9)
    fewest, most = min(needed, _LEAST_TIME * as_long), np.clip(needed, as_long, _MOST_TIME * as_long)
    return int(np.clip(round(np.clip(wanted, fewest, most)), 1, _MOST_ATTEMPTS))


def _with(move: Move, switch: Mapping[str, Any]) -> Move:
    """What the user gave a move stays. A water must be faded out altogether, by its own protocol."""
    if any(isinstance(member, WaterHopMove) for member in move.members()):
        switch = {"protocol": move.protocol_from(Protocol()), "freeze": Freeze()}
    return move.replace(**{key: value for key, value in switch.items() if getattr(move, key) is None})


def _options(move: Move, pace: Pace | None) -> list[Move]:
    moves = [_with(move, each.settings(pace)) for each in SWITCHES]
    return [each for k, each in enumerate(moves) if each not in moves[:k]]


def _within_reach(targets: Sequence[Target], works: Mapping[int, float]) -> tuple[list[int], list[str]]:
    ranked = sorted(works, key=lambda k: (targets[k].origin != "ligand", works[k]))
    reached = [k for k in ranked if works[k] <= REACH[targets[k].origin]]
    named = [k for k in range(len(targets)) if k not in works]
    kept = reached[:MOST_FOUND] or ranked[: not named]

    def listed(numbers: Sequence[int]) -> str:
        figures = (f"{works[k]:.0f} kT" if math.isfinite(works[k]) else "none arrived" for k in numbers)
        return ", ".join(f"{targets[k].title} ({each})" for k, each in zip(numbers, figures, strict=True))

    notes = []
    if beyond := [k for k in ranked if k not in reached and k not in kept]:
        notes.append(
            "Slow but not sampled, since no pilot switch reached another state cheaply (the least work is "
            f"given): {listed(beyond)}. That does not rule other states out: name one with --site or --move."
        )
    if spare := reached[MOST_FOUND:]:
        notes.append(
            f"Slow and within reach, but not sampled, since {MOST_FOUND} targets share the budget already: "
            f"{listed(spare)}. Name them with --site or --move."
        )
    return sorted(named + kept), notes


def _pooled(first: Trial, second: Trial) -> Trial:
    lists = "passing", "leaving", "snapshots", "returns", "corrections"
    return Trial(
        **{name: getattr(first, name) + getattr(second, name) for name in lists},
        seconds=first.seconds + second.seconds,
        energy_seconds=second.energy_seconds,
        failures=first.failures + second.failures,
    )


def _describe(target: Target, move: Move, trial: Trial, attempts: int) -> str:
    assert move.freeze is not None
    return (
        f"{target.title}: {attempts} attempts an iteration, with switches of "
        f"{_duration(move):.2g} ps and {move.freeze.solvent} solvent. "
        f"In {len(trial.passing)} pilots, the chance of changing state was {100 * trial.acceptance:.2g}%."
    )


def _pilot(
    shop: Workshop,
    deadline: float,
    settings: Mapping[str, Any],
    move: Move,
    snapshots: list[Snapshot],
    thorough: bool,
    longest: float,
    needed: bool,
    *stream: int,
) -> Trial | None:
    if time() > deadline and not needed:
        return None
    with shop.bench(settings, _STREAM, *stream) as bench:
        runner, end = (
            TrialRunner(bench.sampler, int(bench.rng.integers(2**63))),
            min(deadline, time() + longest),
        )
        trial: Trial | None = None
        # One snapshot at a time, since even the fewest attempts on all may take longer than there is.
        for done, snapshot in enumerate(snapshots):
            began = time()
            left = 0.7 * (end - began)
            useful = (
                min(_ATTEMPTS_ON_EACH * trial.cost, left / max(_FEWEST_SNAPSHOTS - done, 1)) if trial else 0
            )
            part = runner.trial(move, [snapshot], max(left / (len(snapshots) - done), useful), thorough)
            trial = _pooled(trial, part) if trial else part
            if 1.5 * time() - 0.5 * began > (deadline if done + 1 < _FEWEST_SNAPSHOTS else end):
                break
        return trial
