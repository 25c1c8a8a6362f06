"""Step 1: check the input, and minimise and equilibrate it if it needs that."""

import math
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
import openmm

from ncmcmove.analysis.findings import duration
from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.context import read_frame
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain
from ncmcmove.md import preflight
from ncmcmove.md.dynamics import Dynamics, simulated_system
from ncmcmove.md.md_settings import MDSettings
from ncmcmove.workflow.journal import Snapshot

SHARE = 0.1  # of the budget, at the most
_TRIAL_STEPS = 10  # in which strain turns into heat, and a minimised structure cools
_TOLERANCE = 0.15  # of the temperature
_MOST_ITERATIONS, _MOST_STEPS = 500, 10_000


class Settled(NamedTuple):
    snapshot: Snapshot
    step_seconds: float  # of whole-box MD
    platform: str
    note: str


def settle(model: Model, structure: Structure, settings: MDSettings, seconds: float) -> Settled:
    deadline, timestep = monotonic() + seconds, plain(settings.timestep)
    dynamics, done = Dynamics(model, simulated_system(model, settings), settings), list[str]()
    cause = "atoms overlapped" if preflight.overlap(structure, dynamics.context, timestep) else ""
    heating = 1.0
    if not cause:
        start = dynamics.frame(), dynamics.velocities()
        step_seconds, heating = _trial(dynamics, structure, settings)
        if heating > 1:
            cause = f"it heated to {heating * plain(settings.temperature):.0f} K"
            dynamics.restore(*start)
    if cause:
        _minimise(dynamics.context, deadline - seconds / 2)
        if problem := preflight.overlap(structure, dynamics.context, timestep):
            raise NCMCError(
                f"{problem} Minimising for {seconds / 2:.0f} s did not mend that: "
                "remove or move the molecule, or raise the budget."
            )
        dynamics.context.setVelocitiesToTemperature(settings.temperature, 1 + (settings.seed or 0) % 2**30)
        step_seconds = _trial(dynamics, structure, settings)[0]
        done.append(f"minimised, since {cause}")
    if cause or heating < 1 or settings.pressure is not None:
        steps, chunk = 0, int(np.clip(0.5 / step_seconds, 1, 500))
        while steps < _MOST_STEPS and monotonic() + chunk * step_seconds < deadline:
            dynamics.step(chunk, "during equilibration", lambda _: None)
            steps += chunk
        short = ", which is all that the budget allowed" * (steps < _MOST_STEPS)
        done.append(f"equilibrated by {duration(steps * timestep)} of whole-box MD{short}")
    note = f"The input was {', and '.join(done)}." if done else "The input needed no minimising."
    platform = dynamics.context.getPlatform().getName()
    return Settled(read_frame(dynamics.context, model.box is not None), step_seconds, platform, note)


def _trial(dynamics: Dynamics, structure: Structure, settings: MDSettings) -> tuple[float, float]:
    """The seconds of a step, and the temperature reached over the one wanted: 1 if that is within chance."""
    dynamics.step(1, "in its first step", lambda _: None)
    began = monotonic()
    dynamics.step(_TRIAL_STEPS, "in its first steps", lambda _: None)
    seconds = max(monotonic() - began, 1e-6) / _TRIAL_STEPS
    ratio = dynamics.energies()[4] / plain(settings.temperature)
    freedom = max(3 * int(np.count_nonzero(structure.masses)) - len(structure.constraints), 1)
    return seconds, ratio if abs(ratio - 1) > _TOLERANCE + 4 * math.sqrt(2 / freedom) else 1.0


class _Timer(openmm.MinimizationReporter):
    """Stops a minimiser at a deadline, and keeps its lowest point."""

    def __init__(self, deadline: float) -> None:
        super().__init__()
        self._deadline, self._lowest, self.positions, self.ran_out = deadline, math.inf, np.empty(0), False

    def report(self, iteration: int, x: Any, gradient: Any, figures: Any) -> bool:
        if (energy := figures["system energy"] + figures["restraint energy"]) < self._lowest:
            self._lowest, self.positions = energy, np.reshape(x, (-1, 3))
        self.ran_out = monotonic() > self._deadline
        return self.ran_out


def _minimise(context: openmm.Context, deadline: float) -> None:
    timer = _Timer(deadline)
    try:
        openmm.LocalEnergyMinimizer.minimize(context, maxIterations=_MOST_ITERATIONS, reporter=timer)
    except openmm.OpenMMException as error:
        raise NCMCError(f"The input cannot be minimised: {error}") from error
    if timer.ran_out and len(timer.positions):
        # OpenMM goes back to the start if it is stopped while constraints are far from met.
        context.setPositions(timer.positions)
    context.applyConstraints(1e-8)  # which a minimiser that is cut short leaves unmet
    context.computeVirtualSites()
