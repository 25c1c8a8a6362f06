"""Shows the step, the time left and the present estimate, and keeps the journal's clock."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import timedelta
from time import monotonic
from typing import Self

from rich.progress import BarColumn, Progress, TextColumn

from ncmcmove.core.errors import NCMCError
from ncmcmove.drivers.progress import console
from ncmcmove.workflow.journal import Journal

logger = logging.getLogger(__name__)

STEPS = "settle", "look", "plan", "seed", "sample", "judge"
_SAVING, _ESTIMATING = 2.0, 30.0  # seconds between


class Status:
    """A live bar on a terminal, and a line now and then anywhere else."""

    def __init__(self, journal: Journal, enabled: bool) -> None:
        self._journal, self._enabled, self._step, self._estimate = journal, enabled, STEPS[0], ""
        self._stack, self._over = ExitStack(), threading.Event()
        self._bar: Progress | None = None
        self.estimator: Callable[[], str] | None = None

    def __enter__(self) -> Self:
        if self._enabled and (console.is_terminal or console.is_jupyter):
            columns = BarColumn(12), TextColumn("{task.description}", markup=False)
            self._bar = self._stack.enter_context(Progress(*columns, console=console, transient=True))
            self._task = self._bar.add_task("", total=self._journal.budget)
        ticker = threading.Thread(target=self._tick, daemon=True)
        ticker.start()
        self._stack.callback(ticker.join)
        self._stack.callback(self._over.set)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def begin(self, step: str) -> None:
        self._step = step
        self.say()

    def say(self, text: str | None = None) -> None:
        if self._enabled:
            logger.info("%s", self._line("") if text is None else f"  {text}")

    def _line(self, estimate: str) -> str:
        left = timedelta(seconds=round(max(self._journal.left, 0)))
        return (
            f"Step {STEPS.index(self._step) + 1} of 6, {self._step}; {left} left{estimate and ': '}{estimate}"
        )

    def _tick(self) -> None:
        estimated = monotonic()
        while not self._over.wait(_SAVING):
            with suppress(NCMCError):  # a full disk, say, which the work itself will meet and name
                self._journal.note()
            if self._enabled and monotonic() - estimated > _ESTIMATING:
                estimated = monotonic()
                with suppress(NCMCError):  # no chain has a frame yet
                    self._estimate = self.estimator() if self.estimator else ""
                if self._bar is None:
                    logger.info("%s", self._line(self._estimate))
            if self._bar is not None:
                line = self._line(self._estimate)
                self._bar.update(self._task, completed=self._journal.spent, description=line)
