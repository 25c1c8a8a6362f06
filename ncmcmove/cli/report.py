"""`ncmcmove report DIR...`"""

from pathlib import Path
from typing import Annotated

import typer

from ncmcmove.cli.config.document import Document
from ncmcmove.core.errors import NCMCError


def report(
    folders: Annotated[
        list[Path], typer.Argument(help="Output folders; several are pooled.", metavar="DIR...")
    ],
    states: Annotated[
        Path | None, typer.Option(help="A YAML file with your own states.", metavar="FILE")
    ] = None,
    reference: Annotated[
        Path | None, typer.Option(help="An umbrella folder to overlay.", metavar="DIR")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(help="Where to write; the first folder by default.", metavar="DIR")
    ] = None,
) -> None:
    """Print populations, errors and advice, and write report.html and summary.json."""
    from ncmcmove.analysis.folders import analyze  # which loads matplotlib and RDKit

    definitions = Document.read(states.expanduser()).data if states else {}
    if not isinstance(definitions, dict):
        raise NCMCError(f"{states} should hold each coordinate's label, with its states' names and ranges.")
    analysis = analyze(folders, states=definitions, reference=reference)
    typer.echo(str(analysis))
    typer.echo(f"\nWrote {analysis.write(output)}")
