"""File operations that leave something usable behind when the process is killed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

from ncmcmove.errors import NCMCError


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
            path.replace(backup)
        draft.replace(path)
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
