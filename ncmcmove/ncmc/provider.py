"""Attempts on a Context. This is the only place that accepts or rejects."""

import copy
import math
import time
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import openmm

from ncmcmove.chemistry.coordinates import Coordinate
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.blas import one_blas_thread
from ncmcmove.core.context import platform_of, read_frame
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import Quantity, parse_quantity, plain, plain_array, thermal_energy
from ncmcmove.engines.base import Site
from ncmcmove.moves import Move, Proposal, parse_move
from ncmcmove.moves.freeze import Freeze
from ncmcmove.moves.pocket import Pocket
from ncmcmove.moves.protocol import Protocol
from ncmcmove.moves.torsion_bias import TorsionBias
from ncmcmove.ncmc.attempt import Attempt, Outcome, Proposed, Stretch
from ncmcmove.ncmc.context_check import ContextCheck
from ncmcmove.ncmc.hold import Hold
from ncmcmove.ncmc.learning import Lessons, Observations, learn, observed
from ncmcmove.ncmc.lookahead import default_threads, in_order, thread_pool
from ncmcmove.ncmc.repertoire import PreparedSwitch, Repertoire
from ncmcmove.ncmc.switch import Candidate, Shot
from ncmcmove.ncmc.true_energy.borrowed_context import BorrowedContext
from ncmcmove.ncmc.true_energy.incremental import IncrementalEnergy

_SWITCH, _DECISION, _SERIES, _STRETCH = range(4)  # the random streams of an attempt, and of a stretch
_DEFAULT_FREEZE = Freeze()


class Camera(NamedTuple):
    """Asks for frames at these shares of the first switch of a series."""

    shares: Sequence[float]
    receive: Callable[[Attempt, Sequence[Shot]], None]


