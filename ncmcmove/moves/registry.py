"""Moves by the name that run files know them by, other packages' included."""

from collections.abc import Callable, Mapping
from importlib.metadata import entry_points
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, PlainSerializer

from ncmcmove.core.errors import NCMCError, suggest
from ncmcmove.core.settings import Problem, SettingsError, plain_key
from ncmcmove.moves.base import Move

MoveClass = TypeVar("MoveClass", bound=type[Move])

ENTRY_POINTS = "ncmcmove.moves"
_MOVES: dict[str, type[Move]] = {}


def _key(name: object) -> str:
    return plain_key(name).replace("_", "").removesuffix("move")


def register_move(name: str) -> Callable[[MoveClass], MoveClass]:
    """A class decorator that gives a move its `type`."""

    def add(move: MoveClass) -> MoveClass:
        if not (isinstance(move, type) and issubclass(move, Move)):
            raise NCMCError(f"The move {name!r} must be a subclass of ncmcmove.Move, not {move!r}.")
        # A notebook cell that is run again defines the same class anew.
        if (taken := _MOVES.get(_key(name), move)).__name__ != move.__name__:
            raise NCMCError(f"The move type {name!r} belongs to {taken.__module__}.{taken.__name__} already.")
        move.type = name
        _MOVES[_key(name)] = move
        return move

    return add


def require_registered(move: Move) -> None:
    """A subclass inherits its parent's `type`, and would be read back as its parent."""
    for member in move.members():
        if member is not move:
            require_registered(member)
    if "type" not in vars(type(move)):
        raise NCMCError(
            f"To be stored, {type(move).__name__} needs a name: add @ncmcmove.register_move('NAME')."
        )


def parse_move(entry: object) -> Move:
    """The move that a run file's entry, such as `{type: flip, bond: [4, 5]}`, describes."""
    if isinstance(entry, Move):
        return entry
    given = [key for key in entry if plain_key(key) == "type"] if isinstance(entry, Mapping) else []
    if not isinstance(entry, Mapping) or not given:
        example = f"A move needs a type, as in {{type: flip, ...}}, not {entry!r}."
        raise SettingsError(Problem((), f"{example} The types are {', '.join(_names())}."))
    return _find(entry[given[0]]).parse({key: value for key, value in entry.items() if key != given[0]})


AnyMove = Annotated[Any, BeforeValidator(parse_move), PlainSerializer(lambda move: move.to_dict())]


def _names() -> list[str]:
    return list(
        dict.fromkeys([*(move.type for move in _MOVES.values()), *entry_points(group=ENTRY_POINTS).names])
    )


def _find(name: str) -> type[Move]:
    """A plug-in is imported only when it is named, so that a broken one troubles no other."""
    if _key(name) not in _MOVES:
        for entry in entry_points(group=ENTRY_POINTS):
            if _key(entry.name) == _key(name):
                try:
                    register_move(entry.name)(entry.load())
                except Exception as error:  # other people's code may raise anything
                    package = entry.dist.name if entry.dist else "a package"
                    cause = f"{type(error).__name__}: {error}"
                    raise SettingsError(
                        Problem(("type",), f"The plug-in {entry.name!r} of {package} is broken. {cause}")
                    ) from error
    if _key(name) not in _MOVES:
        types = _names()
        raise SettingsError(
            Problem(
                ("type",),
                f"Unknown move type {name!r}.{suggest(name, types)} The types are {', '.join(types)}.",
            )
        )
    return _MOVES[_key(name)]
