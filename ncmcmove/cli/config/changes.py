"""`--set KEY=VALUE`: changes to a run file's keys, from the command line."""

from collections.abc import Sequence
from typing import Any

from ncmcmove.cli.config.document import DEEPEST, Document
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.settings import plain_key


def changed(keys: dict[str, Any], changes: Sequence[str]) -> dict[str, Any]:
    """Dots lead into mappings, and into lists by an index from 0, or one more to add. Values are YAML."""
    for change in changes:
        key, _, value = change.partition("=")
        path = key.split(".")
        if not value.strip() or not all(part.strip() for part in path) or len(path) > DEEPEST:
            raise NCMCError(f"--set takes KEY=VALUE, as in freeze.solvent=mobile, and not {change!r}.")
        keys = _with(keys, path, Document(value, f"--set {key}").data, key)
    return keys


def _with(holder: Any, path: Sequence[str], value: Any, key: str) -> Any:
    if not path:
        return value
    step, *rest = path
    if isinstance(holder, list):
        if step == str(len(holder)) and not rest:
            return [*holder, value]
        if step not in map(str, range(len(holder))):
            raise NCMCError(f"--set {key}: {step!r} is no index of a list of {len(holder)}; the first is 0.")
        return [_with(item, rest, value, key) if str(k) == step else item for k, item in enumerate(holder)]
    if holder is not None and not isinstance(holder, dict | bool):
        raise NCMCError(
            f"--set {key}: there is {holder!r} where {step!r} should be. Set that key as a whole."
        )
    own = {plain_key(name): item for name, item in holder.items()} if isinstance(holder, dict) else {}
    return own | {plain_key(step): _with(own.get(plain_key(step)), rest, value, key)}
