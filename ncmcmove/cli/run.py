"""`ncmcmove run FILE`"""

from datetime import timedelta
from time import perf_counter
from typing import Annotated

import typer

from ncmcmove.cli.config import RunFile, opened
from ncmcmove.cli.options import File, Moves, Platform
from ncmcmove.cli.summary import summarise
from ncmcmove.sampler import Sampler

_TIMED_STEPS = 10


def run(
    file: File,
    move: Moves = None,
    platform: Platform = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only check the input and estimate the time.")
    ] = False,
    wall_time: Annotated[
        str | None, typer.Option(help="Stop cleanly after this long, as in '11.5 h'.")
    ] = None,
) -> None:
    """Run a run file, or resume it from its output folder."""
    with opened(file, move or (), platform) as run_file:
        (_check if check else carry_out)(run_file.replace(wall_time=wall_time) if wall_time else run_file)


def carry_out(run_file: RunFile) -> None:
    """Bring a run up to its total of iterations, saying what it does and how it went."""
    sampler = _set_up(run_file)
    if run_file.output is None:
        typer.echo("Warning: output is empty, so nothing will be kept.", err=True)
    remaining = run_file.iterations - sampler.iteration
    if sampler.iteration and remaining <= 0:
        typer.echo(f"This run already has {sampler.iteration} iterations. Ask for more to extend it.")
        sampler.finish()
    else:
        if sampler.iteration:
            typer.echo(f"Resuming after iteration {sampler.iteration} of {run_file.iterations}.")
        sampler.run(remaining)
    typer.echo("\n" + "\n".join(summarise(sampler)))
    if sampler.stopped:
        typer.echo("Run the same command again to go on.")


def _set_up(run_file: RunFile) -> Sampler:
    sampler = run_file.sampler()  # the provider logs each move's atoms and engine
    typer.echo(
        f"{sampler.model.topology.getNumAtoms()} atoms, MD on the {sampler.context.getPlatform().getName()} "
        f"platform, {sampler.settings.moves_per_iteration} attempts an iteration, "
        f"seed {sampler.settings.seed}."
    )
    return sampler


def _check(run_file: RunFile) -> None:
    """Times a few steps and attempts on a sampler that is then thrown away. Nothing is written."""
    sampler = _set_up(run_file)
    provider, settings = sampler.provider, sampler.settings
    for proposal, atoms in zip(provider.proposals, provider.alchemical_atoms, strict=True):
        typer.echo(f"{proposal.label} acts on {', '.join(map(provider.structure.describe, atoms.tolist()))}")
    if settings.minimize and not sampler.iteration:
        sampler.dynamics.minimize(20)
    for steps in 2, _TIMED_STEPS:
        began = perf_counter()
        sampler.dynamics.step(steps, "in a trial", lambda _: None)
    step = (perf_counter() - began) / _TIMED_STEPS
    attempt = provider.seconds_an_attempt(sampler.context, step)
    iteration = settings.md_steps * step + (settings.moves_per_iteration or 0) * attempt
    left = max(run_file.iterations - sampler.iteration, 0) * iteration
    left += 0 if sampler.iteration else settings.equilibration_steps * step
    typer.echo(
        f"The checks passed. Estimated time: {timedelta(seconds=round(left))}, at {1000 * step:.3g} ms "
        f"an MD step and {1000 * attempt:.3g} ms an attempt."
    )
