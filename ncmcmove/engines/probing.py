"""Recognises OpenMM's custom forces by what they compute, not by how their expressions are spelt.

Each distinct term is copied into a small System, far from the others, and its forces are fitted.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import openmm

from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.core.units import plain_array
from ncmcmove.engines.pair_function import PairFunction

SPACING = 8.0  # nm between the probed terms
DISTANCES = np.array([0.25, 0.3, 0.36, 0.45, 0.55, 0.7, 0.85])
CLOSE = np.array([0.02, 0.1])  # where a soft core shows
BENDS = np.linspace(0.5, 3.0, 6)
ANGLES = np.linspace(-np.pi, np.pi, 19, endpoint=False) + 0.1
FOURIER_ORDER = 6

Values = Mapping[str, float]  # of global parameters, in the place of their defaults
_DEFAULTS: Values = {}


def _empty_copy(force: Any, parameter: str, values: Values) -> Any:
    blank = type(force)(force.getEnergyFunction())
    for k in range(force.getNumGlobalParameters()):
        name = force.getGlobalParameterName(k)
        blank.addGlobalParameter(name, values.get(name, force.getGlobalParameterDefaultValue(k)))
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


def _fit_each(basis: list[Floats], samples: Floats) -> tuple[Floats, Bools]:
    """Coefficients (terms, basis), and for each term whether they reproduce its samples (points, terms)."""
    matrix, finite = np.column_stack(basis), np.isfinite(samples).all(axis=0)
    scale, samples = np.abs(matrix).max(axis=0), np.where(finite, samples, 0)
    coefficients = np.linalg.lstsq(matrix / scale, samples, rcond=None)[0]
    tolerance = 1e-8 * np.abs(samples).max(axis=0) + 1e-10
    coefficients[np.abs(coefficients) < tolerance] = 0.0
    fits = np.abs(matrix / scale @ coefficients - samples) <= 100 * tolerance
    return coefficients.T / scale, finite & fits.all(axis=0)


def _fit(basis: list[Floats], samples: Floats) -> Floats | None:
    coefficients, fits = _fit_each(basis, samples)
    return coefficients if fits.all() else None


class Powers(NamedTuple):
    coefficients: Floats  # (pairs, powers)
    fits: Bools  # from contact outwards
    hard: Bools  # and at the shortest distances too


def inverse_powers(function: PairFunction, first: Ints, second: Ints | int, *powers: int) -> Powers:
    """Pairs of kinds as sums of c / r^n. A negative n stands for -c / r^|n|."""

    def basis(r: Floats) -> list[Floats]:
        return [n * r ** (-abs(n) - 1.0) for n in powers]

    coefficients, fits = _fit_each(basis(DISTANCES), function(first, second, DISTANCES[:, None])[1])
    expected = np.column_stack(basis(CLOSE)) @ coefficients.T
    close = np.isclose(function(first, second, CLOSE[:, None])[1], expected, rtol=1e-4, atol=1e-6)
    return Powers(coefficients, fits, fits & close.all(axis=0))


def _springs(points: Floats, pushes: Floats) -> Floats | None:
    """Rest and k, if the pushes (points, terms) are k (rest - point)."""
    springs = _fit([np.ones_like(points), -points], pushes)
    if springs is not None:
        springs[:, 0] /= np.where(springs[:, 1] == 0, 1, springs[:, 1])
    return springs


def spring_form(function: PairFunction, kinds: Ints) -> Floats | None:
    """The kinds of bond as (length, k), if they are harmonic."""
    return _springs(DISTANCES, function(kinds, 0, DISTANCES[:, None])[1])


def pair_table(force: openmm.CustomNonbondedForce, kinds: Floats) -> Floats | None:
    """For each pair of the rows of parameters `kinds`, c12, c6 and c4 in c12/r^12 - c6/r^6 - c4/r^4."""
    first, second = np.indices((len(kinds),) * 2).reshape(2, -1)
    table, fits, _ = inverse_powers(PairFunction(force, kinds, {}), first, second, 12, -6, -4)
    return table.reshape(len(kinds), len(kinds), 3) if fits.all() else None


def bond_forms(force: openmm.CustomBondForce, parameters: Floats) -> tuple[Floats | None, Floats | None]:
    """The bonds as pairs (charges, c12, c6), and as springs (length, k), where they fit those forms."""
    function, every = PairFunction(force, parameters, {}), np.arange(len(parameters))
    pairs, fits, _ = inverse_powers(function, every, 0, 1, 12, -6)
    return pairs if fits.all() else None, spring_form(function, every)


def _per_distinct(parameters: Floats, measure: Callable[[Floats], Floats]) -> Floats:
    distinct, source = np.unique(parameters, axis=0, return_inverse=True)
    return measure(distinct)[:, source.ravel()]


def angle_form(force: openmm.CustomAngleForce, parameters: Floats, values: Values) -> Floats | None:
    """The angles as (rest, k), if they are harmonic."""

    def measure(distinct: Floats) -> Floats:
        probe = _empty_copy(force, "Angle", values)
        for k, row in enumerate(distinct):
            probe.addAngle(*range(3 * k, 3 * k + 3), row.tolist())
        shapes = [[[1, 0, 0], [0, 0, 0], [np.cos(theta), np.sin(theta), 0]] for theta in BENDS]
        return -_forces(probe, [_apart(len(distinct), shape) for shape in shapes])[:, :, 0, 1]

    return _springs(BENDS, _per_distinct(parameters, measure))


def torsion_forms(
    force: openmm.CustomTorsionForce, parameters: Floats, values: Values = _DEFAULTS
) -> tuple[Floats | None, Floats | None]:
    """The torsions as Fourier series, and as harmonic impropers (rest, k), where they fit those forms."""

    def measure(distinct: Floats) -> Floats:
        probe = _empty_copy(force, "Torsion", values)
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


def restraint_form(
    force: openmm.CustomExternalForce, parameters: Floats, values: Values = _DEFAULTS
) -> Floats | None:
    """The terms as (x, y, z, k) in k |position - (x, y, z)|^2, if they are that."""
    probe = _empty_copy(force, "Particle", values)
    for k, row in enumerate(parameters):
        probe.addParticle(k, row.tolist())
    points = np.array([[0.0, 0.0, 0.0], [1.1, 0.3, -0.7], [-2.3, 1.9, 0.4], [3.1, -0.6, 5.2]]) + 0.0123
    forces = _forces(probe, [np.tile(point, (len(parameters), 1, 1)) for point in points])[:, :, 0]
    slope = (forces[0, :, 0] - forces[1, :, 0]) / (points[1, 0] - points[0, 0])
    centres = points[0] + forces[0] / np.where(slope == 0, 1, slope)[:, None]
    fits = np.allclose(forces, slope[:, None] * (centres - points[:, None]), rtol=1e-7, atol=1e-7)
    return np.column_stack([centres, slope / 2]) if fits and (slope >= 0).all() else None
