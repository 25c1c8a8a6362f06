"""The package's small systems, and two more that only its own tests need."""

import itertools

import numpy as np
import openmm

from ncmcmove.testing.systems import (  # noqa: F401
    CHI,
    KELVIN,
    KT,
    LIGAND,
    PLATFORMS,
    ROTOR,
    Builder,
    energy_of,
    pocket,
    pocket_observables,
    positions_of,
    reference_context,
    torsion_angle,
)


def lone_rotor(unknown_force=True):
    """One atom on a bond to fixed ones, beside fixed charges: three coordinates, so quadrature is exact."""
    toy = Builder()
    atoms = [("C1", (0.14, 0, -0.05), 0.0), ("C2", (0, 0, 0), 0.0), ("C3", (0, 0, 0.15), 0.0)]
    toy.residue(
        "LIG", [*atoms, ("O4", (-0.14, 0, 0.2), -0.3)], [(0, 1), (1, 2), (2, 3)], masses=[0, 0, 0, 12]
    )
    toy.torsions.addTorsion(0, 1, 2, 3, 2, np.pi, 8)
    for place, charge in ((0.45, 0.1, 0.3), 0.15), ((0.0, 0.36, 0.25), -0.1), ((-0.4, -0.2, 0.35), 0.05):
        toy.residue(
            "ENV", [("C1", place, charge), ("C2", np.add(place, (0, 0, 0.5)), 0.0)], [(0, 1)], masses=[0, 0]
        )
    if unknown_force:
        toy.unknown_force("1.5*cos(dihedral(p1,p2,p3,p4))", range(4))
    return toy.model()


def solute_in_fluid():
    """A free four-atom chain among 50 light ions."""
    toy = Builder(np.eye(3) * 2.0, openmm.NonbondedForce.CutoffPeriodic, cutoff=0.5)
    places = (0.14, 0, -0.05), (0, 0, 0), (0, 0, 0.15), (-0.14, 0, 0.2)
    toy.residue("LIG", [(f"C{k}", place, 0.0) for k, place in enumerate(places)], [(0, 1), (1, 2), (2, 3)])
    for k, place in enumerate(list(itertools.product((0.25, 0.75, 1.25, 1.75), repeat=3))[:50]):
        toy.residue("ION", [("NA", place, 0.02 * (-1) ** k)], masses=[4.0])
    return toy.model()
