"""`ncmcmove doctor`"""

from typing import Annotated

import typer

from ncmcmove.diagnosis.checks import examine
from ncmcmove.diagnosis.installation import describe_installation
from ncmcmove.md.platforms import find_platform, preferred_platforms

CHECK_FAILED = 1


def doctor(
    platform: Annotated[
        list[str] | None, typer.Option(help="Check only this OpenMM platform. May be repeated.")
    ] = None,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for each check.", min=0)] = 600,
) -> None:
    """Show versions, and check energies and a switch on each platform. Paste it into a bug report."""
    for heading, value in describe_installation():
        typer.echo(f"{heading + ':':13}{value}")
    names = [each.getName() for each in (map(find_platform, platform) if platform else preferred_platforms())]
    typer.echo("\nChecking alanine dipeptide in water. The first time, compiling takes a minute or two.")
    failed = []
    for finding in examine(names, timeout):
        typer.echo(f"\n{finding.subject}: {'FAILED' if finding.problems else 'passed'}")
        for line in *finding.problems, *finding.notes:
            typer.echo(f"  {line}")
        failed += [finding.subject] * bool(finding.problems)
    typer.echo(f"\nFailed: {'; '.join(failed)}." if failed else "\nAll checks passed.")
    if failed:
        raise typer.Exit(CHECK_FAILED)
