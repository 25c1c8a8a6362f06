"""The known-distribution harness: sample with ncmcmove, and compare with an answer found without it."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import openmm
from scipy.spatial.transform import Rotation

from ncmcmove.chemistry.model import Model
from ncmcmove.core.arrays import Floats
from ncmcmove.moves.protocol import Protocol
from ncmcmove.ncmc.provider import MoveProvider
from ncmcmove.testing import systems
from ncmcmove.testing.systems import KELVIN, KT

LIMIT = 4.0  # standard errors
BATCHES = 20
BAR = 55  # keeps the toy pocket's box near its starting size
SHORT = Protocol.paper(
    lambda_steps=20, nprop=1, annihilate_electrostatics=False, fade_14=False, cutoff="0.7 nm"
)


class Estimate(NamedTuple):
    mean: float
    error: float

    def deviation(self, other: "Estimate") -> float:
        return abs(self.mean - other.mean) / np.hypot(self.error, other.error)


Estimates = dict[str, Estimate]


def estimate(series: Any) -> Estimate:
    """Batch means, which allow for autocorrelation. The first twentieth is dropped."""
    series = np.asarray(series, float)[len(series) // 20 :]
    means = [batch.mean() for batch in np.array_split(series, BATCHES)]
    return Estimate(float(np.mean(means)), float(np.std(means, ddof=1) / np.sqrt(BATCHES)))


def estimates(rows: Sequence[dict[str, Any]]) -> Estimates:
    return {name: estimate([row[name] for row in rows]) for name in rows[0]}


def worst_deviation(found: Estimates, known: Estimates, names: Iterable[str] = ()) -> float:
    return max(found[name].deviation(known[name]) for name in names or known)


def dynamics(
    model: Model, seed: int, constant_pressure: bool = False, engine: str = "local"
) -> tuple[Any, Any]:
    model = Model(model.topology, copy.deepcopy(model.system), model.positions)
    if constant_pressure:
        barostat = openmm.MonteCarloBarostat(BAR, KELVIN, 10)
        barostat.setRandomNumberSeed(seed)
        model.system.addForce(barostat)
    integrator = openmm.LangevinMiddleIntegrator(KELVIN, 10, 0.004)
    integrator.setRandomNumberSeed(seed)
    context = systems.reference_context(model, integrator, engine)
    context.setVelocitiesToTemperature(KELVIN, seed)
    integrator.step(500)
    return context, integrator


def sample(
    model: Model,
    moves: Any,
    observe: Callable[[Floats], dict[str, Any]],
    iterations: int,
    seed: int,
    constant_pressure: bool = False,
    attempts: int = 3,
    md_steps: int = 10,
    warmup: int = 0,
    **options: Any,
) -> Estimates:
    """Alternates attempts with so little MD that the moves decide the distribution."""
    options = {"protocol": SHORT, "engine": "local", "threads": 1, **options}
    context, integrator = dynamics(model, seed, constant_pressure, options["engine"])
    provider = MoveProvider(
        model.topology, context.getSystem(), moves, temperature="300 K", seed=seed, **options
    )
    rows, seen = [], []
    for _ in range(warmup):
        seen += provider.attempt_many(context, attempts)
        integrator.step(md_steps)
    provider.learn(seen)
    for _ in range(iterations):
        provider.attempt_many(context, attempts)
        integrator.step(md_steps)
        rows.append(observe(systems.positions_of(context)))
    return estimates(rows)


@cache
def pocket_by_plain_monte_carlo(
    solvent: str, constant_pressure: bool = False, iterations: int = 6000
) -> Estimates:
    chain = islice(plain_monte_carlo(solvent, constant_pressure), iterations)
    return estimates([systems.pocket_observables(systems.positions_of(context)) for context in chain])


def plain_monte_carlo(
    solvent: str, constant_pressure: bool = False, seed: int = 99
) -> Iterator[openmm.Context]:
    """The toy pocket, after each round of Metropolis turns on OpenMM's own energy and a little MD."""
    context, integrator = dynamics(systems.pocket(solvent), seed, constant_pressure)
    rng = np.random.default_rng(seed)
    while True:
        x = systems.positions_of(context)
        energy = systems.energy_of(context, x)
        for atoms, axis, turns in (
            ([4, 5, 6], (1, 3), (120, -120)),
            ([10, 11], (8, 9), (180,)),
            (systems.LIGAND, None, ()),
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
            trial_energy = systems.energy_of(context, trial)
            if trial_energy - energy < KT * rng.exponential():
                x, energy = trial, trial_energy
        context.setPositions(x)
        context.setVelocitiesToTemperature(KELVIN, int(rng.integers(1, 2**31)))
        integrator.step(10)
        yield context
