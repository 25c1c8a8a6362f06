"""The checks of `make validate` that need real systems."""

from pathlib import Path

import mdtraj
import numpy as np
from openmm import app

import ncmcmove as nm

from helpers.harness import estimate
from validation.rows import Row

VILLIN = Path(app.__file__).parent / "data" / "test.pdb"


def butene(data, folder, iterations=3000):
    """Suruzhon et al. (JCTC 2022) found 70% trans by a free energy calculation."""
    model = nm.load(data / "butene_water/system.top", data / "butene_water/system.gro")
    protocol = nm.Protocol.paper(
        nprop=1, sterics=[1, 0.3], electrostatics=[1, 0, 0, 0], friction="5/ps", cutoff="0.7 nm"
    )
    sampler = nm.Sampler(
        model,
        nm.FlipMove(bond=(1, 2), spread="0 degrees"),
        temperature="298 K",
        pressure="1 atm",
        protocol=protocol,
        freeze=nm.Freeze(radius="2.5 angstrom", solvent="mobile"),
        md_steps=25,
        moves_per_iteration=6,
        seed=1,
        threads=1,
        progress=False,
        output=folder / "butene",
    )
    sampler.run(iterations - sampler.iteration)
    frames = mdtraj.load(
        folder / "butene/trajectory.dcd", top=folder / "butene/topology.pdb", atom_indices=range(4)
    )
    trans = estimate(np.abs(mdtraj.compute_dihedrals(frames, [[0, 1, 2, 3]])[:, 0]) > np.pi / 2)
    return [
        Row("butene in water: share of trans", 0.70, trans.mean, trans.error, limit=3, largest_error=0.03)
    ]


def _protein(name, data):
    """The model, its move, and whether it needs preparing."""
    if name == "Amber":
        model = nm.load(data / "jnk1_ligand1/system.prmtop.gz", data / "jnk1_ligand1/system.rst7.gz")
        return model, nm.FlipMove(bond=(":LIG@C9", ":LIG@C3")), False
    if name == "GROMACS":
        model = nm.load(data / "t4l_pxylene/system.top", data / "t4l_pxylene/equilibrated.gro")
        return model, nm.SidechainMove(residues=":111"), False
    files = {
        "CHARMM36": ["charmm36.xml", "charmm36/water.xml"],
        "TIP4P-Ew": ["amber14-all.xml", "amber14/tip4pew.xml"],
    }
    return nm.load(VILLIN, forcefield=files[name]), nm.SidechainMove(residues=":PHE", chis=[2]), True


def correction_spread(name, data, wanted=30):
    model, move, raw = _protein(name, data)
    preparation = {"minimize": 30, "equilibration_steps": 300, "friction": "10/ps"} if raw else {}
    sampler = nm.Sampler(
        model, move, md_steps=20, moves_per_iteration=100, seed=1, threads=1, progress=False, **preparation
    )
    corrections = []
    while len(corrections) < wanted:
        sampler.run(1)
        corrections = [attempt.correction for attempt in sampler.attempts if np.isfinite(attempt.correction)]
    spread = np.std(corrections, ddof=1)
    error = spread / np.sqrt(2 * len(corrections))
    return [Row(f"{name} protein: spread of the correction (kT)", 1.5, spread, error, upper_bound=True)]
