"""The two faces of a phenyl ring in three JNK1 inhibitors (Sasmal et al., JCTC 2020)."""

from argparse import Namespace

import shared

import ncmcmove as nm

PUBLISHED = {1: "50:50, which symmetry demands", 2: "50:50", 3: "63:37"}
# The methyl groups of ligands 2 and 3 swing into water, which must give way.
IN_WATER = {
    "protocol": nm.Protocol(sterics=[1, 0.15], electrostatics=[1, 1], soft_charges=True, friction="2/ps"),
    "freeze": nm.Freeze(radius="3 angstrom", solvent="mobile"),
    "relax": nm.RelaxMove(weight=0.15, freeze=shared.POCKET.replace(solvent="mobile")),
    "moves_per_iteration": 30,
    "iterations": 40,
}


def example(options: Namespace) -> None:
    model = shared.load(f"jnk1_ligand{options.ligand}", options)
    move = {"flip": nm.FlipMove, "torsion": nm.TorsionMove}[options.move](bond=(":LIG@C9", ":LIG@C3"))
    full = {"md_steps": 1000, "iterations": 2000}
    quick = {"moves_per_iteration": 12, "iterations": 120} if options.ligand == 1 else IN_WATER
    shared.sample(model, move, options, full, quick | {"md_steps": 3})
    shared.report(options.output, PUBLISHED[options.ligand])


if __name__ == "__main__":
    shared.main(example, ligand=(1, 2, 3), move=("flip", "torsion"))
