"""`ncmcmove tune FILE`"""

from pathlib import Path
from typing import Annotated

import typer
import yaml

from ncmcmove import tuning
from ncmcmove.cli.config import read_run_file
from ncmcmove.errors import NCMCError
from ncmcmove.run_settings import RunSettings


def tune(
    file: Annotated[Path, typer.Argument(help="A YAML run file.", metavar="FILE")],
    budget: Annotated[str, typer.Option(help="About how long to search.", metavar="TIME")] = "10 min",
    output: Annotated[Path | None, typer.Option(help="The new run file; NAME-tuned.yaml by default.")] = None,
) -> None:
    """Find the protocol and freeze that give each move the most transitions an hour, and write a run file."""
    file = file.expanduser()
    run_file, target = read_run_file(file), (output or file.with_name(f"{file.stem}-tuned.yaml")).expanduser()
    if target.exists() or not target.parent.is_dir():
        problem = "exists already" if target.exists() else "is in a folder that does not exist"
        raise NCMCError(f"{target} {problem}. Name another file with --output.")
    arguments = {name: getattr(run_file, name) for name in RunSettings.model_fields}
    found = tuning.tune(run_file.system.load(), budget=budget, **arguments)

    # Its own output folder, since other settings make it another run.
    changes = {
        "moves": found.moves,
        "moves_per_iteration": found.moves_per_iteration,
        "output": f"{target.stem}-output",
    }
    text = yaml.safe_dump(run_file.replace(**changes).to_dict(), sort_keys=False, default_flow_style=None)
    for number, results in enumerate(zip(found.before, found.after, strict=True), 1):
        typer.echo(f"Move {number} ({results[0].move.type}), on snapshots that the search did not see:")
        for name, result in zip(("as given", "tuned"), results, strict=True):
            typer.echo(
                f"  {name:9}{result.acceptance:.2%} +/- {result.acceptance_error:.2%} change state, "
                f"{result.seconds * 1000:.3g} ms an attempt, {result.attempts} attempts an iteration, "
                f"about {result.transitions_per_hour:.3g} transitions an hour"
            )
    try:
        target.write_text(text, encoding="utf-8")
    except OSError as error:
        raise NCMCError(f"Cannot write {target}: {error.strerror}. It would have said:\n{text}") from error
    typer.echo(f"Wrote {target}")
