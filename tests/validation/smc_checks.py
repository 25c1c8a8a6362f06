"""SMC with pockets against a known answer. Each check returns rows."""

import itertools
from contextlib import nullcontext
from functools import cache
from unittest import mock

import numpy as np
import openmm

import ncmcmove as nm
from ncmcmove.core.space import distances
from ncmcmove.moves.freeze import MobileSet
from ncmcmove.moves.pocket_edge import PocketChooser
from ncmcmove.smc.pocket_walkers import PocketOperations
from ncmcmove.smc.settings import CHARGES_FROM, WITH_RAMPS

from helpers import toys
from helpers.toys import KT
from validation.rows import Row

WIDTH, CUTOFF, COUNT = 2.0, 0.7, 100
SIGMA, EPSILON, FIELD = 0.3, 0.5, 0.8  # of the rotor with the solvent; kT
LATE = 0.3  # a first lambda
TORSION = nm.TorsionMove(bond=(1, 2))
OPTIONS = {
    "temperature": "300 K",
    "platform": "Reference",
    "progress": False,
    "minimize": False,
    "friction": "2/ps",
    "timestep": "4 fs",
    "pocket": nm.Pocket(radius="0.4 nm", time="0.4 ps", timestep="4 fs", friction="2/ps"),
    "equilibration_steps": 600,
    "snapshots": 3,
    "conformers": 2,
    "most_rounds": 1,
    "overlap": 0.6,
    "seed": 1,
}


def rotor_in_solvent(count=COUNT, field=FIELD):
    """A charged atom on a bond to fixed ones, among particles that feel it, but not each other.

    Only the true energy has a field that makes them denser on one side, and a force that tilts the rotor.
    """
    toy = toys.Builder(np.eye(3) * WIDTH, openmm.NonbondedForce.CutoffPeriodic, cutoff=CUTOFF)
    atoms = [("C1", (0.14, 0, -0.05), 0), ("C2", (0, 0, 0), 0), ("C3", (0, 0, 0.15), 0)]
    toy.residue("LIG", [*atoms, ("O4", (-0.14, 0, 0.2), -0.3)], [(0, 1), (1, 2), (2, 3)], [0, 0, 0, 12])
    toy.torsions.addTorsion(0, 1, 2, 3, 2, np.pi, 8)
    toy.residue("ENV", [("C1", (0.1, 0.5, 0.2), 0.1), ("C2", (0.1, 0.65, 0.2), 0)], [(0, 1)], [0, 0])
    slope = openmm.CustomExternalForce(f"{field * KT}*sin({2 * np.pi / WIDTH}*x)")
    places = np.array(list(itertools.product(np.arange(5) * 0.4 + 0.2, repeat=3)))
    for place in places[distances(places, toy.positions[3], np.eye(3) * WIDTH) > 0.4][:count]:
        slope.addParticle(toy.residue("ION", [("NA", place, 0)], masses=[4.0])[0])
    toy.system.addForce(slope)
    toy.unknown_force("3*cos(dihedral(p1,p2,p3,p4))", range(4))
    for atom in range(len(toy.positions)):
        size = 2 * SIGMA if atom == 3 else 1e-5
        charge = toy.nonbonded.getParticleParameters(atom)[0]
        toy.nonbonded.setParticleParameters(atom, charge, size, EPSILON * (atom == 3 or atom > 5))
    toy.nonbonded.setUseDispersionCorrection(False)
    return toy.model()


@cache
def by_quadrature(field=FIELD, first=0.0):
    """The share of cis, and ln Z(1)/Z(first). For a given rotor, the solvent's integral is one particle's."""
    step, faint = 0.002, first / CHARGES_FROM
    r, sterics = np.arange(step / 2, CUTOFF, step), np.array([[1], [faint]])
    core = 1 / (WITH_RAMPS["softcore_alpha"] * (1 - sterics) + (r / SIGMA) ** 6)
    rings = 2 * np.pi * r * np.expm1(-sterics * 4 * EPSILON * core * (core - 1) / KT) * step
    slabs = (
        np.cumsum(rings[:, ::-1], axis=1)[:, ::-1] - rings / 2
    )  # over each plane, r along x from the rotor

    def density(x):
        return np.exp(-field * np.sin(2 * np.pi * x / WIDTH)) / (WIDTH**3 * np.i0(field))

    full, bare = rotor_in_solvent(0), rotor_in_solvent(0)
    bare.system.getForce(0).setParticleParameters(3, 0, 1, 0)
    bare.system.getForce(1).setTorsionParameters(0, 0, 1, 2, 3, 2, np.pi, 8 * faint)
    contexts, x = list(map(toys.reference_context, (full, bare))), np.array(full.positions._value)
    total, cis = np.zeros(2), 0.0
    angles = (np.arange(40) + 0.5) * np.pi / 20
    for radius, height, angle in itertools.product(
        np.linspace(0.08, 0.2, 11), np.linspace(0.13, 0.27, 11), angles
    ):
        x[3] = radius * np.cos(angle), radius * np.sin(angle), height
        weights = radius * np.exp([-toys.energy_of(context, x) / KT for context in contexts])
        weights *= (1 + slabs @ (density(x[3, 0] + r) + density(x[3, 0] - r)) * step) ** COUNT
        total, cis = total + weights, cis + weights[0] * (x[3, 0] > 0)
    return cis / total[0], np.log(total[0] / total[1])


