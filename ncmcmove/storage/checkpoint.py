"""The checkpoint: plain arrays and one JSON header in an .npz file, with no pickle."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ncmcmove.arrays import Floats
from ncmcmove.errors import NCMCError
from ncmcmove.storage.files import replacing

FORMAT_VERSION = 1
_ARRAYS = ("positions", "velocities", "box")


@dataclass(frozen=True)
class Checkpoint:
    """All that a run needs to go on from the end of an iteration."""

    positions: Floats
    velocities: Floats
    box: Floats
    iteration: int
    attempt_count: int
    tally: dict[str, Any]
    # What makes this run this run: a resumed one must match.
    settings: dict[str, Any]
    system: dict[str, Any]
    # The length of each growing file, in bytes.
    sizes: dict[str, int]

    def write(self, path: Path) -> None:
        header = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: header.pop(name) for name in _ARRAYS}
        with replacing(path) as file:
            np.savez(file, version=FORMAT_VERSION, header=json.dumps(header), **arrays)

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                version = int(archive["version"])
                if version != FORMAT_VERSION:
                    raise NCMCError(
                        f"{path} is in format {version}, and this ncmcmove reads format {FORMAT_VERSION}. "
                        "Upgrade ncmcmove to resume this run."
                    )
                header = json.loads(str(archive["header"]))
                return cls(**header, **{name: archive[name] for name in _ARRAYS})
        except (BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
            raise NCMCError(
                f"{path} is damaged, or is not an ncmcmove checkpoint. "
                "Restore it, or choose another output folder."
            ) from error
