"""The user's moves, bound to one structure, each with its engine."""

import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NeedsPositions
from ncmcmove.engines.base import Engine
from ncmcmove.engines.choice import EngineChooser, step_cost
from ncmcmove.engines.global_parameters import parameter_defaults
from ncmcmove.engines.unfaded import fades_nothing
from ncmcmove.moves import Move
from ncmcmove.moves.freeze import Freeze
from ncmcmove.moves.pocket import Pocket
from ncmcmove.moves.protocol import Protocol
from ncmcmove.ncmc.binding import BoundProposal, bind
from ncmcmove.ncmc.correction_watch import CorrectionWatch
from ncmcmove.ncmc.learning import Lessons, taught
from ncmcmove.ncmc.stretch import pocket_switch
from ncmcmove.ncmc.switch import Switch

logger = logging.getLogger(__name__)

Platform = tuple[str, Mapping[str, str]]  # a name and properties

MOST_HAMILTONIANS = 32
_PYTHON_COST = 500  # microseconds an attempt
_WHOLE_BOX_STEP = 1.5  # MD steps
_TYPICAL_PASSING = 0.2  # MD steps an attempt: one in ten pays for a true energy, with new neighbour lists


class PreparedSwitch(NamedTuple):
    """One proposal, ready to be tried."""

    switch: Switch
    engine: Engine
    reason: str
    watch: CorrectionWatch
    fades: bool = True  # whether the System has a force that can be faded

    def describe(self) -> str:
        alchemy, chooser = self.switch.alchemy, self.switch.alchemy.chooser
        count = f"about {chooser.typical_count}" if chooser.follows else len(chooser.fixed.atoms)
        faded = len(alchemy.atoms) if self.fades and not self.switch.proposal.relaxes else 0
        return (
            f"{self.switch.proposal.label}: {faded} alchemical atoms, {count} mobile, "
            f"{alchemy.protocol.steps} steps on the {self.engine.name} engine ({self.reason})"
        )


class _Prepared(NamedTuple):
    """For one set of the host's global parameters."""

    kinds: list[PreparedSwitch]
    stretches: list[PreparedSwitch]

    def all(self) -> list[PreparedSwitch]:
        return [*self.kinds, *self.stretches]


