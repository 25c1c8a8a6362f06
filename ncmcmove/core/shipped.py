"""Input files that are installed with openmmtools."""

from importlib.util import find_spec
from pathlib import Path

from ncmcmove.core.errors import NCMCError


def shipped_folder(name: str) -> Path:
    # Found without importing openmmtools, which takes seconds and prints banners.
    spec = find_spec("openmmtools")
    if spec and spec.origin and (folder := Path(spec.origin).parent / "data" / name).is_dir():
        return folder
    raise NCMCError(f"The input files {name} come with openmmtools, and are missing. Reinstall openmmtools.")
