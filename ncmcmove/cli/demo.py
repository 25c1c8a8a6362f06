"""`ncmcmove demo`: the main job, on a system that is installed with openmmtools."""

from pathlib import Path
from typing import Annotated

import typer

from ncmcmove.cli.config import RunFile
from ncmcmove.cli.run import carry_out
from ncmcmove.core.shipped import shipped_folder

_INTRODUCTION = """\
T4 lysozyme L99A with p-xylene in its cavity. The moves turn Val57, Val75, Met106 and the ring of
Phe114, and try two hard cases that are seldom accepted: rotating the ligand, and buried Val111.
Solvent: these files hold no water. A reaction field stands in for it, a continuum beyond 1 nm,
and the backbone is restrained. That shows the method; for real populations, use explicit water.
The first run compiles the switching engine, which takes about a minute.
"""

_MOVES = [
    {"type": "sidechain", "residues": ":57,75,106", "chis": [1], "weight": 4},
    {"type": "sidechain", "residues": ":114", "chis": [2], "weight": 1},
    {"type": "sidechain", "residues": ":111", "weight": 1},
    {
        "type": "rotation",
        "ligand": ":TMP",
        "weight": 6,
        # The cavity is tight. Held rigid, it steers a ligand that is never quite faded out into a pose.
        "freeze": {"mobile": ":TMP"},
        "protocol": {
            "lambda_steps": 2000,
            "electrostatics": [[0, 1], [0.1, 0], [1, 0]],
            "sterics": [[0, 1], [0.1, 1], [0.4, 0.55], [1, 0.25]],
            "friction": "5/ps",
        },
    },
]


def demo(
    output: Annotated[Path, typer.Option(help="The output folder.", metavar="DIR")] = Path("ncmcmove-demo"),
    iterations: Annotated[int, typer.Option(help="The run's total length.", min=1)] = 30,
) -> None:
    """Sample side chains and a ligand in T4 lysozyme. Takes two minutes or so, and downloads nothing."""
    files = shipped_folder("T4-lysozyme-L99A-implicit")
    run_file = RunFile.parse(
        {
            "system": {
                "topology": files / "complex.prmtop",
                "coordinates": files / "complex-minimized.crd",
                "nonbonded_method": "CutoffNonPeriodic",
                "cutoff": "1 nm",
            },
            "moves": _MOVES,
            "protocol": {"lambda_steps": 600},
            "friction": "5/ps",
            "restraints": [{"atoms": "@N,CA,C", "stiffness": "1 kcal/mol/angstrom^2"}],
            "minimize": 100,
            "equilibration_steps": 500,
            "md_steps": 100,
            "moves_per_iteration": 80,
            "iterations": iterations,
            "seed": 1,
            "output": output,
        }
    )
    typer.echo(_INTRODUCTION)
    carry_out(run_file)
