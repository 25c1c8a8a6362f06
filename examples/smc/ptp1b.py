"""The two faces of a substituted phenyl ring in a PTP1B inhibitor, by SMC."""

from argparse import Namespace

from examples_folder import shared

import ncmcmove as nm


def example(options: Namespace) -> None:
    moves = nm.TorsionMove(bond=(":LIG@C3", ":LIG@C5"), alchemical=":LIG@C5")
    shared.anneal("ptp1b", moves, options, protocol=options.protocol)
    shared.report(
        options.output,
        "88 +/- 9% in the main conformer, and 88 +/- 2% by a free energy calculation; log_z 85.5 +/- 2.3",
    )


if __name__ == "__main__":
    shared.main(example, protocol=("split", "unified"))
