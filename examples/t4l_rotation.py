"""Toluene's binding modes in T4 lysozyme L99A, with the system settings of BLUES' own example."""

from argparse import Namespace

import shared

import ncmcmove as nm


def example(options: Namespace) -> None:
    model = shared.load("t4l_toluene", options, hydrogen_mass="3.024 Da", ewald_tolerance=0.005)
    # A nearly rigid cavity steers the softened ligand into a pose, and makes an attempt cheap.
    cavity = nm.Freeze(radius="2 angstrom")
    move = nm.RotationMove(ligand=":LIG", turns=["uniform", "half", "symmetry"], freeze=cavity)
    full = {"timestep": "4 fs", "equilibration_steps": 5000, "md_steps": 1000, "iterations": 2000}
    quick = {
        "equilibration_steps": 50,
        "md_steps": 10,
        "moves_per_iteration": 100,
        "iterations": 50,
        "relax": nm.RelaxMove(weight=0.03, freeze=shared.POCKET),
    }
    shared.sample(model, move, options, full, quick)
    shared.report(options.output, "11% of uniform rotations accepted, as Sasmal et al. (JCTC 2020) quote it")


if __name__ == "__main__":
    shared.main(example)
