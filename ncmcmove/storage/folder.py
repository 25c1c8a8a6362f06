"""One run's output folder. The checkpoint says how much of each other file counts."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from ncmcmove.core.errors import NCMCError
from ncmcmove.ncmc.attempt import Attempt, Stretch
from ncmcmove.storage.attempts_table import read_attempts
from ncmcmove.storage.checkpoint import Checkpoint, Damaged
from ncmcmove.storage.files import explaining, rename, replacing
from ncmcmove.storage.stretches_table import read_stretches

logger = logging.getLogger(__name__)

ATTEMPTS = "attempts.csv"
CHECKPOINT = "checkpoint.npz"
COORDINATES = "coordinates.csv"
ENERGIES = "energies.csv"
MOVES = "moves.json"
NEIGHBOURS = "neighbours.csv"
POCKET = "pocket.csv"
PREVIOUS = "checkpoint.previous.npz"
RESTART = "restart.rst7"
ROTAMERS = "rotamers.csv"
SETTINGS = "settings.yaml"
SWITCHES = "switches.csv"
TOPOLOGY = "topology.pdb"
_LOCK = ".lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Creates the folder and keeps other runs out. The operating system frees a dead process's lock."""
    lock = FileLock(folder / _LOCK, blocking=False)
    with explaining(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise NCMCError(
                f"Another process is running in {folder}. Wait for it, or choose another output folder."
            ) from None
    try:
        yield
    finally:
        lock.release()


def write_settings(folder: Path, settings: Mapping[str, Any]) -> None:
    text = yaml.safe_dump(dict(settings), sort_keys=False, allow_unicode=True, default_flow_style=None)
    with explaining(folder), replacing(folder / SETTINGS) as file:
        file.write(text.encode())


def refuse_strangers(folder: Path, names: Iterable[str]) -> None:
    """For a folder with no checkpoint. A run writes that first, so these files are someone else's."""
    if found := [name for name in names if (folder / name).exists()]:
        raise NCMCError(
            f"The output folder {folder} holds {', '.join(found)} but no checkpoint to resume from. "
            "Choose another output folder, or move those files away."
        )


class OutputFolder:
    """Reads what a run has left in a folder, and saves its checkpoints.

    `checkpoint` is the latest sound one, or None before a new run starts.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with explaining(path):
            self._stamp = self._checkpoint_stamp()
            self.checkpoint, self._fell_back = self._latest_sound()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Locks the folder, and makes sure that no other run has written to it since this one looked."""
        with locked(self.path):
            with explaining(self.path):
                if self._checkpoint_stamp() != self._stamp:
                    raise NCMCError(
                        f"The checkpoint in {self.path} has changed since this run last saw it. "
                        "Run again to resume from it, or choose another output folder."
                    )
                if self._fell_back:  # or the unsound one could pass once the files have grown again
                    rename(self.path / PREVIOUS, self.path / CHECKPOINT)
                    self._stamp, self._fell_back = self._checkpoint_stamp(), False
            yield

    def size(self, name: str) -> int:
        """The bytes of a growing file that count."""
        return self.checkpoint.extents.get(name, [0])[0] if self.checkpoint else 0

    def attempts(self) -> list[Attempt]:
        """The attempts up to the checkpoint."""
        with explaining(self.path):
            return read_attempts(self.path / ATTEMPTS, size) if (size := self.size(ATTEMPTS)) else []

    def stretches(self) -> list[Stretch]:
        """Those of pocket dynamics up to the checkpoint. A run without a pocket has none."""
        with explaining(self.path):
            return read_stretches(self.path / POCKET, size) if (size := self.size(POCKET)) else []

    def save(self, checkpoint: Checkpoint) -> None:
        with explaining(self.path):
            checkpoint.write(self.path / CHECKPOINT, self.path / PREVIOUS)
            self.checkpoint, self._stamp = checkpoint, self._checkpoint_stamp()

    def _latest_sound(self) -> tuple[Checkpoint | None, bool]:
        problems = []
        for name in CHECKPOINT, PREVIOUS:
            try:
                checkpoint = Checkpoint.read(self.path / name)
                self._require_files(checkpoint)
            except (FileNotFoundError, NotADirectoryError):
                continue
            except Damaged as problem:
                problems.append(str(problem))
                continue
            # Starting afresh would be no recovery, and would wipe what is left of the run.
            if problems and not checkpoint.iteration:
                break
            if problems:
                logger.warning(
                    "%s Going back to the previous checkpoint, after iteration %d.",
                    problems[0],
                    checkpoint.iteration,
                )
            return checkpoint, name == PREVIOUS
        if problems:
            raise NCMCError(
                f"{problems[0]} No earlier checkpoint serves. Restore it, or choose another output folder."
            )
        return None, False

    def _require_files(self, checkpoint: Checkpoint) -> None:
        for name, (size, _) in checkpoint.extents.items():
            path = self.path / name
            if (found := path.stat().st_size if path.exists() else 0) < size:
                raise Damaged(f"{path} has {found} bytes, but had {size} at the checkpoint.")

    def _checkpoint_stamp(self) -> tuple[int, int] | None:
        if not (self.path / CHECKPOINT).is_file():
            return None
        status = (self.path / CHECKPOINT).stat()
        return status.st_mtime_ns, status.st_size
