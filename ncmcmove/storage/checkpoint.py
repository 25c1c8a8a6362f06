"""Checkpoints: plain arrays and one JSON header in an .npz file, with no pickle."""

import json
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NCMCError
from ncmcmove.storage.files import replacing
from ncmcmove.storage.streams import Extent

FORMAT_VERSION = 1


class Damaged(NCMCError):
    """A stored file is not as it was written."""


def write_archive(path: Path, values: dict[str, Any], backup: Path | None = None) -> None:
    """Arrays go into the archive, and all else into its header."""
    arrays: dict[str, Any] = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    header = json.dumps({name: value for name, value in values.items() if name not in arrays})
    with replacing(path, backup) as file:
        np.savez(file, version=FORMAT_VERSION, header=header, **arrays)


def read_archive(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if (version := int(archive["version"])) != FORMAT_VERSION:
                raise NCMCError(
                    f"{path} is in format {version}, and this ncmcmove reads format {FORMAT_VERSION}. "
                    "Upgrade ncmcmove to open this run."
                )
            arrays = {name: archive[name] for name in archive.files if name not in ("version", "header")}
            return json.loads(str(archive["header"])) | arrays
    except (BadZipFile, EOFError, KeyError, NotImplementedError, TypeError, ValueError) as error:
        raise Damaged(f"{path} is damaged, or is not an ncmcmove checkpoint.") from error


def stored_iteration(path: Path) -> int:
    """For a progress bar: quick, and 0 whenever it cannot be read."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return int(json.loads(str(archive["header"]))["iteration"])
    except (BadZipFile, EOFError, KeyError, OSError, ValueError):
        return 0


@dataclass(frozen=True)
class Checkpoint:
    """All that a run needs to go on. Its random streams follow from the seed and the counters."""

    positions: Floats
    velocities: Floats
    box: Floats
    equilibrated: int  # steps
    iteration: int
    attempt_count: int
    tally: dict[str, Any]
    # What makes this run this run: a resumed one must match.
    settings: dict[str, Any]
    system: dict[str, Any]
    extents: dict[str, Extent]  # of each growing file
    # A warm-up's `iterations` so far, with its `observations` until it ends and its `lessons` from then on.
    learning: dict[str, Any] = field(default_factory=dict)

    def same_point_as(self, other: "Checkpoint | None") -> bool:
        """Saving such a one again would only push the previous checkpoint out."""
        return other is not None and self._point == other._point

    @property
    def _point(self) -> tuple[int, int, int]:
        return self.iteration, self.equilibrated, self.learning.get("iterations", 0)

    def write(self, path: Path, backup: Path | None = None) -> None:
        names = [each.name for each in fields(self) if each.name != "learning" or self.learning]
        write_archive(path, {name: getattr(self, name) for name in names}, backup)

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        try:
            return cls(**read_archive(path))
        except TypeError as error:
            raise Damaged(f"{path} is not the checkpoint of an NCMC/MD run.") from error
