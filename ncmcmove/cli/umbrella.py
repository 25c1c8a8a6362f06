"""`ncmcmove umbrella FILE`"""

from pathlib import Path
from typing import Annotated

import typer

from ncmcmove.cli.config import opened
from ncmcmove.cli.options import File, Moves, Platform
from ncmcmove.drivers.umbrella import umbrella_sampling


def umbrella(
    file: File,
    move: Moves = None,
    platform: Platform = None,
    windows: Annotated[int, typer.Option(help="How many, around the circle.")] = 36,
    steps: Annotated[int, typer.Option(help="MD steps in each window.")] = 50_000,
    stiffness: Annotated[
        str, typer.Option(help="The bias is half of this for each square radian.")
    ] = "300 kJ/mol",
    flat: Annotated[
        str | None,
        typer.Option(
            help="In the place of windows, one umbrella that flattens the circle, for this simulated time. "
            "The file needs a pocket.",
            metavar="TIME",
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option(help="By default, umbrella/ in the run's folder.", metavar="DIR")
    ] = None,
) -> None:
    """Find the profile of the dihedral that the file's move turns, by umbrella sampling and MBAR."""
    with opened(file, move or (), platform) as run_file:
        options = run_file.arguments()
        options["output"] = output or (run_file.output or file.parent) / "umbrella"
        profile = umbrella_sampling(
            run_file.system.load(),
            options.pop("moves"),
            windows=windows,
            steps=steps,
            stiffness=stiffness,
            flat=flat,
            **options,
        )
    typer.echo(f"{profile.label}\n  degrees  free energy (kT)")
    for angle, energy in zip(profile.angles[2::5], profile.free_energy[2::5], strict=True):
        typer.echo(f"  {angle:7.1f}  {energy:.2f}")
    typer.echo(f"The profile is in {options['output']}, and `ncmcmove report` overlays it.")
