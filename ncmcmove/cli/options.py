"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

File = Annotated[Path, typer.Argument(help="A YAML run file, ours or BLUES'.", metavar="FILE")]
Moves = Annotated[
    list[str] | None,
    typer.Option(
        "--move",
        help="Replaces the file's moves, as in '{type: sidechain, residues: \":1\"}'. May be repeated.",
    ),
]
Platform = Annotated[str | None, typer.Option(help="An OpenMM platform, in the place of the file's.")]
NewFile = Annotated[Path | None, typer.Option("--output", help="The run file to write.", metavar="FILE")]
