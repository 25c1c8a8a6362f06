"""Moves by the name that run files know them by."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from ..errors import suggest
from ..settings import Problem, SettingsError, plain_key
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
    given = [key for key in entry if plain_key(key) == "type"] if isinstance(entry, Mapping) else []
    if not isinstance(entry, Mapping) or not given:
        raise SettingsError(
            Problem((), f"A move needs a type, as in {{type: flip, ...}}, not {entry!r}. {types}")
        )
    name = plain_key(entry[given[0]]).replace("_", "").removesuffix("move")
    if name not in _MOVES:
        raise SettingsError(
            Problem(("type",), f"Unknown move type {entry[given[0]]!r}.{suggest(name, _MOVES)} {types}")
        )
    return _MOVES[name].parse({key: value for key, value in entry.items() if key != given[0]})
