"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from ncmcmove.chemistry.loading import SystemOptions

File = Annotated[Path, typer.Argument(help="A YAML run file, ours or BLUES'.", metavar="FILE")]
Moves = Annotated[
    list[str] | None,
    typer.Option(
        "--move",
        help="Replaces the file's moves, as in '{type: sidechain, residues: \":1\"}'. May be repeated.",
    ),
]
Platform = Annotated[str | None, typer.Option(help="An OpenMM platform, in the place of the file's.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a Dask scheduler to run on.")]
NewFile = Annotated[Path | None, typer.Option("--output", help="The run file to write.", metavar="FILE")]

Topology = Annotated[Path, typer.Argument(help="A prmtop, .top, PSF, PDB, mmCIF or serialised System.")]
Coordinates = Annotated[
    Path | None, typer.Argument(help="The coordinates, unless the topology is a PDB or mmCIF file.")
]
Ligand = Annotated[str | None, typer.Option(help="The ligand, if it is not the only small molecule.")]
Within = Annotated[str, typer.Option(help="Take side chains this near the ligand.")]
IncludeDir = Annotated[Path | None, typer.Option(help="Where GROMACS #include files are.")]
Parameters = Annotated[
    list[Path] | None, typer.Option(help="A PSF's .prm, .rtf or .str file; repeat for each.")
]
ForceField = Annotated[list[Path] | None, typer.Option(help="A PDB's force-field XML file; repeat for each.")]
StructureFile = Annotated[
    Path | None, typer.Option("--structure", help="The PDB or mmCIF file that names a System's atoms.")
]
Box = Annotated[str | None, typer.Option(help="Lengths and any angles, as in '3 nm, 3 nm, 4 nm'.")]


def system_options(
    topology: Path,
    coordinates: Path | None,
    include_dir: Path | None,
    parameters: list[Path] | None,
    forcefield: list[Path] | None,
    structure: Path | None,
    box: str | None,
) -> SystemOptions:
    given = locals() | {"box": box and box.split(",")}
    return SystemOptions.parse({key: value for key, value in given.items() if value})
