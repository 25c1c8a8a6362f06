"""Gathers the subcommands, and shows their log and their errors."""

import logging
import signal
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import metadata
from typing import Annotated, Any

import typer

from ncmcmove.cli import (
    convert,
    demo,
    doctor,
    prepare,
    report,
    rotors,
    run,
    sample,
    scan,
    smc,
    tune,
    umbrella,
)
from ncmcmove.core.errors import NCMCError
from ncmcmove.drivers.progress import console

USER_ERROR = 2

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


class _ConsoleHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        console.print(prefix + record.getMessage(), soft_wrap=True)


def _reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Show the package's log while a command runs, and a user's mistake without a traceback."""

    @wraps(command)
    def wrapper(*args: Any, **kwargs: Any) -> None:
        logger, handler = logging.getLogger("ncmcmove"), _ConsoleHandler()
        level = logger.level
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        try:
            command(*args, **kwargs)
        except NCMCError as error:
            typer.echo(f"Error: {error}", err=True)
            raise typer.Exit(USER_ERROR) from None
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)

    return wrapper


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"ncmcmove {metadata.version('ncmcmove')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Sample ligand binding modes and side-chain rotamers with NCMC moves and MD."""


for _command in (
    sample.sample,
    demo.demo,
    prepare.prepare,
    run.run,
    report.report,
    rotors.rotors,
    scan.scan,
    smc.smc,
    tune.tune,
    umbrella.umbrella,
    convert.convert,
    doctor.doctor,
):
    app.command()(_reporting(_command))


def _terminate(number: int, frame: object) -> None:
    raise SystemExit(128 + number)


def main(arguments: Sequence[str] | None = None) -> None:
    signal.signal(signal.SIGTERM, _terminate)  # so that it unwinds as Ctrl-C does
    app(arguments, prog_name="ncmcmove")
