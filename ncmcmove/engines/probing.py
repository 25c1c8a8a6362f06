"""Recognises OpenMM's custom forces by what they compute, not by how their expressions are spelt.

Each distinct term is copied into a small System, far from the others, and its forces are fitted.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import openmm

from ..arrays import Floats
from ..units import plain_array

SPACING = 8.0  # nm between the probed terms
DISTANCES = np.array([0.25, 0.3, 0.36, 0.45, 0.55, 0.7, 0.85])
ANGLES = np.linspace(-np.pi, np.pi, 19, endpoint=False) + 0.1
FOURIER_ORDER = 6


def _empty_copy(force: Any, parameter: str) -> Any:
    blank = type(force)(force.getEnergyFunction())
    for k in range(force.getNumGlobalParameters()):
        blank.addGlobalParameter(force.getGlobalParameterName(k), force.getGlobalParameterDefaultValue(k))
    for k in range(getattr(force, f"getNumPer{parameter}Parameters")()):
        getattr(blank, f"addPer{parameter}Parameter")(getattr(force, f"getPer{parameter}ParameterName")(k))
    return blank


def _forces(force: Any, layouts: list[Floats]) -> Floats:
    """The forces (layouts, terms, atoms, 3) for positions of that shape."""
    system = openmm.System()
    system.setDefaultPeriodicBoxVectors(*np.eye(3) * 1e3)
    for _ in range(layouts[0].size // 3):
        system.addParticle(1.0)
    system.addForce(force)
    context = openmm.Context(
        system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatformByName("Reference")
    )
    results = []
    for layout in layouts:
        context.setPositions(layout.reshape(-1, 3))
        results.append(
            plain_array(context.getState(getForces=True).getForces(asNumpy=True)).reshape(layout.shape)
        )
    return np.array(results)


def _apart(count: int, shape: Any) -> Floats:
    side = int(np.ceil(count ** (1 / 3))) + 1
    return SPACING * np.column_stack(np.unravel_index(np.arange(count), (side,) * 3))[:, None, :] + np.array(
        shape
    )


def _repulsions(force: Any, count: int) -> Floats:
    return _forces(force, [_apart(count, [[0, 0, 0], [r, 0, 0]]) for r in DISTANCES])[:, :, 1, 0]


def _fit(basis: list[Floats], samples: Floats) -> Floats | None:
    """Coefficients (terms, basis) if they reproduce the samples (points, terms)."""
    matrix = np.column_stack(basis)
    if not np.isfinite(samples).all():
        return None
    scale = np.abs(matrix).max(axis=0)
    coefficients = np.linalg.lstsq(matrix / scale, samples, rcond=None)[0]
    tolerance = 1e-8 * np.abs(samples).max(axis=0) + 1e-10
    coefficients[np.abs(coefficients) < tolerance] = 0.0
    fits = np.abs(matrix / scale @ coefficients - samples) <= 100 * tolerance
    return coefficients.T / scale if fits.all() else None


def _inverse_powers(*powers: int) -> list[Floats]:
    return [abs(n) * np.sign(n) * DISTANCES ** (-abs(n) - 1.0) for n in powers]


def pair_table(force: openmm.CustomNonbondedForce, kinds: Floats) -> Floats | None:
    """For each pair of the rows of parameters `kinds`, c12, c6 and c4 in c12/r^12 - c6/r^6 - c4/r^4."""
    probe = _empty_copy(force, "Particle")
    for k in range(force.getNumTabulatedFunctions()):
        probe.addTabulatedFunction(
            force.getTabulatedFunctionName(k), copy.deepcopy(force.getTabulatedFunction(k))
        )
    for k in range(force.getNumComputedValues()):
        probe.addComputedValue(*force.getComputedValueParameters(k))
    probe.setNonbondedMethod(probe.CutoffNonPeriodic)
    probe.setCutoffDistance(SPACING / 4)
    first, second = np.triu_indices(len(kinds))
    for kind in np.column_stack([first, second]).ravel():
        probe.addParticle(kinds[kind].tolist())
    fitted = _fit(_inverse_powers(12, -6, -4), _repulsions(probe, len(first)))
    if fitted is None:
        return None
    table = np.zeros((len(kinds), len(kinds), 3))
    table[first, second] = table[second, first] = fitted
    return table


def _per_distinct(parameters: Floats, measure: Callable[[Floats], Floats]) -> Floats:
    distinct, source = np.unique(parameters, axis=0, return_inverse=True)
    return measure(distinct)[:, source.ravel()]


def bond_forms(force: openmm.CustomBondForce, parameters: Floats) -> tuple[Floats | None, Floats | None]:
    """The bonds as pairs (charges, c12, c6), and as springs (length, k), where they fit those forms."""

    def measure(distinct: Floats) -> Floats:
        probe = _empty_copy(force, "Bond")
        for k, row in enumerate(distinct):
            probe.addBond(2 * k, 2 * k + 1, row.tolist())
        return _repulsions(probe, len(distinct))

    samples = _per_distinct(parameters, measure)
    springs = _fit([np.ones_like(DISTANCES), -DISTANCES], samples)
    if springs is not None:
        springs[:, 0] /= np.where(springs[:, 1] == 0, 1, springs[:, 1])
    return _fit(_inverse_powers(1, 12, -6), samples), springs


def torsion_forms(
    force: openmm.CustomTorsionForce, parameters: Floats
) -> tuple[Floats | None, Floats | None]:
    """The torsions as Fourier series, and as harmonic impropers (rest, k), where they fit those forms."""

    def measure(distinct: Floats) -> Floats:
        probe = _empty_copy(force, "Torsion")
        for k, row in enumerate(distinct):
            probe.addTorsion(*range(4 * k, 4 * k + 4), row.tolist())
        shapes = [[[1, 0, 0], [0, 0, 0], [0, 0, 1], [np.cos(phi), np.sin(phi), 1]] for phi in ANGLES]
        return -_forces(probe, [_apart(len(distinct), shape) for shape in shapes])[:, :, 0, 1]

    torques, phi = _per_distinct(parameters, measure), ANGLES
    basis = [
        column for n in range(1, FOURIER_ORDER + 1) for column in (n * np.sin(n * phi), -n * np.cos(n * phi))
    ]
    if (series := _fit(basis, torques)) is not None:
        return np.column_stack([np.zeros(len(series)), series]), None
    # A harmonic torque falls steadily, except where the angle wraps around.
    slopes = np.diff(torques, axis=0) / (phi[1] - phi[0])
    k = -np.median(slopes, axis=0) / 2
    if not np.all(np.isclose(slopes, -2 * k, rtol=1e-6).sum(axis=0) >= len(slopes) - 1):
        return None, None
    return None, np.column_stack([phi[0] + torques[0] / np.where(k == 0, 1, 2 * k), k])


def restraint_form(force: openmm.CustomExternalForce, parameters: Floats) -> Floats | None:
    """The terms as (x, y, z, k) in k |position - (x, y, z)|^2, if they are that."""
    probe = _empty_copy(force, "Particle")
    for k, row in enumerate(parameters):
        probe.addParticle(k, row.tolist())
    points = np.array([[0.0, 0.0, 0.0], [1.1, 0.3, -0.7], [-2.3, 1.9, 0.4], [3.1, -0.6, 5.2]]) + 0.0123
    forces = _forces(probe, [np.tile(point, (len(parameters), 1, 1)) for point in points])[:, :, 0]
    slope = (forces[0, :, 0] - forces[1, :, 0]) / (points[1, 0] - points[0, 0])
    centres = points[0] + forces[0] / np.where(slope == 0, 1, slope)[:, None]
    fits = np.allclose(forces, slope[:, None] * (centres - points[:, None]), rtol=1e-7, atol=1e-7)
    return np.column_stack([centres, slope / 2]) if fits and (slope >= 0).all() else None
