"""A stored run goes on with the defaults that it began with."""

from collections.abc import Mapping
from typing import Any, TypeVar

from ncmcmove.core.errors import NCMCError
from ncmcmove.drivers.run_settings import RunSettings
from ncmcmove.moves import Move

_Owner = TypeVar("_Owner", RunSettings, Move)


def with_earlier_defaults(settings: RunSettings, stored: Mapping[str, Any]) -> RunSettings:
    """Whatever the user has set is left as it is, and so refused if it differs."""
    if len(stored["moves"]) == len(settings.moves):
        moves = [_as_begun(*pair) for pair in zip(settings.moves, stored["moves"], strict=True)]
        settings = settings.replace(moves=moves)
    return _as_begun(settings, stored)


def with_later_keys(stored: dict[str, Any]) -> dict[str, Any]:
    """A key that a later release added had its default in the stored run."""
    try:
        return RunSettings.parse(stored).identity()
    except NCMCError:  # a move that is not registered
        return stored


def _as_begun(owner: _Owner, stored: Mapping[str, Any]) -> _Owner:
    protocol, was_bare = owner.protocol, (stored.get("protocol") or {}).get("soft_charges") is False
    if was_bare and protocol is not None and "soft_charges" not in protocol.model_fields_set:
        return owner.replace(protocol=protocol.replace(soft_charges=False))
    return owner