class Repertoire:
    """Whatever needs positions waits until the structure has some."""

    def __init__(
        self,
        moves: Sequence[Move],
        structure: Structure,
        protocol: Protocol,
        freeze: Freeze | None,
        engine: str,
        pocket: Pocket | None = None,
    ) -> None:
        self.pocket = pocket
        self.structure, self._moves, self._settings, self._engine = (
            structure,
            moves,
            (protocol, freeze),
            engine,
        )
        self.engines = EngineChooser(engine, structure)
        self.switches: list[Switch] = []
        self.kinds: list[PreparedSwitch] = []  # those used last
        self.stretches: list[PreparedSwitch] = []  # likewise: the pocket's usual one, then any wide one
        self._stretches: list[Switch] = []
        self._defaults = parameter_defaults(structure.system)
        self._by_parameters: dict[tuple[float, ...], _Prepared] = {}
        self._first_engines: EngineChooser | None = None
        self._remembered: Mapping[str, Any] = {}
        self.bound: list[BoundProposal] = []
        self.lessons: Lessons = {}
        with suppress(NeedsPositions):
            self._bind()

    @property
    def stretching(self) -> PreparedSwitch | None:
        """The pocket's usual stretch."""
        return self.stretches[0] if self.stretches else None

    def with_moves(self, moves: Sequence[Move]) -> "Repertoire":
        other = Repertoire(moves, self.structure, *self._settings, self._engine)
        other.engines = self.engines
        return other

    def prepare(self, platform: Platform, parameters: Mapping[str, float]) -> list[PreparedSwitch]:
        """V follows the host's global parameters. Past a number of values, the nearest earlier one serves."""
        if not self.switches:
            self._bind()
        values = tuple(
            float(parameters[name]) if name in parameters else value for name, value in self._defaults.items()
        )
        if values not in self._by_parameters and len(self._by_parameters) >= MOST_HAMILTONIANS:
            values = min(self._by_parameters, key=lambda known: np.abs(np.subtract(known, values)).sum())
        if values not in self._by_parameters:
            self._by_parameters[values] = self._kinds_for(
                dict(zip(self._defaults, values, strict=True)), platform
            )
            for kind in self._by_parameters[values].all() if not self.kinds else ():
                logger.info("%s", kind.describe())
        if self._by_parameters[values].kinds is not self.kinds:
            for kind in _Prepared(self.kinds, self.stretches).all():
                kind.engine.set_aside()
        self.kinds, self.stretches = self._by_parameters[values]
        return self.kinds

    def memory(self) -> dict[str, Any]:
        """What was chosen once from positions, as plain data."""
        return {switch.proposal.label: switch.alchemy.chooser.memory() for switch in self.switches}

    def recall(self, memory: Mapping[str, Any]) -> None:
        """Before the first attempt."""
        self._remembered, self.switches = memory, []

    def teach(self, lessons: Lessons) -> None:
        """Takes the place of all earlier lessons."""
        self.lessons = lessons
        found = [lessons.get(each.proposal.label, {}) for each in self.bound]
        given = np.array([each.weight for each in self.bound])
        weights = given * [lesson.get("factor", 1.0) for lesson in found]
        if lessons and (judged := np.array([bool(lesson) for lesson in found])).any():
            weights[judged] *= given[judged].sum() / weights[judged].sum()  # the others keep their shares
        self.shares = weights / weights.sum()
        for switch, each, lesson in zip(self.switches, self.bound, found, strict=False):
            switch.proposal = taught(each.proposal, lesson)

    def plan(self, count: int, rng: np.random.Generator) -> list[tuple[PreparedSwitch, int]]:
        """Series of attempts of one kind. Their number and order never depend on an outcome."""
        counts = rng.multinomial(count, self.shares)
        relaxing = np.array([kind.switch.proposal.relaxes for kind in self.kinds])
        if not counts[relaxing].any():
            return [(self.kinds[k], int(counts[k])) for k in rng.permutation(np.flatnonzero(counts))]
        # Each relaxation opens a round, and the other attempts are dealt out among the rounds.
        openers, series = rng.permutation(np.repeat(np.arange(len(counts)), counts * relaxing)), list[int]()
        dealt = rng.multinomial(counts * ~relaxing, np.full(len(openers), 1 / len(openers))).T
        for opener, hand in zip(openers, dealt, strict=True):
            series += [opener, *(k for k in rng.permutation(np.flatnonzero(hand)) for _ in range(hand[k]))]
        return [(self.kinds[k], len(list(run))) for k, run in groupby(series)]

    def forget(self) -> None:
        for prepared in self._by_parameters.values():
            for kind in prepared.all():
                kind.engine.forget()

    def attempts_worth(self, md_steps: float, platform: str, stretches: float = 0) -> float:
        """Roughly how many attempts take as long as this much MD, and as this many stretches."""
        atoms = self.structure.n_atoms
        md_step, cost = step_cost("openmm", atoms, atoms, platform), 0.0
        for kind, share in zip(self.kinds, self.shares, strict=True):
            alchemy = kind.switch.alchemy
            step = step_cost(kind.engine.name, alchemy.chooser.typical_count, atoms, platform)
            cost += share * (_PYTHON_COST + step * alchemy.protocol.steps + _TYPICAL_PASSING * md_step)
        stretch = 0.0
        if self._stretches:
            alchemy = self._stretches[0].alchemy
            stretch = alchemy.protocol.steps * step_cost(
                "local", alchemy.chooser.typical_count, atoms, platform
            )
        return (md_steps * md_step + stretches * stretch) / cost

    def seconds_an_attempt(self, positions: Floats, box: Floats | None, kt: float, md_step: float) -> float:
        """From a trial of each kind. Whole-box switches are too slow to try."""
        seconds, rng = _TYPICAL_PASSING * md_step, np.random.default_rng(0)
        for (switch, engine, *_), share in zip(self.kinds, self.shares, strict=True):
            if engine.name == "openmm":
                seconds += share * _WHOLE_BOX_STEP * md_step * (switch.alchemy.protocol.steps + 2)
                continue
            site = switch.place(engine, positions, box, kt, rng)
            for _ in range(2):  # the first may compile
                began = time.perf_counter()
                switch.run(site, positions, box, kt, rng)
            seconds += share * (time.perf_counter() - began)
        return seconds

    def _bind(self) -> None:
        self.bound = bind(self._moves, self.structure, *self._settings)
        if self.structure.positions is not None:
            self.switches = [
                each.switch(self.structure, self._remembered.get(each.proposal.label)) for each in self.bound
            ]
            if self.pocket is not None:
                given = self.structure, self.engines.terms, [each.proposal for each in self.bound]
                pockets = {"pocket": self.pocket, "wide pocket": self.pocket.widened()}
                self._stretches = [
                    pocket_switch(pocket, *given, label) for label, pocket in pockets.items() if pocket
                ]
        self.teach(self.lessons)

    def _kinds_for(self, parameters: dict[str, float], platform: Platform) -> _Prepared:
        engines, structure = self.engines, self.structure
        if parameters != self._defaults:
            engines = EngineChooser(self._engine, structure, parameters)
        if self._first_engines is None:
            self._first_engines = engines
        elif self._engine != "openmm":
            engines.terms.share(self._first_engines.terms)
        stretches = [
            PreparedSwitch(
                each, engines.for_pocket(), "pocket dynamics", CorrectionWatch(each.proposal.label, "pocket")
            )
            for each in self._stretches
        ]
        choices = [engines.choose(switch.alchemy, *platform) for switch in self.switches]
        fades = not fades_nothing(structure.system)
        kinds = [
            PreparedSwitch(switch, engine, reason, CorrectionWatch(switch.proposal.label, engine.name), fades)
            for switch, (engine, reason) in zip(self.switches, choices, strict=True)
        ]
        return _Prepared(kinds, stretches)
