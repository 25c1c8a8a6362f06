"""The MD half of a run: its System, its Context and its random streams."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import openmm
from openmm import unit

from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats
from ncmcmove.core.context import platform_of
from ncmcmove.core.devices import GPU_PLATFORMS, refusal
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain, plain_array, thermal_energy
from ncmcmove.md.device_turns import DeviceTurns
from ncmcmove.md.md_settings import MDSettings
from ncmcmove.md.platforms import check_device, create_simulation
from ncmcmove.md.restraints import restraint_force

# Progress and Ctrl-C both wait for OpenMM to return.
_STEPS_PER_CALL = 25
# No atom diffuses this far (in nm), and not every platform reports a blow-up itself.
_RUNAWAY = 1e6
_MD_STREAM = 1  # of the run's seed

ENERGY_COLUMNS = (
    "step",
    "time (ps)",
    "potential (kJ/mol)",
    "kinetic (kJ/mol)",
    "temperature (K)",
    "volume (nm^3)",
)


class Frame(NamedTuple):
    positions: Floats
    box: Floats


class Dynamics:
    """Langevin dynamics on a copy of the model's System, with the run's restraints and barostat.

    Its step count is 0 when the first iteration starts.
    """

    def __init__(
        self, model: Model, system: openmm.System, settings: MDSettings, reporters: Sequence[Any] = ()
    ) -> None:
        self._settings, self.system, self._reporters = settings, system, list(reporters)
        for reporter in self._reporters:
            if not (hasattr(reporter, "describeNextReport") and hasattr(reporter, "report")):
                raise NCMCError(
                    f"{reporter!r} is not an OpenMM reporter: it needs describeNextReport and report."
                )
        self._integrator = openmm.LangevinMiddleIntegrator(
            settings.temperature, settings.friction, settings.timestep
        )
        self._seed((0,))
        self._simulation = create_simulation(
            model.topology, system, self._integrator, settings.platform, settings.platform_properties
        )
        self.context, self.turns = self._simulation.context, DeviceTurns()
        platform, properties = platform_of(self.context)
        # Where OpenMM repeats itself bit for bit.
        self.repeatable = platform == "Reference" or (platform, properties.get("Threads")) == ("CPU", "1")
        self._fresh = True
        with self._explaining("at the start"):
            self.context.setPositions(plain_array(model.positions))
            self.context.applyConstraints(self._integrator.getConstraintTolerance())
            self.context.computeVirtualSites()
            self._draw_velocities()

    def fills_its_device(self) -> bool:
        """Whether that refuses a second Context."""
        platform, properties = platform_of(self.context)
        return platform in GPU_PLATFORMS and refusal(platform, properties) is not None

    def minimize(self, max_iterations: int) -> None:
        """Relax the structure (to convergence if `max_iterations` is 0), then draw new velocities."""
        with self._explaining("during minimisation"):
            openmm.LocalEnergyMinimizer.minimize(self.context, maxIterations=max_iterations)
            self._draw_velocities()

    def begin(self, key: tuple[int, ...], steps: int) -> None:
        """Starts a stretch of `steps`, from which a run can be resumed. No two stretches share a key.

        A Context remembers more than any checkpoint holds: neighbour lists, a barostat's step size. Where
        OpenMM is repeatable, each stretch therefore starts on a new one, and resuming changes no bit.
        """
        if not (self.repeatable or self._fresh):
            return
        state = self.context.getState(getPositions=True, getVelocities=True, getParameters=True)
        self._seed(key)
        for force in self.system.getForces():
            # A new barostat counts from 0, and would never get its turn in a shorter stretch.
            if self.repeatable and "Barostat" in type(force).__name__ and 0 < steps < force.getFrequency():
                force.setFrequency(steps)
        platform = platform_of(self.context)
        try:
            self.context.reinitialize()
        except openmm.OpenMMException:  # it lets go of the device for a moment, and another may take that
            check_device(*platform)
            raise
        self.context.setState(state)
        self._fresh = False

    def step(self, steps: int, when: str, on_steps: Callable[[int], None], reported: bool = False) -> Frame:
        """Run MD and return where it ends. `when` places a blow-up in its message."""
        self._simulation.reporters = self._reporters
        advance = self._simulation.step if reported and self._reporters else self._integrator.step
        with self.turns.taken(lambda: on_steps(0)), self._explaining(when):
            for done in range(0, steps, _STEPS_PER_CALL):
                count = min(_STEPS_PER_CALL, steps - done)
                advance(count)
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

    def energies(self) -> tuple[float, ...]:
        """A row of `ENERGY_COLUMNS`."""
        with self._explaining("while its energy was read"):
            state = self.context.getState(getEnergy=True)
        step, kinetic = state.getStepCount(), plain(state.getKineticEnergy())
        periodic = self.system.usesPeriodicBoundaryConditions()
        volume = plain(state.getPeriodicBoxVolume()) if periodic else math.nan
        kelvin = 2 * kinetic / self._degrees_of_freedom / thermal_energy(1)
        time = round(step * plain(self._settings.timestep), 9)
        return step, time, plain(state.getPotentialEnergy()), kinetic, kelvin, volume

    def wrapped_state(self) -> tuple[Floats, Floats, Floats | None, float]:
        """Positions with each molecule in the box, velocities, the box and the time."""
        periodic = self.system.usesPeriodicBoundaryConditions()
        state = self.context.getState(getPositions=True, enforcePeriodicBox=periodic)
        box = self.frame().box if periodic else None
        return plain_array(state.getPositions(asNumpy=True)), self.velocities(), box, plain(state.getTime())

    def restore(self, frame: Frame, velocities: Floats) -> None:
        self.context.setPeriodicBoxVectors(*frame.box)
        self.context.setPositions(frame.positions)
        self.context.setVelocities(velocities)
        self._fresh = True

    def set_clock(self, steps: int) -> None:
        self.context.setStepCount(steps)
        self.context.setTime(steps * plain(self._settings.timestep))

    @cached_property
    def _degrees_of_freedom(self) -> int:
        system = self.system
        massive = sum(system.getParticleMass(atom)._value > 0 for atom in range(system.getNumParticles()))
        pinned = any(isinstance(force, openmm.CMMotionRemover) for force in system.getForces())
        return max(3 * massive - system.getNumConstraints() - 3 * pinned, 1)

    def _seeds(self, key: tuple[int, ...]) -> Iterator[int]:
        rng = np.random.default_rng(np.random.SeedSequence(self._settings.seed, spawn_key=(_MD_STREAM, *key)))
        while True:
            yield int(rng.integers(1, 2**31))  # OpenMM takes a positive int32, and picks its own for 0

    def _seed(self, key: tuple[int, ...]) -> None:
        for stochastic, seed in zip(
            (self._integrator, *self.system.getForces()), self._seeds(key), strict=False
        ):
            if hasattr(stochastic, "setRandomNumberSeed"):
                stochastic.setRandomNumberSeed(seed)

    def _draw_velocities(self) -> None:
        self.context.setVelocitiesToTemperature(self._settings.temperature, next(self._seeds(())))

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
            "constrained bonds to hydrogen, and 4 fs needs heavy hydrogens too). "
            "The last good checkpoint is kept; changed settings need a new output folder."
        )


def simulated_system(model: Model, settings: MDSettings) -> openmm.System:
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
