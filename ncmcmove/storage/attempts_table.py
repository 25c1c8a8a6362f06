"""attempts.csv: one row an attempt, one column a field of Attempt."""

import csv
import json
from dataclasses import fields
from operator import attrgetter
from pathlib import Path
from typing import Any

from ncmcmove.core.errors import NCMCError
from ncmcmove.ncmc.attempt import Attempt
from ncmcmove.storage.streams import read_rows

COLUMNS = tuple(field.name for field in fields(Attempt))
as_row = attrgetter(*COLUMNS)


def _numbers(text: str) -> tuple[float, ...]:
    return tuple(json.loads(text))


_READERS: dict[str, Any] = dict.fromkeys(COLUMNS, float) | {
    "iteration": int,
    "move": str,
    "outcome": str,
    "force_evaluations": int,
    "start": _numbers,
    "end": _numbers,
}


def read_attempts(path: Path, size: int = -1) -> list[Attempt]:
    """The attempts in the first `size` bytes of a table, or in all of it."""
    try:
        rows = iter(read_rows(path, size))
        names = next(rows)
        return [
            Attempt(**{name: _READERS[name](cell) for name, cell in zip(names, row, strict=True)})
            for row in rows
        ]
    except (csv.Error, KeyError, StopIteration, TypeError, ValueError) as error:
        raise NCMCError(f"{path} is damaged, or has been edited: its attempts cannot be read.") from error
