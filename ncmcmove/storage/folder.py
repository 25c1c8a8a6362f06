"""One run's output folder. The checkpoint says how much of each other file counts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import yaml
from openmm import app

from ncmcmove.arrays import Floats
from ncmcmove.attempt import Attempt
from ncmcmove.errors import NCMCError
from ncmcmove.storage.checkpoint import Checkpoint
from ncmcmove.storage.files import open_at, replacing, require_size, sync
from ncmcmove.storage.table import AttemptTable, read_attempts
from ncmcmove.storage.trajectory import Trajectory, write_pdb

ATTEMPTS = "attempts.csv"
CHECKPOINT = "checkpoint.npz"
SETTINGS = "settings.yaml"
TOPOLOGY = "topology.pdb"
TRAJECTORY = "trajectory.dcd"


class OutputFolder:
    """Reads what a run has left in a folder, and carries it on.

    `checkpoint` is the latest one, or None before a new run starts.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint: Checkpoint | None = None
        self._files: dict[str, BinaryIO] = {}
        with self._explaining():
            self._stamp = self._checkpoint_stamp()
            if self._stamp:
                self.checkpoint = Checkpoint.read(path / CHECKPOINT)
                for name, size in self.checkpoint.sizes.items():
                    require_size(path / name, size)
            # A run writes its first checkpoint before anything else, so these files are someone else's.
            elif found := [n for n in (ATTEMPTS, SETTINGS, TOPOLOGY, TRAJECTORY) if (path / n).exists()]:
                raise NCMCError(
                    f"The output folder {path} holds {', '.join(found)} but no {CHECKPOINT} to resume from. "
                    "Choose another output folder, or move those files away."
                )

    def claim(self) -> None:
        """Create the folder, or make sure that no other run has written to it since this one looked."""
        with self._explaining():
            self.path.mkdir(parents=True, exist_ok=True)
            if self._checkpoint_stamp() != self._stamp:
                raise NCMCError(
                    f"The checkpoint in {self.path} has changed since this run last saw it. "
                    "Set up a new Sampler to resume from it, or choose another output folder."
                )

    def attempts(self) -> list[Attempt]:
        """The attempts up to the checkpoint."""
        size = self.checkpoint.sizes.get(ATTEMPTS, 0) if self.checkpoint else 0
        with self._explaining():
            return read_attempts(self.path / ATTEMPTS, size) if size else []

    def write_settings(self, settings: Mapping[str, Any]) -> None:
        text = yaml.safe_dump(dict(settings), sort_keys=False, allow_unicode=True)
        with self._explaining(), replacing(self.path / SETTINGS) as file:
            file.write(text.encode())

    def save(self, checkpoint: Checkpoint) -> None:
        with self._explaining():
            checkpoint.write(self.path / CHECKPOINT)
            self.checkpoint, self._stamp = checkpoint, self._checkpoint_stamp()

    @contextmanager
    def writing(self, topology: app.Topology, timestep: float, md_steps: int) -> Iterator[None]:
        """Cut the growing files back to the checkpoint, and hold them open for `append`."""
        start = self.checkpoint
        assert start is not None, "save a checkpoint first"
        try:
            with self._explaining():
                if not (self.path / TOPOLOGY).exists():
                    write_pdb(self.path / TOPOLOGY, topology, start.positions)
                for name in (ATTEMPTS, TRAJECTORY):
                    self._files[name] = open_at(self.path / name, start.sizes.get(name, 0))
                self._table = AttemptTable(self._files[ATTEMPTS])
                self._frames = Trajectory(
                    self._files[TRAJECTORY], topology, start.iteration, timestep, md_steps
                )
            yield
        finally:
            while self._files:
                # All that counts was synced for a checkpoint. A full disk must not be reported twice.
                with suppress(OSError):
                    self._files.popitem()[1].close()

    def append(self, attempts: list[Attempt], positions: Floats, box: Floats) -> None:
        """Record one iteration."""
        with self._explaining():
            self._table.append(attempts)
            self._frames.append(positions, box)

    def sizes(self) -> dict[str, int]:
        """The growing files' lengths, once they are safely on the disk."""
        with self._explaining():
            return {name: sync(file) for name, file in self._files.items()}

    def _checkpoint_stamp(self) -> tuple[int, int] | None:
        if not (self.path / CHECKPOINT).exists():
            return None
        status = (self.path / CHECKPOINT).stat()
        return status.st_mtime_ns, status.st_size

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except FileExistsError as error:
            raise NCMCError(f"Cannot use the output folder {self.path}: a file has that name.") from error
        except OSError as error:
            raise NCMCError(f"Cannot use the output folder {self.path}: {error.strerror}.") from error
