"""A run's progress: a live bar on a terminal, and an occasional log line anywhere else."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from ncmcmove.core.units import plain
from ncmcmove.drivers.run_settings import RunSettings
from ncmcmove.ncmc.attempt import Attempt
from ncmcmove.ncmc.stretch import StretchTally

logger = logging.getLogger(__name__)

# Whatever else prints during a run must go through this console, or it tears the bar.
console = Console(stderr=True, markup=False, highlight=False, emoji=False)

_SECONDS_BETWEEN_LOG_LINES = 30.0

Advance = Callable[[float, str], None]


@contextmanager
def progress_bar(name: str, total: float, enabled: bool) -> Iterator[Advance]:
    """Gives a function to call with the amount done so far and a few words on the state of things."""
    if not enabled:
        yield lambda done, status: None
    elif not (console.is_terminal or console.is_jupyter):
        yield _log_lines(name, total)
    else:
        columns = (TextColumn(name), BarColumn(), TextColumn("{task.description}"), TimeRemainingColumn())
        with Progress(*columns, console=console, refresh_per_second=4, speed_estimate_period=600) as bar:
            task = bar.add_task("", total=total)
            yield lambda done, status: bar.update(task, completed=done, description=status)


def _log_lines(name: str, total: float) -> Advance:
    logged = monotonic()
    # The pace counts from the first report, since a resumed run starts with work that took it no time.
    first: tuple[float, float] | None = None

    def advance(done: float, status: str) -> None:
        nonlocal logged, first
        now = monotonic()
        started, done_before = first = first or (now, done)
        if done > done_before and now - logged > _SECONDS_BETWEEN_LOG_LINES:
            logged = now
            left = timedelta(seconds=round((now - started) * max(total - done, 0) / (done - done_before)))
            logger.info("%s %s, about %s left", name, status, left)

    return advance


class RunProgress:
    """Turns attempts and MD steps into fractions of an iteration, so that long ones show movement."""

    def __init__(
        self,
        advance: Advance,
        settings: RunSettings,
        iterations: range,
        outcomes: Counter[str],
        transitions: int,
        stretches: StretchTally,
    ) -> None:
        self._stretches = stretches
        self._advance = advance
        self._settings = settings
        self._iterations = iterations
        self._attempts = outcomes.total()
        self._accepted = outcomes["accepted"]
        self._transitions = transitions
        self._finished = 0
        self._fraction = 0.0
        # The attempts' share of an iteration's time: a guess, until one has been timed.
        self._share = 0.5
        self._started = self._attempts_ended = monotonic()

    def on_attempt(self, attempt: Attempt) -> None:
        self._attempts += 1
        self._accepted += attempt.outcome == "accepted"
        self._attempts_ended = monotonic()
        self._fraction += self._share / (self._settings.moves_per_iteration or 1)
        self._show()

    def on_steps(self, steps: int) -> None:
        self._fraction += (1 - self._share) * steps / self._settings.md_steps
        self._show()

    def on_iteration(self, transitions: int) -> None:
        now = monotonic()
        if now > self._started:
            self._share = (self._attempts_ended - self._started) / (now - self._started)
        self._started = self._attempts_ended = now
        self._finished += 1
        self._fraction = 0.0
        self._transitions = transitions
        self._show()

    def _times(self) -> str:
        if not self._settings.pocket:
            return ""
        steps = (self._iterations.start + self._finished) * self._settings.md_steps
        whole_box = steps * plain(self._settings.timestep)
        return f", {self._stretches.time:.6g} ps kept in the pocket and {whole_box:.6g} in the whole box"

    def _show(self) -> None:
        self._advance(
            self._finished + self._fraction,
            f"{self._iterations.start + self._finished}/{self._iterations.stop} iterations, "
            f"{self._accepted / max(self._attempts, 1):.1%} accepted, {self._transitions} transitions"
            f"{self._times()}",
        )
