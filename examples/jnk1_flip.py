"""The two faces of a phenyl ring in three JNK1 inhibitors (Sasmal et al., JCTC 2020)."""

from argparse import Namespace

import shared

import ncmcmove as nm

PUBLISHED = {1: "50:50, which symmetry demands", 2: "50:50", 3: "63:37"}
# The methyl groups of ligands 2 and 3 swing into water, which must give way. For 3, a leucine must too.
SWITCHES = {
    1: {},
    2: {
        "protocol": nm.Protocol(sterics=[1, 0.15], electrostatics=[1, 1], soft_charges=True, friction="2/ps"),
        "freeze": nm.Freeze(radius="3 angstrom", solvent="mobile"),
    },
    3: {
        "protocol": nm.Protocol(
            lambda_steps=16_000,
            sterics=[[0, 1], [0.15, 0.6], [1, 0.3]],
            electrostatics=[[0, 1], [0.6, 0], [1, 0]],
            soft_charges=True,
            friction="2/ps",
        ),
        "freeze": nm.Freeze(radius="4 angstrom", solvent="mobile", whole_residues=True),
    },
}
ATTEMPTS = {1: 10, 2: 20, 3: 2}
QUICK_ITERATIONS = {1: 120, 2: 60, 3: 20}


def example(options: Namespace) -> None:
    model = shared.load(f"jnk1_ligand{options.ligand}", options)
    move = {"flip": nm.FlipMove, "torsion": nm.TorsionMove}[options.move](bond=(":LIG@C9", ":LIG@C3"))
    full = SWITCHES[options.ligand] | shared.IN_A_POCKET
    full |= {"moves_per_iteration": ATTEMPTS[options.ligand], "iterations": 800}
    quick = shared.IN_A_SMALL_POCKET | {"iterations": QUICK_ITERATIONS[options.ligand]}
    shared.sample(model, move, options, full, quick)
    shared.report(options.output, PUBLISHED[options.ligand])


if __name__ == "__main__":
    shared.main(example, ligand=(1, 2, 3), move=("flip", "torsion"))
