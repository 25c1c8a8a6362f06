"""`ncmcmove run FILE`"""

from pathlib import Path
from typing import Annotated

import typer

from ncmcmove.cli.config import RunFile, read_run_file
from ncmcmove.cli.summary import summarise


def run(file: Annotated[Path, typer.Argument(help="A YAML run file.", metavar="FILE")]) -> None:
    """Run a run file, or resume it from its output folder."""
    carry_out(read_run_file(file.expanduser()))


def carry_out(run_file: RunFile) -> None:
    """Bring a run up to its total of iterations, saying what it does and how it went."""
    sampler = run_file.sampler()  # the provider logs each move's atoms and engine
    typer.echo(
        f"{sampler.model.topology.getNumAtoms()} atoms, MD on the {sampler.context.getPlatform().getName()} "
        f"platform, seed {sampler.settings.seed}."
    )
    remaining = run_file.iterations - sampler.iteration
    if sampler.iteration and remaining <= 0:
        typer.echo(f"This run already has {sampler.iteration} iterations. Ask for more to extend it.")
    else:
        if sampler.iteration:
            typer.echo(f"Resuming after iteration {sampler.iteration} of {run_file.iterations}.")
        sampler.run(remaining)
    typer.echo("\n" + "\n".join(summarise(sampler)))
