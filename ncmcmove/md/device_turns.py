"""Chains that share a GPU take turns at MD, so that one's MD runs while another's switches use the cores."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

_POLL, _PATIENCE = 0.002, 0.2  # seconds


class DeviceTurns:
    """Left alone, chains that began together would stay in step, and leave the GPU idle together.

    The operating system frees the turn of a process that dies. Without a file, nobody waits.
    """

    def __init__(self, file: Path | None = None) -> None:
        self._lock = None if file is None else FileLock(file)

    @contextmanager
    def taken(self, while_waiting: Callable[[], None]) -> Iterator[None]:
        """May be nested. `while_waiting` may raise, to give up."""
        if self._lock is None:
            yield
            return
        while True:
            with suppress(Timeout):
                self._lock.acquire(_PATIENCE, _POLL)
                break
            while_waiting()
        try:
            yield
        finally:
            self._lock.release()
