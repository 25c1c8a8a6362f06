"""The rotamers of Val111 beside p-xylene in T4 lysozyme L99A (Burley et al., JCTC 2019)."""

from argparse import Namespace

import published
import shared

import ncmcmove as nm

# A buried side chain needs a long switch and room to move. `ncmcmove tune` found these.
MOVE = nm.SidechainMove(
    residues=":111",
    alchemical=":111@CA,HA,CB",
    protocol=nm.Protocol(
        lambda_steps=2800, electrostatics=[[0, 1], [0.6, 0.6], [1, 0.6]], fade_14=True, friction="1.5/ps"
    ),
    freeze=nm.Freeze(radius="6 angstrom"),
)


def example(options: Namespace) -> None:
    topology, coordinates = published.files("t4l_pxylene", options.data)
    full = {"md_steps": 1000, "iterations": 2000}
    quick = {"md_steps": 10, "moves_per_iteration": 40, "iterations": 25}
    if coordinates.name != "equilibrated.gro":  # the published file is freshly solvated
        full |= {"minimize": True, "equilibration_steps": 50_000, "pressure": "1 atm"}
        quick |= {"minimize": 100, "equilibration_steps": 300}
    shared.sample(nm.load(topology, coordinates), MOVE, options, full, quick)
    shared.report(
        options.output,
        "0.58 to 0.88 near -60 degrees under ff99SB-ILDN; trans first under this ff14SB, by SMC",
    )


if __name__ == "__main__":
    shared.main(example)
