"""Statistical checks that run short in the tests and long in `make validate`. Each returns rows."""

from contextlib import nullcontext
from functools import cache
from unittest import mock

import numpy as np
import openmm
from scipy.optimize import minimize
from scipy.special import expit, logsumexp

import ncmcmove as nm
from ncmcmove.core.quiet import quietly
from ncmcmove.core.space import distances
from ncmcmove.moves.freeze import MobileChooser, MobileSet
from ncmcmove.ncmc.switch import thermal_velocities

from helpers import toys
from helpers.harness import (
    SHORT,
    TEN_POINTS,
    Estimate,
    dynamics,
    estimate,
    pocket_by_plain_monte_carlo,
    rotor_grid,
    sample,
)
from helpers.sites import make_site
from helpers.toys import KT
from validation.rows import Row, compare

# Within each set, one move alone mixes each observable.
MOVE_SETS = {
    "rotation, flip, sidechain": [
        nm.RotationMove(ligand=":LIG", weight=2),
        nm.FlipMove(bond=(8, 9)),
        nm.SidechainMove(residues=":VAL"),
    ],
    "rotation, torsion, unbiased sidechain": [
        nm.RotationMove(ligand=":LIG"),
        nm.TorsionMove(bond=(8, 9)),
        nm.SidechainMove(residues=":VAL", biased=False),
    ],
}
TOY_SWITCH = {
    "protocol": SHORT.replace(lambda_steps=10),
    "freeze": nm.Freeze(radius="0.35 nm", solvent="mobile"),
}
ENSEMBLES = {
    "constant volume": ("ewald", False),
    "constant pressure": ("ewald", True),
    "implicit": ("implicit", False),
}


def known_distribution(engine, ensemble, moves, iterations, reference_iterations, largest_error=TEN_POINTS):
    solvent, constant_pressure = ENSEMBLES[ensemble]
    known = pocket_by_plain_monte_carlo(solvent, constant_pressure, reference_iterations)
    options = {"engine": engine, "attempts": 8, **TOY_SWITCH}
    found = sample(
        toys.pocket(solvent),
        MOVE_SETS[moves],
        toys.pocket_observables,
        iterations,
        3,
        constant_pressure,
        **options,
    )
    return [
        compare(
            f"{engine}, {ensemble}, {moves}: {name}", known[name], found[name], largest_error=largest_error
        )
        for name in known
    ]


def _decoupled_rotor():
    model = toys.lone_rotor(unknown_force=False)
    for index, force in reversed(list(enumerate(model.system.getForces()))):
        if isinstance(force, openmm.NonbondedForce | openmm.PeriodicTorsionForce):
            model.system.removeForce(index)
    return model


@cache
def _rotor_end_state(coupled, count):
    """The free energy by quadrature, and positions of the rotor's atom by plain Monte Carlo."""
    context = toys.reference_context(toys.lone_rotor(unknown_force=False) if coupled else _decoupled_rotor())
    x = toys.positions_of(context)
    far = x.copy()
    far[3] += 1e3
    # The fixed atoms' energy among themselves is no part of the change.
    among_fixed = toys.energy_of(context, far) - toys.energy_of(
        toys.reference_context(_decoupled_rotor()), far
    )
    torsion = 8 * (1 + np.cos(2 * toys.torsion_angle(far, range(4)) - np.pi)) * coupled
    logs = [np.log(volume) - toys.energy_of(context, point) / KT for point, volume in rotor_grid()]
    free_energy = -logsumexp(logs) - (among_fixed - torsion) / KT

    rng, energy, samples = np.random.default_rng(int(coupled)), toys.energy_of(context, x), []
    for step in range(40 * (count + 10)):
        trial, turn = x.copy(), np.exp(1j * rng.choice([np.pi, rng.uniform(0, 2 * np.pi)]) * (step % 3 == 0))
        swung = complex(*x[3, :2]) * turn
        trial[3] = np.array([swung.real, swung.imag, x[3, 2]]) + rng.normal(0, 0.011, 3) * (step % 3 > 0)
        if (trial_energy := toys.energy_of(context, trial)) - energy < KT * rng.exponential():
            x, energy = trial, trial_energy
        samples += [x[3:4]] * (step % 40 == 0)
    return free_energy, samples[10:]


