"""Files that only grow, and that can be cut back to an earlier length."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from ncmcmove.core.errors import NCMCError
from ncmcmove.storage.files import sync

Extent = Sequence[int]  # bytes and records

# Spreadsheets run a cell that starts with one of these as a formula, unless an apostrophe comes first.
# The apostrophe is in the list so that reading can always undo the guard.
_GUARDED = ("=", "+", "-", "@", "\t", "\r", "'")


class Stream:
    """Carries on after an extent, and drops whatever followed it."""

    def __init__(self, path: Path, extent: Extent) -> None:
        # Unbuffered, so that a write that failed cannot come back later.
        self._file = path.open("r+b" if path.exists() else "w+b", buffering=0)
        self.cut(extent)

    @property
    def extent(self) -> Extent:
        return [self._size, self.records]

    def cut(self, extent: Extent) -> None:
        self._size, self.records = extent
        self._file.truncate(self._size)
        self._update_header()

    def sync(self) -> None:
        sync(self._file)

    def close(self) -> None:
        self._file.close()

    def _append(self, data: bytes, records: int) -> None:
        self._write_at(self._size, data)
        self._size += len(data)
        self.records += records
        self._update_header()

    def _write_at(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def _update_header(self) -> None:
        """For formats that count their records."""


class Table(Stream):
    """A CSV file."""

    def __init__(self, path: Path, extent: Extent, columns: Sequence[str]) -> None:
        _check_whole_rows(path, extent[0])
        super().__init__(path, extent)
        if not self._size:
            self._append(csv_text([columns]).encode(), 0)

    def append(self, rows: Sequence[Iterable[object]]) -> None:
        self._append(csv_text(rows).encode(), len(rows))


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def read_rows(path: Path, size: int) -> Iterable[list[str]]:
    """The rows in the first `size` bytes of a table, the column names first."""
    _check_whole_rows(path, size)
    with path.open("rb") as file:
        text = io.StringIO(file.read(size).decode(), newline="")
    return ([cell.removeprefix("'") for cell in row] for row in csv.reader(text))


def _check_whole_rows(path: Path, size: int) -> None:
    """After an edit that lengthens a table, its last number would be read, or cut, halfway."""
    if size <= 0:
        return
    with path.open("rb") as file:
        file.seek(size - 1)
        if file.read(1) != b"\n":
            raise NCMCError(f"{path} is damaged, or has been edited: no row ends where the checkpoint says.")


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        return f"[{', '.join(f'{number:.5f}' for number in value)}]"
    return f"'{value}" if isinstance(value, str) and value.startswith(_GUARDED) else value
