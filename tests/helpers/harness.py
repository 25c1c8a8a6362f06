"""The package's known-distribution harness, and answers by quadrature."""

from functools import cache
from unittest import mock

import numpy as np
from scipy.spatial.transform import Rotation

from ncmcmove.ncmc.provider import MoveProvider
from ncmcmove.ncmc.true_energy.borrowed_context import BorrowedContext
from ncmcmove.testing.harness import (
    LIMIT,
    SHORT,  # noqa: F401
    Estimate,
    dynamics,
    estimate,  # noqa: F401
    estimates,
    plain_monte_carlo,  # noqa: F401
    pocket_by_plain_monte_carlo,  # noqa: F401
    sample,  # noqa: F401
    worst_deviation,
)

from helpers import toys
from helpers.toys import KT

TEN_POINTS = 0.1 / LIMIT  # the largest standard error at which a check catches 10 points of population


def sharp_deviation(found, known, names=(), largest_error=TEN_POINTS):
    """The worst deviation, from a run that is long enough for its agreement to mean something."""
    errors = {name: np.hypot(found[name].error, known[name].error) for name in names or known}
    assert max(errors.values()) < largest_error, errors
    return worst_deviation(found, known, names)


def by_half_turns(model, moved, observe, iterations, md_steps):
    """Plain Monte Carlo on OpenMM's own energy, about the bond between atoms 1 and 2."""
    (context, integrator), rng, rows = dynamics(model, 99), np.random.default_rng(99), []
    for _ in range(iterations):
        x = toys.positions_of(context)
        trial, axis = x.copy(), (x[2] - x[1]) / np.linalg.norm(x[2] - x[1])
        trial[moved] = Rotation.from_rotvec(np.pi * axis).apply(x[moved] - x[2]) + x[2]
        passes = toys.energy_of(context, trial) - toys.energy_of(context, x) < KT * rng.exponential()
        context.setPositions(trial if passes else x)
        context.setVelocitiesToTemperature(300, int(rng.integers(1, 2**31)))
        integrator.step(md_steps)
        rows.append(observe(toys.positions_of(context)))
    return estimates(rows)


def without_the_correction():
    """A fault for controls: the true energy changes as the local one does."""
    decide, true_change = MoveProvider._decide, BorrowedContext.energy_change

    def uncorrected(provider, candidate, host, *rest):
        host.energy_change = lambda *trial: 0 * true_change(host, *trial) + candidate.local_change
        return decide(provider, candidate, host, *rest)

    return mock.patch.object(MoveProvider, "_decide", uncorrected)


def rotor_grid(points=17, angles=48):
    """Positions of the lone rotor on a cylindrical grid, and the volume of each point."""
    x = np.array(toys.lone_rotor().positions._value)
    for radius in np.linspace(0.08, 0.2, points):
        for height in np.linspace(0.13, 0.27, points):
            for angle in (np.arange(angles) + 0.5) * 2 * np.pi / angles:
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
