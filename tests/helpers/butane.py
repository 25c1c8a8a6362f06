"""A four-atom chain, and Samplers of it."""

import numpy as np
import openmm
from openmm import app, unit

import ncmcmove as nm

CHAIN = np.array([[-0.05, 0.14, 0.0], [0.0, 0.0, 0.0], [0.15, 0.0, 0.0], [0.2, -0.14, 0.0]])


def chain(box=None):
    """United-atom butane with three equal wells, which MD alone does not leave."""
    topology, system = app.Topology(), openmm.System()
    residue = topology.addResidue("LIG", topology.addChain())
    atoms = [topology.addAtom(f"C{i + 1}", app.element.carbon, residue) for i in range(4)]
    bonds, angles = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    torsions, pairs = openmm.PeriodicTorsionForce(), openmm.NonbondedForce()
    for _ in atoms:
        system.addParticle(14.0)
        pairs.addParticle(0.0, 0.2, 0.01)
    for i in range(3):
        topology.addBond(atoms[i], atoms[i + 1])
        bonds.addBond(i, i + 1, 0.15, 1e5)
    for i in range(2):
        angles.addAngle(i, i + 1, i + 2, 1.91, 500.0)
    torsions.addTorsion(0, 1, 2, 3, 3, 0.0, 25.0)
    pairs.createExceptionsFromBonds([(0, 1), (1, 2), (2, 3)], 0.0, 0.0)
    if box:
        pairs.setNonbondedMethod(pairs.CutoffPeriodic)
        system.setDefaultPeriodicBoxVectors(*np.eye(3) * box)
    for force in (bonds, angles, torsions, pairs):
        system.addForce(force)
    return nm.Model(topology, system, CHAIN * unit.nanometer)


def sampler(model=None, **changes):
    settings = {
        "md_steps": 20,
        "moves_per_iteration": 3,
        "protocol": nm.Protocol(lambda_steps=4),
        "freeze": None,
        "platform": "Reference",
        "seed": 1,
        "progress": False,
    }
    return nm.Sampler(model or chain(), [nm.TorsionMove(bond=(1, 2))], **settings | changes)


def finished(iterations, model=None, **changes):
    result = sampler(model, **changes)
    result.run(iterations)
    return result
