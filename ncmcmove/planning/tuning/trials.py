"""Tries a move on snapshots, and measures probabilities rather than counting accepted attempts."""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from ncmcmove.core.arrays import Floats
from ncmcmove.core.context import platform_of
from ncmcmove.core.units import plain, thermal_energy
from ncmcmove.drivers.sampler import Sampler
from ncmcmove.engines.base import Engine, Site
from ncmcmove.moves import Move
from ncmcmove.ncmc.binding import bind
from ncmcmove.ncmc.lookahead import default_threads, in_order, thread_pool
from ncmcmove.ncmc.switch import Candidate, Switch
from ncmcmove.ncmc.true_energy.borrowed_context import BorrowedContext

Snapshot = tuple[Floats, Floats | None]  # positions and box

RETURN_SHARE = 0.2  # of a thorough trial's time


@dataclass
class Trial:
    """What a number of attempts showed."""

    passing: list[float] = field(default_factory=list)  # each one's chance of passing stage 1
    leaving: list[Floats] = field(default_factory=list)  # the same where it changed the state, by snapshot
    seconds: float = 0.0
    snapshots: list[int] = field(default_factory=list)  # which each of `leaving` is from
    # Measured from likely end states, in thorough trials only: (weight, chance) pairs.
    returns: list[tuple[float, float]] = field(default_factory=list)
    corrections: list[tuple[float, float]] = field(default_factory=list)
    energy_seconds: float = 0.0  # for one more true energy in a series
    failures: int = 0  # switches that blew up, or passed the limit on shadow work

    @property
    def failed_share(self) -> float:
        return self.failures / len(self.passing)

    @property
    def chances(self) -> Floats:
        return np.concatenate(self.leaving)

    @property
    def second_stage(self) -> float:
        return _weighted_mean(self.corrections)

    @property
    def acceptance(self) -> float:
        """The mean probability that an attempt is accepted and changes the state."""
        return float(self.chances.mean()) * self.second_stage

    @property
    def acceptance_error(self) -> float:
        return float(self.chances.std()) / math.sqrt(len(self.passing)) * self.second_stage

    @property
    def way_back(self) -> float:
        """The chance that an attempt undoes a change at once, before MD has let the surroundings adapt."""
        return _weighted_mean(self.returns) * self.second_stage

    @property
    def cost(self) -> float:
        """Seconds an attempt, with its share of true energies where those were timed."""
        return self.seconds / len(self.passing) + float(np.mean(self.passing)) * self.energy_seconds


def _weighted_mean(pairs: list[tuple[float, float]]) -> float:
    return (
        sum(weight * value for weight, value in pairs) / sum(weight for weight, _ in pairs) if pairs else 1.0
    )


def _chance(candidate: Candidate) -> float:
    return math.exp(min(candidate.log_ratio - candidate.work, 0)) if candidate.status == "finished" else 0.0


