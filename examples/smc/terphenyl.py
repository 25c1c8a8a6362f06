"""The isomers of a hindered terphenyl in water, by SMC. --walkers is for a quick run."""

from argparse import Namespace

from examples_folder import shared

import ncmcmove as nm

# The tert-butyl groups are cis where this dihedral is near +70 degrees, as in the input.
STATES = {"dihedral :UNL@C3-:UNL@C6": {"cis": ["-20 deg", "160 deg"], "trans": ["160 deg", "-20 deg"]}}


def example(options: Namespace) -> None:
    moves = nm.TorsionMove(bond=(":UNL@C3", ":UNL@C6"), alchemical=":UNL@C6")
    quick = shared.QUICK_IN_WATER | {"walkers": options.walkers}
    shared.anneal("terphenyl_water", moves, options, protocol=options.protocol, quick=quick)
    shared.report(
        options.output,
        "87 +/- 7% cis, and 83% by a free energy calculation; log_z -35.60 +/- 0.23",
        states=STATES,
    )


if __name__ == "__main__":
    shared.main(example, protocol=("split", "unified"), walkers=(80, 160))
