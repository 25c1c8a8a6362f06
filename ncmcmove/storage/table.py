"""attempts.csv: one row an attempt, one column a field of Attempt."""

import csv
import io
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import BinaryIO

from pydantic import TypeAdapter

from ncmcmove.attempt import Attempt
from ncmcmove.errors import NCMCError

COLUMNS = tuple(field.name for field in fields(Attempt))

# Spreadsheets run a cell that starts with one of these as a formula, unless an apostrophe comes first.
# The apostrophe is in the list so that reading can always undo the guard.
_GUARDED = ("=", "+", "-", "@", "\t", "\r", "'")


class AttemptTable:
    """Appends attempts to an open file, starting an empty one with the column names."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        if file.tell() == 0:
            self._write([COLUMNS])

    def append(self, attempts: Iterable[Attempt]) -> None:
        self._write([_cell(getattr(attempt, column)) for column in COLUMNS] for attempt in attempts)

    def _write(self, rows: Iterable[Iterable[object]]) -> None:
        text = io.StringIO()
        csv.writer(text).writerows(rows)
        self._file.write(text.getvalue().encode())
        self._file.flush()


def read_attempts(path: Path, size: int = -1) -> list[Attempt]:
    """The attempts in the first `size` bytes of a table, or in all of it."""
    adapter = TypeAdapter(Attempt)
    try:
        with path.open("rb") as file:
            rows = csv.DictReader(io.StringIO(file.read(size).decode(), newline=""), restval="")
        return [
            adapter.validate_python({name: row[name].removeprefix("'") for name in COLUMNS}) for row in rows
        ]
    except (csv.Error, KeyError, ValueError) as error:
        raise NCMCError(f"{path} is damaged, or has been edited: its attempts cannot be read.") from error


def _cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_GUARDED) else value
