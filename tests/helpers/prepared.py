"""Checks on a prepared folder that use plain OpenMM, RDKit and the OpenFF toolkit, and nothing of ours."""

import numpy as np
import openmm
from openmm import app, unit
from rdkit import Chem

_TERMS = {
    "HarmonicBondForce": ("Bond", 2),
    "HarmonicAngleForce": ("Angle", 3),
    "PeriodicTorsionForce": ("Torsion", 4),
}


class Prepared:
    def __init__(self, folder):
        self.system = openmm.XmlSerializer.deserialize((folder / "system.xml").read_text())
        self.pdb = app.PDBFile(str(folder / "system.pdb"))
        self.positions = self.pdb.getPositions(asNumpy=True).value_in_unit(unit.nanometer)
        self.forces = {type(force).__name__: force for force in self.system.getForces()}

    def atoms(self, residue):
        return [atom.index for atom in self.pdb.topology.atoms() if atom.residue.name == residue]

    def count(self, residue):
        return sum(each.name == residue for each in self.pdb.topology.residues())

    def charge(self):
        force = self.forces["NonbondedForce"]
        return sum(force.getParticleParameters(k)[0]._value for k in range(force.getNumParticles()))

    def rmsd(self, molecule, residue="LIG"):
        """Of heavy atoms from the molecule's own positions, in angstroms and without fitting."""
        heavy = [atom.GetAtomicNum() > 1 for atom in molecule.GetAtoms()]
        gaps = 10 * self.positions[self.atoms(residue)] - molecule.GetConformer().GetPositions()
        return np.sqrt(np.mean(np.sum(gaps[heavy] ** 2, axis=1)))

    def energy_gaps(self, molecule, residue="LIG", forcefield="openff_unconstrained-2.3.0.offxml"):
        """From the toolkit's own System, by force, in kJ/mol. Noise makes every term count."""
        from openff.toolkit import ForceField, Molecule

        molecule = Chem.Mol(molecule)
        Chem.AssignStereochemistryFrom3D(molecule)
        theirs = Molecule.from_rdkit(molecule, allow_undefined_stereo=True, hydrogens_are_explicit=True)
        if forcefield < "openff_unconstrained-2.3":  # these would ask for AM1-BCC
            theirs.assign_partial_charges("openff-gnn-am1bcc-1.0.0.pt")
        charged = [theirs] if theirs.partial_charges is not None else []
        reference = ForceField(forcefield).create_openmm_system(
            theirs.to_topology(), charge_from_molecules=charged
        )
        atoms = self.atoms(residue)
        x = self.positions[atoms] + np.random.default_rng(1).normal(0, 0.005, (len(atoms), 3))
        ours = _alone(self.system, atoms)
        for k in range(ours.getNumConstraints()):  # a constrained bond has no energy in ours
            first, second, length = ours.getConstraintParameters(k)
            heavy, light = sorted((first, second), key=ours.getParticleMass, reverse=True)
            x[light] = x[heavy] + (x[light] - x[heavy]) * length._value / np.linalg.norm(x[light] - x[heavy])
        found, expected = _energies(ours, x), _energies(reference, x)
        return {name: abs(found[name] - expected[name]) for name in found}


def _alone(system, atoms):
    """The terms among these atoms, in vacuum."""
    alone, place = openmm.System(), {atom: k for k, atom in enumerate(atoms)}
    forces = {type(force).__name__: force for force in system.getForces()}
    alone.addForce(nonbonded := openmm.NonbondedForce())
    for atom in atoms:
        alone.addParticle(system.getParticleMass(atom))
        nonbonded.addParticle(*forces["NonbondedForce"].getParticleParameters(atom))
    copies = [(system, alone, "Constraint", 2), (forces["NonbondedForce"], nonbonded, "Exception", 2)]
    for name, (term, width) in _TERMS.items():
        alone.addForce(force := getattr(openmm, name)())
        copies.append((forces[name], force, term, width))
    for source, target, term, width in copies:
        for k in range(getattr(source, f"getNum{term}s")()):
            row = getattr(source, f"get{term}Parameters")(k)
            if row[0] in place:
                getattr(target, f"add{term}")(*(place[atom] for atom in row[:width]), *row[width:])
    return alone


def _energies(system, x):
    for group, force in enumerate(system.getForces()):
        force.setForceGroup(group)
    context = openmm.Context(
        system, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference")
    )
    context.setPositions(x)
    return {
        type(force).__name__: context.getState(getEnergy=True, groups={group}).getPotentialEnergy()._value
        for group, force in enumerate(system.getForces())
    }
