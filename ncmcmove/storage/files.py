"""File operations that leave something usable behind when the process is killed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

from ncmcmove.errors import NCMCError


def sync(file: IO[Any]) -> int:
    """Force a file onto the disk, and return its size in bytes."""
    file.flush()
    os.fsync(file.fileno())
    return os.fstat(file.fileno()).st_size


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file that appears under its name whole, or not at all."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        with draft.open("wb") as file:
            yield file
            sync(file)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def require_size(path: Path, size: int) -> None:
    """Refuse a file that has lost some of the `size` bytes that the checkpoint counts on."""
    found = path.stat().st_size if path.exists() else 0
    if found < size:
        raise NCMCError(
            f"Cannot resume: {path} has {found} bytes, but had {size} at the last checkpoint. "
            "Restore the file, or choose another output folder."
        )


def open_at(path: Path, size: int) -> BinaryIO:
    """Open a file to carry on after its first `size` bytes, dropping whatever follows them."""
    require_size(path, size)
    file = path.open("r+b" if size else "w+b")
    file.truncate(size)
    file.seek(size)
    return file
