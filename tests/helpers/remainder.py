"""A rotor that feels an atom beyond its pocket, which starts where it favours one state."""

import numpy as np
from openmm import unit

import ncmcmove as nm

from helpers import torsion_only
from helpers.toys import KT

TERMS = (2, np.pi, 10), (1, 0, -0.6)
FAR, TETHER = np.array((1.4, 0, 0.2)), 200.0
SPREAD = np.sqrt(KT / 2 / TETHER)
COUPLING = 0.5 * KT / SPREAD  # times the cosine of the dihedral, and the far atom's shift in x
NARROW = nm.Pocket(radius="0.5 nm", time="0.4 ps")
WIDE = NARROW.replace(wide={"radius": "1.8 nm", "time": "1 ps", "every": 2})
FLIP = nm.FlipMove(bond=(1, 2), protocol=nm.Protocol(lambda_steps=0))


def with_a_far_atom(terms, tether):
    """The toy so far, and that atom. None has a size or a charge."""
    toy = torsion_only.builder(terms)
    toy.restrain(toy.residue("ENV", [("C1", (0, 0.5, 0.2), 0.0)]), 1000)
    (far,) = toy.residue("ENV", [("C1", FAR, 0.0)])
    toy.restrain([far], tether)
    for atom in range(far + 1):
        toy.nonbonded.setParticleParameters(atom, 0, 0.26, 0)
    return toy, far


def model():
    toy, far = with_a_far_atom(TERMS, TETHER)
    toy.unknown_force(f"{COUPLING}*cos(dihedral(p1,p2,p3,p4))*(x5-{FAR[0]})", [0, 1, 2, 3, far])
    built = toy.model()
    x = np.array(built.positions._value)
    x[far, 0] += 1.5 * SPREAD
    return nm.Model(built.topology, built.system, x * unit.nanometer)


def cis_share():
    """The far atom is harmonic, and so integrates out."""
    angles = np.radians(np.arange(3600) / 10 + 0.05)
    energy = sum(height * (1 + np.cos(n * angles - phase)) for n, phase, height in TERMS)
    weights = np.exp(-(energy - (COUPLING * np.cos(angles)) ** 2 / (4 * TETHER)) / KT)
    return weights[np.cos(angles) > 0].sum() / weights.sum()
