"""`ncmcmove smc FILE`"""

from pathlib import Path
from typing import Annotated

import typer

from ncmcmove.analysis.smc_result import SMC
from ncmcmove.chemistry.loading import SystemOptions
from ncmcmove.cli.config.run_file import read_keys
from ncmcmove.cli.options import Platform, Scheduler
from ncmcmove.smc.settings import SMCSettings


class SMCFile(SMCSettings):
    system: SystemOptions
    scheduler: str | None = None


def smc(
    file: Annotated[Path, typer.Argument(help="A YAML file.", metavar="FILE")],
    platform: Platform = None,
    scheduler: Scheduler = None,
) -> None:
    """Run alchemical sequential Monte Carlo, or resume it from its output folder."""
    (document, keys), folder = read_keys(file.expanduser()), file.expanduser().absolute().parent
    with document.locating():
        keys |= {"platform": platform} if platform else {}
        given = SMCFile.parse(keys)
        system = given.system.relative_to(folder)
        # As they were written, since some defaults depend on the System and on the output folder.
        options = {name: value for name, value in keys.items() if name in SMCSettings.model_fields}
        options |= {
            "moves": [move.relative_to(folder) for move in given.moves],
            "output": given.output and folder / given.output.expanduser(),
        }
        result = SMC(
            system.load(),
            scheduler=scheduler or given.scheduler,
            provenance={"system": system.to_dict()},
            **options,
        ).run()
    typer.echo(str(result.analyze()))
    if options["output"]:
        typer.echo(f"\nThe structures, of equal weight, are in {options['output']}")
