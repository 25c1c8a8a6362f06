"""The isomers of 2-butene in water, by SMC."""

from argparse import Namespace

from examples_folder import shared

import ncmcmove as nm

QUICK = shared.QUICK_IN_WATER | {"walkers": 100}
STATES = {"dihedral :UNL@C1-:UNL@C2": {"cis": ["-90 deg", "90 deg"], "trans": ["90 deg", "-90 deg"]}}


def example(options: Namespace) -> None:
    moves = nm.TorsionMove(bond=(":UNL@C1", ":UNL@C2"), alchemical=":UNL@C2")
    shared.anneal("butene_water", moves, options, protocol=options.protocol, quick=QUICK)
    shared.report(
        options.output,
        "71 +/- 5% trans, and 70% by a free energy calculation; log_z -4.79 +/- 0.28",
        states=STATES,
    )


if __name__ == "__main__":
    shared.main(example, protocol=("split", "unified"))