def _crooks_slope(forward, backward):
    """ln P_forward(w) / P_backward(-w) is a line of slope one, which logistic regression measures."""
    table = np.column_stack([np.ones(2 * len(forward)), np.concatenate([forward, -backward])])
    signs = np.repeat([1, -1], len(forward))
    fit = minimize(lambda line: np.logaddexp(0, -signs * (table @ line)).sum(), [0.0, 1.0]).x
    chance = expit(table @ fit)
    return Estimate(fit[1], np.sqrt(np.linalg.inv(table.T * chance * (1 - chance) @ table)[1, 1]))


def crooks_and_bar(engine, count, shadow_work=False, timestep="2 fs"):
    """Decouples the lone rotor, and couples it again."""
    bar = quietly("pymbar.other_estimators").bar

    protocol = SHORT.replace(
        lambda_steps=40, sterics=[1, 0], electrostatics=[1, 0, 0], torsions=[1, 0], fade_14=True
    )
    protocol = protocol.replace(shadow_work=shadow_work, timestep=timestep)
    site = make_site(
        toys.lone_rotor(unknown_force=False),
        [3],
        None,
        protocol,
        ((1, 2),),
        engine=engine,
        platform=toys.PLATFORMS[engine],
    )
    (coupled, first), (decoupled, second) = _rotor_end_state(True, count), _rotor_end_state(False, count)
    rng = np.random.default_rng(4)

    def works(starts, lambdas):
        return (
            np.array(
                [site.leg(x, thermal_velocities(site.masses, KT, rng), lambdas, KT, rng).work for x in starts]
            )
            / KT
        )

    outward, inward = protocol.legs()
    forward, backward = works(first, outward), works(second, inward)
    misplaced = bar(forward[:300], works(first[-300:], inward))
    fit, name, one = bar(forward, backward), f"{engine}{', shadow work' * shadow_work}", Estimate(1.0, 0.0)
    return [
        compare(
            f"{name}: slope of Crooks' relation", one, _crooks_slope(forward, backward), largest_error=0.15
        ),
        Row(
            f"{name}: BAR free energy (kT)",
            decoupled - coupled,
            fit["Delta_f"],
            fit["dDelta_f"],
            largest_error=0.1,
        ),
        Row(
            f"{name}: BAR from the wrong ensemble",
            decoupled - coupled,
            misplaced["Delta_f"],
            misplaced["dDelta_f"],
            control=True,
        ),
    ]


def _hard_radius(chooser, positions, box, kt, rng):
    inside = (
        distances(positions[chooser.leaders], positions[chooser.anchor].mean(axis=0), box) < chooser._radius
    )
    return MobileSet(np.union1d(chooser.fixed.atoms, chooser.leaders[inside]))


def _solvent_near_the_site(x):
    return {"count": np.count_nonzero(distances(x[4:], x[2], np.eye(3) * 2.0) < 0.6)}


@cache
def _solvent_by_plain_md(iterations):
    (context, integrator), counts = dynamics(toys.solute_in_fluid(), 7), []
    for _ in range(iterations):
        integrator.step(30)
        counts.append(_solvent_near_the_site(toys.positions_of(context))["count"])
    return estimate(counts)


def solvent_density(engine, iterations, hard_radius=False):
    options = {
        "protocol": SHORT.replace(lambda_steps=60, timestep="4 fs"),
        "engine": engine,
        "attempts": 2,
        "md_steps": 10,
    }
    options["freeze"] = nm.Freeze(radius="0.45 nm", solvent="mobile")
    with mock.patch.object(MobileChooser, "draw", _hard_radius) if hard_radius else nullcontext():
        found = sample(
            toys.solute_in_fluid(),
            [nm.TorsionMove(bond=(1, 2))],
            _solvent_near_the_site,
            iterations,
            5,
            **options,
        )
    name = f"{engine}: solvent within 0.6 nm" + ", picked by a hard radius" * hard_radius
    return [
        compare(
            name, _solvent_by_plain_md(iterations), found["count"], control=hard_radius, largest_error=0.4
        )
    ]
