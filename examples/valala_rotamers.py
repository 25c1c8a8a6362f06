"""Valine's rotamers in Val-Ala in water, beside plain MD and umbrella sampling (Burley et al., JCTC 2019).

--window gives the steps in each umbrella window of a quick run.
"""

import io
from argparse import Namespace
from pathlib import Path

import openmm
import shared
from openmm import app, unit
from rdkit import Chem
from rdkit.Chem import AllChem

import ncmcmove as nm

FORCE_FIELD = ["amber99sbildn.xml", "tip3p.xml"]
BARRIERS = {"normal": 1.0, "raised": 2.6}
PUBLISHED = {
    "normal": "2.3 transitions per million force evaluations, and 4.2 in plain MD",
    "raised": "1.6, and 1.1 in plain MD",
}
MOVE = nm.SidechainMove(
    residues=":1",
    protocol=nm.Protocol(
        lambda_steps=500, sterics=[1, 0.45], electrostatics=[1, 1], soft_charges=True, friction="2/ps"
    ),
    freeze=nm.Freeze(radius="2.5 angstrom", solvent="mobile"),
)
MD = {
    "friction": "10/ps",
    "minimize": 200,
    "restraints": [nm.Restraint(atoms="@N,CA,C", stiffness="5 kcal/mol/angstrom^2")],
}


def build(path: Path, quick: bool) -> None:
    molecule = Chem.AddHs(Chem.MolFromSequence("VA"))
    AllChem.EmbedMolecule(molecule, randomSeed=1)
    peptide, forces = (
        app.PDBFile(io.StringIO(Chem.MolToPDBBlock(Chem.RemoveHs(molecule)))),
        app.ForceField(*FORCE_FIELD),
    )
    modeller = app.Modeller(peptide.topology, peptide.positions)
    # OpenMM would pick OpenCL even where PoCL emulates it, and its minimiser crashes there.
    modeller.addHydrogens(forces, platform=openmm.Platform.getPlatformByName("Reference"))
    modeller.addSolvent(forces, boxSize=openmm.Vec3(1, 1, 1) * (2.1 if quick else 3.6) * unit.nanometer)
    path.parent.mkdir(parents=True, exist_ok=True)
    app.PDBFile.writeFile(modeller.topology, modeller.positions, str(path.with_suffix(".partial")))
    path.with_suffix(".partial").replace(path)


def scale_barrier(model: nm.Model, factor: float) -> None:
    bond = set(nm.Structure(model.topology, model.system).select(":1@CA,CB"))
    (torsions,) = (
        force for force in model.system.getForces() if isinstance(force, openmm.PeriodicTorsionForce)
    )
    for k in range(torsions.getNumTorsions()):
        *atoms, periodicity, phase, height = torsions.getTorsionParameters(k)
        if set(atoms[1:3]) == bond:
            torsions.setTorsionParameters(k, *atoms, periodicity, phase, factor * height)


def example(options: Namespace) -> None:
    folder = options.output
    if not (folder / "valala.pdb").exists():
        build(folder / "valala.pdb", options.quick)
    system = {"cutoff": "0.8 nm", "hydrogen_mass": "3 Da"} if options.quick else {"cutoff": "1 nm"}
    model = nm.load(folder / "valala.pdb", forcefield=FORCE_FIELD, **system)
    md = MD | ({"timestep": "4 fs", "friction": "2/ps"} if options.quick else {})
    scale_barrier(model, BARRIERS[options.barrier])

    full = md | {
        "equilibration_steps": 50_000,
        "md_steps": 1000,
        "moves_per_iteration": 10,
        "iterations": 5000,
    }
    quick = {"equilibration_steps": 1000, "md_steps": 50, "moves_per_iteration": 6, "iterations": 300}
    shared.sample(model, MOVE, options, full, quick, folder / "ncmc")
    plain = {"moves_per_iteration": 0} | ({"md_steps": 25} if options.quick else {})
    shared.sample(model, MOVE, options, full | plain, quick | plain, folder / "md")
    steps = options.window if options.quick else 1_500_000
    # Under the default spring, a window on a barrier wanders slowly, and its error comes out too small.
    windows = {
        "windows": 48,
        "steps": steps,
        "stiffness": "1000 kJ/mol",
        "output": folder / f"umbrella-{steps}",
    }
    profile = nm.umbrella_sampling(model, MOVE, equilibration_steps=1000, seed=1, **windows, **md)
    print("Plain MD:", nm.analyze(folder / "md").rates.to_string(index=False), sep="\n")
    shared.report(
        folder / "ncmc",
        f"populations agree with umbrella sampling; {PUBLISHED[options.barrier]}",
        reference=profile,
    )


if __name__ == "__main__":
    shared.main(example, barrier=("normal", "raised"), window=(750, 3000, 6000))
