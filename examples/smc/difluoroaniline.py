"""The binding modes of 3,5-difluoroaniline in T4 lysozyme L99A/M102Q, with Val111, by SMC."""

from argparse import Namespace

from examples_folder import shared

import ncmcmove as nm


def example(options: Namespace) -> None:
    moves = [
        nm.RotationMove(ligand=":UNL"),
        nm.TranslationMove(ligand=":UNL", radius="0.5 nm"),
        nm.SidechainMove(residues=":111", alchemical=":111@CB"),
    ]
    shared.anneal("t4l_difluoroaniline", moves, options, protocol=options.protocol)
    shared.report(options.output, "57 +/- 13% in mode 1, and 60% by experiment; log_z 266.3 +/- 3.5")


if __name__ == "__main__":
    shared.main(example, protocol=("split", "unified"))
