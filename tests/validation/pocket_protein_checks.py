"""Pocket dynamics in proteins: against whole-box MD, and against a published population."""

import json
import shutil
import subprocess
import sys

import mdtraj
import numpy as np

import ncmcmove as nm

from validation.example_checks import EXAMPLES, number
from validation.rows import Row

VALINE = nm.SidechainMove(residues=":111")
SETTLING, WINDOW = 4, 20  # frames, 1 ps apart


def _frames(model, output, count, **options):
    sampler = nm.Sampler(
        model, VALINE, moves_per_iteration=0, seed=1, progress=False, output=output, **options
    )
    sampler.run(SETTLING + count - sampler.iteration)
    return mdtraj.load(output / "trajectory.dcd", top=output / "topology.pdb")[SETTLING:]


def _windows(frames, start):
    """Each observable's mean in each window. `start` picks the torsions near the valine."""
    (centre,) = start.topology.select("resid 110 and name CB")
    waters = start.topology.select("water and element O")
    apart = mdtraj.compute_distances(frames, [(centre, oxygen) for oxygen in waters])
    finders = mdtraj.compute_phi, mdtraj.compute_psi, mdtraj.compute_omega, mdtraj.compute_chi1
    torsions = np.vstack([find(start)[0] for find in finders])
    near = torsions[(np.linalg.norm(start.xyz[0, torsions] - start.xyz[0, centre], axis=2) < 1.0).all(axis=1)]
    (chi,) = (atoms for atoms in mdtraj.compute_chi1(start)[0] if centre in atoms)

    def windows(values):
        return values.reshape(-1, WINDOW, *values.shape[1:])

    def spread(atoms):
        mean = np.exp(1j * windows(mdtraj.compute_dihedrals(frames, atoms))).mean(axis=1)
        return np.degrees(np.sqrt(-2 * np.log(abs(mean))))

    return {
        "waters within 10 angstrom": windows((apart < 1.0).sum(axis=1)).mean(axis=1),
        "waters within 15 angstrom, past the edge": windows((apart < 1.5).sum(axis=1)).mean(axis=1),
        "mean chi1": np.degrees(windows(mdtraj.compute_dihedrals(frames, [chi])[:, 0])).mean(axis=1),
        "spread of chi1": spread([chi])[:, 0],
        "spread of the torsions around": np.exp(np.log(spread(near)).mean(axis=1)),
    }


def valine_against_whole_box(data, folder):
    """Whole-box MD is too slow for errors of its own. If both sample alike, it is one more pocket window."""
    files = data / "t4l_pxylene/system.top", data / "t4l_pxylene/equilibrated.gro"
    heavy, model = nm.load(*files, hydrogen_mass="3 dalton"), nm.load(*files)
    whole = _frames(heavy, folder / "valine whole", WINDOW, md_steps=250, timestep="4 fs")
    options = {"pocket": nm.Pocket(time="1 ps"), "md_steps": 0}
    pocket = _frames(model, folder / "valine pocket", 15 * WINDOW, **options)
    hot = _frames(model, folder / "valine hot", WINDOW, temperature="450 K", **options)
    known, found, control = (_windows(frames, whole[0]) for frames in (whole, pocket, hot))
    rows = [
        Row(f"pocket: Val111's {name}", float(known[name][0]), float(each.mean()), _error(each))
        for name, each in found.items()
    ]
    name, last = "spread of the torsions around", rows[-1]
    return [
        *rows,
        Row(f"{last.name}, at 450 K", last.expected, float(control[name][0]), last.error, control=True),
    ]


def _error(windows):
    return float(windows.std(ddof=1) * np.sqrt(1 + 1 / len(windows)))


def cdk2_run_file(data, folder):
    """Its 19 minutes need two idle cores. Sasmal et al. found 53:47."""
    home = folder / "cdk2 in a pocket"
    shutil.rmtree(home, ignore_errors=True)  # to resume would add to its time
    home.mkdir(parents=True)
    (home / "data").symlink_to(data.resolve())
    shutil.copy(EXAMPLES / "run_files/cdk2_pocket.yaml", home)
    for command in "run cdk2_pocket.yaml", "report runs/cdk2_pocket":
        subprocess.run([sys.executable, "-m", "ncmcmove", *command.split()], cwd=home, check=True)
    summary = json.loads((home / "runs/cdk2_pocket/summary.json").read_text())
    larger = max(summary["populations"], key=lambda row: row["population"])
    return [
        Row("pocket: CDK2 is converged", 1, summary["converged"], 0, lower_bound=True),
        Row(
            "pocket: CDK2's larger share", 0.53, larger["population"], number(larger["error"]), 3, False, 0.04
        ),
    ]
