"""`ncmcmove tune FILE`"""

from typing import Annotated

import typer

from ncmcmove.cli.config import free_name, opened, write_run_file
from ncmcmove.cli.options import File, Moves, NewFile, Platform
from ncmcmove.moves import RelaxMove
from ncmcmove.planning.tuning import tuner


def tune(
    file: File,
    budget: Annotated[str, typer.Option(help="About how long to search.", metavar="TIME")] = "10 min",
    move: Moves = None,
    platform: Platform = None,
    output: NewFile = None,
) -> None:
    """Find the settings that give each move the most transitions an hour, and write NAME-tuned.yaml."""
    with opened(file, move or (), platform) as run_file:
        target = free_name(output or file.with_name(f"{file.stem}-tuned.yaml"))
        found = tuner.tune(run_file.system.load(), budget=budget, **run_file.arguments())
    for number, results in enumerate(zip(found.before, found.after, strict=True), 1):
        if isinstance((last := results[1]).move, RelaxMove):
            typer.echo(
                f"Move {number} (relax): {last.acceptance:.0%} accepted, {last.seconds * 1000:.3g} ms each, "
                f"{last.attempts} an iteration beside {found.md_steps} steps of whole-box MD."
            )
            continue
        typer.echo(f"Move {number} ({results[0].move.type}), in fresh attempts:")
        for name, result in zip(("as given", "tuned"), results, strict=True):
            typer.echo(
                f"  {name:9}{result.acceptance:.2%} +/- {result.acceptance_error:.2%} change state, "
                f"{result.seconds * 1000:.3g} ms an attempt, {result.attempts} attempts an iteration, "
                f"about {result.transitions_per_hour:.3g} transitions an hour"
            )
    # Its own output folder, since other settings make it another run.
    folder = f"{target.stem}-output"
    counts = {"moves_per_iteration": found.moves_per_iteration, "md_steps": found.md_steps}
    write_run_file(run_file.replace(moves=found.moves, output=folder, **counts), target)
