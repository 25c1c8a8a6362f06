"""An inhibitor's aminophenyl ring and Ser82 in the TGF-beta receptor, by SMC."""

from argparse import Namespace

from examples_folder import shared

import ncmcmove as nm


def example(options: Namespace) -> None:
    moves = [
        nm.TorsionMove(bond=(":UNL@N3", ":UNL@C4"), alchemical=":UNL@C4"),
        nm.SidechainMove(residues=":82", alchemical=":82@CB"),
        nm.TorsionMove(bond=(":82@CB", ":82@OG")),
    ]
    shared.anneal("tgf_beta", moves, options, protocol=options.protocol)
    shared.report(options.output, "not converged; log_z 225.5 +/- 6.3")


if __name__ == "__main__":
    shared.main(example, protocol=("split", "unified"))
