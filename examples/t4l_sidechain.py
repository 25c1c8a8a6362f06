"""The rotamers of Val111 beside p-xylene in T4 lysozyme L99A (Burley et al., JCTC 2019)."""

from argparse import Namespace

import published
import shared

import ncmcmove as nm

# The turning atoms are not neutral, so fading their charges would cost work and gain nothing.
MOVE = nm.SidechainMove(
    residues=":111",
    protocol=nm.Protocol(lambda_steps=500, sterics=[1, 0.45], electrostatics=[1, 1], friction="2/ps"),
    freeze=nm.Freeze(radius="3 angstrom", whole_residues=True),
)


def example(options: Namespace) -> None:
    topology, coordinates = published.files("t4l_pxylene", options.data)
    full = shared.IN_A_POCKET | {"moves_per_iteration": 40, "iterations": 2000}
    quick = shared.IN_A_SMALL_POCKET | {"iterations": 100}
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
