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
WET_POCKET = shared.POCKET.replace(solvent="mobile")
RELAX = nm.RelaxMove(site=":LIG", steps=2000, weight=0.5, freeze=WET_POCKET.replace(radius="6 angstrom"))
QUICK = {
    1: {"moves_per_iteration": 12, "iterations": 120},
    2: {"moves_per_iteration": 30, "iterations": 40, "relax": nm.RelaxMove(weight=0.15, freeze=WET_POCKET)},
    3: {"moves_per_iteration": 4, "iterations": 15, "relax": RELAX},
}


def example(options: Namespace) -> None:
    model = shared.load(f"jnk1_ligand{options.ligand}", options)
    move = {"flip": nm.FlipMove, "torsion": nm.TorsionMove}[options.move](bond=(":LIG@C9", ":LIG@C3"))
    full = SWITCHES[options.ligand] | {"md_steps": 1000, "iterations": 2000}
    shared.sample(model, move, options, full, QUICK[options.ligand] | {"md_steps": 3})
    shared.report(options.output, PUBLISHED[options.ligand])


if __name__ == "__main__":
    shared.main(example, ligand=(1, 2, 3), move=("flip", "torsion"))
