"""The MD half of a run: its System, its Context and its random streams."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import openmm
from openmm import unit

from ncmcmove.arrays import Floats
from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.structure import Structure
from ncmcmove.errors import NCMCError
from ncmcmove.platforms import create_context
from ncmcmove.restraints import restraint_force
from ncmcmove.run_settings import RunSettings
from ncmcmove.units import plain, plain_array

# Progress and Ctrl-C both wait for OpenMM to return.
_STEPS_PER_CALL = 50
# No atom diffuses this far (in nm), and not every platform reports a blow-up itself.
_RUNAWAY = 1e6


class Frame(NamedTuple):
    positions: Floats
    box: Floats


class Dynamics:
    """Langevin dynamics on a copy of the model's System, with the run's restraints and barostat."""

    def __init__(self, model: Model, settings: RunSettings, seeds: np.random.SeedSequence) -> None:
        self._settings = settings
        self._rng = np.random.default_rng(seeds)
        self.system = _simulated_system(model, settings)
        self._integrator = openmm.LangevinMiddleIntegrator(
            settings.temperature, settings.friction, settings.timestep
        )
        for stochastic in (self._integrator, *self.system.getForces()):
            if hasattr(stochastic, "setRandomNumberSeed"):
                stochastic.setRandomNumberSeed(self._draw_seed())
        self.context = create_context(
            self.system, self._integrator, settings.platform, settings.platform_properties
        )
        with self._explaining("at the start"):
            self.context.setPositions(plain_array(model.positions))
            self.context.applyConstraints(self._integrator.getConstraintTolerance())
            self.context.computeVirtualSites()
            self._draw_velocities()

    def minimize(self, max_iterations: int) -> None:
        """Relax the structure (to convergence if `max_iterations` is 0), then draw new velocities."""
        with self._explaining("during minimisation"):
            openmm.LocalEnergyMinimizer.minimize(self.context, maxIterations=max_iterations)
            self._draw_velocities()

    def step(self, steps: int, when: str, on_steps: Callable[[int], None]) -> Frame:
        """Run MD and return where it ends. `when` places a blow-up in its message."""
        with self._explaining(when):
            for done in range(0, steps, _STEPS_PER_CALL):
                count = min(_STEPS_PER_CALL, steps - done)
                self._integrator.step(count)
                on_steps(count)
            frame = self.frame()
        if not np.abs(frame.positions).max() < _RUNAWAY:
            raise self._blow_up(when)
        return frame

    def frame(self) -> Frame:
        """Positions are not wrapped, so that a ligand stays in its receptor's image."""
        state = self.context.getState(getPositions=True)
        positions, box = state.getPositions(asNumpy=True), state.getPeriodicBoxVectors(asNumpy=True)
        return Frame(positions.value_in_unit(positions.unit), box.value_in_unit(box.unit))  # already in nm

    def velocities(self) -> Floats:
        return plain_array(self.context.getState(getVelocities=True).getVelocities(asNumpy=True))

    def energy(self) -> float:
        with self._explaining("at the start"):
            return plain(self.context.getState(getEnergy=True).getPotentialEnergy())

    def restore(self, frame: Frame, velocities: Floats, steps: int) -> None:
        self.context.setPeriodicBoxVectors(*frame.box)
        self.context.setPositions(frame.positions)
        self.context.setVelocities(velocities)
        self.context.setStepCount(steps)
        self.context.setTime(steps * plain(self._settings.timestep))

    def _draw_seed(self) -> int:
        # OpenMM takes a positive int32, and reads 0 as "pick one at random".
        return int(self._rng.integers(1, 2**31))

    def _draw_velocities(self) -> None:
        self.context.setVelocitiesToTemperature(self._settings.temperature, self._draw_seed())

    @contextmanager
    def _explaining(self, when: str) -> Iterator[None]:
        try:
            yield
        except openmm.OpenMMException as error:
            if "NaN" in str(error):
                raise self._blow_up(when) from error
            raise NCMCError(f"OpenMM stopped {when}: {error}") from error

    def _blow_up(self, when: str) -> NCMCError:
        return NCMCError(
            f"The dynamics blew up {when}. The usual causes are overlapping atoms (set minimize to true) "
            f"and too long a timestep (it is {plain(self._settings.timestep) * 1000:g} fs; 2 fs needs "
            "constrained bonds to hydrogen, and 4 fs needs heavy hydrogens too)."
        )


def _simulated_system(model: Model, settings: RunSettings) -> openmm.System:
    system = copy.deepcopy(model.system)
    box = None if model.box is None else plain_array(model.box)
    if box is not None:
        system.setDefaultPeriodicBoxVectors(*box)
    _check_temperatures(system, plain(settings.temperature))

    if settings.restraints:
        structure = Structure(model.topology, model.system, plain_array(model.positions), box)
        system.addForce(restraint_force(settings.restraints, structure))
        # Restraints exchange momentum with the system, so removing it would cool the centre of mass.
        for index in reversed(range(system.getNumForces())):
            if isinstance(system.getForce(index), openmm.CMMotionRemover):
                system.removeForce(index)

    if settings.pressure is not None:
        if box is None:
            raise NCMCError("A pressure needs a periodic system, and this one is not. Leave pressure out.")
        if any("Barostat" in type(force).__name__ for force in system.getForces()):
            raise NCMCError("The System already has a barostat. Remove it, or leave pressure out.")
        system.addForce(openmm.MonteCarloBarostat(settings.pressure, settings.temperature))
    return system


def _check_temperatures(system: openmm.System, kelvin: float) -> None:
    for force in system.getForces():
        if hasattr(force, "getDefaultTemperature"):
            own = force.getDefaultTemperature().value_in_unit(unit.kelvin)
            if not math.isclose(own, kelvin, rel_tol=1e-6):
                raise NCMCError(
                    f"The System's {type(force).__name__} is at {own:g} K, but the run's temperature is "
                    f"{kelvin:g} K. Make them the same."
                )
