"""`ncmcmove scan TOPOLOGY COORDINATES`"""

from pathlib import Path
from typing import Annotated

import typer
import yaml

from ncmcmove.cli import options as given
from ncmcmove.cli.config import RunFile, free_name, write_run_file
from ncmcmove.moves import CombinedMove, Move
from ncmcmove.planning import scanning
from ncmcmove.planning.suggestions import suggest_moves


def scan(
    topology: given.Topology,
    coordinates: given.Coordinates = None,
    trajectory: Annotated[
        Path | None, typer.Option(help="Plain MD of all atoms; else a short run is made.")
    ] = None,
    steps: Annotated[int, typer.Option(help="The length of that short run.")] = 2000,
    minimize: Annotated[
        bool, typer.Option("--minimize", help="Minimise first, here and in the run file.")
    ] = False,
    ligand: given.Ligand = None,
    within: given.Within = "4 angstrom",
    temperature: Annotated[str, typer.Option(help="For the short run and the run file.")] = "300 K",
    platform: given.Platform = None,
    output: Annotated[Path, typer.Option(help="The run file to write.", metavar="FILE")] = Path("scan.yaml"),
    include_dir: given.IncludeDir = None,
    parameters: given.Parameters = None,
    forcefield: given.ForceField = None,
    structure_file: given.StructureFile = None,
    box: given.Box = None,
) -> None:
    """Find the torsions and pocket side chains that MD seldom crosses, and write a run file for them."""
    target = free_name(output)
    system = given.system_options(
        topology, coordinates, include_dir, parameters, forcefield, structure_file, box
    )
    settings = {"temperature": temperature, "minimize": minimize} | (
        {"platform": platform} if platform else {}
    )
    model = system.load()
    found = scanning.scan(model, trajectory, ligand=ligand, pocket=within, steps=steps, **settings)
    typer.echo(f"Crossings in {found.frames} frames:")
    for torsion in found.torsions:
        typer.echo(
            f"  {torsion.crossings:5}  {torsion.label}"
            + f"  (slow: {torsion.move.type})" * (torsion.crossings < scanning.RARE)
        )
    if trajectory is None:
        typer.echo(
            "So short a run makes nearly everything look slow. A longer --trajectory narrows the list."
        )
    if not found.moves:
        typer.echo("Plain MD crosses them all, so there is no run file to write.")
        return
    write_run_file(
        RunFile.parse({"system": system.relative_to(Path.cwd()), "moves": found.moves} | settings), target
    )
    if suggestions := suggest_moves(model, found.moves, ligand):
        typer.echo("These may help too, and can be pasted under `moves`:")
    for reason, move in suggestions:
        entry = yaml.safe_dump(_as_given(move), default_flow_style=True, sort_keys=False, width=10**6)
        typer.echo(f"# {reason}\n- {entry.strip()}")
    if any(move.type == "rotation" for move in found.moves):
        typer.echo("# If docking gives other poses, a move of type dart jumps between them.")


def _as_given(move: Move) -> dict[str, object]:
    keys = {key: value for key, value in move.to_dict().items() if key in {"type", *move.model_fields_set}}
    return keys | ({"moves": list(map(_as_given, move.moves))} if isinstance(move, CombinedMove) else {})
