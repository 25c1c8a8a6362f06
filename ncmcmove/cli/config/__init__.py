"""Run files: what they may say, and how they are read."""

from ncmcmove.cli.config.run_file import RunFile, read_run_file

__all__ = ["RunFile", "read_run_file"]
