"""The known-distribution harness: sample with ncmcmove, and compare with an answer found without it."""

import copy
from functools import cache
from typing import NamedTuple

import numpy as np
import openmm
import toys
from scipy.spatial.transform import Rotation
from toys import KELVIN, KT

import ncmcmove as nm

LIMIT = 4.0  # standard errors
BATCHES = 20
BAR = 55  # keeps the toy pocket's box near its starting size
SHORT = nm.Protocol.paper(
    lambda_steps=20, nprop=1, annihilate_electrostatics=False, fade_14=False, cutoff="0.7 nm"
)


class Estimate(NamedTuple):
    mean: float
    error: float

    def deviation(self, other):
        return abs(self.mean - other.mean) / np.hypot(self.error, other.error)


def estimate(series):
    """Batch means, which allow for autocorrelation. The first twentieth is dropped."""
    series = np.asarray(series, float)[len(series) // 20 :]
    means = [batch.mean() for batch in np.array_split(series, BATCHES)]
    return Estimate(np.mean(means), np.std(means, ddof=1) / np.sqrt(BATCHES))


def estimates(rows):
    return {name: estimate([row[name] for row in rows]) for name in rows[0]}


def worst_deviation(found, known, names=None):
    return max(found[name].deviation(known[name]) for name in names or known)


def dynamics(model, seed, constant_pressure=False, engine="local"):
    model = nm.Model(model.topology, copy.deepcopy(model.system), model.positions)
    if constant_pressure:
        barostat = openmm.MonteCarloBarostat(BAR, KELVIN, 10)
        barostat.setRandomNumberSeed(seed)
        model.system.addForce(barostat)
    integrator = openmm.LangevinMiddleIntegrator(KELVIN, 10, 0.004)
    integrator.setRandomNumberSeed(seed)
    context = toys.reference_context(model, integrator, engine)
    context.setVelocitiesToTemperature(KELVIN, seed)
    integrator.step(500)
    return context, integrator


def sample(
    model, moves, observe, iterations, seed, constant_pressure=False, attempts=3, md_steps=10, **options
):
    """Alternates attempts with so little MD that the moves decide the distribution."""
    options = {"protocol": SHORT, "engine": "local", "threads": 1} | options
    context, integrator = dynamics(model, seed, constant_pressure, options["engine"])
    provider = nm.MoveProvider(
        model.topology, context.getSystem(), moves, temperature="300 K", seed=seed, **options
    )
    rows = []
    for _ in range(iterations):
        provider.attempt_many(context, attempts)
        integrator.step(md_steps)
        rows.append(observe(toys.positions_of(context)))
    return estimates(rows)


@cache
def pocket_by_plain_monte_carlo(solvent, constant_pressure=False, iterations=6000):
    """Metropolis turns on OpenMM's own energy, between stretches of MD."""
    context, integrator = dynamics(toys.pocket(solvent), 99, constant_pressure)
    rng, rows = np.random.default_rng(99), []
    for _ in range(iterations):
        x = toys.positions_of(context)
        energy = toys.energy_of(context, x)
        for atoms, axis, turns in (
            ([4, 5, 6], (1, 3), (120, -120)),
            ([10, 11], (8, 9), (180,)),
            (toys.LIGAND, None, ()),
        ):
            if axis is None:
                turn, pivot = Rotation.from_quat(rng.standard_normal(4)), x[8]
            else:
                direction, pivot = x[axis[1]] - x[axis[0]], x[axis[1]]
                turn = Rotation.from_rotvec(
                    direction / np.linalg.norm(direction) * np.radians(rng.choice(turns))
                )
            trial = x.copy()
            trial[list(atoms)] = turn.apply(x[list(atoms)] - pivot) + pivot
            trial_energy = toys.energy_of(context, trial)
            if trial_energy - energy < KT * rng.exponential():
                x, energy = trial, trial_energy
        context.setPositions(x)
        context.setVelocitiesToTemperature(KELVIN, int(rng.integers(1, 2**31)))
        integrator.step(10)
        rows.append(toys.pocket_observables(toys.positions_of(context)))
    return estimates(rows)


def rotor_grid():
    """Positions of the lone rotor on a cylindrical grid, and the volume of each point."""
    x = np.array(toys.lone_rotor().positions._value)
    for radius in np.linspace(0.08, 0.2, 17):
        for height in np.linspace(0.13, 0.27, 17):
            for angle in (np.arange(48) + 0.5) * 2 * np.pi / 48:
                x[3] = radius * np.cos(angle), radius * np.sin(angle), height
                yield x, radius


def rotor_observables(x):
    angle = np.arctan2(x[3, 1], x[3, 0])
    return {"cis": abs(angle) < np.pi / 2, "sine": np.sin(angle)}


@cache
def lone_rotor_by_quadrature():
    context, weights, rows = toys.reference_context(toys.lone_rotor()), [], []
    for x, volume in rotor_grid():
        weights.append(volume * np.exp(-toys.energy_of(context, x) / KT))
        rows.append(rotor_observables(x))
    return {name: Estimate(np.average([row[name] for row in rows], weights=weights), 0.0) for name in rows[0]}