class TrialRunner:
    """Runs trials with a sampler's engines and Context. The sampler's chain is spoilt by it."""

    def __init__(self, sampler: Sampler, seed: int | None) -> None:
        self._sampler, self._settings = sampler, sampler.settings
        self.structure = sampler.provider.structure
        self._kt, self._threads = (
            thermal_energy(plain(self._settings.temperature)),
            self._settings.threads or default_threads(),
        )
        self._entropy, self._numbers = np.random.SeedSequence(seed).entropy, itertools.count()
        self.rng = np.random.default_rng(seed)

    def trial(
        self,
        move: Move,
        snapshots: Sequence[Snapshot],
        seconds: float,
        thorough: bool = False,
        shares: Floats | None = None,
    ) -> Trial:
        """Shares the time among the snapshots. Each serves one of the move's proposals, or several."""
        bound = bind([move], self.structure, self._settings.protocol, self._settings.freeze)
        count, trial = max(len(snapshots), len(bound) if thorough else 1), Trial()
        order = np.resize(self.rng.permutation(len(bound)), count)
        times = np.resize(1.0 if shares is None else shares, count)
        for index in np.unique(order):
            switch = bound[index].switch(self.structure)
            engine = self._sampler.provider.repertoire.engines.choose(
                switch.alchemy, *platform_of(self._sampler.context)
            )[0]
            for turn in np.flatnonzero(order == index).tolist():
                trial.snapshots.append(turn % len(snapshots))
                snapshot, allowed = snapshots[turn % len(snapshots)], seconds * times[turn] / times.sum()
                self._on_snapshot(trial, switch, engine, snapshot, allowed, thorough)
            engine.release(switch.alchemy)
        return trial

    def _on_snapshot(
        self, trial: Trial, switch: Switch, engine: Engine, snapshot: Snapshot, seconds: float, thorough: bool
    ) -> None:
        positions, box = snapshot
        site = switch.place(engine, positions, box, self._kt, self.rng)
        home = switch.proposal.state_in(positions, box)
        began = time.perf_counter()
        results = list(
            self._attempts(switch, engine, site, positions, seconds * (1 - RETURN_SHARE * thorough))
        )
        trial.seconds += time.perf_counter() - began
        trial.passing += [_chance(candidate) for candidate, _ in results]
        trial.failures += sum(candidate.status == "failed" for candidate, _ in results)
        # A proposal that names no states counts every acceptance.
        leaving = np.array([_chance(candidate) * (state != home or not home) for candidate, state in results])
        trial.leaving.append(leaving)
        if not thorough or not leaving.sum() > 0:
            return

        likely, weight = (
            results[self.rng.choice(len(results), p=leaving / leaving.sum())][0],
            float(leaving.mean()),
        )
        assert likely.positions is not None
        correction, trial.energy_seconds = self._correction(likely, snapshot)
        trial.corrections.append((weight, math.exp(-max(correction, 0))))
        away = positions.copy()
        away[likely.atoms] = likely.positions
        back = self._attempts(switch, engine, site, away, seconds * RETURN_SHARE)
        trial.returns.append(
            (weight, float(np.mean([_chance(candidate) * (state == home) for candidate, state in back])))
        )

    def _attempts(
        self, switch: Switch, engine: Engine, site: Site, positions: Floats, seconds: float
    ) -> Iterator[tuple[Candidate, str]]:
        """Candidates with the states that they end in, until the time is up. There are at least two."""
        batch, end, deadline = next(self._numbers), positions.copy(), time.perf_counter() + seconds
        box = site.box

        def run(number: int) -> Candidate:
            stream = np.random.SeedSequence(self._entropy, spawn_key=(batch, number))
            return switch.run(site, positions, box, self._kt, np.random.default_rng(stream))

        with (
            thread_pool(self._threads, engine, switch, site.mobile) as pool,
            closing(in_order(run, range(10**9), pool, self._threads + 1)) as candidates,
        ):
            for number, candidate in enumerate(candidates):
                if _chance(candidate) > 0:
                    end[candidate.atoms] = candidate.positions
                yield candidate, switch.proposal.state_in(end, box)
                end[candidate.atoms] = positions[candidate.atoms]
                if number and time.perf_counter() > deadline:
                    return

    def _correction(self, candidate: Candidate, snapshot: Snapshot) -> tuple[float, float]:
        """With the seconds that a true energy takes after the first."""
        assert candidate.positions is not None
        context, (positions, box) = self._sampler.context, snapshot
        if box is not None:
            context.setPeriodicBoxVectors(*box)
        context.setPositions(positions)
        atoms, shortcut = candidate.atoms, self._sampler.provider.shortcut
        with BorrowedContext(
            context, box is not None, self.structure.masses, self._kt, self.rng, shortcut
        ) as host:
            correction = host.energy_change(atoms, candidate.positions) - candidate.local_change
            began = time.perf_counter()
            host.energy_change(atoms, positions[atoms])
            return correction if math.isfinite(correction) else math.inf, time.perf_counter() - began
