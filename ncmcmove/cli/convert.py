"""`ncmcmove convert FILE`"""

from pathlib import Path

from ncmcmove.cli.config import free_name, opened, write_run_file
from ncmcmove.cli.options import File, Moves, NewFile, Platform
from ncmcmove.core.text import unpacked_name


def convert(file: File, move: Moves = None, platform: Platform = None, output: NewFile = None) -> None:
    """Write the run file of ours that does the same as one of BLUES', by default as NAME-ncmcmove.yaml."""
    name = f"{Path(unpacked_name(file)).stem}-ncmcmove.yaml"
    with opened(file, move or (), platform) as run_file:
        write_run_file(run_file, free_name(output or file.with_name(name)))
