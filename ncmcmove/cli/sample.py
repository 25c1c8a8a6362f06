"""`ncmcmove sample TOPOLOGY COORDINATES`"""

from collections.abc import Iterator
from pathlib import Path
from time import monotonic
from typing import Annotated, Any

import typer

from ncmcmove.cli import options as given
from ncmcmove.cli import prepare
from ncmcmove.cli.config.document import Document
from ncmcmove.cli.config.run_file import move_option
from ncmcmove.core.errors import NCMCError
from ncmcmove.md.restraints import Restraint

_FOR_PREPARING = {"cofactors": "--cofactor", "remove": "--remove", "equilibration": "--equilibration"}
_FOR_LOADING = {
    "include_dir": "--include-dir",
    "parameters": "--parameters",
    "structure_file": "--structure",
    "box": "--box",
}


def sample(
    context: typer.Context,
    topology: Annotated[
        Path, typer.Argument(help="A prmtop, .top, PSF, PDB, mmCIF or serialised System, or a bare protein.")
    ],
    coordinates: Annotated[
        Path | None, typer.Argument(help="The coordinates, or a bare protein's ligand as SDF or MOL2.")
    ] = None,
    ligand: Annotated[
        str | None, typer.Option(help="The ligand, if there are several: a selection, or a name in the SDF.")
    ] = None,
    site: Annotated[str | None, typer.Option(help="Sample every chi of these residues.")] = None,
    move: Annotated[
        list[str] | None,
        typer.Option(
            help="A move whose states to find, as in '{type: sidechain, residues: \":1\"}'. May be repeated."
        ),
    ] = None,
    budget: Annotated[str, typer.Option(help="Time on the clock, earlier calls included.")] = "30 min",
    error: Annotated[float, typer.Option(help="Stop at this standard error of the populations.")] = 0.03,
    temperature: Annotated[str, typer.Option(help="As in '300 K'.")] = "300 K",
    seed: Annotated[int, typer.Option(help="Every random stream derives from it.")] = 1,
    output: Annotated[Path, typer.Option(help="The output folder.", metavar="DIR")] = Path("run"),
    pressure: Annotated[str | None, typer.Option(help="For whole-box MD, as in '1 atm'.")] = None,
    restraint: Annotated[
        list[str] | None,
        typer.Option(help="As in '{atoms: \"@CA\", stiffness: 1 kcal/mol/angstrom^2}'. May be repeated."),
    ] = None,
    platform: Annotated[str | None, typer.Option(help="An OpenMM platform; by default the fastest.")] = None,
    threads: Annotated[int | None, typer.Option(help="The cores to use; by default all.")] = None,
    scheduler: given.Scheduler = None,
    include_dir: given.IncludeDir = None,
    parameters: given.Parameters = None,
    forcefield: given.ForceField = None,
    structure_file: given.StructureFile = None,
    box: given.Box = None,
    cofactors: prepare.Cofactors = None,
    remove: prepare.Remove = None,
    equilibration: prepare.Equilibration = None,
) -> None:
    """From files to populations: find what is slow, plan its moves, sample, and write report.html."""
    began, arguments = monotonic(), locals()
    from ncmcmove.workflow.request import Request
    from ncmcmove.workflow.run import carry_out  # which loads matplotlib and RDKit

    request = Request.parse(
        {name: arguments[name] for name in Request.model_fields if name in arguments}
        | {"command": list(_words(context))}
        | {"moves": list(map(move_option, move or ())), "restraints": list(map(_restraint, restraint or ()))}
    )
    if coordinates is not None and prepare.is_ligand_file(coordinates):
        _refuse(arguments, _FOR_LOADING, "a protein and a ligand that are still to be prepared")
        names = *_FOR_PREPARING, "forcefield", "platform", "temperature"
        options = {name: arguments[name] for name in names if arguments[name]}
        options["choose"] = None if ligand == ":LIG" else ligand
        system = prepare.prepared_in(output / "prepared", topology, coordinates, **options)
        request, began = request.replace(ligand=None if ligand is None or move else ":LIG"), monotonic()
    else:
        _refuse(arguments, _FOR_PREPARING, "a system that is parametrised already")
        system = given.system_options(
            topology, coordinates, include_dir, parameters, forcefield, structure_file, box
        )
    result = carry_out(system, request, scheduler, began)
    typer.echo(f"{result}\n\nWrote {output / 'report.html'}")


def _refuse(arguments: dict[str, Any], flags: dict[str, str], kind: str) -> None:
    if found := [flag for name, flag in flags.items() if arguments[name]]:
        raise NCMCError(f"{', '.join(found)} cannot apply to {kind}.")


def _words(context: typer.Context) -> Iterator[str]:
    """This command line without its budget, for the advice on how to go on."""
    yield from ("ncmcmove", "sample")
    for parameter in context.command.params:
        value = context.params.get(parameter.name or "")
        if parameter.name != "budget" and value is not None and str(value) != str(parameter.default):
            flag = [word for word in parameter.opts[:1] if word.startswith("--")]
            for each in value if isinstance(value, list | tuple) else [value]:
                yield from (*flag, str(each))


def _restraint(text: str) -> Any:
    document = Document(text, "--restraint")
    with document.locating():
        return Restraint.parse(document.data)
