"""A small System for each term that the engines know."""

import itertools

import numpy as np
import openmm
from openmm import app, unit

import ncmcmove as nm

from helpers import toys

N = 27
TRICLINIC = np.array([[1.6, 0, 0], [0.5, 1.5, 0], [-0.6, 0.4, 1.45]])
CHAINS = [list(range(k, k + 5)) for k in (0, 3, 9, 12, 20)]
CHARGES = 0.4 * np.cos(2.4 * np.arange(N))
CHARGES -= CHARGES.mean()
SIGMAS, EPSILONS = np.resize([0.25, 0.3, 0.34], N), np.resize([0.3, 0.6, 0.0, 0.9], N)


def cloud(forces, box=None, sites=None):
    system, topology = openmm.System(), app.Topology()
    residue = topology.addResidue("MOL", topology.addChain())
    for k in range(N):
        system.addParticle(0.0 if k in (sites or {}) else 12.0)
        topology.addAtom(f"C{k}", app.element.carbon, residue)
    for k, site in (sites or {}).items():
        system.setVirtualSite(k, site)
    for force in forces:
        system.addForce(force)
    if box is not None:
        system.setDefaultPeriodicBoxVectors(*box)
    lattice = 0.42 * np.array(list(itertools.product(range(3), repeat=3)))
    return nm.Model(
        topology, system, (lattice + np.random.default_rng(1).normal(0, 0.04, (N, 3))) * unit.nanometer
    )


def filled(force, method, width, values, parameters=(), wrap=False):
    for name in parameters:
        getattr(force, f"addPer{method[3:]}Parameter")(name)
    for k, chain in enumerate(CHAINS):
        getattr(force, method)(*chain[:width], *([values(k)] if wrap else values(k)))
    return force


def nonbonded(method=openmm.NonbondedForce.NoCutoff, sterics=True, switch=None, cutoff=0.7, charges=True):
    force = openmm.NonbondedForce()
    for row in zip(CHARGES * charges, SIGMAS, EPSILONS * sterics, strict=True):
        force.addParticle(*row)
    force.addException(0, 1, 0, 1, 0)
    force.addException(1, 2, 0.05 * charges, 0.3, 0.4 * sterics)
    force.addException(3, 12, -0.08 * charges, 0.28, 0.2 * sterics)
    force.setNonbondedMethod(method)
    force.setCutoffDistance(cutoff)
    force.setUseDispersionCorrection(False)
    force.setEwaldErrorTolerance(1e-6)
    force.setUseSwitchingFunction(switch is not None)
    force.setSwitchingDistance(switch or 0)
    return force


def cmap():
    force, angles = openmm.CMAPTorsionForce(), np.linspace(0, 2 * np.pi, 12, endpoint=False)
    for size, phase in (12, 0.0), (6, 1.0):
        grid = angles[:: 12 // size]
        force.addMap(size, (5 * np.sin(grid[:, None] + phase) * np.cos(2 * grid) + np.sin(grid)).ravel())
    for k, chain in enumerate(CHAINS):
        force.addTorsion(k % 2, *chain[:4], *chain[1:])
    return force


def custom_sterics(expression, values, table=None):
    force = openmm.CustomNonbondedForce(expression)
    for name in "s", "e":
        force.addPerParticleParameter(name)
    for row in values:
        force.addParticle(row)
    if table is not None:
        force.addTabulatedFunction("depth", openmm.Discrete2DFunction(2, 2, table))
    force.addExclusion(0, 1)
    return force


GEOMETRIC = "4*sqrt(e1*e2)*(x^2-x); x=(sqrt(s1*s2)/r)^6"
IMPROPER = "k*min(d, 6.283185307179586-d)^2; d=abs(theta-rest)"
PERIODIC, EWALD = openmm.NonbondedForce.CutoffPeriodic, openmm.NonbondedForce.PME


def virtual_sites():
    return {
        4: openmm.TwoParticleAverageSite(3, 5, 0.45, 0.55),
        8: openmm.ThreeParticleAverageSite(7, 17, 16, 0.9, 0.9, -0.8),
        13: openmm.OutOfPlaneSite(0, 9, 3, 0.9, 1.1, 2.2),
        26: openmm.LocalCoordinatesSite(
            [25, 23, 17], [0.2, 0.4, 0.4], [1, -1, 0], [0, -1, 1], [0.1, 0.1, 0.4]
        ),
    }


TERMS = {
    "bonds": lambda: cloud([filled(openmm.HarmonicBondForce(), "addBond", 2, lambda k: (0.4, 900 + k))]),
    "angles": lambda: cloud([filled(openmm.HarmonicAngleForce(), "addAngle", 3, lambda k: (2 + k / 4, 30))]),
    "torsions": lambda: cloud(
        [filled(openmm.PeriodicTorsionForce(), "addTorsion", 4, lambda k: (2 * k + 1, k + 1, 1))]
    ),
    "ryckaert-bellemans": lambda: cloud(
        [filled(openmm.RBTorsionForce(), "addTorsion", 4, lambda k: (1, k, -2, 3, 1, -1))]
    ),
    "impropers": lambda: cloud(
        [
            filled(
                openmm.CustomTorsionForce(IMPROPER),
                "addTorsion",
                4,
                lambda k: [2, k * 0.7],
                ("k", "rest"),
                True,
            )
        ]
    ),
    "custom torsions": lambda: cloud(
        [filled(openmm.CustomTorsionForce("k*cos(2*theta-1)"), "addTorsion", 4, lambda k: [k], "k", True)]
    ),
    "custom pairs": lambda: cloud(
        [
            filled(
                openmm.CustomBondForce("k*((0.3/r)^12-(0.3/r)^6)+k/r"), "addBond", 2, lambda k: [k], "k", True
            )
        ]
    ),
    "custom springs": lambda: cloud(
        [filled(openmm.CustomBondForce("90*k*(r-0.3)^2"), "addBond", 2, lambda k: [k], "k", True)]
    ),
    "cmap": lambda: cloud([cmap()]),
    "restraints": lambda: cloud(
        [
            filled(
                openmm.CustomExternalForce("20*periodicdistance(x,y,z,a,0.1,-0.5)^2"),
                "addParticle",
                1,
                lambda k: [k + 0.1],
                "a",
                True,
            )
        ],
        TRICLINIC,
    ),
    "no cutoff": lambda: cloud([nonbonded()]),
    "reaction field": lambda: cloud([nonbonded(openmm.NonbondedForce.CutoffNonPeriodic, sterics=False)]),
    "small triclinic box": lambda: cloud([nonbonded(PERIODIC, switch=0.45)], TRICLINIC),
    "orthorhombic box": lambda: cloud([nonbonded(PERIODIC, switch=0.45)], np.diag([1.5, 3.0, 5.0])),
    "geometric mixing": lambda: cloud([custom_sterics(GEOMETRIC, np.column_stack([SIGMAS, EPSILONS]))]),
    "nbfix": lambda: cloud(
        [custom_sterics("depth(s1,s2)*(x^2-x); x=(0.3/r)^6", [[k % 2, 0] for k in range(N)], [1, 7, 7, 2])]
    ),
    "virtual sites": lambda: cloud([nonbonded()], sites=virtual_sites()),
}


def placed(model, x):
    context = toys.reference_context(model)
    context.setPositions(x)
    context.computeVirtualSites()
    state = context.getState(getPositions=True, getEnergy=True, getForces=True)
    return toys.positions_of(context), state.getPotentialEnergy()._value, state.getForces(asNumpy=True)._value
