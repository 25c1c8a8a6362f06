"""Toluene's binding modes in T4 lysozyme L99A, with the system settings of BLUES' own example."""

from argparse import Namespace

import shared

import ncmcmove as nm


def example(options: Namespace) -> None:
    model = shared.load("t4l_toluene", options, hydrogen_mass="3.024 Da", ewald_tolerance=0.005)
    # A nearly rigid cavity steers the softened ligand into a pose, and makes an attempt cheap.
    cavity = nm.Freeze(radius="2 angstrom")
    move = nm.RotationMove(ligand=":LIG", turns=["uniform", "half", "symmetry"], freeze=cavity)
    full = shared.IN_A_POCKET | {"timestep": "4 fs", "moves_per_iteration": 50, "iterations": 800}
    full |= {"equilibration_steps": 500}
    quick = shared.IN_A_SMALL_POCKET | {"equilibration_steps": 50, "iterations": 80}
    shared.sample(model, move, options, full, quick)
    shared.report(options.output, "11% of uniform rotations accepted, as Sasmal et al. (JCTC 2020) quote it")


if __name__ == "__main__":
    shared.main(example)
