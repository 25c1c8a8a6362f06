"""One atom that turns about a fixed bond under a torsion alone, so its density is exp(-torsion / kT)."""

import numpy as np

from ncmcmove.testing.systems import KT, Builder

QUIET = {"platform": "Reference", "progress": False, "trajectory": None, "threads": 1, "friction": "10/ps"}


def builder(terms):
    """Starts at 180 degrees. A term is a periodicity, a phase and a height in kJ/mol."""
    toy = Builder()
    places = (0.14, 0, -0.05), (0, 0, 0), (0, 0, 0.15), (-0.14, 0, 0.2)
    atoms = [(f"C{k}", place, 0.0) for k, place in enumerate(places, 1)]
    toy.residue("LIG", atoms, [(0, 1), (1, 2), (2, 3)], masses=[0, 0, 0, 12])
    for atom in range(3):
        toy.nonbonded.setParticleParameters(atom, 0, 0.26, 0)
    for term in terms:
        toy.torsions.addTorsion(0, 1, 2, 3, *term)
    return toy


def model(terms):
    return builder(terms).model()


def share(terms, low, high):
    degrees = np.arange(3600) / 10 + 0.05
    energy = sum(height * (1 + np.cos(n * np.radians(degrees) - phase)) for n, phase, height in terms)
    weight = np.exp(-energy / KT)
    return weight[(degrees - low) % 360 < (high - low) % 360].sum() / weight.sum()
