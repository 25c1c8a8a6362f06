"""Errors that a user can mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class NCMCError(Exception):
    """A problem with the input or the environment. The message names the cause."""


class NeedsPositions(NCMCError):
    """A selection by distance, before there are any positions."""


def suggest(word: object, options: Iterable[str]) -> str:
    """A sentence naming the option nearest to `word`, with a leading space, or nothing."""
    by_lower_case = {option.lower(): option for option in options}
    nearest = get_close_matches(str(word).lower(), list(by_lower_case), n=1, cutoff=0.5)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
