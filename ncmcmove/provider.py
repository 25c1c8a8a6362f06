"""Attempts on a Context. This is the only place that accepts or rejects."""

import logging
import math
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import openmm

from .advice import CorrectionWatch
from .arrays import Floats, Ints
from .attempt import Attempt, Outcome
from .binding import bind
from .chemistry.structure import Structure
from .engines.base import Engine
from .engines.choice import EngineChooser, step_cost
from .errors import NCMCError
from .freeze import Freeze
from .host import Host, platform_of, read_frame
from .lookahead import default_threads, in_order, thread_pool
from .moves import Move, parse_move
from .protocol import Protocol
from .switch import Candidate, Shot, Switch
from .units import Quantity, parse_quantity, plain, plain_array, thermal_energy

logger = logging.getLogger(__name__)

_SWITCH, _DECISION, _SERIES = range(3)  # the random streams of an attempt
_DEFAULT_FREEZE = Freeze()
_PYTHON_COST = 500  # microseconds an attempt
_WHOLE_BOX_STEP = 1.5  # MD steps
_TYPICAL_PASSING = 0.1  # the share of attempts that pay for a true energy


class Camera(NamedTuple):
    """Asks for frames at these shares of the first switch of a series."""

    shares: Sequence[float]
    receive: Callable[[Attempt, Sequence[Shot]], None]