def _hard_radius(chooser, positions, box, kt, rng):
    inside = distances(positions[chooser.leaders], positions[3], box) < 0.5
    return MobileSet(np.union1d(chooser.fixed.atoms, chooser.leaders[inside]))


def _drawn_at_zero():
    stirred = PocketOperations.stirred
    return mock.patch.object(PocketOperations, "stirred", lambda *given: stirred(*given[:-1], 0.0))


FAULTS = {
    "": nullcontext,
    "no correction": lambda: mock.patch.object(PocketOperations, "_missed", lambda *_: 0.0),
    "a hard radius": lambda: mock.patch.object(PocketChooser, "draw", _hard_radius),
}


def late_start(walkers, repeats, ramp, control=False, largest_errors=(0.02, 0.04)):
    """The control of steps draws its walkers at lambda 0. A ramp would push their solvent out unseen."""
    fault = "no correction" if ramp else "walkers of lambda 0"
    options = OPTIONS | {"walkers": walkers, "repeats": repeats, "ramp": ramp, "first_lambda": LATE}
    options |= {} if ramp else {"lambdas": [0.5, 0.8, 0.9, 1], "softcore_alpha": WITH_RAMPS["softcore_alpha"]}
    with (FAULTS[fault] if ramp else _drawn_at_zero)() if control else nullcontext():
        result = nm.SMC(rotor_in_solvent(field=0.0), TORSION, **options).run()
    method = f"SMC from lambda {LATE}, by {'ramps' if ramp else 'steps'}"
    rows = _rows(result, method, by_quadrature(0.0, LATE), largest_errors)
    return [_as_control(rows[not ramp], fault)] if control else rows


def round_trips(fault=""):
    """As `mobile_solvent`, with the same faults."""
    options = OPTIONS | {"walkers": 60, "repeats": 10, "ramp": True, "first_lambda": LATE}
    options |= {"renewal": "300 ps", "renewal_for": "round_trips", "lambdas": [0.4, 0.6, 0.8, 0.9, 1]}
    with FAULTS[fault]():
        result = nm.SMC(rotor_in_solvent(field=0.0), TORSION, **options | {"conformers": 8}).run()
    rows = _rows(result, "SMC by round trips", by_quadrature(0.0, LATE), (0.04, 0.15))
    return [_as_control(rows[fault == "a hard radius"], fault)] if fault else rows


def _rows(result, method, known, largest_errors):
    share = result.record.pooled((np.abs(result.record.values[..., 0]) < 90).mean(axis=1))
    names = f"{method}: share of cis in a solvent", f"{method}: log_z in a solvent"
    found = zip(names, known, (share, (result.log_z, result.log_z_error)), largest_errors, strict=True)
    return [Row(name, float(true), *map(float, own), largest_error=most) for name, true, own, most in found]


def _as_control(row, fault):
    return row._replace(name=f"{row.name}, with {fault}", control=True, largest_error=np.inf)


def mobile_solvent(walkers, repeats, fault="", largest_errors=(0.02, 0.04), ramp=True):
    """Without the correction the share is wrong. A hard edge drains the site, which shows in log_z.

    Ramps get no field: on a hundred particles, that would scatter their weights beyond any use.
    """
    field = 0.0 if ramp else FIELD
    with FAULTS[fault]():
        result = nm.SMC(
            rotor_in_solvent(field=field), TORSION, walkers=walkers, repeats=repeats, ramp=ramp, **OPTIONS
        ).run()
    method = f"SMC with pockets, by {'ramps' if ramp else 'steps'}"
    rows = _rows(result, method, by_quadrature(field), largest_errors)
    return [_as_control(rows[fault == "a hard radius"], fault)] if fault else rows
