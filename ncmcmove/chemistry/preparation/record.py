"""The list of everything that a preparation changed."""

import logging
from collections.abc import Iterable

logger = logging.getLogger(__name__)


class Record:
    """Entries under headings, in the order in which they first came."""

    def __init__(self) -> None:
        self.entries: dict[str, list[str]] = {}

    def note(self, heading: str, *entries: str) -> None:
        if entries:
            self.entries.setdefault(heading, []).extend(entries)

    def warn(self, heading: str, *entries: str) -> None:
        """For a change that the user may not want."""
        self.note(heading, *entries)
        if entries:
            logger.warning("%s: %s.", heading, listed(entries, "; "))


def listed(items: Iterable[str], separator: str = ", ", most: int = 8) -> str:
    every = list(items)
    return separator.join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")
