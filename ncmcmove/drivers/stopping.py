"""Stopping at a safe point, on SIGINT, SIGTERM or a wall-time limit."""

import signal
import threading
from collections.abc import Callable
from time import monotonic
from types import FrameType
from typing import Any, Self

_SIGNALS = signal.SIGINT, signal.SIGTERM


class Stop(Exception):
    """Time to save and return."""


class StopWatch:
    """Holds signals back until the run is saved, and then hands them to their usual handlers.

    A second signal does not wait.
    """

    def __init__(self, deadline: float) -> None:
        self._deadline, self._received = deadline, 0
        self._handlers: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._handlers[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        while self._handlers:
            signal.signal(*self._handlers.popitem())
        number, self._received = self._received, 0
        if number:
            signal.raise_signal(number)

    def check(self) -> None:
        if self._received:
            raise Stop(signal.Signals(self._received).name)
        if monotonic() > self._deadline:
            raise Stop("the wall-time limit")

    def around(self, callback: Callable[[Any], None]) -> Callable[[Any], None]:
        """The callback, followed by a check."""

        def checked(value: Any) -> None:
            callback(value)
            self.check()

        return checked

    def _receive(self, number: int, frame: FrameType | None) -> None:
        impatient, self._received = self._received, number
        if impatient:
            self.__exit__()
