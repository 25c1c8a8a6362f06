"""Small systems whose distributions are known, or cheap to find without ncmcmove."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import openmm
from openmm import app, unit

from ncmcmove.chemistry.model import Model
from ncmcmove.core.arrays import Floats

KELVIN = 300
KT = 0.00831446261815324 * KELVIN


def torsion_angle(x: Floats, atoms: Iterable[int]) -> float:
    a, b, c = bonds = np.diff(x[list(atoms)], axis=0)
    return math.atan2(np.sqrt(b @ b) * np.linalg.det(bonds), (a @ b) * (b @ c) - (a @ c) * (b @ b))


class Builder:
    """Bond lengths and angles rest at the positions given."""

    def __init__(
        self, box: Any = None, method: Any = openmm.NonbondedForce.PME, cutoff: float = 0.65
    ) -> None:
        self.topology, self.system = app.Topology(), openmm.System()
        self.positions, self.pairs = list[Floats](), list[tuple[int, int]]()
        self.chain = self.topology.addChain()
        self.nonbonded, self.torsions = openmm.NonbondedForce(), openmm.PeriodicTorsionForce()
        self.bonds, self.angles = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
        distance2 = "(x-x0)^2+(y-y0)^2+(z-z0)^2" if box is None else "periodicdistance(x,y,z,x0,y0,z0)^2"
        self.restraints = openmm.CustomExternalForce(f"k*({distance2})")
        for name in "k", "x0", "y0", "z0":
            self.restraints.addPerParticleParameter(name)
        if box is not None:
            self.system.setDefaultPeriodicBoxVectors(*box)
            self.topology.setPeriodicBoxVectors(box)
            self.nonbonded.setNonbondedMethod(method)
            self.nonbonded.setCutoffDistance(cutoff)
            self.nonbonded.setPMEParameters(3.0, 15, 15, 15)  # coarse, for speed
        for force in self.nonbonded, self.torsions, self.bonds, self.angles, self.restraints:
            self.system.addForce(force)

    def residue(
        self,
        name: str,
        atoms: Sequence[Any],
        bonds: Sequence[Any] = (),
        masses: Sequence[float] = (),
        stiffness: float = 3e4,
    ) -> list[int]:
        """Atoms are (name, position, charge). Bonds to hydrogen are constraints."""
        residue, first = self.topology.addResidue(name, self.chain), len(self.positions)
        added = []
        for k, (atom_name, position, charge) in enumerate(atoms):
            element = app.element.get_by_symbol("Na" if atom_name == "NA" else atom_name[0])
            added.append(self.topology.addAtom(atom_name, element, residue))
            light = atom_name[0] == "H"
            self.system.addParticle(masses[k] if masses else 3.0 if light else 12.0)
            self.nonbonded.addParticle(charge, 0.18 if light else 0.26, 0.1 if light else 0.5)
            self.positions.append(np.array(position, float))
        x = np.array(self.positions[first:])
        for i, j in bonds:
            self.topology.addBond(added[i], added[j])
            self.pairs.append((first + i, first + j))
            if "H" in (atoms[i][0][0], atoms[j][0][0]):
                self.system.addConstraint(first + i, first + j, np.linalg.norm(x[i] - x[j]))
            else:
                self.bonds.addBond(first + i, first + j, np.linalg.norm(x[i] - x[j]), stiffness)
        for one, other in itertools.combinations(map(set, bonds), 2):
            if one & other:
                (j,), (i,), (k,) = one & other, one - other, other - one
                a, b = x[i] - x[j], x[k] - x[j]
                rest = np.arccos(a @ b / np.linalg.norm(a) / np.linalg.norm(b))
                self.angles.addAngle(first + i, first + j, first + k, rest, 250)
        return list(range(first, len(self.positions)))

    def restrain(self, atoms: Iterable[int], k: float) -> None:
        for atom in atoms:
            self.restraints.addParticle(atom, [k, *self.positions[atom]])

    def unknown_force(self, expression: str, atoms: Sequence[int]) -> None:
        """A term that the compiled engine does not model."""
        force = openmm.CustomCompoundBondForce(len(atoms), expression)
        force.addBond(list(atoms), [])
        self.system.addForce(force)

    def model(self) -> Model:
        self.nonbonded.createExceptionsFromBonds(self.pairs, 0.8, 0.5)
        return Model(self.topology, self.system, np.array(self.positions) * unit.nanometer)


CHI, ROTOR, LIGAND = (0, 1, 3, 5), (7, 8, 9, 10), tuple(range(7, 12))


def pocket(solvent: str = "vacuum") -> Model:
    """A valine and a ligand with a slow torsion each, among tethered dipoles and free ions.

    `solvent` is "vacuum", "implicit", "field" (a periodic reaction field) or "ewald".
    """
    methods = {"field": openmm.NonbondedForce.CutoffPeriodic, "ewald": openmm.NonbondedForce.PME}
    box = np.array([[2.4, 0, 0], [0.5, 2.3, 0], [-0.4, 0.6, 2.2]]) if solvent in methods else None
    toy = Builder(box, methods.get(solvent))
    valine = toy.residue(
        "VAL",
        [
            ("N", (0.14, 0, -0.05), -0.12),
            ("CA", (0, 0, 0), 0.06),
            ("C", (-0.07, 0.12, -0.05), 0.06),
            ("CB", (0, 0, 0.15), -0.1),
            ("HB", (0.05, 0.09, 0.19), 0.1),
            ("CG1", (-0.14, 0, 0.2), 0.08),
            ("CG2", (0.07, -0.12, 0.2), -0.08),
        ],
        [(0, 1), (1, 2), (1, 3), (3, 4), (3, 5), (3, 6)],
    )
    ligand = toy.residue(
        "LIG",
        [
            ("C1", (0.94, 0, -0.05), 0.15),
            ("C2", (0.8, 0, 0), -0.15),
            ("C3", (0.8, 0, 0.15), 0.1),
            ("O4", (0.66, 0, 0.2), -0.2),
            ("H5", (0.66, 0.05, 0.29), 0.1),
        ],
        [(0, 1), (1, 2), (2, 3), (3, 4)],
    )
    toy.restrain(valine[:3], 2000)
    toy.restrain(ligand[1:2], 100)
    toy.torsions.addTorsion(*CHI, 3, 0, 8)
    toy.torsions.addTorsion(*ROTOR, 2, np.pi, 8)
    toy.torsions.addTorsion(*ROTOR, 1, 0.5, 0.6)
    for place in (
        (0.05, 0.48, 0.3),
        (-0.45, -0.2, 0.3),
        (0.8, -0.45, 0.3),
        (1.25, 0.2, 0.25),
        (0.4, 0.6, -0.7),
    ):
        dipole = [("C1", place, 0.12), ("O2", np.add(place, (0, 0, 0.15)), -0.12)]
        toy.restrain(toy.residue("ENV", dipole, [(0, 1)]), 300)
    if box is not None:
        for k, place in enumerate(itertools.product((0.1, 0.7, 1.3, 1.9), (0.2, 0.9, 1.6), (0.9, 1.3))):
            toy.residue("ION", [("NA", place, 0.1 * (-1) ** k)])
    toy.unknown_force("1.0*sin(dihedral(p1,p2,p3,p4))", CHI)
    toy.unknown_force("-1.5*cos(dihedral(p1,p2,p3,p4)) + 18*(z3-z2)", ROTOR)
    if solvent == "implicit":
        born = openmm.GBSAOBCForce()
        for atom in range(len(toy.positions)):
            born.addParticle(toy.nonbonded.getParticleParameters(atom)[0], 0.17, 0.8)
        toy.system.addForce(born)
    return toy.model()


def pocket_observables(x: Floats) -> dict[str, Any]:
    chi, rotor, axis = torsion_angle(x, CHI), torsion_angle(x, ROTOR), x[9] - x[8]
    return {
        "chi near +60": 0 < chi < 2 * np.pi / 3,
        "chi near -60": -2 * np.pi / 3 < chi < 0,
        "rotor cis": abs(rotor) < np.pi / 2,
        "ligand upright": axis[2] > 0,
    }


# One CPU thread is as reproducible as the Reference platform, and far faster with alchemical forces.
PLATFORMS: dict[str, Any] = {"local": ("Reference", {}), "openmm": ("CPU", {"Threads": "1"})}


def reference_context(model: Model, integrator: Any = None, engine: str = "local") -> openmm.Context:
    integrator = integrator or openmm.VerletIntegrator(0.001)
    platform, properties = PLATFORMS[engine]
    context = openmm.Context(
        model.system, integrator, openmm.Platform.getPlatformByName(platform), properties
    )
    context.setPositions(model.positions)
    return context


def positions_of(context: openmm.Context) -> Floats:
    return context.getState(getPositions=True).getPositions(asNumpy=True)._value


def energy_of(context: openmm.Context, x: Floats) -> float:
    context.setPositions(x)
    return context.getState(getEnergy=True).getPotentialEnergy()._value
