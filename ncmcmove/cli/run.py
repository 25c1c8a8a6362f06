"""`ncmcmove run FILE`"""

from datetime import timedelta
from itertools import groupby
from pathlib import Path
from time import perf_counter
from typing import Annotated

import typer

from ncmcmove.chemistry.structure import Structure
from ncmcmove.cli.config import RunFile, opened
from ncmcmove.cli.options import File, Moves, Platform, Scheduler
from ncmcmove.cli.summary import summarise
from ncmcmove.core.arrays import Ints
from ncmcmove.core.context import read_frame
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain, thermal_energy
from ncmcmove.drivers.replicas import run_replicas
from ncmcmove.drivers.sampler import Sampler
from ncmcmove.moves.pocket import Pocket
from ncmcmove.storage.checkpoint import stored_iteration
from ncmcmove.storage.folder import CHECKPOINT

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
    scheduler: Scheduler = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", help="Changes a key, as in freeze.solvent=mobile. May be repeated.", metavar="KEY=VALUE"
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option(help="A folder, in the place of the file's.", metavar="DIR")
    ] = None,
) -> None:
    """Run a run file, or resume it from its output folder."""
    with opened(file, move or (), platform, settings or ()) as run_file:
        changes = {
            key: value
            for key, value in {
                "wall_time": wall_time,
                "scheduler": scheduler,
                "output": output and output.expanduser().absolute(),
            }.items()
            if value
        }
        run_file = run_file.replace(**changes)
        if run_file.replicas is None and (run_file.scheduler or run_file.starts or run_file.devices):
            raise NCMCError("scheduler, starts and devices are for replicas: add `replicas: N`.")
        (_check if check else carry_out if run_file.replicas is None else _replicate)(run_file)


def _replicate(run_file: RunFile) -> None:
    from ncmcmove.analysis.folders import analyze  # which loads matplotlib and RDKit

    starts = [run_file.system.replace(coordinates=file) for file in run_file.starts] or [run_file.system]
    options = {
        name: getattr(run_file, name)
        for name in ("replicas", "iterations", "processes", "devices", "scheduler")
    }
    folders = run_replicas(starts, **options, **run_file.arguments())
    if all(stored_iteration(folder / CHECKPOINT) for folder in folders):
        typer.echo(str(analyze(folders)))
    typer.echo(f"\nThe replicas are in {run_file.output}, and `ncmcmove report` on that folder pools them.")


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


def _listing(structure: Structure, atoms: Ints) -> str:
    """Masks as they are. An expression is long, so it is written once for a residue's atoms."""
    split = (structure.describe(atom).partition(" and name ") for atom in atoms.tolist())
    return ", ".join(
        where + joint + " ".join(name for *_, name in group)
        for (where, joint), group in groupby(split, lambda parts: parts[:2])
    )


def _stretch_seconds(sampler: Sampler, pocket: Pocket) -> float:
    """On average. Each kind runs twice, since the first may compile."""

    def timed(number: int) -> float:
        sampler.provider.stretch_count = number
        return sampler.provider.stretch(sampler.context).seconds

    every = pocket.wide.every if pocket.wide else 1
    seconds = {number: min(timed(number), timed(number)) for number in {0, every - 1}}
    return (seconds[0] * (every - 1) + seconds[every - 1]) / every


def _check(run_file: RunFile) -> None:
    """Times a few steps and attempts on a sampler that is then thrown away. Nothing is written."""
    sampler = _set_up(run_file)
    provider, settings = sampler.provider, sampler.settings
    for _, proposal, _, atoms, *_ in provider.repertoire.bound:
        typer.echo(f"{proposal.label} acts on {_listing(provider.structure, atoms)}")
    if settings.minimize and not sampler.iteration:
        sampler.dynamics.minimize(20)
    for steps in 2, _TIMED_STEPS:
        began = perf_counter()
        sampler.dynamics.step(steps, "in a trial", lambda _: None)
    step = (perf_counter() - began) / _TIMED_STEPS
    frame = read_frame(sampler.context, sampler.model.box is not None)
    attempt = provider.repertoire.seconds_an_attempt(
        *frame, thermal_energy(plain(settings.temperature)), step
    )
    iteration = settings.md_steps * step + (settings.moves_per_iteration or 0) * attempt
    if settings.pocket:
        iteration += _stretch_seconds(sampler, settings.pocket)
    left = max(run_file.iterations - sampler.iteration, 0) * iteration
    left += 0 if sampler.iteration else settings.equilibration_steps * step + settings.warmup * iteration
    typer.echo(
        f"The checks passed. Estimated time: {timedelta(seconds=round(left))}, at {1000 * step:.3g} ms "
        f"an MD step and {1000 * attempt:.3g} ms an attempt."
    )