class MoveProvider:
    """Makes NCMC attempts on any OpenMM Context of one System.

    The mobile atoms are fixed from `positions` and `box`, or else from the first Context seen.
    The seed, `attempt_count` and `stretch_count` are its whole random state.
    `fixed_forces` promises that no Context's forces change, other than by global parameters,
    which allows quicker true energies on a CPU.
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
        fixed_forces: bool = False,
        pocket: Pocket | None = None,
    ) -> None:
        self.temperature = temperature
        self.reseed(seed)
        if threads is not None and (not isinstance(threads, int | np.integer) or threads < 1):
            raise NCMCError(f"threads must be a whole number from 1 up, not {threads!r}.")
        self._threads = threads or default_threads()
        self._periodic = system.usesPeriodicBoundaryConditions()
        box = system.getDefaultPeriodicBoxVectors() if box is None else box
        self.structure = Structure(
            topology,
            system,
            None if positions is None else plain_array(positions),
            plain_array(box) if self._periodic else None,
        )
        self.repertoire = Repertoire(
            [parse_move(move) for move in (moves if isinstance(moves, list | tuple) else [moves])],
            self.structure,
            Protocol() if protocol is None else Protocol.parse(protocol),
            None if freeze is None else Freeze.parse(freeze),
            engine,
            None if pocket is None else Pocket.parse(pocket),
        )
        self.umbrellas: tuple[TorsionBias, ...] = ()  # sampled with the Context's forces, and not among them
        self.hold: Hold | None = None  # whatever would leave this state is rejected
        self._check = ContextCheck(system)
        self.shortcut = IncrementalEnergy(system, self.repertoire.engines, fixed_forces)
        self.shortcut.for_any_atoms = pocket is not None

    @property
    def temperature(self) -> Quantity:
        """A host that changes its own sets this between attempts."""
        return self._temperature

    @temperature.setter
    def temperature(self, value: Quantity | str) -> None:
        temperature = parse_quantity(value, "temperature")
        if plain(temperature) <= 0:
            raise NCMCError(f"The temperature must be above 0 K, not {value}.")
        self._temperature, self._kelvin = temperature, plain(temperature)
        self._kt = thermal_energy(self._kelvin)

    @property
    def proposals(self) -> list[Proposal]:
        return [bound.proposal for bound in self.repertoire.bound]

    @property
    def coordinates(self) -> list[Coordinate]:
        """Those that the moves act on, each once."""
        return list({each.label: each for one in self.proposals for each in one.coordinates}.values())

    def with_moves(self, moves: Sequence[Move]) -> "MoveProvider":
        """Another for the same Context, which shares this one's engines. Give it a seed of its own."""
        other = copy.copy(self)
        other.repertoire = self.repertoire.with_moves(moves)
        return other

    def reseed(self, seed: int | None, attempt_count: int = 0, stretch_count: int = 0) -> None:
        if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
            raise NCMCError(f"The seed must be a whole number from 0 up, not {seed!r}.")
        self._entropy, self.attempt_count = np.random.SeedSequence(seed).entropy, attempt_count
        self.stretch_count = stretch_count

    def attempt(self, context: openmm.Context) -> Attempt:
        """Tries one move. Unless it is accepted, the Context is left exactly as it was."""
        return self.attempt_many(context, 1, iteration=self.attempt_count)[0]

    @one_blas_thread()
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
        with BorrowedContext(
            context, self._periodic, self.structure.masses, self._kt, rng, self.shortcut
        ) as host:
            for kind, length in self.repertoire.plan(count, rng):
                series = self._series(host, kind, length, iteration, rng, None if attempts else camera)
                with closing(series):
                    for attempt in series:
                        attempts.append(attempt)
                        if on_attempt:
                            on_attempt(attempt)
        return attempts

    @one_blas_thread()
    def stretch(self, context: openmm.Context) -> Stretch:
        """Tries one stretch of the `pocket`'s dynamics. Unless it is kept, the Context is left as it was."""
        began = time.perf_counter()
        self.prepare(context)
        if (pocket := self.repertoire.pocket) is None:
            raise NCMCError("A stretch needs a pocket: make the MoveProvider with pocket=ncmcmove.Pocket().")
        number = self.stretch_count
        kind, rng = self.repertoire.stretches[pocket.is_wide(number)], self._stream(number, _STRETCH)
        with BorrowedContext(
            context, self._periodic, self.structure.masses, self._kt, rng, self.shortcut
        ) as host:
            site = self._place(kind, host, rng)
            candidate = kind.switch.run(site, host.positions, host.box, self._kt, rng)
            outcome, correction = self._decide(candidate, host, rng)
        kind.watch.record(correction)
        self.stretch_count += 1
        protocol = kind.switch.alchemy.protocol
        tried = round(protocol.steps * plain(protocol.timestep), 9)
        sizes = len(site.mobile.atoms), site.mobile.radius
        return Stretch(number, outcome, tried, *sizes, correction, time.perf_counter() - began)

    def propose(
        self,
        positions: Floats | Quantity,
        box: Floats | Quantity | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> Proposed:
        """One switch from plain arrays in nm, for a host with its own acceptance rule. It decides nothing.

        `parameters` are the host's global parameters, where they are not the System's defaults.
        """
        x = _array("positions", positions, self.structure.n_atoms)
        if self._periodic and box is None:
            raise NCMCError("The System is periodic, so give the box vectors with the positions.")
        cell = _array("box vectors", box, 3) if self._periodic else None
        if self.structure.positions is None:
            self.structure.positions, self.structure.box = x, cell
        kinds, rng = (
            self.repertoire.prepare(("CPU", {}), parameters or {}),
            self._stream(self.attempt_count, _SERIES),
        )
        switch, engine, *_ = kinds[rng.choice(len(kinds), p=self.repertoire.shares)]
        found = switch.run(
            switch.place(engine, x, cell, self._kt, rng),
            x,
            cell,
            self._kt,
            self._stream(self.attempt_count, _SWITCH),
        )
        self.attempt_count += 1
        label, end = switch.proposal.label, x.copy()
        if found.positions is None:
            return Proposed(
                label, found.status, end, found.atoms, math.nan, -math.inf, 0.0, found.force_evaluations
            )
        end[found.atoms] = found.positions
        ratios = found.work, found.log_ratio - found.work, found.local_change
        return Proposed(label, found.status, end, found.atoms, *ratios, found.force_evaluations)

    def learn(self, attempts: Iterable[Attempt]) -> Lessons:
        """Adapts proposals and weights to a warm-up's attempts. Only samples after the last call count."""
        return self.learn_from(observed(attempts))

    def learn_from(self, observations: Observations) -> Lessons:
        self.lessons = learn(self.repertoire.switches, self.proposals, observations) if observations else {}
        return self.lessons

    @property
    def lessons(self) -> Lessons:
        """What was learned, as plain data. Set it to restore that."""
        return self.repertoire.lessons

    @lessons.setter
    def lessons(self, lessons: Lessons) -> None:
        self.repertoire.teach(lessons)

    def prepare(self, context: openmm.Context) -> list[PreparedSwitch]:
        """Fixes the mobile atoms and the engines. Every attempt does so by itself."""
        self._check(context, self._kelvin)
        if self.structure.positions is None:
            self.structure.positions, self.structure.box = read_frame(context, self._periodic)
        return self.repertoire.prepare(platform_of(context), context.getParameters())

    def describe(self) -> list[str]:
        """A line on each move's atoms and engine, once they are prepared."""
        return [kind.describe() for kind in (*self.repertoire.kinds, *self.repertoire.stretches)]

    def forget(self) -> None:
        """Drops cached set-up, so that what follows is bit for bit what a new provider would do from here."""
        self.repertoire.forget()

    def _series(
        self,
        host: BorrowedContext,
        kind: PreparedSwitch,
        count: int,
        iteration: int,
        rng: np.random.Generator,
        camera: Camera | None,
    ) -> Generator[Attempt, None, None]:
        """Attempts of one kind, on one choice of mobile atoms. Threads change nothing but the time taken."""
        began, end, switch = time.perf_counter(), self.attempt_count + count, kind.switch
        site = self._place(kind, host, rng)
        mobile = site.mobile

        def run(start: Floats, number: int) -> Candidate:
            arguments = site, start, host.box, self._kt, self._stream(number, _SWITCH)
            return (
                switch.filmed(camera.shares, *arguments)
                if camera and number == end - count
                else switch.run(*arguments)
            )

        def measured(atoms: Ints, x: Floats | None) -> tuple[float, ...]:
            return () if x is None else switch.measure(host.positions, host.box, atoms, x)

        threads = 1 if switch.proposal.relaxes else min(self._threads, count)  # few relaxations are rejected
        with thread_pool(threads, kind.engine, switch, mobile) as pool:
            while self.attempt_count < end:
                numbers, start = (
                    range(self.attempt_count, end),
                    measured(mobile.atoms, host.positions[mobile.atoms]),
                )
                with closing(
                    in_order(partial(run, host.positions), numbers, pool, 2 * threads)
                ) as candidates:
                    for candidate in candidates:
                        outcome, correction = self._decide(
                            candidate, host, self._stream(self.attempt_count, _DECISION)
                        )
                        kind.watch.record(correction)
                        self.attempt_count += 1
                        record = iteration, switch.proposal.label, outcome, candidate.work, correction
                        ends = candidate.log_ratio, start, measured(candidate.atoms, candidate.positions)
                        seconds, began = time.perf_counter() - began, time.perf_counter()
                        attempt = Attempt(*record, candidate.force_evaluations, seconds, *ends)
                        if camera and candidate.shots:
                            camera.receive(attempt, candidate.shots)
                        yield attempt
                        if outcome == "accepted":
                            break  # the later ones started from a state that is no more

    def _place(self, kind: PreparedSwitch, host: BorrowedContext, rng: np.random.Generator) -> Site:
        frame = host.positions, host.box
        if self.umbrellas:
            return kind.switch.place_under(self.umbrellas, kind.engine, frame, self._kt, rng)
        return kind.switch.place(kind.engine, *frame, self._kt, rng)

    def _decide(
        self, candidate: Candidate, host: BorrowedContext, rng: np.random.Generator
    ) -> tuple[Outcome, float]:
        """Stage 1 is reversible with respect to V, and stage 2 makes it so with respect to U."""
        if candidate.status != "finished":
            return candidate.status, math.nan
        assert candidate.positions is not None
        if self.hold and not self.hold.admits(host.positions, candidate.atoms, candidate.positions):
            return "rejected", math.nan
        # An exponential variate exceeds a cost c with probability min(1, exp(-c)).
        first, second = rng.standard_exponential(2)
        if not candidate.work - candidate.log_ratio <= first:
            return "rejected", math.nan
        correction = host.energy_change(candidate.atoms, candidate.positions) - candidate.local_change
        if not math.isfinite(correction):
            return "failed", math.nan
        if correction > second:
            return "rejected", correction
        host.accept()
        return "accepted", correction

    def _stream(self, attempt: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=(attempt, purpose)))


def _array(name: str, given: Any, rows: int) -> Floats:
    """A copy, since a site keeps it."""
    has_unit = isinstance(given, Quantity) or (
        isinstance(given, list | tuple) and given and isinstance(given[0], Quantity)
    )
    array = plain_array(given) if has_unit else np.array(given, float)
    if array.shape != (rows, 3) or not np.isfinite(array).all():
        raise NCMCError(
            f"The {name} must be finite numbers of shape ({rows}, 3); these have shape {array.shape}."
        )
    return array