class MoveProvider:
    """Makes NCMC attempts on any OpenMM Context of one System.

    The mobile atoms are fixed from `positions` and `box`, or else from the first Context seen.
    The seed and `attempt_count` are its whole random state.
    """

    def __init__(
        self,
        topology: Any,
        system: openmm.System,
        moves: Move | Sequence[Move],
        *,
        temperature: Quantity | str = "300 K",
        protocol: Protocol | None = None,
        freeze: Freeze | None = _DEFAULT_FREEZE,
        engine: str = "auto",
        seed: int | None = None,
        threads: int | None = None,
        positions: Quantity | None = None,
        box: Quantity | None = None,
    ) -> None:
        kelvin = plain(parse_quantity(temperature, "temperature"))
        if kelvin <= 0:
            raise NCMCError(f"The temperature must be above 0 K, not {temperature}.")
        if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
            raise NCMCError(f"The seed must be a whole number from 0 up, not {seed!r}.")
        self._kt, self._entropy = thermal_energy(kelvin), np.random.SeedSequence(seed).entropy
        if threads is not None and (not isinstance(threads, int | np.integer) or threads < 1):
            raise NCMCError(f"threads must be a whole number from 1 up, not {threads!r}.")
        self._threads = threads or default_threads()
        self.attempt_count = 0
        self._periodic = system.usesPeriodicBoundaryConditions()
        box = system.getDefaultPeriodicBoxVectors() if box is None else box
        self.structure = Structure(
            topology,
            system,
            None if positions is None else plain_array(positions),
            plain_array(box) if self._periodic else None,
        )
        self._bound = bind(
            [parse_move(move) for move in (moves if isinstance(moves, list | tuple) else [moves])],
            self.structure,
            Protocol() if protocol is None else Protocol.parse(protocol),
            None if freeze is None else Freeze.parse(freeze),
        )
        self.proposals = [bound.proposal for bound in self._bound]
        self.moves = [bound.move for bound in self._bound]  # one for each proposal
        self.alchemical_atoms = [bound.alchemical for bound in self._bound]
        self.coordinates = list(
            {each.label: each for one in self.proposals for each in one.coordinates}.values()
        )
        weights = np.array([bound.weight for bound in self._bound])
        self._shares = weights / weights.sum()
        self.engines = EngineChooser(engine, self.structure)
        self._switches = [] if positions is None else [bound.switch(self.structure) for bound in self._bound]
        self._kinds: list[_Kind] = []

    def attempt(self, context: openmm.Context) -> Attempt:
        """Tries one move. Unless it is accepted, the Context is left exactly as it was."""
        return self.attempt_many(context, 1, iteration=self.attempt_count)[0]

    def attempt_many(
        self,
        context: openmm.Context,
        count: int,
        iteration: int = 0,
        on_attempt: Callable[[Attempt], None] | None = None,
        camera: Camera | None = None,
    ) -> list[Attempt]:
        """Tries `count` moves in a row, which share their set-up and their evaluations of the true energy."""
        self.prepare(context)
        rng, attempts = self._stream(self.attempt_count, _SERIES), list[Attempt]()
        with Host(context, self._periodic, self.structure.masses, self._kt, rng) as host:
            # Attempts of one kind run together. Their number and order never depend on an outcome.
            counts = rng.multinomial(count, self._shares)
            for index in rng.permutation(np.flatnonzero(counts)):
                series = self._series(
                    host, self._kinds[index], int(counts[index]), iteration, rng, None if attempts else camera
                )
                with closing(series):
                    for attempt in series:
                        attempts.append(attempt)
                        if on_attempt:
                            on_attempt(attempt)
        return attempts

    def prepare(self, context: openmm.Context) -> None:
        """Fixes the mobile atoms and the engines. The first attempt does so by itself."""
        if context.getSystem().getNumParticles() != self.structure.n_atoms:
            raise NCMCError(
                f"The Context has {context.getSystem().getNumParticles()} atoms, but the moves were made "
                f"for a System of {self.structure.n_atoms}."
            )
        if self._kinds:
            return
        if not self._switches:
            self.structure.positions, self.structure.box = read_frame(context, self._periodic)
            self._switches = [bound.switch(self.structure) for bound in self._bound]
        choices = [self.engines.choose(switch.alchemy, *platform_of(context)) for switch in self._switches]
        self._kinds = [
            _Kind(switch, engine, reason, CorrectionWatch(switch.proposal.label, engine.name))
            for switch, (engine, reason) in zip(self._switches, choices, strict=True)
        ]
        for line in self.describe():
            logger.info("%s", line)

    def describe(self) -> list[str]:
        """A line on each move's atoms and engine, once they are prepared."""
        return [kind.describe() for kind in self._kinds]

    def attempts_worth(self, md_steps: float, platform: str) -> float:
        """Roughly how many attempts take as long as this much MD, once they are prepared."""
        atoms = self.structure.n_atoms
        md_step, cost = step_cost("openmm", atoms, atoms, platform), 0.0
        for kind, share in zip(self._kinds, self._shares, strict=True):
            alchemy = kind.switch.alchemy
            step = step_cost(kind.engine.name, alchemy.chooser.typical_count, atoms, platform)
            cost += share * (_PYTHON_COST + step * alchemy.protocol.steps + _TYPICAL_PASSING * md_step)
        return md_steps * md_step / cost

    def seconds_an_attempt(self, context: openmm.Context, md_step: float) -> float:
        """An estimate from trials, which change the Context. Whole-box switches are too slow to try."""
        seconds = 0.0
        for kind, share in zip(self._kinds, self._shares, strict=True):
            if kind.engine.name == "openmm":
                seconds += share * _WHOLE_BOX_STEP * md_step * (kind.switch.alchemy.protocol.steps + 2)
                continue
            rng = self._stream(self.attempt_count, _SERIES)
            with Host(context, self._periodic, self.structure.masses, self._kt, rng) as host:
                attempts = [list(self._series(host, kind, count, 0, rng, None)) for count in (1, 6)][
                    1
                ]  # warm
            seconds += share * sum(attempt.seconds for attempt in attempts) / len(attempts)
        return seconds

    def forget(self) -> None:
        """Drops cached set-up, so that what follows is bit for bit what a new provider would do from here."""
        for kind in self._kinds:
            kind.engine.forget()

    def _series(
        self,
        host: Host,
        kind: "_Kind",
        count: int,
        iteration: int,
        rng: np.random.Generator,
        camera: Camera | None,
    ) -> Generator[Attempt, None, None]:
        """Attempts of one kind, on one choice of mobile atoms. Threads change nothing but the time taken."""
        began, end, switch = time.perf_counter(), self.attempt_count + count, kind.switch
        mobile = switch.alchemy.chooser.draw(host.positions, host.box, self._kt, rng)
        site = kind.engine.site(switch.alchemy, mobile, host.positions, host.box)

        def run(start: Floats, number: int) -> Candidate:
            arguments = site, start, host.box, self._kt, self._stream(number, _SWITCH)
            return (
                switch.filmed(camera.shares, *arguments)
                if camera and number == end - count
                else switch.run(*arguments)
            )

        def measured(x: Floats | None) -> tuple[float, ...]:
            return () if x is None else switch.measure(host.positions, host.box, mobile.atoms, x)

        threads = min(self._threads, count)
        with thread_pool(threads, kind.engine, switch, mobile) as pool:
            while self.attempt_count < end:
                numbers, start = range(self.attempt_count, end), measured(host.positions[mobile.atoms])
                with closing(
                    in_order(partial(run, host.positions), numbers, pool, 2 * threads)
                ) as candidates:
                    for candidate in candidates:
                        outcome, correction = self._decide(candidate, host, mobile.atoms)
                        kind.watch.record(correction)
                        self.attempt_count += 1
                        record = iteration, switch.proposal.label, outcome, candidate.work, correction
                        ends = candidate.log_ratio, start, measured(candidate.positions)
                        seconds, began = time.perf_counter() - began, time.perf_counter()
                        attempt = Attempt(*record, candidate.force_evaluations, seconds, *ends)
                        if camera and candidate.shots:
                            camera.receive(attempt, candidate.shots)
                        yield attempt
                        if outcome == "accepted":
                            break  # the later ones started from a state that is no more

    def _decide(self, candidate: Candidate, host: Host, atoms: Ints) -> tuple[Outcome, float]:
        """Stage 1 is reversible with respect to V, and stage 2 makes it so with respect to U."""
        if candidate.status != "finished":
            return candidate.status, math.nan
        assert candidate.positions is not None
        # An exponential variate exceeds a cost c with probability min(1, exp(-c)).
        first, second = self._stream(self.attempt_count, _DECISION).standard_exponential(2)
        if not candidate.work - candidate.log_ratio <= first:
            return "rejected", math.nan
        correction = host.energy_change(atoms, candidate.positions) - candidate.local_change
        if not math.isfinite(correction):
            return "failed", math.nan
        if correction > second:
            return "rejected", correction
        host.accept()
        return "accepted", correction

    def _stream(self, attempt: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=(attempt, purpose)))


class _Kind(NamedTuple):
    """One proposal, ready to be tried."""

    switch: Switch
    engine: Engine
    reason: str
    watch: CorrectionWatch

    def describe(self) -> str:
        alchemy = self.switch.alchemy
        count = (
            f"about {alchemy.chooser.typical_count}"
            if alchemy.chooser.follows
            else len(alchemy.chooser.fixed.atoms)
        )
        return (
            f"{self.switch.proposal.label}: {len(alchemy.atoms)} alchemical atoms, {count} mobile, "
            f"{alchemy.protocol.steps} steps on the {self.engine.name} engine ({self.reason})"
        )
