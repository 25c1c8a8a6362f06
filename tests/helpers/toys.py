"""The package's small systems, and those that only its own tests need."""

import itertools
from pathlib import Path

import numpy as np
import openmm
from openmm import app

from ncmcmove import Model
from ncmcmove.testing.systems import (
    CHI,  # noqa: F401
    KELVIN,  # noqa: F401
    KT,
    LIGAND,  # noqa: F401
    PLATFORMS,  # noqa: F401
    ROTOR,  # noqa: F401
    Builder,
    energy_of,  # noqa: F401
    pocket,  # noqa: F401
    pocket_observables,  # noqa: F401
    positions_of,  # noqa: F401
    reference_context,  # noqa: F401
    torsion_angle,  # noqa: F401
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


def solute_in_fluid(box=((2.0, 0, 0), (0, 2, 0), (0, 0, 2))):
    """A free four-atom chain among 50 light ions."""
    toy = Builder(np.array(box), openmm.NonbondedForce.CutoffPeriodic, cutoff=0.5)
    places = (0.14, 0, -0.05), (0, 0, 0), (0, 0, 0.15), (-0.14, 0, 0.2)
    toy.residue("LIG", [(f"C{k}", place, 0.0) for k, place in enumerate(places)], [(0, 1), (1, 2), (2, 3)])
    for k, place in enumerate(list(itertools.product((0.25, 0.75, 1.25, 1.75), repeat=3))[:50]):
        toy.residue("ION", [("NA", place, 0.02 * (-1) ** k)], masses=[4.0])
    return toy.model()


CHI1, CHI2 = (0, 1, 2, 3), (1, 2, 3, 4)


def _uncharged(toy):
    for atom in range(len(toy.positions)):
        toy.nonbonded.setParticleParameters(atom, 0.0, 0.2, 0.0)
    return toy.model()


def two_torsions(energy):
    """A bare leucine whose chis feel `energy(chi1, chi2)`, in kT, and nothing else."""
    toy = Builder()
    places = (0.14, 0, -0.05), (0, 0, 0), (0, 0, 0.15), (-0.14, 0, 0.2), (-0.14, 0, 0.35)
    atoms = [(name, place, 0.0) for name, place in zip(("N", "CA", "CB", "CG", "CD1"), places, strict=True)]
    toy.restrain(toy.residue("LEU", atoms, [(0, 1), (1, 2), (2, 3), (3, 4)])[:2], 2000)
    angles, coupling = np.arange(48) * 2 * np.pi / 48, openmm.CMAPTorsionForce()
    coupling.addTorsion(
        coupling.addMap(48, (KT * energy(*np.meshgrid(angles, angles))).ravel()), *CHI1, *CHI2
    )
    toy.system.addForce(coupling)
    return _uncharged(toy)


def locked(first, second):
    """Either torsion alone is held by the other."""
    return (
        -3 * np.cos(2 * first)
        - 3 * np.cos(2 * second)
        - 3 * np.cos(first) * np.cos(second)
        + 0.4 * np.cos(first)
    )


def lone_ligand(energy):
    """Four atoms in a plane. The local engine does not know `energy`, an expression in the first two."""
    toy = Builder()
    places = (0, 0, 0), (0, 0, 0.15), (0.13, 0, 0.22), (-0.13, 0, 0.22)
    toy.residue("LIG", [(f"C{k}", place, 0.0) for k, place in enumerate(places)], [(0, 1), (1, 2), (1, 3)])
    toy.unknown_force(energy, (0, 1))
    return _uncharged(toy)


def atom_in_two_wells(gap):
    """A deep, narrow well and a shallow, wide one, which only the true energy has."""
    toy = Builder()
    atom = toy.residue("LIG", [("C1", (0, 0, 0), 0.0)])
    toy.unknown_force(f"min(900*(x1^2+y1^2+z1^2), 150*((x1-{gap})^2+y1^2+z1^2)+{2 * KT})", atom)
    return toy.model()


def cavity(depth, wall):
    """As OpenMM reads it, and as a function."""
    text = f"{-depth}*exp(-(R/0.25)^4)+{wall}*exp(-((R-0.4)/0.07)^2)"
    return text, lambda r: -depth * np.exp(-((r / 0.25) ** 4)) + wall * np.exp(-(((r - 0.4) / 0.07) ** 2))


def water_box():
    """TIP3P, as OpenMM equilibrated it."""
    pdb = app.PDBFile(str(Path(app.__file__).parent / "data" / "tip3p.pdb"))
    system = app.ForceField("tip3p.xml").createSystem(pdb.topology, app.PME)
    return Model(pdb.topology, system, pdb.getPositions(asNumpy=True))


def waters_around_cavities(energy, centres, count=24, ideal=True):
    """Light waters in a 2 nm box. Each oxygen feels `energy(r)`, in kT, from each of the centres."""
    toy = Builder(np.eye(3) * 2.0, openmm.NonbondedForce.CutoffPeriodic, cutoff=0.6)
    field = openmm.CustomExternalForce(
        "+".join(
            f"{KT}*({text.replace('R', f'periodicdistance(x,y,z,{x},{y},{z})')})"
            for text, (x, y, z) in zip(energy, centres, strict=True)
        )
    )
    shape = np.array([(0, 0, 0), (0.1, 0, 0), (-0.03, 0.095, 0)])
    for place in list(itertools.product((0.0, 1.7), *[np.arange(6) / 3] * 2))[:count]:
        atoms = list(zip(("O", "H1", "H2"), shape + place, (-0.3, 0.15, 0.15), strict=True))
        field.addParticle(toy.residue("HOH", atoms, [(0, 1), (0, 2)], masses=[4, 2, 2])[0])
    toy.system.addForce(field)
    return _uncharged(toy) if ideal else toy.model()
