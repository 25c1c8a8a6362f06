"""The two faces of a fluorophenyl ring in a CDK2 inhibitor (Sasmal et al., JCTC 2020)."""

from argparse import Namespace

import shared

import ncmcmove as nm


def example(options: Namespace) -> None:
    model, move = shared.load("cdk2_ligand4", options), nm.FlipMove(bond=(":LIG@C3", ":LIG@C6"))
    full = shared.IN_A_POCKET | {"moves_per_iteration": 10, "iterations": 800}
    shared.sample(model, move, options, full, shared.IN_A_SMALL_POCKET | {"iterations": 100})
    shared.report(options.output, "53:47; in the crystal 60:40, within about 10")


if __name__ == "__main__":
    shared.main(example)
