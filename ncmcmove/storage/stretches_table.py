"""pocket.csv: one row a stretch of pocket dynamics, one column a field of Stretch."""

import csv
import math
from dataclasses import fields
from operator import attrgetter
from pathlib import Path
from typing import Any, get_args

from ncmcmove.core.errors import NCMCError
from ncmcmove.ncmc.attempt import Outcome, Stretch
from ncmcmove.storage.streams import read_rows

COLUMNS = tuple(field.name for field in fields(Stretch))
as_row = attrgetter(*COLUMNS)
_READERS: dict[str, Any] = dict.fromkeys(COLUMNS, float) | {"iteration": int, "outcome": str, "atoms": int}


def read_stretches(path: Path, size: int = -1) -> list[Stretch]:
    """The stretches in the first `size` bytes of a table, or in all of it."""
    try:
        names, *rows = read_rows(path, size)
        found = [
            Stretch(**{name: _READERS[name](cell) for name, cell in zip(names, row, strict=True)})
            for row in rows
        ]
        if not all(each.outcome in get_args(Outcome) and 0 <= each.time < math.inf for each in found):
            raise ValueError("an unknown outcome, or an impossible time")
    except (csv.Error, KeyError, TypeError, ValueError) as error:
        raise NCMCError(f"{path} is damaged, or has been edited: its stretches cannot be read.") from error
    return found
