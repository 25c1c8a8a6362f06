"""The time for a report on 100,000 attempts of three moves, made on a small system."""

import subprocess
import sys
import tempfile

import common

import ncmcmove as nm
from ncmcmove.testing import pocket


def main() -> None:
    moves = [nm.FlipMove(bond=(8, 9)), nm.SidechainMove(residues=":VAL"), nm.RotationMove(ligand=":LIG")]
    options = {"protocol": nm.Protocol(lambda_steps=0), "md_steps": 20, "moves_per_iteration": 100, "seed": 1}
    with tempfile.TemporaryDirectory() as folder:
        nm.Sampler(pocket(), moves, platform="Reference", progress=False, output=folder, **options).run(1000)
        command = [sys.executable, "-m", "ncmcmove", "report", folder]
        took = common.seconds(lambda: subprocess.run(command, check=True, capture_output=True))
    print(f"A report on 100,000 attempts: {took:.0f} s")


if __name__ == "__main__":
    main()
