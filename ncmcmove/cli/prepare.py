"""`ncmcmove prepare`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from ncmcmove.chemistry.loading import SystemOptions
from ncmcmove.core.text import unpacked_name

Cofactors = Annotated[
    list[Path] | None, typer.Option("--cofactor", help="An SDF or MOL2 file of cofactors; repeat for each.")
]
Remove = Annotated[list[str] | None, typer.Option(help="Names of residues to leave out, as in HOH,NAG.")]
Equilibration = Annotated[str | None, typer.Option(help="Whole-box MD when preparing, as in '100 ps'.")]


def _text(help: str, *names: str) -> typer.models.OptionInfo:
    return typer.Option(*names, help=help, show_default=False)


def prepare(
    protein: Annotated[Path, typer.Argument(help="A PDB or mmCIF file.")],
    ligand: Annotated[Path, typer.Argument(help="An SDF or MOL2 file, posed in the protein's frame.")],
    output: Annotated[Path, typer.Option(help="The folder to write.", metavar="DIR")],
    choose: Annotated[str | None, _text("One of several, by name or number.", "--ligand", "--choose")] = None,
    cofactors: Cofactors = None,
    remove: Remove = None,
    standardise: Annotated[
        bool, typer.Option("--standardise", help="Turn modified amino acids into their parents.")
    ] = False,
    equilibration: Equilibration = None,
    forcefield: Annotated[list[Path] | None, _text("In the place of ff14SB; repeat for each file.")] = None,
    ligand_forcefield: Annotated[str | None, _text("A SMIRNOFF force field, in the place of Sage.")] = None,
    water: Annotated[str | None, _text("The water model, in the place of tip3p.")] = None,
    salt: Annotated[str | None, _text("NaCl, in the place of '0.15 M'.")] = None,
    ph: Annotated[float | None, _text("Overrules the file's protonation states.", "--ph", "--pH")] = None,
    padding: Annotated[str | None, _text("The gap between images, in the place of '1.2 nm'.")] = None,
    box_shape: Annotated[str | None, _text("cube or octahedron, in the place of dodecahedron.")] = None,
    cutoff: Annotated[str | None, _text("In the place of '0.9 nm'.")] = None,
    hydrogen_mass: Annotated[str | None, _text("As in '3 Da'.")] = None,
    temperature: Annotated[str | None, _text("Of the equilibration, in the place of '300 K'.")] = None,
    seed: Annotated[int | None, _text("For added atoms, ions and the equilibration.")] = None,
    platform: Annotated[str | None, _text("An OpenMM platform, in the place of the fastest.")] = None,
) -> None:
    """Make a solvated, parametrised system of a protein structure and a posed ligand."""
    given = {key: value for key, value in locals().items() if value is not None}
    system = prepared_in(**given)
    typer.echo(
        f"Ready. Other commands take it as: {shlex.join(map(str, (system.topology, system.coordinates)))}"
    )


def is_ligand_file(file: Path) -> bool:
    return unpacked_name(file).lower().endswith((".sdf", ".sd", ".mol", ".mol2"))


def prepared_in(output: Path, protein: Path, ligand: Path, **options: Any) -> SystemOptions:
    """Prepares, and prints the record."""
    from ncmcmove.drivers import preparation  # which is slow to import
    from ncmcmove.storage.prepared import RECORD, STRUCTURE, SYSTEM

    preparation.prepare(protein, ligand, folder := output.expanduser(), **options)
    if (folder / RECORD).is_file():
        typer.echo((folder / RECORD).read_text(encoding="utf-8"))
    return SystemOptions(topology=folder / SYSTEM, coordinates=folder / STRUCTURE)
