"""The two faces of a phenyl ring in three JNK1 inhibitors (Sasmal et al., JCTC 2020)."""

from argparse import Namespace

import shared

import ncmcmove as nm

PUBLISHED = {1: "50:50, which symmetry demands", 2: "50:50", 3: "63:37"}


def example(options: Namespace) -> None:
    model = shared.load(f"jnk1_ligand{options.ligand}", options)
    move = {"flip": nm.FlipMove, "torsion": nm.TorsionMove}[options.move](bond=(":LIG@C9", ":LIG@C3"))
    full = {"md_steps": 1000, "iterations": 2000}
    shared.sample(
        model,
        move,
        options,
        full,
        quick={"md_steps": 5, "moves_per_iteration": 10 * options.ligand**2, "iterations": 40},
    )
    shared.report(options.output, PUBLISHED[options.ligand])


if __name__ == "__main__":
    shared.main(example, ligand=(1, 2, 3), move=("flip", "torsion"))
