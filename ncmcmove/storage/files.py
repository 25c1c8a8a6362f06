"""File operations that leave something usable behind when the process is killed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import sleep
from typing import IO, Any, BinaryIO

from ncmcmove.core.errors import NCMCError

_PATIENCE, _PAUSE = 100, 0.05  # tries, and seconds between them


def rename(source: Path, target: Path) -> None:
    """Windows refuses while a reader has either file open: a progress bar, a report or a virus scanner."""
    for _ in range(_PATIENCE):
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) is None:
                raise
            sleep(_PAUSE)
    source.replace(target)


def sync(file: IO[Any]) -> None:
    file.flush()
    os.fsync(file.fileno())


@contextmanager
def replacing(path: Path, backup: Path | None = None) -> Iterator[BinaryIO]:
    """Write a file that appears under its name whole, or not at all. The old one may become `backup`."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        with draft.open("wb") as file:
            yield file
            sync(file)
        if backup and path.exists():
            rename(path, backup)
        rename(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def explaining(folder: Path) -> Iterator[None]:
    """Turns a full disk or a read-only folder into a message."""
    try:
        yield
    except FileExistsError as error:
        raise NCMCError(f"Cannot use the output folder {folder}: a file has that name.") from error
    except OSError as error:
        raise NCMCError(
            f"Cannot use the output folder {folder}: {error.strerror or error}. "
            "Whatever was checkpointed is kept: mend that, and run again."
        ) from error
