"""Attempts on a Context. This is the only place that accepts or rejects."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import openmm

from .attempt import Attempt, Outcome
from .binding import bind
from .chemistry.structure import Structure
from .engines.base import Engine
from .engines.choice import EngineChooser
from .errors import NCMCError
from .freeze import Freeze
from .host import Host
from .moves import Move, parse_move
from .protocol import Protocol
from .switch import Candidate, Switch
from .units import Quantity, parse_quantity, plain, plain_array, thermal_energy

logger = logging.getLogger(__name__)

_SWITCH, _DECISION, _SERIES = range(3)  # the random streams of an attempt
_DEFAULT_FREEZE = Freeze()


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
        weights = np.array([bound.weight for bound in self._bound])
        self._shares = weights / weights.sum()
        self._engines = EngineChooser(engine, self.structure)
        self._switches: list[tuple[Switch, Engine]] = []
        if positions is not None:
            self._fix_mobile_atoms()

    def attempt(self, context: openmm.Context) -> Attempt:
        """Tries one move. Unless it is accepted, the Context is left exactly as it was."""
        return self.attempt_many(context, 1, iteration=self.attempt_count)[0]

    def attempt_many(
        self,
        context: openmm.Context,
        count: int,
        iteration: int = 0,
        on_attempt: Callable[[Attempt], None] | None = None,
    ) -> list[Attempt]:
        """Tries `count` moves in a row, which share their set-up and their evaluations of the true energy."""
        if context.getSystem().getNumParticles() != self.structure.n_atoms:
            raise NCMCError(
                f"The Context has {context.getSystem().getNumParticles()} atoms, but the moves were made "
                f"for a System of {self.structure.n_atoms}."
            )
        rng, attempts = self._stream(self.attempt_count, _SERIES), []
        with Host(context, self._periodic, self.structure.masses, self._kt, rng) as host:
            if not self._switches:
                self.structure.positions, self.structure.box = host.positions, host.box
                self._fix_mobile_atoms()
            # Attempts of one kind run together. Their number and order never depend on an outcome.
            counts = rng.multinomial(count, self._shares)
            for index in rng.permutation(np.flatnonzero(counts)):
                for attempt in self._series(host, *self._switches[index], counts[index], iteration, rng):
                    attempts.append(attempt)
                    if on_attempt:
                        on_attempt(attempt)
        return attempts

    def describe(self) -> list[str]:
        """A line on each move's atoms and engine, once the mobile atoms are fixed."""
        lines = []
        for switch, engine in self._switches:
            alchemy = switch.alchemy
            more = " and those drawn near it" if alchemy.chooser.follows else ""
            lines.append(
                f"{switch.proposal.label}: {len(alchemy.atoms)} alchemical atoms, {len(alchemy.chooser.fixed.atoms)} "
                f"mobile{more}, {alchemy.protocol.steps} steps on the {engine.name} engine"
            )
        return lines

    def _series(
        self, host: Host, switch: Switch, engine: Engine, count: int, iteration: int, rng: np.random.Generator
    ) -> Iterator[Attempt]:
        """Attempts of one kind, on one choice of mobile atoms."""
        began = time.perf_counter()
        mobile = switch.alchemy.chooser.draw(host.positions, host.box, self._kt, rng)
        site = engine.site(switch.alchemy, mobile, host.positions, host.box)
        for _ in range(count):
            candidate = switch.run(site, host.positions, host.box, self._kt, self._stream(self.attempt_count, _SWITCH))
            outcome, correction = self._decide(candidate, host, mobile.atoms)
            self.attempt_count += 1
            seconds, began = time.perf_counter() - began, time.perf_counter()
            label = switch.proposal.label
            yield Attempt(iteration, label, outcome, candidate.work, correction, candidate.force_evaluations, seconds)

    def _decide(self, candidate: Candidate, host: Host, atoms: Any) -> tuple[Outcome, float]:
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

    def _fix_mobile_atoms(self) -> None:
        switches = [bound.switch(self.structure) for bound in self._bound]
        self._switches = [(switch, self._engines.choose(switch.alchemy)) for switch in switches]
        for line in self.describe():
            logger.info("%s", line)
