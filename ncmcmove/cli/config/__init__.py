"""Run files: what they may say, and how they are read and written."""

from ncmcmove.cli.config.run_file import RunFile, free_name, opened, read_run_file, write_run_file

__all__ = ["RunFile", "free_name", "opened", "read_run_file", "write_run_file"]
