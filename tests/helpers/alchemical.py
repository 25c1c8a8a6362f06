"""Small Systems that are alchemical themselves, as their hosts build them."""

import numpy as np
import openmm

import ncmcmove as nm

from helpers.force_terms import CHAINS, EPSILONS, SIGMAS, N, cloud, nonbonded

REGION = [0, 1, 2, 4, 13]
BOX = np.diag([2.4, 2.4, 2.4])


def by_the_factory(model, atoms=REGION, factory=None, **region):
    from openmmtools import alchemy

    factory = alchemy.AbsoluteAlchemicalFactory(
        disable_alchemical_dispersion_correction=True, **factory or {}
    )
    system = factory.create_alchemical_system(model.system, alchemy.AlchemicalRegion(atoms, **region))
    return nm.Model(model.topology, system, model.positions)


def bonded():
    bonds, angles = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    torsions = openmm.PeriodicTorsionForce()
    for k, chain in enumerate(CHAINS):
        bonds.addBond(*chain[:2], 0.4, 300)
        angles.addAngle(*chain[1:4], 1.5 + 0.1 * k, 40)
        torsions.addTorsion(*chain[:4], 1 + k % 3, 0.3, 4)
    return [bonds, angles, torsions]


def with_straight_cores(method=openmm.NonbondedForce.CutoffPeriodic):
    """Atoms 0 and 1 vanish, with a core that goes on in a straight line, and 2 and 4 change their size."""
    plain = nonbonded(method, charges=False)
    soft = openmm.CustomNonbondedForce(
        "select(step(r-edge), 4*depth*(x^2-x), 4*depth*(y^2-y+(12*y^2-6*y)*(1-r/edge)));"
        "x=(size/r)^6; y=(size/edge)^6; edge=1.06*size*(leaving*progress)^(1/6);"
        "depth=sqrt(e1*e2)*(1-leaving*progress); size=(grown1+grown2)/2; leaving=max(old1,old2)"
    )
    soft.addGlobalParameter("progress", 0.0)
    soft.addComputedValue("grown", "s+change; change=0.03*core*progress")
    for name in "s", "e", "old", "core":
        soft.addPerParticleParameter(name)
    for atom in range(N):
        soft.addParticle([SIGMAS[atom], EPSILONS[atom] + 0.2 * (atom == 2), atom in (0, 1), atom in (2, 4)])
    for atom in 0, 1, 2, 4:
        plain.setParticleParameters(atom, 0, 0.3, 0)
    for k in range(plain.getNumExceptions()):
        soft.addExclusion(*plain.getExceptionParameters(k)[:2])
    soft.addInteractionGroup([0, 1, 2, 4], [atom for atom in range(N) if atom not in (0, 1, 2, 4)])
    soft.addInteractionGroup([0, 1, 2, 4], [0, 1, 2, 4])
    soft.setNonbondedMethod(soft.CutoffPeriodic)
    soft.setCutoffDistance(1.1)
    plain.setCutoffDistance(1.1)
    plain.setPMEParameters(2.6, 24, 24, 24)
    return cloud([plain, soft], BOX)
