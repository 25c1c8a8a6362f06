"""A toy with a flat ring to flip."""

import itertools

import numpy as np
import openmm
from scipy.spatial.distance import cdist

from helpers import toys

RING, METHYL, DIHEDRAL = list(range(2, 8)), 8, (0, 1, 2, 3)


def picoline(in_fluid=False, charge=0.15):
    """A ring on a held stalk. An ion prefers the face of its nitrogen, which does not fade."""
    box = (1.6 * np.eye(3), openmm.NonbondedForce.CutoffPeriodic) if in_fluid else ()
    toy, angles = toys.Builder(*box), np.radians(np.arange(6) * 60)
    corners = np.column_stack([0.14 * np.sin(angles), np.zeros(6), 0.29 - 0.14 * np.cos(angles)])
    atoms = [("C0", (0.14, 0, -0.05), 0), ("C1", (0, 0, 0), 0)]
    atoms += zip(("C2", "N3", "C4", "C5", "C6", "C7"), corners, (0, -0.2, 0, 0, 0, 0.1), strict=True)
    atoms += [("C8", (-0.251, 0, 0.145), 0.1)]
    toy.residue("LIG", atoms, [*itertools.pairwise(range(9)), (2, 7)])
    for k in range(6):
        toy.torsions.addTorsion(*np.roll(RING, k)[:4].tolist(), 2, np.pi, 40)
    toy.torsions.addTorsion(*DIHEDRAL, 2, np.pi, 12)
    toy.restrain([0, 1, 2], 5000)
    toy.restrain(toy.residue("ION", [("NA", (0.62, 0, 0.2), charge)]), 2000)
    places = np.array(list(itertools.product((-0.6, -0.2, 0.2, 0.6), repeat=3)))
    for k, place in enumerate(places[cdist(places, toy.positions).min(axis=1) > 0.27] if in_fluid else ()):
        toy.residue("ION", [("NA", place, 0.02 * (-1) ** k)], masses=[4.0])
    return toy.model()
