"""The rotamers of Val111 beside p-xylene in T4 lysozyme L99A, by SMC."""

from argparse import Namespace

from examples_folder import shared

import ncmcmove as nm

QUICK = {"walkers": 60, "timestep": "4 fs"}


def example(options: Namespace) -> None:
    moves = nm.SidechainMove(residues=":111", alchemical=":111@CB")
    shared.anneal("t4l_pxylene", moves, options, protocol=options.protocol, quick=QUICK)
    shared.report(options.output, "trans first; log_z 43.09 +/- 0.85")


if __name__ == "__main__":
    shared.main(example, protocol=("split", "unified"))
