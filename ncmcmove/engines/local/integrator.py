"""Constrained BAOAB Langevin steps, alternating with lambda steps."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ncmcmove.core.arrays import Floats
from ncmcmove.engines.base import LONGEST_STRIDE
from ncmcmove.engines.local import forces
from ncmcmove.engines.local.clustered import forces as clustered_forces
from ncmcmove.engines.local.constraints import Constraints, constrain
from ncmcmove.engines.local.jit import INTERNAL, entry_point, kernel
from ncmcmove.engines.local.listed_terms import BLEW_UP, OK, Listed, stiff_forces
from ncmcmove.engines.local.soft_pairs import SoftList, SoftPairs
from ncmcmove.engines.local.virtual_sites import pass_forces_to_parents, place_sites


class Dynamics(NamedTuple):
    timestep: float
    substeps: int  # of the stiff terms, in each time step
    inverse_masses: Floats  # (mobile atoms, 4), zero in the padding and for virtual sites
    thermal_speeds: Floats  # (mobile atoms,)
    constraints: Constraints
    count_heat: bool  # exactly, at the price of two more constraint solves for each thermostat step


@kernel
def _kinetic_energy(dynamics: Dynamics, v: Floats) -> float:
    energy = 0.0
    for atom in range(len(v)):
        if dynamics.inverse_masses[atom, 0] > 0:
            speed2 = v[atom, 0] * v[atom, 0] + v[atom, 1] * v[atom, 1] + v[atom, 2] * v[atom, 2]
            energy += 0.5 * speed2 / dynamics.inverse_masses[atom, 0]
    return energy


@kernel
def _kick(dynamics: Dynamics, v: Floats, f: Floats, time: float) -> bool:
    """False if an atom runs away, or is not a number."""
    limit, calm = LONGEST_STRIDE / dynamics.timestep, True
    for atom in range(len(v)):
        for axis in range(4):
            v[atom, axis] += time * dynamics.inverse_masses[atom, axis] * f[atom, axis]
            calm &= abs(v[atom, axis]) < limit
    return calm


@kernel
def _drift(dynamics: Dynamics, x: Floats, v: Floats, time: float) -> bool:
    """The impulses act along the bonds as they are now, so they also do the last kick's projection."""
    if not constrain(dynamics.constraints, dynamics.inverse_masses, x, v, time):
        return False
    for atom in range(len(v)):
        for axis in range(4):
            x[atom, axis] += time * v[atom, axis]
    return True


@kernel
def _settled_kinetic_energy(dynamics: Dynamics, x: Floats, v: Floats) -> float:
    """Removes the velocities along the constraints first."""
    settled = constrain(dynamics.constraints, dynamics.inverse_masses, x, v, 0.0)
    return _kinetic_energy(dynamics, v) if settled else np.nan


@kernel
def _stiff_kick(terms: Listed, dynamics: Dynamics, x: Floats, v: Floats, single: Floats, f: Floats) -> bool:
    """Between two substeps. `single` takes the positions in single precision."""
    place_sites(terms.virtual_sites, x)
    for atom in range(len(x)):
        for axis in range(4):
            single[atom, axis], f[atom, axis] = x[atom, axis], 0.0
    stiff_forces(terms, single, f)
    pass_forces_to_parents(terms.virtual_sites, x, f)
    return _kick(dynamics, v, f, dynamics.timestep)


@kernel
def _drift_with_heat(
    dynamics: Dynamics, x: Floats, v: Floats, time: float, memory: float, rng: np.random.Generator
) -> tuple[bool, float]:
    """With the thermostat halfway. Says if it was sound, and how much heat came in."""
    if memory == 1:
        return _drift(dynamics, x, v, time), 0.0
    if not _drift(dynamics, x, v, time / 2):
        return False, 0.0
    # Without the solves, heat is the change from the drift before to the drift after. Their
    # velocities are all but settled, and are the same two on the way back.
    exact = dynamics.count_heat
    before = _settled_kinetic_energy(dynamics, x, v) if exact else _kinetic_energy(dynamics, v)
    noise = np.sqrt(1 - memory * memory)
    for atom in range(len(v)):
        for axis in range(3):
            kick = noise * dynamics.thermal_speeds[atom] * rng.standard_normal()
            v[atom, axis] = memory * v[atom, axis] + kick
    after = _settled_kinetic_energy(dynamics, x, v) if exact else 0.0
    sound = _drift(dynamics, x, v, time / 2)
    return sound, (after if exact else _kinetic_energy(dynamics, v)) - before


def evaluate(*arguments: Any) -> Any:
    """In compiled code, the `evaluate` that goes with the kind of surroundings."""
    raise TypeError("Only kernels can call this.")


@overload(evaluate, jit_options=INTERNAL)
def _evaluate_for(*arguments: Any) -> Any:
    chosen = (forces if arguments[1].instance_class is forces.Surroundings else clustered_forces).evaluate

    def call(*arguments: Any) -> Any:
        return chosen(*arguments)

    return call


@entry_point
def run_leg(
    terms: Listed,
    around: forces.Surroundings | clustered_forces.Surroundings,
    space: forces.Workspace | clustered_forces.Workspace,
    soft: tuple[SoftPairs, SoftList],
    dynamics: Dynamics,
    x: Floats,
    v: Floats,
    couplings: Floats,
    memories: Floats,
    work: Floats,
    path: Floats,
    rng: np.random.Generator,
) -> tuple[int, int, float, float, float]:
    """Steps through the rows of `couplings`, with one time step at each but the first and the last.

    `memories` holds the share of the velocity that survives each time step. `work` receives each lambda
    step's work, and `path`, unless it is empty, the positions there. Returns a status, the steps made,
    the first and the last energy, and the kinetic energy gained other than as heat.
    """
    steps, dt, substeps = len(memories), dynamics.timestep, dynamics.substeps
    gained = -_settled_kinetic_energy(dynamics, x, v)
    first = last = 0.0
    for step in range(steps + 1):
        at_end = step == 0 or step == steps
        # The half kicks before and after a lambda step are one kick, with the mean force.
        blend = 1.0 if step == 0 else 0.0 if step == steps else 0.5
        status, last, work[step] = evaluate(terms, around, space, soft, x, couplings, step, blend, at_end)
        if status != OK:
            return status, step, 0.0, 0.0, 0.0
        if step == 0:
            first = last - work[0]
        if len(path):
            for atom in range(len(v)):
                for axis in range(3):
                    path[step, atom, axis] = x[atom, axis]
        sound = steps == 0 or _kick(dynamics, v, space.f, dt / 2 if at_end else dt)
        for substep in range(substeps if step < steps else 0):
            sound = sound and (substep == 0 or _stiff_kick(terms, dynamics, x, v, space.x, space.f))
            if sound:
                # Only halfway through a step does the thermostat leave a vibration's width exact.
                memory = memories[step] if substep == substeps // 2 else 1.0
                sound, heat = _drift_with_heat(dynamics, x, v, dt / substeps, memory, rng)
                gained -= heat
        if not sound:
            return BLEW_UP, step, 0.0, 0.0, 0.0
    return OK, steps, first, last, gained + _settled_kinetic_energy(dynamics, x, v)
