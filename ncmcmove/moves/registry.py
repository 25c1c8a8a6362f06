"""Moves by the name that run files know them by."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from ..errors import suggest
from ..settings import Problem, SettingsError
from .base import Move

MoveClass = TypeVar("MoveClass", bound=type[Move])

_MOVES: dict[str, type[Move]] = {}


def register(name: str) -> Callable[[MoveClass], MoveClass]:
    """A class decorator that gives a move its `type`."""

    def add(move: MoveClass) -> MoveClass:
        move.type = name
        _MOVES[name] = move
        return move

    return add


def parse_move(entry: object) -> Move:
    """The move that a run file's entry, such as `{type: flip, bond: [4, 5]}`, describes."""
    if isinstance(entry, Move):
        return entry
    types = f"The types are {', '.join(_MOVES)}."
    if not isinstance(entry, Mapping) or "type" not in entry:
        raise SettingsError(
            Problem((), f"A move needs a type, as in {{type: flip, ...}}, not {entry!r}. {types}")
        )
    name = str(entry["type"]).strip().lower()
    if name not in _MOVES:
        raise SettingsError(
            Problem(("type",), f"Unknown move type {entry['type']!r}.{suggest(name, _MOVES)} {types}")
        )
    return _MOVES[name].parse({key: value for key, value in entry.items() if key != "type"})
