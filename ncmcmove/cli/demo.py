"""`ncmcmove demo`: the main job, on a system that is installed with openmmtools."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from ncmcmove.cli.config import RunFile
from ncmcmove.cli.run import carry_out
from ncmcmove.errors import NCMCError

_INTRODUCTION = """\
T4 lysozyme L99A with p-xylene in its cavity: rotating the ligand, and the side chain of Val111.
Solvent: these files hold no water. A reaction field stands in for it, a continuum beyond 1 nm,
and the backbone is restrained. That shows the method; for real populations, use explicit water.
The first run compiles the switching engine, which takes about a minute.
"""


def demo(
    output: Annotated[Path, typer.Option(help="The output folder.", metavar="DIR")] = Path("ncmcmove-demo"),
    iterations: Annotated[int, typer.Option(help="The run's total length.", min=1)] = 40,
) -> None:
    """Sample p-xylene and Val111 in T4 lysozyme. Takes a few minutes, and downloads nothing."""
    files = _lysozyme_folder()
    run_file = RunFile.parse(
        {
            "system": {
                "topology": files / "complex.prmtop",
                "coordinates": files / "complex-minimized.crd",
                "nonbonded_method": "CutoffNonPeriodic",
                "cutoff": "1 nm",
            },
            "moves": [{"type": "rotation", "ligand": ":TMP"}, {"type": "sidechain", "residues": ":111"}],
            "restraints": [{"atoms": "@N,CA,C", "stiffness": "1 kcal/mol/angstrom^2"}],
            "minimize": 100,
            "equilibration_steps": 500,
            "md_steps": 100,
            "moves_per_iteration": 40,
            "iterations": iterations,
            "seed": 1,
            "output": output,
        }
    )
    typer.echo(_INTRODUCTION)
    carry_out(run_file)


def _lysozyme_folder() -> Path:
    # Found without importing openmmtools, which takes seconds and prints banners.
    spec = find_spec("openmmtools")
    if spec and spec.origin:
        folder = Path(spec.origin).parent / "data" / "T4-lysozyme-L99A-implicit"
        if folder.is_dir():
            return folder
    raise NCMCError("The demo's input files come with openmmtools, and are missing. Reinstall openmmtools.")
