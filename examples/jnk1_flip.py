"""The two faces of a phenyl ring in three JNK1 inhibitors (Sasmal et al., JCTC 2020)."""

from argparse import Namespace

import shared

import ncmcmove as nm

PUBLISHED = {1: "50:50, which symmetry demands", 2: "50:50", 3: "63:37"}
QUICK = {
    1: {"moves_per_iteration": 12, "iterations": 120},
    2: {"moves_per_iteration": 60, "iterations": 50, "relax": 0.1},
    3: {"moves_per_iteration": 120, "iterations": 30, "relax": 0.1},
}


def example(options: Namespace) -> None:
    model = shared.load(f"jnk1_ligand{options.ligand}", options)
    move = {"flip": nm.FlipMove, "torsion": nm.TorsionMove}[options.move](bond=(":LIG@C9", ":LIG@C3"))
    full = {"md_steps": 1000, "iterations": 2000}
    shared.sample(model, move, options, full, QUICK[options.ligand] | {"md_steps": 3})
    shared.report(options.output, PUBLISHED[options.ligand])


if __name__ == "__main__":
    shared.main(example, ligand=(1, 2, 3), move=("flip", "torsion"))
